"""Perspective-n-point: the pose of one image from landmarks of known covariance."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.factors.reprojection import project
from savor_ros.core.geometry import Array
from savor_ros.core.optimization.factor import cauchy_weights
from savor_ros.core.optimization.state import perturbed

_MAX_STEPS = 12
_TOLERANCE = 20.0  # χ²; a step that lowers the cost by less is the last
_DAMPING = 1e-6 * np.eye(6)  # keeps a degenerate fit invertible
_INLIER_SIGMAS = 4.0  # loose, since the window rejects outliers again
_MEDIAN_OF_CHI2 = 1.386  # with two degrees of freedom
_MAX_GATE_INFLATION = 4.0  # of the inlier gate, by a poor fit; more would accept anything


@dataclass(frozen=True, eq=False)
class PoseFit:
    """The result of PnP."""

    odom_from_camera: Array
    covariance: Array  # (6, 6) along the axes of `odom`, and about them through the camera
    inliers: Array
    misfit: float  # the median residual, over what the sigmas predict


def solve_pnp(
    guess: Array, points: Array, point_covariances: Array, observed: Array, sigmas: Array
) -> PoseFit:
    """Robust Gauss–Newton from `guess`, with `observed` (N, 2) and `sigmas` in normalised image
    coordinates.

    Each landmark's covariance is projected into the image and added to the noise, so one of unknown
    depth still constrains the pose across its epipolar line.
    """
    pose, covariances = guess, np.ascontiguousarray(point_covariances.transpose(1, 2, 0))
    # For u and v of each landmark: the Jacobian by the pose (0:6), the residual (6), and the
    # residual's covariance with the landmark (7:).
    rows, point_shifts = np.empty((10, 2, len(points))), np.zeros((3, len(points)))
    for _ in range(_MAX_STEPS):
        projected, jac_point, jac_pose = project(pose, points + point_shifts.T)
        jac_point = jac_point.transpose(1, 2, 0)
        rows[:6] = jac_pose.T
        rows[6] = (observed - projected).T + (jac_point * point_shifts).sum(axis=1)
        np.einsum("iln,lkn->kin", jac_point, covariances, out=rows[7:])
        whiten(rows, np.einsum("kin,jkn->ijn", rows[7:], jac_point), sigmas)
        chi2 = rows[6, 0] ** 2 + rows[6, 1] ** 2
        # The Cauchy scale follows the median residual, and so narrows as the pose converges.
        misfit = (upper_median(chi2) / _MEDIAN_OF_CHI2) ** 0.5
        weights = cauchy_weights(chi2, max(misfit, 1.0))
        normal = (rows[:6] * weights).reshape(6, -1) @ rows[:7].reshape(7, -1).T
        covariance = np.linalg.inv(normal[:, :6] + _DAMPING)
        step = covariance @ normal[:, 6]
        pose = perturbed(pose, step)
        if step @ normal[:, 6] < _TOLERANCE:
            break
        # Relinearise each landmark at its best position for this pose. At a wrong depth, the
        # Jacobians would make every step overshoot.
        remaining = rows[6] - (step @ rows[:6].reshape(6, -1)).reshape(2, -1)
        point_shifts = (rows[7:] * remaining).sum(axis=1) * cauchy_weights(
            (remaining * remaining).sum(axis=0)
        )
    inliers = chi2 < (_INLIER_SIGMAS * min(max(misfit, 1.0), _MAX_GATE_INFLATION)) ** 2
    return PoseFit(pose, covariance, inliers, misfit)


def whiten(rows: Array, covariances: Array, sigmas: Array) -> None:
    """In place: divide each landmark's two rows by the Cholesky factor of its 2×2 covariance."""
    (uu, uv), (_, vv) = covariances
    noise = sigmas * sigmas
    first = np.sqrt(np.abs(uu) + noise)
    slope = uv / first
    rows[:, 0] /= first
    rows[:, 1] -= slope * rows[:, 0]
    rows[:, 1] /= np.sqrt(np.abs(vv - slope * slope) + noise)
