"""Poses and transforms."""

import math

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array, make_pose
from savor_ros.messages.header import Message, frame_id, vector

POSE_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TransformStamped",
)


def to_rotation(quaternion: Message) -> Array | None:
    """None for a quaternion that is unset or not of unit length. IMUs call this at 200 Hz."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    length = math.hypot(x, y, z, w)
    if not abs(length - 1) < 0.1:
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


def to_links(message: Message) -> list[tuple[str, str, Array]]:
    """Parent, child and `parent_from_child` of a TFMessage. As in tf2, a bad one is left out."""
    links = []
    for link in message.transforms:
        try:
            pose = to_pose(link.transform)
        except InputError:
            continue
        links.append((frame_id(link.header), link.child_frame_id.strip().lstrip("/"), pose))
    return links
