"""Keeps fish and marine snow out of the estimate. Over a bare bed, most corners are snow.

A new feature is a candidate until `FeatureCandidates` has seen it keep still for some images. While
there are few features, `VelocityGate` also rejects a step that changes the velocity.
"""

import numpy as np

from savor_ros.core.geometry import Array, invert, transform

_STATIC_SIGMAS = 2.5  # tight, since a true feature that is lost costs little
_MIN_INLIERS = 9  # with so many, any velocity is accepted
_MAX_VELOCITY_CHANGE = 0.1  # m/s
_GATE_TIME = 2.0  # s; no fish keeps pace for longer


class FeatureCandidates:
    """The first observation of each candidate, against which later ones are tested."""

    def __init__(self, roughness: float) -> None:
        self._roughness = roughness
        self._ids = np.empty(0, np.int64)
        # For each candidate, in `odom`: where the camera was, and where its ray met the plane.
        self._first_observations = np.empty((0, 2, 3))

    def add(self, ids: Array, origin: Array, offsets: Array) -> None:
        observations = np.stack([0 * offsets, offsets], axis=1) + origin
        self._ids = np.append(self._ids, ids)
        self._first_observations = np.concatenate([self._first_observations, observations])

    def judge(self, ids: Array, seen: Array, sigmas: Array, odom_from_camera: Array) -> Array:
        """Which of these candidates fit a fixed point near the bed. All others are forgotten.

        `seen` has their normalised image coordinates, and `sigmas` the noise of those.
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
        is_static = (errors**2).sum(axis=1) - explained < _STATIC_SIGMAS**2
        self._ids = ids[is_static]
        self._first_observations = self._first_observations[rows[is_static]]
        return is_static


class VelocityGate:
    """While features are few, accepts a step only if all agree and the velocity holds steady."""

    def __init__(self) -> None:
        self._velocity: Array | None = None
        self._time_left = 0.0

    def allows(self, velocity: Array, agreeing: Array, proven: Array, seconds: float) -> bool:
        """Whether to accept a step with this velocity in `base_link`.

        The mask `agreeing` marks the step's inliers, and `proven` the features that are in the
        filter.
        """
        is_proven = (agreeing & proven).any()
        self._time_left = self._time_left - seconds if is_proven else _GATE_TIME
        if agreeing.sum() >= _MIN_INLIERS or self._time_left <= 0:
            self._velocity, self._time_left = velocity, 0.0
        if self._velocity is None:
            return True
        change = np.linalg.norm(velocity - self._velocity)
        return bool(change < _MAX_VELOCITY_CHANGE and (not self._time_left or agreeing.all()))
