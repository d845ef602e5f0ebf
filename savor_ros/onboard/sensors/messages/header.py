"""Reads the fields that many types of message share: stamps, frames, vectors and bytes."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from savor_ros.core.geometry import Array

Message = Any  # an rclpy or a rosbags object; their fields have the same names


def header_of(message: Message) -> Message:
    """Foxglove's types hold a header's two fields themselves."""
    if hasattr(message, "timestamp"):
        return SimpleNamespace(stamp=message.timestamp, frame_id=message.frame_id)
    return message.header


def stamp_ns(header: Message) -> int:
    return int(header.stamp.sec) * 1_000_000_000 + int(header.stamp.nanosec)


def shifted_ns(stamp_ns: int, seconds: float) -> int:
    """A stamp on another clock. Zero stays zero, so that it can be named."""
    return stamp_ns and stamp_ns + round(seconds * 1e9)


def frame_id(header: Message) -> str:
    return _as_in_tf(header.frame_id)


def child_frame_id(message: Message) -> str:
    return _as_in_tf(message.child_frame_id)


def _as_in_tf(frame: str) -> str:
    """ROS 1 drivers write a leading slash, which TF does not."""
    return frame.strip().lstrip("/")


def type_name(message: Message) -> str:
    """The type without its package, such as `Imu`."""
    return type(message).__name__.rpartition("__")[2]


def vector(message: Message) -> Array:
    return np.array([message.x, message.y, message.z], dtype=float)


def vectors(messages: list[Message]) -> Array:
    return np.array([(item.x, item.y, item.z) for item in messages], dtype=float).reshape(-1, 3)


def as_bytes(data: Any) -> Array:
    """A `uint8[]` field, without a copy."""
    return np.array(data, np.uint8) if isinstance(data, list) else np.frombuffer(data, np.uint8)


def twist_vector(twist: Message) -> Array:
    """The six numbers of a Twist, with the linear ones first."""
    return np.concatenate([vector(twist.linear), vector(twist.angular)])
