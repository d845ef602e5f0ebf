"""Whether a sensor still measures: it may repeat its last reading, or fall silent."""

from collections import deque
from dataclasses import dataclass

_LEAST_REPEATS = 2
_LEAST_CHANGES = 3  # before a sensor counts as one whose readings are noisy
_LONGEST_BEAT = 1.2  # s; after a longer gap a sensor's stamps say nothing of the time passed
_SILENCE, _SILENT_PERIODS = 2.5, 5  # s, and usual intervals


class Repeats:
    """Noise makes each reading of a real sensor new. Only a simulator's never changes."""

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
        return self._changes > _LEAST_CHANGES

    @property
    def is_repeating(self) -> bool:
        return self._count > 0

    @property
    def stuck_since(self) -> float | None:
        is_stuck = self._count >= _LEAST_REPEATS and self._time - self._changed > self.patience
        return self._changed if is_stuck else None

    @property
    def frozen_since(self) -> float | None:
        """Stuck, though it used to be noisy."""
        return self.stuck_since if self.is_noisy else None


@dataclass
class _Heard:
    stamp: float
    elapsed: float
    offset: float  # from the common clock to its stamps
    period: float = 0.0


class Pulse:
    """Measures a sensor's silence by the others' stamps, whatever clock each is on."""

    def __init__(self) -> None:
        self.elapsed = 0.0
        self._heard: dict[str, _Heard] = {}

    def hear(self, sensor: str, stamp: float) -> None:
        heard = self._heard.get(sensor)
        if heard is None:
            self._heard[sensor] = _Heard(stamp, self.elapsed, stamp - self.elapsed)
            return
        interval = stamp - heard.stamp
        if abs(interval) > _LONGEST_BEAT:
            heard.offset = stamp - self.elapsed
        if interval > 0:
            heard.period += (0.1 if heard.period else 1) * (min(interval, _SILENCE) - heard.period)
        heard.stamp = stamp
        heard.elapsed = self.elapsed = max(self.elapsed, stamp - heard.offset)

    def silence(self, sensor: str) -> tuple[float, float] | None:
        """From its last stamp until now, if a sensor that used to speak has stalled."""
        heard = self._heard.get(sensor)
        if heard is None or not heard.period:
            return None
        quiet = self.elapsed - heard.elapsed
        has_stalled = quiet > max(_SILENCE, _SILENT_PERIODS * heard.period)
        return (heard.stamp, heard.stamp + quiet) if has_stalled else None
