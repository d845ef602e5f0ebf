"""The recent readings of one sensor."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from savor_ros.core.geometry import Array

_MAX_SAMPLES = 4000
_MAX_REJECTIONS = 3  # after this many in a row, it was the reading before them that was wrong
_FRESH_TIME = 1.0  # s; a reading this near counts as current
_FRESH_PERIODS = 2.5  # or this near, so that a slow sensor may miss one
_MAX_PERIOD = 2.0  # s; a longer gap is an outage, and not the sensor's rate
_PERIOD_GAIN = 0.2  # of the running mean of the period: about five readings


class Series:
    """A time series that interpolates, holds its last value, and gates by rate of change."""

    def __init__(self, max_rate: float = np.inf) -> None:
        self._max_rate = max_rate
        self._samples: deque[tuple[float, ...]] = deque(maxlen=_MAX_SAMPLES)
        self._rejections = 0
        self.period = 0.2

    def __bool__(self) -> bool:
        return bool(self._samples)

    @property
    def last(self) -> tuple[float, ...]:
        return self._samples[-1][1:]

    def add(self, time: float, values: Sequence[float], tolerance: float = 0.0) -> bool:
        """False for a reading that changed by over `tolerance` more than the rate allows."""
        if self._samples:
            gap = time - self._samples[-1][0]
            if gap <= 0:
                return True
            change = max(abs(new - old) for new, old in zip(values, self.last, strict=True))
            is_outlier = change > tolerance + self._max_rate * gap
            self._rejections = self._rejections + 1 if is_outlier else 0
            if 0 < self._rejections <= _MAX_REJECTIONS:
                return False
            self.period += _PERIOD_GAIN * (min(gap, _MAX_PERIOD) - self.period)
        self._samples.append((time, *values))
        return True

    def at(self, times: Array) -> Array:
        stamps, *columns = np.array(self._samples).T
        return np.stack([np.interp(times, stamps, column) for column in columns], axis=-1)

    def fresh(self, time: float) -> bool:
        """Whether a reading lies near this time."""
        tolerance = max(_FRESH_TIME, _FRESH_PERIODS * self.period)
        return any(abs(sample[0] - time) <= tolerance for sample in self._samples)

    def forget(self, before: float) -> None:
        while len(self._samples) > 1 and self._samples[1][0] <= before:
            self._samples.popleft()

    def rewind(self, time: float) -> None:
        """Hold the last reading from `time`, after the clock has gone back."""
        if self._samples:
            self._samples = deque([(time, *self.last)], maxlen=_MAX_SAMPLES)
