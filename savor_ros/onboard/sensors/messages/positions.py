"""A USBL's fixes and the vehicle's own navigation, as positions."""

import math
import re

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.measurements import PositionSample
from savor_ros.core.settings.inputs import InputSettings
from savor_ros.onboard.sensors.messages.header import (
    Message,
    child_frame_id,
    frame_id,
    shifted_ns,
    stamp_ns,
    type_name,
    vector,
)

_NED = re.compile(r"(?<![a-z])ned(?![a-z])", re.IGNORECASE)  # REP 103's suffix, as in `map_ned`
_WORLD = re.compile(r"(?<![a-z])(map|odom|world|earth|utm|wgs|ned|enu)(?![a-z])", re.IGNORECASE)
_ON_THE_VEHICLE = re.compile(r"base|sbl|ponder|beacon|modem|locator", re.IGNORECASE)
_HIGHEST = 2.0  # m; a higher altitude is over the ellipsoid, or is a depth with the wrong sign
_DEEPEST, _FARTHEST = 12e3, 1e8  # m; these only tell garbage from a position
_SIGMAS = 1e-3, 1e3  # m; a stated sigma beyond them is a driver's way to say unknown


def to_position(role: str, message: Message, settings: InputSettings) -> PositionSample:
    """Its frame is that of the point that was fixed, or empty where the message does not say."""
    kind, frame = type_name(message), frame_id(message.header)
    covariance: Array = np.zeros((2, 2))
    if is_geographic := kind in ("NavSatFix", "GeoPointStamped"):
        point = message if kind == "NavSatFix" else message.position
        east, north, up = float(point.longitude), float(point.latitude), float(point.altitude)
        is_valid, up = abs(north) <= 90 and abs(east) <= 360, up if up < _HIGHEST else math.nan
        if kind == "NavSatFix":
            is_valid &= message.status.status != -1
            if message.position_covariance_type:
                covariance = np.reshape(message.position_covariance, (3, 3))
    else:
        pose = None if kind == "PointStamped" else message.pose
        point = message.point if pose is None else getattr(pose, "pose", pose).position
        east, north, up = vector(point).tolist()
        is_valid = abs(east) < _FARTHEST and abs(north) < _FARTHEST
        if hasattr(pose, "covariance"):
            covariance = np.reshape(message.pose.covariance, (6, 6))
        if is_ned(role, message, settings):
            east, north, up = north, east, -up
        # The header names the world, though a driver with no other place for it names the sensor.
        frame = frame if _ON_THE_VEHICLE.search(frame) else ""
    if kind == "Odometry":
        frame = child_frame_id(message)
    elif _WORLD.search(frame):
        frame = ""
    variance = float(covariance.diagonal()[:2].max())
    # Drivers leave at zero what they do not know.
    return PositionSample(
        shifted_ns(stamp_ns(message.header), getattr(settings, f"{role}_time_offset")),
        frame,
        role,
        np.array([east, north]) if is_valid and (east or north) else np.full(2, np.nan),
        -up if 0 < abs(up) < _DEEPEST else math.nan,
        math.sqrt(variance) if _SIGMAS[0] ** 2 <= variance <= _SIGMAS[1] ** 2 else math.nan,
        is_geographic,
    )


def is_ned(role: str, message: Message, settings: InputSettings) -> bool:
    """Of a message in metres."""
    axes = getattr(settings, f"{role}_axes")
    return axes == "ned" or (axes == "auto" and bool(_NED.search(frame_id(message.header))))
