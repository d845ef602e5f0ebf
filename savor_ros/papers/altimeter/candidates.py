"""Candidate features, which must prove static for a few images before they enter the filter.

Over a bare bed, most corners are marine snow.
"""

import numpy as np

from savor_ros.core.geometry import Array, invert, transform

_GATE_SIGMAS = 2.5  # tight, since a true feature that is lost costs little


class FeatureCandidates:
    """The first observation of each candidate, against which later ones are tested."""

    def __init__(self, roughness: float) -> None:
        self._roughness = roughness
        self._ids = np.empty(0, np.int64)
        # in `odom`: the camera, the point on the plane
        self._first_observations = np.empty((0, 2, 3))

    def add(self, ids: Array, origin: Array, offsets: Array) -> None:
        observations = np.stack([0 * offsets, offsets], axis=1) + origin
        self._ids = np.append(self._ids, ids)
        self._first_observations = np.concatenate([self._first_observations, observations])

    def judge(self, ids: Array, seen: Array, sigmas: Array, odom_from_camera: Array) -> Array:
        """Which of these, `seen` on the unit plane, fit a fixed point near the plane.

        All others are forgotten.
        """
        rows = np.searchsorted(self._ids, ids)
        origins, on_plane = np.moveaxis(
            transform(invert(odom_from_camera), self._first_observations[rows]), 1, 0
        )
        expected, deeper = (
            points[:, :2] / np.maximum(points[:, 2:], 1e-3) / sigmas[:, None]
            for points in (on_plane, on_plane + self._roughness * (on_plane - origins))
        )
        errors, epipolar = seen / sigmas[:, None] - expected, deeper - expected
        explained = (errors * epipolar).sum(axis=1) ** 2 / (1 + (epipolar**2).sum(axis=1))
        is_static = (errors**2).sum(axis=1) - explained < _GATE_SIGMAS**2
        self._ids, self._first_observations = (
            ids[is_static],
            self._first_observations[rows[is_static]],
        )
        return is_static
