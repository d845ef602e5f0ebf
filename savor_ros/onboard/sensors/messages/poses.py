"""Reads poses, and the transforms of /tf and /tf_static."""

import math
from collections.abc import Iterable

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array, make_pose
from savor_ros.onboard.sensors.intake.transform_history import TransformHistory
from savor_ros.onboard.sensors.messages.header import (
    Message,
    child_frame_id,
    frame_id,
    stamp_ns,
    vector,
)

POSE_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TransformStamped",
)
_NORM_TOLERANCE = 0.1  # of a quaternion; allows for rounding, and not for an unset one


def to_rotation(quaternion: Message) -> Array | None:
    """None for a quaternion that is unset or not of unit length. IMUs call this at 200 Hz."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    length = math.hypot(x, y, z, w)
    if not abs(length - 1) < _NORM_TOLERANCE:
        return None
    halves = [
        [-y * y - z * z, x * y - z * w, x * z + y * w],
        [x * y + z * w, -x * x - z * z, y * z - x * w],
        [x * z - y * w, y * z + x * w, -x * x - y * y],
    ]
    return np.eye(3) + np.array(halves) * (2 / length**2)


def to_pose(message: Message) -> Array:
    """From a Pose or a Transform."""
    if hasattr(message, "position"):
        translation, rotation = vector(message.position), to_rotation(message.orientation)
    else:
        translation, rotation = vector(message.translation), to_rotation(message.rotation)
    if rotation is None or not (np.abs(translation) < 1e9).all():
        raise InputError(
            "a pose is not finite, or its quaternion's length is not 1; correct its publisher"
        )
    return make_pose(rotation, translation)


def to_stamped_pose(message: Message) -> Array:
    """From any of `POSE_TYPES`."""
    inner = message.transform if hasattr(message, "transform") else message.pose
    return to_pose(getattr(inner, "pose", inner))


def record_links(
    tree: TransformHistory, transforms: Iterable[Message], arrival: float, is_update: bool | None
) -> None:
    """`is_update` is None for /tf, and else as for `TransformHistory.record_static`."""
    for transform in transforms:
        if (link := _to_link(transform)) and link[0] and link[1] and link[0] != link[1]:
            times = stamp_ns(transform.header) / 1e9, arrival
            if is_update is None:
                tree.record(*link, *times)
            else:
                tree.record_static(*link, *times, is_update)


def _to_link(transform: Message) -> tuple[str, str, Array] | None:
    try:
        pose = to_pose(transform.transform)
    except InputError:
        return None
    return frame_id(transform.header), child_frame_id(transform), pose
