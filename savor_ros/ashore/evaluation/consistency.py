"""Checks stated uncertainty against the truth."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import (
    Array,
    invert,
    make_pose,
    pose_to_vector,
    propagate_covariance,
    rotation_from_rpy,
    rotation_to_rpy,
    rotation_to_vector,
)
from savor_ros.core.trajectory import Trajectory

BOUND_95 = 12.59  # of χ² with six degrees of freedom
POSITION_BOUND_95 = 7.815  # and with three
_LEAST_VARIANCE = 1e-18  # m² or rad², in place of a variance of zero or less


def pose_errors(estimates: Sequence[Estimate], truth: Trajectory) -> tuple[Array, Array]:
    """The errors of the positions and of the whole poses, in squared sigmas of `pose_covariance`.

    The first pose defines `odom`, and is left out. The truth must cover every stamp.
    """
    errors = pose_differences(estimates, truth)[1:]
    covariances = np.array([estimate.pose_covariance for estimate in estimates])[1:]
    of_positions = _squared_sigmas(errors[:, :3], covariances[:, :3, :3])
    return of_positions, _squared_sigmas(errors, covariances)


def pose_differences(estimates: Sequence[Estimate], truth: Trajectory) -> Array:
    """Each pose less the true one (N, 6), along and about the axes of `odom`, with no alignment.

    If the first pose has no tilt, `odom` has the tilt that the vehicle had then. Otherwise an IMU
    has levelled `odom`, and the tracks share only their first position and heading. An error of
    that levelling is then an error of the poses.
    """
    poses = np.array([estimate.odom_from_base for estimate in estimates])
    true = truth.at([estimate.time for estimate in estimates])
    starts = np.array([poses[0], true[0]])
    angles = rotation_to_rpy(starts[:, :3, :3])
    if not np.allclose(angles[0, :2], 0):
        starts = make_pose(rotation_from_rpy(angles * (0, 0, 1)), starts[:, :3, 3])
    true = starts[0] @ invert(starts[1]) @ true
    turns = rotation_to_vector(poses[:, :3, :3] @ np.swapaxes(true[:, :3, :3], 1, 2))
    return np.hstack([(poses - true)[:, :3, 3], turns])


def step_errors(estimates: Sequence[Estimate], truth: Trajectory) -> Array:
    """The error of each step between poses, in squared sigmas of its twist's covariance."""
    times = np.array([estimate.time for estimate in estimates])
    estimated, true = (
        pose_to_vector(invert(poses[:-1]) @ poses[1:])
        for poses in (np.array([e.odom_from_base for e in estimates]), truth.at(times))
    )
    errors = (estimated - true) / np.diff(times)[:, None]
    covariances = np.array([estimate.twist_covariance for estimate in estimates[1:]])
    return np.einsum("ni,ni->n", errors, np.linalg.solve(covariances, errors[..., None])[..., 0])


def motion_errors(estimates: Sequence[Estimate], truth: Trajectory, seconds: float = 1.0) -> Array:
    """The error of the motion over each such span, in squared sigmas of `motion_covariance`."""
    squared, start = [], 0
    for end, now in enumerate(estimates[1:], 1):
        first, span = estimates[start], now.time - estimates[end - 1].time
        if now.time - first.time >= seconds - span / 2:
            before, after = truth.at([first.time, now.time])
            motion, true = invert(first.odom_from_base) @ now.odom_from_base, invert(before) @ after
            error = np.append((motion - true)[:3, 3], pose_to_vector(motion @ invert(true))[3:])
            covariance, start = motion_covariance(estimates[start : end + 1]), end
            squared.append(error @ np.linalg.solve(covariance, error))
    return np.array(squared)


def motion_covariance(estimates: Sequence[Estimate]) -> Array:
    """The covariance of the motion from the first to the last, added up from the twists."""
    covariance, origin = np.zeros((6, 6)), invert(estimates[0].odom_from_base)
    for before, now in pairwise(estimates):
        step = invert(before.odom_from_base) @ now.odom_from_base
        noise = now.twist_covariance * (now.time - before.time) ** 2
        covariance = propagate_covariance(origin @ before.odom_from_base, covariance, step, noise)
    return covariance


def _squared_sigmas(errors: Array, covariances: Array) -> Array:
    """Squared Mahalanobis distances. An error along an axis that is stated as certain is huge."""
    variances, axes = np.linalg.eigh(covariances)
    along = np.einsum("nij,ni->nj", axes, errors)
    return (along**2 / np.maximum(variances, _LEAST_VARIANCE)).sum(axis=1)
