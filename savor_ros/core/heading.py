"""Yaw: rotations about the vertical."""

import math

import numpy as np

from savor_ros.core.geometry import Array, make_pose

UP = np.array([0.0, 0.0, 1.0])


def yaw_of(pose: Array) -> float:
    """The heading of a rotation or a pose."""
    return math.atan2(pose[1, 0], pose[0, 0])


def wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)


def turn(yaw: float) -> Array:
    """The rotation matrix of this yaw."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def level_shift(new: Array, old: Array) -> Array:
    """The 4-DoF transform, translation and yaw, that takes `old` nearest to `new`."""
    rotation = turn(yaw_of(new) - yaw_of(old))
    return make_pose(rotation, new[:3, 3] - rotation @ old[:3, 3])
