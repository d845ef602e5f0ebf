"""The 95 % bounds of positions, from the covariances of the poses that placed them."""

import numpy as np

from savor_ros.core.geometry import Array, skew

_ONE_AXIS, _CIRCLE = 1.960, 2.448  # sigmas that hold 95 %, along a line and in a round plane


def bounds_95(covariances: Array) -> Array:
    """The horizontal radius and the vertical half-width (N, 2) for covariances (N, 3, 3).

    The radius is within 1 % of the exact one, whatever the shape of the ellipse.
    """
    minor, major = np.sqrt(np.maximum(np.linalg.eigvalsh(covariances[:, :2, :2]), 1e-18)).T
    radius = major * (_ONE_AXIS + (_CIRCLE - _ONE_AXIS) * (minor / major) ** 2.75)
    return np.column_stack([radius, _ONE_AXIS * np.sqrt(np.maximum(covariances[:, 2, 2], 0.0))])


def at_offsets(covariances: Array, offsets: Array) -> Array:
    """The covariances (N, 3, 3) of points that lie so far from poses with these (N, 6, 6)."""
    by_pose = np.concatenate([np.broadcast_to(np.eye(3), (len(offsets), 3, 3)), -skew(offsets)], 2)
    return by_pose @ covariances @ by_pose.transpose(0, 2, 1)
