"""Checks stated uncertainty against the truth."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array, invert, pose_to_vector, propagate_covariance
from savor_ros.core.trajectory import Trajectory

BOUND_95 = 12.59  # of χ² with six degrees of freedom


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
    """Of the motion from the first to the last, as a filter would add it up from the twists."""
    covariance, origin = np.zeros((6, 6)), invert(estimates[0].odom_from_base)
    for before, now in pairwise(estimates):
        step = invert(before.odom_from_base) @ now.odom_from_base
        noise = now.twist_covariance * (now.time - before.time) ** 2
        covariance = propagate_covariance(origin @ before.odom_from_base, covariance, step, noise)
    return covariance
