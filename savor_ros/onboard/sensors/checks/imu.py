"""Checks an IMU against gravity: its units, its world frame, and which way up it is."""

import math
from dataclasses import replace

import numpy as np

from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.geometry import Array
from savor_ros.core.imu import GRAVITY
from savor_ros.core.measurements import ImuSample
from savor_ros.onboard.sensors.checks.liveness import Repeats

_UNITS = {"g": GRAVITY, "cm/s² or mg": 0.01}
_ENU_FROM_NED = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_UNSET = np.eye(3).tobytes()
_PERIOD, _LATER_PERIOD = 0.09, 0.29  # s between the samples that are looked at
_MEMORY = 20  # such samples in the mean of gravity
_MIN_SAMPLES = 10  # before a fault is reported
_MAX_GRAVITY_ERROR_DEG = 15.0  # more than a vehicle's own acceleration explains
_STEEP_DEG, _INVERTED_DEG = 60.0, 135.0  # tilts at the start that mean a wrong mount
_STUCK_TURN = np.radians(0.5)  # by the gyro, under an orientation that has not changed at all
_FROZEN_TIME = 0.5  # s of identical readings
_UNIT_TOLERANCE = 0.1  # of gravity, for a unit to be recognised


class ImuScreen:
    """Corrects an IMU's units and world frame, and drops what is frozen. Gravity is averaged, but
    the first sample already decides, since the first pose needs it.
    """

    def __init__(self, at_any_tilt: bool) -> None:
        self._steepest_deg = _INVERTED_DEG if at_any_tilt else _STEEP_DEG
        self._readings, self._orientations = Repeats(_FROZEN_TIME), Repeats(_FROZEN_TIME)
        self._time, self._count = -math.inf, 0
        # The mean acceleration along the base's axes, and along the orientation's world's.
        self._in_base, self._in_world = np.zeros(3), np.zeros(3)
        self._turn_since_change = np.zeros(3)  # the gyro's turn since the orientation last changed
        self._unit = ""
        self._is_ned = self._is_unset = self._was_upright = False
        self._gravity_error_deg = self._tilt_deg = 0.0

    def admit(self, sample: ImuSample, base_from_imu: Array) -> ImuSample | None:
        """The sample as it should have been; None if nothing of it can be used."""
        period = _PERIOD if self._count < _MIN_SAMPLES else _LATER_PERIOD
        if abs(sample.time - self._time) >= period:
            self._sample(sample, base_from_imu[:3, :3])
        if self._readings.frozen_since is not None or not self._was_upright:
            return None
        if self._unit:
            sample = replace(sample, acceleration=sample.acceleration * _UNITS[self._unit])
        if self._is_unset or self._stuck_since is not None:
            return replace(sample, world_from_imu=None)
        if self._is_ned and sample.world_from_imu is not None:
            return replace(sample, world_from_imu=_ENU_FROM_NED @ sample.world_from_imu)
        return sample

    def faults(self) -> list[Fault]:
        if (since := self._readings.frozen_since) is not None:
            return [kinds.IMU_FROZEN().but(start=since)]
        if self._count < _MIN_SAMPLES:
            return []
        found = []
        if not self._was_upright:
            found.append(kinds.IMU_AXES(how=f"it has the vehicle tilted by {self._tilt_deg:.0f}°"))
        if self._is_ned:
            found.append(kinds.IMU_NED())
        if self._unit:
            found.append(kinds.ACCELERATION_UNITS(unit=self._unit))
        if self._gravity_error_deg > _MAX_GRAVITY_ERROR_DEG:
            found.append(kinds.IMU_GRAVITY(degrees=f"{self._gravity_error_deg:.0f}"))
        if self._is_unset:
            found.append(kinds.IMU_ORIENTATION_UNSET())
        elif (since := self._stuck_since) is not None:
            return [*found, kinds.IMU_ORIENTATION(how="it never changes").but(start=since)]
        return found

    @property
    def _stuck_since(self) -> float | None:
        """Since when the orientation has stayed the same, if the gyro has turned meanwhile."""
        if (since := self._orientations.stuck_since) is None:
            return None
        return since if math.hypot(*self._turn_since_change) > _STUCK_TURN else None

    def _sample(self, sample: ImuSample, base_from_imu: Array) -> None:
        step, self._time = min(abs(sample.time - self._time), 1.0), sample.time
        orientation = sample.world_from_imu
        rates, force = sample.angular_velocity, sample.acceleration
        if rates.any():  # without rates, an orientation may rest
            self._readings.add(sample.time, rates.tobytes() + force.tobytes())
        if orientation is not None:
            self._orientations.add(sample.time, stated := orientation.tobytes())
            self._turn_since_change = (
                self._turn_since_change + rates * step
            ) * self._orientations.is_repeating
            is_identity = stated == _UNSET or not (orientation - np.eye(3)).any()
            self._is_unset = is_identity and (self._is_unset or bool(rates.any()))
            orientation = None if self._is_unset else orientation
        if not math.isfinite(force.sum() + (0 if orientation is None else orientation.sum())):
            return
        self._count += 1
        weight = 1 / min(self._count, _MEMORY)
        self._in_base += weight * (base_from_imu @ force - self._in_base)
        if orientation is not None:
            self._in_world += weight * (orientation @ force - self._in_world)
        self._classify(None if orientation is None else base_from_imu @ orientation[2])

    def _classify(self, stated_up: Array | None) -> None:
        """`stated_up` is the z of the orientation's world, along the base's axes."""
        size = math.hypot(*self._in_base)
        units = (
            unit for unit, si in _UNITS.items() if abs(size * si / GRAVITY - 1) < _UNIT_TOLERANCE
        )
        self._unit = next(units, "")
        has_gravity = size > GRAVITY / 2 or bool(self._unit)
        up = self._in_base if has_gravity else None
        if stated_up is not None:
            self._gravity_error_deg = _from_vertical_deg(self._in_world) if has_gravity else 0.0
            # In NED gravity reads downward. Then the accelerometer is believed if it alone has
            # the vehicle upright; once that is settled, the vehicle may roll as it likes.
            if self._count <= _MIN_SAMPLES:
                self._is_ned = self._gravity_error_deg > _INVERTED_DEG and self._in_base[2] > 0
            if self._is_ned:
                self._gravity_error_deg = 180 - self._gravity_error_deg
            up = -stated_up if self._is_ned else stated_up
        self._tilt_deg = 0.0 if up is None else _from_vertical_deg(up)
        self._was_upright |= self._tilt_deg < self._steepest_deg


def _from_vertical_deg(vector: Array) -> float:
    x, y, z = vector.tolist()
    return math.degrees(math.atan2(math.hypot(x, y), z))
