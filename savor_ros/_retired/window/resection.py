"""The pose of one image against landmarks, each as sure as its covariance says."""

from dataclasses import dataclass

import numpy as np

from savor_ros._retired.window.projection import cauchy_weights, moved, reproject
from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array
from savor_ros.onboard.odometry.window.pnp import whiten

_MAX_STEPS = 12
_SETTLED = 20.0  # squared sigmas gained by a step that is the last
_DAMPING = 1e-6 * np.eye(6)
_INLIER_SIGMAS = 4.0
_MEDIAN_OF_CHI2 = 1.386  # with two degrees of freedom


@dataclass(frozen=True, eq=False)
class Resection:
    world_from_camera: Array
    covariance: Array  # (6, 6) of a motion as `projection` defines it
    inliers: Array
    misfit: float  # the typical error over the stated one


def resect(
    guess: Array, points: Array, point_covariances: Array, seen: Array, sigmas: Array
) -> Resection:
    """`seen` (N, 2) and `sigmas` are on the unit image plane.

    A landmark of unknown depth still holds the pose across its epipolar line.
    """
    pose, spreads = guess, np.ascontiguousarray(point_covariances.transpose(1, 2, 0))
    rows = np.empty((7, 2, len(points)))  # the derivatives and the error, of u and of v
    for _ in range(_MAX_STEPS):
        plane, by_point, by_camera = reproject(pose, points)
        rows[:6], rows[6] = by_camera.T, (seen - plane).T
        whiten(rows, np.einsum("nil,lkn,njk->ijn", by_point, spreads, by_point), sigmas)
        squared = rows[6, 0] ** 2 + rows[6, 1] ** 2
        # The loss starts as wide as the guess is wrong, and narrows as the pose settles.
        misfit = (upper_median(squared) / _MEDIAN_OF_CHI2) ** 0.5
        weighted = rows * cauchy_weights(squared, max(misfit, 1.0))
        normal = weighted[:6].reshape(6, -1) @ rows.reshape(7, -1).T
        covariance = np.linalg.inv(normal[:, :6] + _DAMPING)
        motion = covariance @ normal[:, 6]
        pose = moved(pose, motion)
        if motion @ normal[:, 6] < _SETTLED:
            break
    inliers = squared < (_INLIER_SIGMAS * min(max(misfit, 1.0), 4.0)) ** 2
    return Resection(pose, covariance, inliers, misfit)
