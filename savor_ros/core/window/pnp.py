"""Perspective-n-point: the pose of one image against landmarks, each as sure as its covariance."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.factors.reprojection import project
from savor_ros.core.geometry import Array
from savor_ros.core.optimization.factor import cauchy_weights
from savor_ros.core.optimization.state import perturbed
from savor_ros.core.tracking.median import upper_median

_MAX_STEPS = 12
_TOLERANCE = 20.0  # squared sigmas gained by a step that is the last
_DAMPING = 1e-6 * np.eye(6)
_INLIER_SIGMAS = 4.0
_MEDIAN_OF_CHI2 = 1.386  # with two degrees of freedom


@dataclass(frozen=True, eq=False)
class PoseFit:
    odom_from_camera: Array
    covariance: Array  # (6, 6) along the axes of `odom`, and about them through the camera
    inliers: Array
    misfit: float  # the typical error over the stated one


def solve_pnp(
    guess: Array, points: Array, point_covariances: Array, seen: Array, sigmas: Array
) -> PoseFit:
    """`seen` (N, 2) and `sigmas` are on the unit image plane.

    A landmark of unknown depth still holds the pose across its epipolar line.
    """
    pose, spreads = guess, np.ascontiguousarray(point_covariances.transpose(1, 2, 0))
    # The derivatives and the error, and the error's covariance with the landmark: of u and of v.
    rows, shifts = np.empty((10, 2, len(points))), np.zeros((3, len(points)))
    for _ in range(_MAX_STEPS):
        plane, by_point, by_camera = project(pose, points + shifts.T)
        by_point = by_point.transpose(1, 2, 0)
        rows[:6], rows[6] = by_camera.T, (seen - plane).T + (by_point * shifts).sum(axis=1)
        np.einsum("iln,lkn->kin", by_point, spreads, out=rows[7:])
        whiten(rows, np.einsum("kin,jkn->ijn", rows[7:], by_point), sigmas)
        squared = rows[6, 0] ** 2 + rows[6, 1] ** 2
        # The loss starts as wide as the guess is wrong, and narrows as the pose settles.
        misfit = (upper_median(squared) / _MEDIAN_OF_CHI2) ** 0.5
        weights = cauchy_weights(squared, max(misfit, 1.0))
        normal = (rows[:6] * weights).reshape(6, -1) @ rows[:7].reshape(7, -1).T
        covariance = np.linalg.inv(normal[:, :6] + _DAMPING)
        motion = covariance @ normal[:, 6]
        pose = perturbed(pose, motion)
        if motion @ normal[:, 6] < _TOLERANCE:
            break
        # Each landmark moves to where this pose has it. Taken at a wrong depth, the derivatives
        # would make every step overshoot.
        left = rows[6] - (motion @ rows[:6].reshape(6, -1)).reshape(2, -1)
        shifts = (rows[7:] * left).sum(axis=1) * cauchy_weights((left * left).sum(axis=0))
    inliers = squared < (_INLIER_SIGMAS * min(max(misfit, 1.0), 4.0)) ** 2
    return PoseFit(pose, covariance, inliers, misfit)


def whiten(rows: Array, covariances: Array, sigmas: Array) -> None:
    """Divide each landmark's two rows by the Cholesky factor of its covariance in the image."""
    (uu, uv), (_, vv) = covariances
    noise = sigmas * sigmas
    first = np.sqrt(np.abs(uu) + noise)
    slope = uv / first
    rows[:, 0] /= first
    rows[:, 1] -= slope * rows[:, 0]
    rows[:, 1] /= np.sqrt(np.abs(vv - slope * slope) + noise)
