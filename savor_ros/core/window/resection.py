"""The pose of one image against landmarks, each as sure as its covariance says."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.tracking.middle import middle
from savor_ros.core.window.projection import cauchy_weights, moved, reproject

_MAX_STEPS = 12
_SETTLED = 20.0  # squared sigmas gained by a step that is the last
_INLIER_SIGMAS = 4.0
_median_OF_CHI2 = 1.386  # with two degrees of freedom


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
    pose = guess
    for _ in range(_MAX_STEPS):
        plane, by_point, by_camera = reproject(pose, points)
        whiten = _whitening(by_point @ point_covariances @ by_point.transpose(0, 2, 1), sigmas)
        errors = np.einsum("nij,nj->ni", whiten, seen - plane)
        squared = (errors * errors).sum(axis=1)
        # The loss starts as wide as the guess is wrong, and narrows as the pose settles.
        misfit = float(np.sqrt(middle(squared) / _median_OF_CHI2))
        root = np.sqrt(cauchy_weights(squared, max(misfit, 1.0)))
        jacobian = (root[:, None, None] * whiten @ by_camera).reshape(-1, 6)
        information = jacobian.T @ jacobian + 1e-6 * np.eye(6)
        motion = np.linalg.solve(information, jacobian.T @ (root[:, None] * errors).ravel())
        pose = moved(pose, motion)
        if motion @ information @ motion < _SETTLED:
            break
    inliers = squared < (_INLIER_SIGMAS * np.clip(misfit, 1.0, 4.0)) ** 2
    return Resection(pose, np.linalg.inv(information), inliers, misfit)


def _whitening(covariances: Array, sigmas: Array) -> Array:
    """The inverse Cholesky factors of 2×2 covariances with `sigmas`² added."""
    first = np.sqrt(covariances[:, 0, 0] + sigmas**2)
    slope = covariances[:, 1, 0] / first
    second = np.sqrt(np.maximum(covariances[:, 1, 1] - slope**2, 0.0) + sigmas**2)
    factors = np.zeros_like(covariances)
    factors[:, 0, 0], factors[:, 1, 1] = 1 / first, 1 / second
    factors[:, 1, 0] = -slope / (first * second)
    return factors
