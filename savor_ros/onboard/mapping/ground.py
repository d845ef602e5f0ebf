"""The ground measured lately, thinned so that a slow or hovering vehicle keeps a long memory."""

from collections import deque

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.onboard.mapping.filters import thinned
from savor_ros.onboard.mapping.view import PosedCamera

MAX_POINTS = 200_000
_MAX_BATCHES = 512
_BATCH = 10_000  # points thinned together
_VOXEL = 0.005  # its side, over the range
_SAMPLE = 32
_MAX_PENDING = 20  # additions, after which even a small batch is closed


class Ground:
    """A bounded buffer of ground points, in voxel-thinned batches with bounding boxes."""

    def __init__(self) -> None:
        self.range = 1.0  # from the vehicle to the newest ground
        self.newest = np.empty((0, 3), np.float32)  # a sample of it
        self._pending: list[Array] = []
        self._batches: deque[tuple[Array, Array]] = deque(maxlen=_MAX_BATCHES)  # points, box

    def add(self, points: Array, position: Array) -> None:
        if not len(points):
            return
        self._pending.append(points.astype(np.float32))
        self.newest = self._pending[-1][:: max(1, len(points) // _SAMPLE) | 1]
        self.range = max(float(np.linalg.norm(self.newest - position, axis=1).mean()), 0.01)
        if sum(map(len, self._pending)) >= _BATCH or len(self._pending) >= _MAX_PENDING:
            self._thin_pending()

    def around(self, view: PosedCamera) -> Array:
        """All points in the view, among others."""
        parts = list(self._pending)
        if self._batches:
            # A box is out of sight when all its corners lie beyond one side of the view.
            boxes = np.array([box for _, box in self._batches])
            u, v, _, depth = np.moveaxis(boxes @ view.from_odom.T, 2, 0)
            right, bottom = view.camera.width * depth - u, view.camera.height * depth - v
            hidden = (np.stack([u + depth, v + depth, right, bottom]) < 0).all(axis=2).any(axis=0)
            parts += [self._batches[index][0] for index in np.flatnonzero(~hidden)]
        return np.concatenate([np.empty((0, 3), np.float32), *parts])

    def _thin_pending(self) -> None:
        points = thinned(np.concatenate(self._pending), _VOXEL * self.range).astype(np.float32)
        limits = [(column.min(), column.max()) for column in points.T]
        box = np.stack(np.meshgrid(*limits, [1.0]), axis=-1).reshape(8, 4)
        self._pending = []
        self._batches.append((points, box))
        while len(self._batches) > 1 and sum(len(b[0]) for b in self._batches) > MAX_POINTS:
            self._batches.popleft()
