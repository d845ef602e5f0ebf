"""Chooses the stamps to estimate at: those of the images, and a fixed rate where there are none."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Frame
from savor_ros.onboard.odometry.motion_model import MAX_GAP

_SECOND = 1_000_000_000  # ns, as are the next four lines
_PERIOD = _SECOND // 5  # between estimates without images
_LOOKAHEAD = _SECOND // 20  # past an image, so that the attitude is interpolated and not held
_MIN_WAIT, _MAX_WAIT = _SECOND, 8 * _SECOND  # for an image's estimate, behind the other sensors
_CAMERA_TIMEOUT = 10 * _SECOND  # a camera silent for longer is no longer waited for
_MAX_WAITING = 256
_MAX_LATENESS = 0.3  # s behind the other sensors, up to which a reading is waited for
_OVERDUE = 2 * _SECOND  # ns of queued images, after which the other sensors are not waited for


@dataclass(frozen=True, eq=False)
class VisualEstimate:
    """One estimate of the visual odometry."""

    estimate: Estimate
    base_from_camera: Array
    frame: Frame | None


class Schedule:
    """Says which stamp to estimate at next, once the readings up to it have had time to arrive.

    Its clock is the newest stamp of the DVL, the IMU and the pressure sensor. `expects(stamp_ns,
    patience)` says whether a reading up to that stamp is still on its way.
    """

    def __init__(
        self, counts: Counter[str], expects: Callable[[int, float], bool] = lambda *_: False
    ) -> None:
        self._counts, self._expects = counts, expects
        self.horizon_ns = 0  # the newest instant rests on the readings up to this stamp
        self._visuals: deque[VisualEstimate] = deque(maxlen=_MAX_WAITING)
        self._outages: deque[tuple[int, int]] = deque(maxlen=16)  # too long to estimate through
        self._gaps: deque[tuple[int, int]] = deque(maxlen=64)  # between slow sensors' readings
        self._clock: int | None = None
        self._first = self._camera_seen_at = 0
        self._last: int | None = None
        self._wait = _MIN_WAIT

    def hear(self, stamp_ns: int) -> None:
        """Take the stamp of a reading of the DVL, the IMU or the pressure sensor."""
        if self._clock is None:
            self._clock = self._first = self._camera_seen_at = stamp_ns
        if self._last is None and stamp_ns > self._first - _SECOND:
            self._first = min(self._first, stamp_ns)
        if stamp_ns - self._clock > MAX_GAP * _SECOND:
            self._outages.append((self._clock, stamp_ns))
            self._camera_seen_at += stamp_ns - self._clock
        elif stamp_ns - self._clock > _PERIOD:
            self._gaps.append((self._clock, stamp_ns))
        self._clock = max(self._clock, stamp_ns)

    def add(self, sight: VisualEstimate) -> None:
        stamp_ns = sight.estimate.stamp_ns
        if self._clock is not None:
            self._camera_seen_at = self._clock
            self._wait = min(max(self._wait, 3 * (self._clock - stamp_ns) // 2), _MAX_WAIT)
        newest = self._visuals[-1].estimate.stamp_ns if self._visuals else self._last
        if newest is not None and stamp_ns <= newest:
            self._counts["visual estimates too late"] += 1
        else:
            self._visuals.append(sight)

    def next(self, final: bool) -> tuple[int, VisualEstimate | None] | None:
        """The next stamp that all sensors have had time to reach, and any visual estimate there."""
        tick = self._next_tick(final)
        if not self._visuals:
            return None if tick is None else self._take(tick, None)
        stamp_ns = self._visuals[0].estimate.stamp_ns
        if tick is not None and stamp_ns - tick > _SECOND:
            return self._take(tick, None)
        reached = self._has_reached(self._horizon(stamp_ns + _LOOKAHEAD))
        overdue = self._visuals[-1].estimate.stamp_ns - stamp_ns > _OVERDUE
        if reached or overdue or final:
            return self._take(stamp_ns, self._visuals.popleft())
        return None

    def _next_tick(self, final: bool) -> int | None:
        if self._clock is None:
            return None
        has_camera = self._clock - self._camera_seen_at < _CAMERA_TIMEOUT
        limit = self._clock - (0 if final else self._wait if has_camera else _PERIOD)
        tick = self._first if self._last is None else self._last + _PERIOD
        for start, end in self._outages:
            tick = end if start < tick < end else tick
        is_due = tick <= limit and (final or self._has_reached(self._horizon(tick + _PERIOD)))
        return tick if is_due else None

    def _horizon(self, stamp_ns: int) -> int:
        """The stamp up to which readings are needed for an estimate at this one.

        It reaches to the end of the first second, and to a slow sensor's next reading.
        """
        ends = (end for start, end in self._gaps if start < stamp_ns < end)
        return max(next(ends, stamp_ns), self._first + _SECOND)

    def _has_reached(self, stamp_ns: int) -> bool:
        if self._clock is None or self._clock < stamp_ns:
            return False
        has_waited = self._clock - stamp_ns > _MAX_LATENESS * _SECOND
        return has_waited or not self._expects(stamp_ns, _MAX_LATENESS)

    def _take(
        self, stamp_ns: int, sight: VisualEstimate | None
    ) -> tuple[int, VisualEstimate | None]:
        self._last = stamp_ns
        self.horizon_ns = self._horizon(stamp_ns + (_PERIOD if sight is None else _LOOKAHEAD))
        return stamp_ns, sight
