"""The navigation sensors: IMU, DVL, pressure and GNSS."""

import math
from dataclasses import replace

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import DvlSample, GnssFix, ImuSample, PressureSample
from savor_ros.onboard.sensors.messages.header import (
    Message,
    child_frame_id,
    frame_id,
    shifted_ns,
    stamp_ns,
    vector,
    vectors,
)
from savor_ros.onboard.sensors.messages.impostors import is_gyroscope
from savor_ros.onboard.sensors.messages.poses import to_rotation

_BOTTOM_TRACK = 1
_MAX_SPEED = 20.0  # m/s; drivers mark a lost lock with −32.768 or the like
_MAX_VARIANCE = 100.0  # (m/s)²; drivers also mark a lost lock with a huge covariance
_NO_BEAMS = np.empty((0, 3))
# Water Linked's transducers lean 22.5° from z; the first faces aft and starboard (x fore, z down).
_AZIMUTHS, _BEAM_ANGLE = np.radians([135, 225, 315, 45]), np.radians(22.5)
_WATER_LINKED_BEAMS = np.column_stack(
    [
        np.sin(_BEAM_ANGLE) * np.cos(_AZIMUTHS),
        np.sin(_BEAM_ANGLE) * np.sin(_AZIMUTHS),
        np.full(4, np.cos(_BEAM_ANGLE)),
    ]
)
_MAX_TURN_RATE = 1e3  # rad/s; this and the next three only tell garbage from a reading
_MAX_ACCELERATION = 1e4  # m/s²
_MAX_PRESSURE = 2e8  # Pa
_MAX_BEAM_RANGE = 1e4  # m
_MIN_GOOD_BEAMS = 3  # a velocity has three components


def from_imu(message: Message, time_offset: float = 0.0) -> ImuSample:
    """A first covariance of −1 marks a part that the IMU does not give. Such a vector is zero."""
    oriented = message.orientation_covariance[0] != -1
    rotation = to_rotation(message.orientation) if oriented else None
    rates, force = (
        np.zeros(3) if covariance[0] == -1 else vector(values)
        for values, covariance in (
            (message.angular_velocity, message.angular_velocity_covariance),
            (message.linear_acceleration, message.linear_acceleration_covariance),
        )
    )
    if not (np.abs(rates).max() < _MAX_TURN_RATE and np.abs(force).max() < _MAX_ACCELERATION):
        if rotation is None:
            raise InputError("an IMU message holds no finite values; check the driver")
        rates, force = (np.where(np.abs(part) < 1e3, part, 0.0) for part in (rates, force))
    stamp, frame = _stamp_and_frame(message)
    return ImuSample(shifted_ns(stamp, time_offset), frame, rotation, rates, force)


def from_twist(message: Message) -> DvlSample:
    if is_gyroscope(message.twist):
        raise InputError(
            "a twist holds rates of turn and no velocity, as a gyroscope's does; "
            "set `input.dvl_topic` to the DVL's topic"
        )
    covariance = np.reshape(message.twist.covariance, (6, 6))[:3, :3]
    return _dvl(message, True, vector(message.twist.twist.linear), covariance, _NO_BEAMS)


def from_odometry(message: Message) -> DvlSample:
    """The twist is in the child frame, which Water Linked's driver leaves empty."""
    sample, child = from_twist(message), child_frame_id(message)
    return replace(sample, frame_id=child or sample.frame_id)


def from_marine_dvl(message: Message) -> DvlSample:
    ranges, directions = np.array(message.range, float), vectors(message.beam_unit_vec)
    # Water Linked's driver measures the beam angle from the horizontal instead of from z.
    is_water_linked = np.allclose(directions[:, 2], np.sin(_BEAM_ANGLE), atol=1e-3)
    directions = _WATER_LINKED_BEAMS if is_water_linked else directions
    hit = (ranges > 0) & bool(message.beam_ranges_valid)
    beams = (directions * ranges[:, None])[hit]
    # A driver that gives no beam velocities leaves their flag false, lock or no lock.
    has_flag = is_water_linked or np.nan_to_num(message.beam_velocity).any()
    locked = message.velocity_mode == _BOTTOM_TRACK and message.num_good_beams >= _MIN_GOOD_BEAMS
    locked = locked and (message.beam_velocities_valid or not has_flag)
    return _dvl(message, locked, vector(message.velocity), message.velocity_covar, beams)


def from_named_dvl(message: Message) -> DvlSample:
    """Three unrelated types are named `DVL`."""
    if hasattr(message, "target"):
        return _from_dave(message)
    if hasattr(message, "velocity_covariance"):
        return _from_stonefish(message)
    return from_water_linked(message)


def _from_dave(message: Message) -> DvlSample:
    """Its bridge copies a 3×3 covariance into the first nine cells of the 6×6."""
    cells, locked = np.array(message.velocity.covariance), "BOTTOM" in message.target.type.upper()
    covariance = cells.reshape(6, 6)[:3, :3] if cells[9:].any() else cells[:9]
    return _dvl(message, locked, vector(message.velocity.twist.linear), covariance, _NO_BEAMS)


def _from_stonefish(message: Message) -> DvlSample:
    """Without an echo from the bottom the altitude is −1, and any velocity is through the water."""
    velocity, covariance = vector(message.velocity), message.velocity_covariance
    return _dvl(message, message.altitude > 0, velocity, covariance, _NO_BEAMS)


def from_water_linked(message: Message) -> DvlSample:
    hits = [
        _WATER_LINKED_BEAMS[beam.id] * beam.distance
        for beam in message.beams
        if beam.valid and beam.distance > 0 and 0 <= beam.id < 4
    ]
    covariance = getattr(message, "covariance", ())  # older drivers have none
    velocity, beams = vector(message.velocity), np.reshape(hits, (-1, 3))
    return _dvl(message, message.velocity_valid, velocity, covariance, beams)


def from_pressure(message: Message) -> PressureSample:
    if not abs(message.fluid_pressure) < _MAX_PRESSURE:
        raise InputError(f"a pressure of {message.fluid_pressure} Pa cannot be; check the driver")
    return PressureSample(*_stamp_and_frame(message), float(message.fluid_pressure))


def from_fix(message: Message) -> GnssFix:
    """With no fix, latitude and longitude are NaN. A receiver without one may also send 0, 0."""
    latitude, longitude = float(message.latitude), float(message.longitude)
    on_earth = abs(latitude) <= 90 and abs(longitude) <= 360 and (latitude or longitude)
    if message.status.status < 0 or not on_earth:
        return GnssFix(*_stamp_and_frame(message), math.nan, math.nan, None)
    covariance = np.reshape(message.position_covariance, (3, 3))[:2, :2]
    known = _valid_covariance(covariance) if message.position_covariance_type else None
    return GnssFix(*_stamp_and_frame(message), latitude, longitude, known)


def _dvl(
    message: Message, locked: bool, velocity: Array, covariance: Message, beams: Array
) -> DvlSample:
    matrix = np.reshape(covariance, (3, 3)) if np.size(covariance) == 9 else np.zeros((3, 3))
    beams = beams[np.abs(beams).max(axis=1) < _MAX_BEAM_RANGE]
    if not (locked and np.abs(velocity).max() < _MAX_SPEED) or matrix.max() > _MAX_VARIANCE:
        return DvlSample(*_stamp_and_frame(message), None, None, beams)
    return DvlSample(*_stamp_and_frame(message), velocity, _valid_covariance(matrix), beams)


def _valid_covariance(covariance: Array) -> Array | None:
    """Zero, −1 and NaN all mean unknown. Rounding can spoil all of a matrix but its diagonal."""
    if not ((np.abs(covariance) < 1e12).all() and (covariance.diagonal() > 0).all()):
        return None
    symmetric = (covariance + covariance.T) / 2
    return symmetric if np.linalg.eigvalsh(symmetric)[0] > 0 else np.diag(covariance.diagonal())


def _stamp_and_frame(message: Message) -> tuple[int, str]:
    return stamp_ns(message.header), frame_id(message.header)
