"""A USBL's fixes and the vehicle's own navigation, as positions."""

import math
import re

import numpy as np

from savor_ros.core.geodesy import from_earth_centred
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
_EARTH = re.compile(r"(?<![a-z])(earth|ecef)(?![a-z])", re.IGNORECASE)
# A sensor's frame may end in `_ned` too, so that suffix alone does not make a frame the world's.
_WORLD = re.compile(
    r"(?<![a-z])(map|odom|world|earth|ecef|utm|wgs)(?![a-z])"
    r"|(^|/)((local|global|nav|origin)_?)?(ned|enu)(_origin|_frame)?$",
    re.IGNORECASE,
)
_ON_THE_VEHICLE = re.compile(
    r"base|sbl|ponder|beacon|modem|locator|link|(?<![a-z])(imu|ins)(?![a-z])", re.IGNORECASE
)
_DEEPEST, _FARTHEST = 12e3, 1e8  # m; these only tell garbage from a position
_HIGHEST = 5e3  # m over the ellipsoid, of a mountain lake
_SIGMAS = 1e-3, 1e3  # m; a stated sigma beyond them is a driver's way to say unknown
_IN_DEGREES = "NavSatFix", "GeoPointStamped"
# How positions are read, in the words of a replay's note, where that is not the plain way.
FORMS = {
    "ned": "north, east and down",
    "ecef": "Earth-centred metres",
    "lat_lon": "latitude, longitude and altitude",
    "lon_lat": "longitude, latitude and altitude",
}


def to_position(role: str, message: Message, settings: InputSettings) -> PositionSample:
    """Its frame is that of the point that was fixed, or empty where the message does not say."""
    form, sea = form_of(role, message, settings), getattr(settings, f"{role}_sea_height")
    point = _point(message)
    east, north, up = (from_earth_centred(point) if form == "ecef" else point).tolist()
    if form in ("ned", "lat_lon"):
        east, north, up = north, east, -up if form == "ned" else up
    # Drivers leave at zero what they do not know.
    is_valid, depth = point[:2].any(), -up if up else math.nan
    if is_geographic := form not in ("enu", "ned"):
        is_valid &= abs(north) <= 90 and abs(east) <= 360
        # An Earth-centred height is known to be over the ellipsoid, so alone it gives no depth.
        depth = depth + sea if sea or form != "ecef" else math.nan
    if type_name(message) == "NavSatFix":
        is_valid &= message.status.status >= 0
    is_valid &= abs(east) < _FARTHEST and abs(north) < _FARTHEST
    variance = float(_variances(message)[: 3 if form == "ecef" else 2].max())
    return PositionSample(
        shifted_ns(stamp_ns(message.header), getattr(settings, f"{role}_time_offset")),
        _fixed_frame(message),
        role,
        np.array([east, north]) if is_valid else np.full(2, np.nan),
        depth if abs(depth) < _DEEPEST else math.nan,
        math.sqrt(variance) if _SIGMAS[0] ** 2 <= variance <= _SIGMAS[1] ** 2 else math.nan,
        is_geographic,
    )


def form_of(role: str, message: Message, settings: InputSettings) -> str:
    """What a message's three numbers are: a value of `input.usbl_axes`, or else "degrees"."""
    if type_name(message) in _IN_DEGREES:
        return "degrees"
    if (axes := getattr(settings, f"{role}_axes")) != "auto":
        return str(axes)
    point, frame = _point(message), frame_id(message.header)
    # A northing in the North Sea is as long as the Earth's radius, so the length alone cannot tell.
    is_no_grid = abs(point[2]) > _DEEPEST or _EARTH.search(frame)
    if is_no_grid and -_DEEPEST < from_earth_centred(point)[2] < _HIGHEST:
        return "ecef"
    return "ned" if _NED.search(frame) else "enu"


def _point(message: Message) -> Array:
    """Its x, y and z, or else its longitude, latitude and altitude."""
    if (kind := type_name(message)) in _IN_DEGREES:
        point = message if kind == "NavSatFix" else message.position
        return np.array([point.longitude, point.latitude, point.altitude], float)
    if kind == "PointStamped":
        return vector(message.point)
    return vector(getattr(message.pose, "pose", message.pose).position)


def _variances(message: Message) -> Array:
    if type_name(message) == "NavSatFix" and message.position_covariance_type:
        return np.reshape(message.position_covariance, (3, 3)).diagonal()
    if hasattr(getattr(message, "pose", None), "covariance"):
        return np.reshape(message.pose.covariance, (6, 6)).diagonal()
    return np.zeros(3)


def _fixed_frame(message: Message) -> str:
    kind, frame = type_name(message), frame_id(message.header)
    if kind == "Odometry":
        return child_frame_id(message)
    # A pose's header names the world, though a driver with no other place for it names the sensor.
    is_sensors = kind in _IN_DEGREES or _ON_THE_VEHICLE.search(frame)
    return frame if is_sensors and not _WORLD.search(frame) else ""
