"""How sure the step between two published poses is."""

import numpy as np

from savor_ros._retired.window.resection import Resection
from savor_ros.core.geometry import Array, adjoint, invert, pose_to_vector, rotate_covariance

# Successive resections share their landmarks' errors and part of their patches', which cancel in
# the step. This is the share of the variance that is left; benchmarks/estimator.py checks it.
_UNSHARED = 0.8
_SCALE_BIAS = 0.001  # what calibration leaves, however many ranges are averaged


class StepNoise:
    def __init__(self) -> None:
        self._previous = np.zeros((6, 6))

    def covariance(
        self, step: Array, fit: Resection, pose: Array, base_from_camera: Array, scale_sigma: float
    ) -> Array:
        """In `base_link`: both resections, the correction from `fit` to `pose`, and the scale."""
        lever = adjoint(base_from_camera)
        in_camera = rotate_covariance(pose[:3, :3].T, fit.covariance) * fit.misfit**2
        jitter = _UNSHARED * lever @ in_camera @ lever.T
        stretch = np.hypot(scale_sigma, _SCALE_BIAS) * np.append(step[:3, 3], np.zeros(3))
        covariance = jitter + self._previous + np.outer(stretch, stretch)
        if pose is not fit.world_from_camera:
            correction = lever @ pose_to_vector(invert(fit.world_from_camera) @ pose)
            covariance += np.outer(correction, correction)
        self._previous = jitter
        return covariance
