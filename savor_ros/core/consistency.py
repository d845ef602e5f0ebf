"""Checks stated uncertainty against the truth."""

from collections.abc import Sequence

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array, invert, pose_to_vector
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
