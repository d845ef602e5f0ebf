"""The running sum of one sensor's motion, from which that of any recent interval is read."""

from collections.abc import Sequence

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.measurements import TIME_JUMP_NS
from savor_ros.core.series import Series

_SPACING = 0.05  # s between the sums that are kept
_MAX_ROWS = 280  # 14 s or more


class Integral:
    """The integral of a 3-vector, in plain floats: an IMU calls it hundreds of times a second."""

    def __init__(self, longest_gap: float) -> None:
        self._longest_gap = longest_gap
        self._rows, self._row_time = Series(max_samples=_MAX_ROWS), -np.inf
        self._now: tuple[float, ...] = (-np.inf, 0.0, 0.0, 0.0, 0.0)  # time, sums, breaks so far
        self._rate: Sequence[float] = (0.0, 0.0, 0.0)

    @property
    def time(self) -> float:
        return self._now[0]

    @property
    def times(self) -> Array:
        return self._rows.times

    def clear(self) -> None:
        self._rows.clear()
        self._row_time = -np.inf

    def add_rate(self, time: float, rate: Sequence[float]) -> None:
        half, (a, b, c), (x, y, z) = (time - self._now[0]) / 2, self._rate, rate
        self._rate = rate
        self.add_step(time, (half * (a + x), half * (b + y), half * (c + z)))

    def add_step(self, time: float, step: Sequence[float] | None) -> None:
        """The motion since the last call; None if it was not measured."""
        before, x, y, z, breaks = self._now
        if time < before - TIME_JUMP_NS / 1e9:
            self.clear()
        elif time <= before:
            return
        if step is not None and 0 < time - before <= self._longest_gap and abs(sum(step)) < 1e9:
            self._now = time, x + step[0], y + step[1], z + step[2], breaks
        else:
            self._now = time, x, y, z, breaks + 1
        if time - self._row_time >= _SPACING:
            self._rows.add(time, self._now[1:])
            self._row_time = time

    def across(self, edges: Array) -> Array:
        """The motion (…, N − 1, 3) between edges (…, N); NaN where it was not all measured."""
        if not self._rows:
            return np.full((*edges[..., 1:].shape, 3), np.nan)
        times, columns = self._rows.times, self._rows.values.T
        sums = np.stack([np.interp(edges, times, c, np.nan, np.nan) for c in columns], axis=-1)
        steps = sums[..., 1:, :] - sums[..., :-1, :]
        return np.where(steps[..., 3:] == 0, steps[..., :3], np.nan)
