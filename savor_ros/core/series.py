"""The recent readings of one sensor, by time."""

from collections.abc import Sequence

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.measurements import TIME_JUMP_NS

_MAX_SAMPLES = 4000
_MAX_REJECTIONS = 3  # after this many in a row, it was the reading before them that was wrong
_FRESH_TIME = 1.0  # s; a reading this near counts as current
_FRESH_PERIODS = 2.5  # or this near, so that a slow sensor may miss one
_MAX_PERIOD = 2.0  # s; a longer gap is an outage, and not the sensor's rate
_PERIOD_GAIN = 0.2  # of the running mean of the period: about five readings
_SPARE_ROWS = 256  # the least room that is made at a time


class Series:
    """A time series that interpolates, holds its last value, and gates by rate of change.

    It keeps the newest `max_samples` readings, and starts afresh when its clock jumps back.
    """

    def __init__(self, max_rate: float = np.inf, max_samples: float = _MAX_SAMPLES) -> None:
        self._max_rate, self._max_samples = max_rate, max_samples
        self._times, self._values = np.empty(0), np.empty((0, 0))
        self._first = self._end = 0  # the rows in use
        self._rejections = 0
        self.period = 0.2

    def __bool__(self) -> bool:
        return self._end > self._first

    @property
    def times(self) -> Array:
        return self._times[self._first : self._end]

    @property
    def values(self) -> Array:
        """A row for each time."""
        return self._values[self._first : self._end]

    @property
    def last(self) -> tuple[float, ...]:
        return tuple(self.values[-1].tolist())

    def add(self, time: float, values: Sequence[float] | Array, tolerance: float = 0.0) -> bool:
        """False for a reading that changed by over `tolerance` more than the rate allows."""
        gap = time - self._times.item(self._end - 1) if self else np.inf
        if gap < -TIME_JUMP_NS / 1e9:
            self.clear()
        elif gap <= 0:
            return True
        elif self:
            if self._max_rate < np.inf and self._is_rejected(values, gap, tolerance):
                return False
            self.period += _PERIOD_GAIN * (min(gap, _MAX_PERIOD) - self.period)
        if self._end == len(self._times):
            self._make_room(len(values))
        self._times[self._end], self._values[self._end] = time, values
        self._end += 1
        self._first += self._end - self._first > self._max_samples
        return True

    def at(self, times: Array) -> Array:
        return np.stack([np.interp(times, self.times, one) for one in self.values.T], axis=-1)

    def between(
        self, start: float, end: float, max_gap: float, max_hold: float
    ) -> tuple[Array, Array] | None:
        """The times and values within a stretch, with both of its ends interpolated.

        None if two readings in it are over `max_gap` apart, or if an end is over `max_hold` beyond
        the series.
        """
        first, last = self.times.searchsorted(start, "right"), self.times.searchsorted(end)
        around = slice(max(first - 1, 0), last + 1)
        times, values = self.times[around], self.values[around]
        if not self or start < times[0] - max_hold or end > times[-1] + max_hold:
            return None
        if np.diff(times).max(initial=0.0) > max_gap:
            return None
        knots = np.concatenate([[start], self.times[first:last], [end]])
        places = np.interp(knots, times, np.arange(len(times)))
        before, after = np.floor(places).astype(int), np.ceil(places).astype(int)
        return knots, values[before] + (places - before)[:, None] * (values[after] - values[before])

    def fresh(self, time: float) -> bool:
        """Whether a reading lies near this time."""
        tolerance = max(_FRESH_TIME, _FRESH_PERIODS * self.period)
        first = self.times.searchsorted(time - tolerance)
        return bool(first < self.times.searchsorted(time + tolerance, "right"))

    def forget(self, before: float) -> None:
        self._first += max(int(self.times.searchsorted(before, "right")) - 1, 0)

    def clear(self) -> None:
        self._first = self._end

    def rewind(self, time: float) -> None:
        """Hold the last reading from `time`, after the clock has gone back."""
        if self:
            self._first = self._end - 1
            self._times[self._first] = time

    def _is_rejected(self, values: Sequence[float] | Array, gap: float, tolerance: float) -> bool:
        change = max(abs(new - old) for new, old in zip(values, self.last, strict=True))
        is_outlier = change > tolerance + self._max_rate * gap
        self._rejections = self._rejections + 1 if is_outlier else 0
        return 0 < self._rejections <= _MAX_REJECTIONS

    def _make_room(self, width: int) -> None:
        count = self._end - self._first
        spare = max(count, _SPARE_ROWS)
        times, values = np.empty(count + spare), np.empty((count + spare, width))
        times[:count], values[:count] = self.times, self.values.reshape(count, width)
        self._times, self._values, self._first, self._end = times, values, 0, count
