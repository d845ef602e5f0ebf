"""Chooses the instants to estimate: those of the images, and a steady beat where there are none."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Frame
from savor_ros.core.navigation.dead_reckoning import MAX_GAP

_SECOND = 1_000_000_000
_BEAT = _SECOND // 5
_LOOKAHEAD = _SECOND // 20  # past an image, so that the attitude is interpolated and not held
_LEAST_WAIT, _MOST_WAIT = _SECOND, 8 * _SECOND  # for an image's estimate, behind the other sensors
_CAMERA_MEMORY = 10 * _SECOND  # a camera silent for longer is no longer waited for
_MAX_WAITING = 256
_PATIENCE = 0.3  # s behind the other sensors, up to which a reading is waited for


@dataclass(frozen=True, eq=False)
class VisualEstimate:
    """One estimate of the visual odometry."""

    estimate: Estimate
    base_from_camera: Array
    frame: Frame | None


class Schedule:
    """Its clock is the newest stamp of the DVL, the IMU and the pressure sensor.

    `expects(stamp_ns, patience)` says whether a reading up to that stamp is still on its way.
    """

    def __init__(
        self, counts: Counter[str], expects: Callable[[int, float], bool] = lambda *_: False
    ) -> None:
        self._counts, self._expects = counts, expects
        self.horizon_ns = 0  # the newest instant rests on the readings up to this stamp
        self._sights: deque[VisualEstimate] = deque(maxlen=_MAX_WAITING)
        self._silences: deque[tuple[int, int]] = deque(maxlen=16)  # too long to beat through
        self._gaps: deque[tuple[int, int]] = deque(maxlen=64)  # between slow sensors' readings
        self._clock: int | None = None
        self._first = self._camera_heard = 0
        self._last: int | None = None
        self._wait = _LEAST_WAIT

    def hear(self, stamp_ns: int) -> None:
        if self._clock is None:
            self._clock = self._first = self._camera_heard = stamp_ns
        if self._last is None and stamp_ns > self._first - _SECOND:
            self._first = min(self._first, stamp_ns)
        if stamp_ns - self._clock > MAX_GAP * _SECOND:
            self._silences.append((self._clock, stamp_ns))
            self._camera_heard += stamp_ns - self._clock
        elif stamp_ns - self._clock > _BEAT:
            self._gaps.append((self._clock, stamp_ns))
        self._clock = max(self._clock, stamp_ns)

    def add(self, sight: VisualEstimate) -> None:
        stamp_ns = sight.estimate.stamp_ns
        if self._clock is not None:
            self._camera_heard = self._clock
            self._wait = min(max(self._wait, 3 * (self._clock - stamp_ns) // 2), _MOST_WAIT)
        newest = self._sights[-1].estimate.stamp_ns if self._sights else self._last
        if newest is not None and stamp_ns <= newest:
            self._counts["visual estimates too late"] += 1
        else:
            self._sights.append(sight)

    def next(self, final: bool) -> tuple[int, VisualEstimate | None] | None:
        """The next stamp that all sensors have had time to reach, and the sight of that stamp."""
        beat = self._next_beat(final)
        if not self._sights:
            return None if beat is None else self._take(beat, None)
        stamp_ns = self._sights[0].estimate.stamp_ns
        if beat is not None and stamp_ns - beat > _SECOND:
            return self._take(beat, None)
        reached = self._has_reached(self._horizon(stamp_ns + _LOOKAHEAD))
        overdue = self._sights[-1].estimate.stamp_ns - stamp_ns > 2 * _SECOND
        return self._take(stamp_ns, self._sights.popleft()) if reached or overdue or final else None

    def _next_beat(self, final: bool) -> int | None:
        if self._clock is None:
            return None
        has_camera = self._clock - self._camera_heard < _CAMERA_MEMORY
        limit = self._clock - (0 if final else self._wait if has_camera else _BEAT)
        beat = self._first if self._last is None else self._last + _BEAT
        for start, end in self._silences:
            beat = end if start < beat < end else beat
        is_due = beat <= limit and (final or self._has_reached(self._horizon(beat + _BEAT)))
        return beat if is_due else None

    def _horizon(self, stamp_ns: int) -> int:
        """At the start all sensors get time to speak. Slow ones are read on, to interpolate."""
        ends = (end for start, end in self._gaps if start < stamp_ns < end)
        return max(next(ends, stamp_ns), self._first + _SECOND)

    def _has_reached(self, stamp_ns: int) -> bool:
        if self._clock is None or self._clock < stamp_ns:
            return False
        return self._clock - stamp_ns > _PATIENCE * _SECOND or not self._expects(
            stamp_ns, _PATIENCE
        )

    def _take(
        self, stamp_ns: int, sight: VisualEstimate | None
    ) -> tuple[int, VisualEstimate | None]:
        self._last = stamp_ns
        self.horizon_ns = self._horizon(stamp_ns + (_BEAT if sight is None else _LOOKAHEAD))
        return stamp_ns, sight
