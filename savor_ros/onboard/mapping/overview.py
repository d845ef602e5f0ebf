"""The whole map in a bounded number of points, for a viewer."""

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.store.increment import Increment

_REFILL = 0.8  # of the limit that thinning leaves, so that it is seldom needed


class Overview:
    """Keeps the same share of every increment, and lowers that share as the dive grows."""

    def __init__(self, max_points: int) -> None:
        self._max_points = max_points
        self._random = np.random.default_rng(0)
        self._share = 1.0
        self._points = [np.empty((0, 3), np.float32)]
        self._colours = [np.empty((0, 3), np.uint8)]
        self._count = 0

    def add(self, increment: Increment) -> None:
        kept = self._pick(len(increment.points), self._share)
        self._points.append(increment.points[kept])
        self._colours.append(increment.colours[kept])
        self._count += len(kept)
        if self._count > self._max_points:
            points, colours = self.cloud()
            cut = _REFILL * self._max_points / self._count
            kept = self._pick(self._count, cut)[: self._max_points]
            self._points, self._colours = [points[kept]], [colours[kept]]
            self._share, self._count = self._share * cut, len(kept)

    def cloud(self) -> tuple[Array, Array]:
        """Points and their colours."""
        self._points = [np.concatenate(self._points)]
        self._colours = [np.concatenate(self._colours)]
        return self._points[0], self._colours[0]

    def _pick(self, count: int, share: float) -> Array:
        return np.flatnonzero(self._random.random(count) < share)
