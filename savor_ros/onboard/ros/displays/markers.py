"""RViz markers, and a fast way to fill them with points."""

import struct
from collections.abc import Iterable

import numpy as np
from geometry_msgs.msg import Point
from rclpy.serialization import serialize_message
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from savor_ros.core.geometry import Array

_SPOT = 1.25e300, -2.5e300, 5e300  # where no point is
_PLACEHOLDER = struct.pack("=I3dI4f", 1, *_SPOT, 1, 1.0, 1.0, 1.0, 1.0)


def make_marker(frame_id: str, name: str, kind: int, size: float, number: int = 0) -> Marker:
    """With no stamp, so that RViz places it by the newest transform."""
    marker = Marker(ns=name, id=number, type=kind, color=ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0))
    marker.header.frame_id = frame_id
    marker.scale.x = marker.scale.y = marker.scale.z = size
    return marker


def delete_all(frame_id: str) -> Marker:
    """RViz drops even this unless it has a frame."""
    marker = Marker(action=Marker.DELETEALL)
    marker.header.frame_id = frame_id
    return marker


def filled(message: Marker | MarkerArray, clouds: Iterable[tuple[Array, Array]]) -> bytes:
    """The message serialised, with points and their 8-bit colours in each marker that adds.

    As objects, a point and its colour take a hundred times as long. So one of each is serialised,
    and the arrays take their place. Both are multiples of 8 bytes, so what follows stays aligned.
    """
    for marker in getattr(message, "markers", [message]):
        if marker.action == Marker.ADD:
            marker.points = [Point(**dict(zip("xyz", _SPOT, strict=True)))]
            marker.colors = [ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)]
    first, *others = serialize_message(message).split(_PLACEHOLDER)
    parts = [first]
    for (points, colours), rest in zip(clouds, others, strict=True):
        count, rgba = struct.pack("=I", len(points)), np.ones((len(points), 4), np.float32)
        rgba[:, :3] = colours / np.float32(255)
        parts += [count, points.astype(np.float64).tobytes(), count, rgba.tobytes(), rest]
    return b"".join(parts)
