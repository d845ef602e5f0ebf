"""Whether a sensor still measures: it may repeat its last reading, or fall silent."""

from collections import deque
from dataclasses import dataclass

_MIN_REPEATS = 2
_MIN_CHANGES = 3  # before a sensor counts as one whose readings are noisy
_MAX_INTERVAL = 1.2  # s; after a longer gap a sensor's stamps say nothing of the time passed
_TIMEOUT, _TIMEOUT_PERIODS = 2.5, 5  # s, and usual intervals


class Repeats:
    """Detects a frozen sensor: noise makes each real reading differ from the last."""

    def __init__(self, patience: float, memory: int = 1) -> None:
        """A reading repeats if it is among the last `memory`, and may for `patience` seconds."""
        self.patience = patience
        self._recent: deque[object] = deque(maxlen=memory)
        self._changes = self._count = 0
        self._changed = self._time = 0.0

    def add(self, time: float, reading: object) -> None:
        self._time = time
        if reading in self._recent:
            self._count += 1
        else:
            self._recent.append(reading)
            self._changes, self._count, self._changed = self._changes + 1, 0, time

    @property
    def is_noisy(self) -> bool:
        return self._changes > _MIN_CHANGES

    @property
    def is_repeating(self) -> bool:
        return self._count > 0

    @property
    def stuck_since(self) -> float | None:
        is_stuck = self._count >= _MIN_REPEATS and self._time - self._changed > self.patience
        return self._changed if is_stuck else None

    @property
    def frozen_since(self) -> float | None:
        """Stuck, though it used to be noisy."""
        return self.stuck_since if self.is_noisy else None


@dataclass
class _LastMessage:
    stamp: float
    elapsed: float
    offset: float  # from the common clock to its stamps
    period: float = 0.0


class Watchdog:
    """Measures a sensor's silence by the others' stamps, whatever clock each is on."""

    def __init__(self) -> None:
        self.elapsed = 0.0
        self._last: dict[str, _LastMessage] = {}

    def hear(self, sensor: str, stamp: float) -> None:
        last = self._last.get(sensor)
        if last is None:
            self._last[sensor] = _LastMessage(stamp, self.elapsed, stamp - self.elapsed)
            return
        interval = stamp - last.stamp
        if abs(interval) > _MAX_INTERVAL:
            last.offset = stamp - self.elapsed
        if interval > 0:
            last.period += (0.1 if last.period else 1) * (min(interval, _TIMEOUT) - last.period)
        last.stamp = stamp
        last.elapsed = self.elapsed = max(self.elapsed, stamp - last.offset)

    def quiet(self, sensor: str) -> float:
        """Seconds since this sensor was last heard; zero if it never was."""
        last = self._last.get(sensor)
        return 0.0 if last is None else self.elapsed - last.elapsed

    def silence(self, sensor: str) -> tuple[float, float] | None:
        """From its last stamp until now, if a sensor has stalled."""
        last = self._last.get(sensor)
        if last is None or not last.period:
            return None
        quiet = self.quiet(sensor)
        has_stalled = quiet > max(_TIMEOUT, _TIMEOUT_PERIODS * last.period)
        return (last.stamp, last.stamp + quiet) if has_stalled else None
