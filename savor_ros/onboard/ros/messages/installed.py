"""The message types of the ROS installation, by name."""

from importlib import import_module

from rclpy.serialization import deserialize_message, serialize_message

from savor_ros.core.errors import InputError
from savor_ros.onboard.sensors.messages.header import Message, child_frame_id, frame_id


def message_class(type_name: str) -> type:
    package, _, name = type_name.partition("/msg/")
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError, TypeError) as error:
        raise InputError(
            f"the message type {type_name} is not installed; source the workspace that holds "
            f"{package} before starting the nodes"
        ) from error


def for_any_distribution(type_name: str, data: bytes) -> bytes:
    """Recorded CDR, made long enough for the type as later distributions define it.

    Range gained the field `variance` after Humble. Bytes that are left over are ignored.
    """
    return data + bytes(4) if type_name == "sensor_msgs/msg/Range" else data


def without_frame(frame: str, data: bytes) -> bytes:
    """A serialised TFMessage, less the links that have this frame at either end."""
    if not frame or frame.encode() not in data:
        return data
    try:
        message = deserialize_message(data, message_class("tf2_msgs/msg/TFMessage"))
    except RuntimeError:  # the nodes count it as damaged
        return data
    links = message.transforms
    message.transforms = [t for t in links if frame not in (frame_id(t.header), child_frame_id(t))]
    return serialize_message(message)


class InstalledType:
    """Reads a bag's messages as the nodes would receive them, where rosbags is not installed."""

    def __init__(self, type_name: str) -> None:
        self._kind = message_class(type_name)

    def deserialize_cdr(self, data: memoryview, type_name: str) -> Message:
        return deserialize_message(for_any_distribution(type_name, bytes(data)), self._kind)
