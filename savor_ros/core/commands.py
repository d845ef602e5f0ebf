"""The commands `set_pose`, `pause` and `resume`, and the anchor that a set pose leaves."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from savor_ros.core.geometry import Array, make_pose, turn, yaw_of
from savor_ros.core.measurements import TIME_JUMP_NS, Stamped

AXES = [0, 1, 2, 5]  # x, y, z and yaw. Roll and pitch are measured, and are never set
MEMORY_NS = 30 * 10**9  # how far back a command may reach


@dataclass(frozen=True, eq=False)
class SetPose(Stamped):
    """A command to set the vehicle's position and yaw in `odom`."""

    pose: Array  # (4,) on AXES
    covariance: Array  # (4, 4); the variance of an axis that is to stay as it is, is infinite


@dataclass(frozen=True, eq=False)
class Pause(Stamped):
    """A command to stop or resume mapping."""

    paused: bool  # false resumes


@dataclass(frozen=True, eq=False)
class Anchor:
    """A pose that has been set. The estimators go on in their own frame, which never jumps."""

    stamp_ns: int  # at which the vehicle had that pose
    since_ns: int  # the first pose to be published with this shift
    pose: Array  # (4,) on AXES
    sigmas: Array  # (4,) infinite where nothing was set
    shift: Array  # (4,) `odom` from the estimators' frame


C = TypeVar("C", SetPose, Pause)


def dated(command: C, now_ns: int) -> C:
    """A command with no stamp, or with one of another clock, is meant for the moment it came."""
    is_recent = now_ns - MEMORY_NS < command.stamp_ns <= now_ns + TIME_JUMP_NS
    return command if command.stamp_ns and is_recent else replace(command, stamp_ns=now_ns)


def on_axes(pose: Array) -> Array:
    """The x, y, z and yaw of a pose."""
    return np.append(pose[:3, 3], yaw_of(pose))


def level_pose(values: Array) -> Array:
    """The inverse of `on_axes`."""
    return make_pose(turn(values[3]), values[:3])
