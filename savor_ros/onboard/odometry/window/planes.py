"""A robust fit of a plane to points that lie ahead of a camera."""

import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array
from savor_ros.core.optimization.factor import cauchy_weights

_ITERATIONS = 3  # of reweighting; enough to shed a pipe or a few fish
_FRONTAL_PRIOR = np.diag([1e-3, 1e-3, 0.0])  # points in a row give a plane that faces the camera


def fit_plane(rays: Array, inverse_depths: Array, damping: Array) -> tuple[Array, Array]:
    """The plane n · p = 1 through most points p = ray × depth, and each one's absolute residual.

    Inverse depth is linear in the ray, so this is least squares, reweighted by the Cauchy loss.
    `damping` (3, 3) joins the normal equations, and settles what points in a row leave free.
    """
    weights = np.ones(len(rays))
    for _ in range(_ITERATIONS):
        weighted = rays.T * weights
        plane = np.linalg.solve(weighted @ rays + damping, weighted @ inverse_depths)
        residuals = np.abs(rays @ plane - inverse_depths)
        weights = cauchy_weights(residuals**2, upper_median(residuals) + 1e-12)
    return plane, residuals


def dominant_plane(points: Array) -> Array:
    """The plane n · p = 1 of most of these points (N, 3), which lie ahead of a camera."""
    return fit_plane(points / points[:, 2:], 1 / points[:, 2], _FRONTAL_PRIOR)[0]
