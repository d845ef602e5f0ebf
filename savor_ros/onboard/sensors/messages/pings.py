"""Multibeams and altimeters, as beam directions and ranges."""

import numpy as np

from savor_ros.core.errors import MAX_BEAMS, InputError
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Ping
from savor_ros.core.settings.inputs import InputSettings
from savor_ros.core.sound_speed import at_sound_speed
from savor_ros.onboard.sensors.messages.clouds import cloud_points
from savor_ros.onboard.sensors.messages.header import (
    Message,
    frame_id,
    shifted_ns,
    stamp_ns,
    type_name,
    vectors,
)

_MIN_RANGE, _MAX_RANGE = 1e-3, 2e4  # m; outside these, a value is a driver's mark for a miss


def from_cloud(cloud: Message, settings: InputSettings) -> Ping:
    _check_beams(int(cloud.width) * int(cloud.height))
    points = cloud_points(cloud)
    ranges = _valid(np.sqrt(np.einsum("ij,ij->i", points, points)))
    return _ping(cloud, settings, points / ranges[:, None], ranges)


def from_scan(scan: Message, settings: InputSettings) -> Ping:
    _check_beams(len(scan.ranges))
    angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
    directions = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(angles))])
    ranges = _within(np.array(scan.ranges, float), scan.range_min, scan.range_max)
    return _ping(scan, settings, directions, _with_direction(ranges, directions))


def from_range(message: Message, settings: InputSettings) -> Ping:
    ranges = _within(np.array([message.range], float), message.min_range, message.max_range)
    return _ping(message, settings, np.array([[1.0, 0.0, 0.0]]), ranges)


def from_detections(message: Message, settings: InputSettings) -> Ping:
    count = _check_beams(len(message.two_way_travel_times))
    if len(message.rx_angles) != count > 1:
        raise _mismatch("rx_angles", len(message.rx_angles), count)
    along = np.sin(_per_beam(message.tx_angles, count, "tx_angles"))
    across = np.sin(_per_beam(message.rx_angles, count, "rx_angles"))
    directions = np.column_stack([along, across, np.sqrt(1 - along**2 - across**2)])
    speed = settings.sound_speed if needs_sound_speed(message) else message.ping_info.sound_speed
    ranges = np.array(message.two_way_travel_times, float) * (speed / 2)
    return _flagged_ping(message, settings, directions, ranges)


def needs_sound_speed(message: Message) -> bool:
    """Whether this ping holds travel times, but no speed of sound to turn them into ranges."""
    return type_name(message) == "SonarDetections" and not message.ping_info.sound_speed > 0


def from_ranges(message: Message, settings: InputSettings) -> Ping:
    count = _check_beams(len(message.ranges))
    if len(message.beam_unit_vec) != count:
        raise _mismatch("beam_unit_vec", len(message.beam_unit_vec), count)
    directions = vectors(message.beam_unit_vec)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return _flagged_ping(message, settings, directions, np.array(message.ranges, float))


def sonar_stamp_ns(message: Message, settings: InputSettings) -> int:
    """The stamp on the camera's clock."""
    return shifted_ns(stamp_ns(message.header), settings.range_time_offset)


def _flagged_ping(
    message: Message, settings: InputSettings, directions: Array, ranges: Array
) -> Ping:
    flags = _per_beam([item.flag for item in message.flags], len(ranges), "flags")
    ranges = _with_direction(np.where(flags == 0, _valid(ranges), np.nan), directions)
    frequency = float(message.ping_info.frequency)
    return _ping(message, settings, directions, ranges, frequency if 0 < frequency < 1e9 else 0.0)


def _ping(
    message: Message,
    settings: InputSettings,
    directions: Array,
    ranges: Array,
    frequency: float = 0.0,
) -> Ping:
    stamp = sonar_stamp_ns(message, settings)
    ping = Ping(stamp, frame_id(message.header), directions, ranges, frequency)
    return at_sound_speed(ping, settings.sound_speed_ratio)


def _valid(ranges: Array) -> Array:
    return np.where((ranges > _MIN_RANGE) & (ranges < _MAX_RANGE), ranges, np.nan)


def _with_direction(ranges: Array, directions: Array) -> Array:
    return np.where(np.isfinite(directions).all(axis=1), ranges, np.nan)


def _within(ranges: Array, low: float, high: float) -> Array:
    """A driver that states no limits leaves them at zero. Its far limit itself means no echo."""
    inside = (ranges >= low) & (ranges < high) if high > low else True
    return np.where(inside, _valid(ranges), np.nan)


def _per_beam(values: Message, count: int, name: str) -> Array:
    """An empty array means zero, and a single value holds for every beam."""
    if len(values) not in (0, 1, count):
        raise _mismatch(name, len(values), count)
    return np.resize(np.array(values, float), count) if len(values) else np.zeros(count)


def _mismatch(name: str, length: int, count: int) -> InputError:
    return InputError(f"a ping has {count} beams but {length} `{name}`; check the driver")


def _check_beams(count: int) -> int:
    if count > MAX_BEAMS:
        raise InputError(
            f"a ping of {count} beams is over the limit of {MAX_BEAMS}; publish one ping a "
            "message, and not an accumulated or a stereo cloud"
        )
    return count
