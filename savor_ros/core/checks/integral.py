"""The running sum of one sensor's motion, from which that of any recent interval is read."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from savor_ros.core.geometry import Array

_SPACING = 0.05  # s between the sums that are kept
_MEMORY = 14.0  # s
_CLOCK_JUMP = 1.0  # s


class Integral:
    """The integral of a 3-vector, in plain floats: an IMU calls it hundreds of times a second."""

    def __init__(self, longest_gap: float) -> None:
        self._longest_gap = longest_gap
        self._rows: deque[tuple[float, ...]] = deque()  # time, the sums, and the breaks so far
        self._now: tuple[float, ...] = (-np.inf, 0.0, 0.0, 0.0, 0.0)
        self._rate: Sequence[float] = (0.0, 0.0, 0.0)
        self._table: Array | None = None

    @property
    def time(self) -> float:
        return self._now[0]

    @property
    def times(self) -> Array:
        return self._columns()[0]

    def clear(self) -> None:
        self._rows.clear()
        self._table = None

    def add_rate(self, time: float, rate: Sequence[float]) -> None:
        half, (a, b, c), (x, y, z) = (time - self._now[0]) / 2, self._rate, rate
        self._rate = rate
        self.add_step(time, (half * (a + x), half * (b + y), half * (c + z)))

    def add_step(self, time: float, step: Sequence[float] | None) -> None:
        """The motion since the last call; None if it was not measured."""
        before, x, y, z, breaks = self._now
        if time < before - _CLOCK_JUMP:
            self.clear()
        elif time <= before:
            return
        if step is not None and 0 < time - before <= self._longest_gap and abs(sum(step)) < 1e9:
            self._now = time, x + step[0], y + step[1], z + step[2], breaks
        else:
            self._now = time, x, y, z, breaks + 1
        rows = self._rows
        if not rows or time - rows[-1][0] >= _SPACING:
            rows.append(self._now)
            self._table = None
            while rows[0][0] < time - _MEMORY:
                rows.popleft()

    def across(self, edges: Array) -> Array:
        """The motion (…, N − 1, 3) between edges (…, N); NaN where it was not all measured."""
        if not self._rows:
            return np.full((*edges[..., 1:].shape, 3), np.nan)
        times, *columns = self._columns()
        sums = np.stack([np.interp(edges, times, c, np.nan, np.nan) for c in columns], axis=-1)
        steps = sums[..., 1:, :] - sums[..., :-1, :]
        return np.where(steps[..., 3:] == 0, steps[..., :3], np.nan)

    def _columns(self) -> Array:
        if self._table is None:
            self._table = np.array(self._rows).reshape(-1, 5).T.copy()
        return self._table
