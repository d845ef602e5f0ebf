"""New features must keep still for a few images before the pose rests on them.

Over a bare bed, most corners are marine snow.
"""

import numpy as np

from savor_ros.core.geometry import Array, invert, transform

_LIMIT_SIGMAS = 2.5


class Probation:
    def __init__(self, roughness: float) -> None:
        self._roughness = roughness
        self._ids = np.empty(0, np.int64)
        self._sightings = np.empty((0, 2, 3))  # in `odom`: the camera, and the place on the plane

    def add(self, ids: Array, origin: Array, offsets: Array) -> None:
        sightings = np.stack([0 * offsets, offsets], axis=1) + origin
        self._ids = np.append(self._ids, ids)
        self._sightings = np.concatenate([self._sightings, sightings])

    def judge(self, ids: Array, seen: Array, sigmas: Array, odom_from_camera: Array) -> Array:
        """Which of these, `seen` on the unit plane, fit a fixed point near the plane.

        All others are forgotten.
        """
        rows = np.searchsorted(self._ids, ids)
        origins, places = np.moveaxis(
            transform(invert(odom_from_camera), self._sightings[rows]), 1, 0
        )
        expected, deeper = (
            points[:, :2] / np.maximum(points[:, 2:], 1e-3) / sigmas[:, None]
            for points in (places, places + self._roughness * (places - origins))
        )
        errors, leeway = seen / sigmas[:, None] - expected, deeper - expected
        explained = (errors * leeway).sum(axis=1) ** 2 / (1 + (leeway**2).sum(axis=1))
        still = (errors**2).sum(axis=1) - explained < _LIMIT_SIGMAS**2
        self._ids, self._sightings = ids[still], self._sightings[rows[still]]
        return still
