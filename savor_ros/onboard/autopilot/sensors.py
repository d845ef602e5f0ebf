"""An autopilot's IMU, outside pressure and rangefinder as measurements.

The three functions take plain numbers, so they also serve the records of a dataflash log.
`MavlinkSensors` takes the messages of a live link or of a telemetry log.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from savor_ros.core.geometry import rotation_from_rpy
from savor_ros.core.imu import GRAVITY
from savor_ros.core.measurements import TIME_JUMP_NS, ImuSample, Ping, PressureSample
from savor_ros.core.settings.autopilot import AutopilotSettings
from savor_ros.onboard.autopilot.clock import BootClock
from savor_ros.onboard.autopilot.link import MavlinkMessage

Reading = ImuSample | PressureSample | Ping

RANGEFINDER_FRAME = "autopilot_rangefinder"  # x is along the beam
BASE_FROM_RANGEFINDER = rotation_from_rpy((0.0, math.pi / 2, 0.0))
PRESSURES = "SCALED_PRESSURE", "SCALED_PRESSURE2", "SCALED_PRESSURE3"

_FLU_FROM_FRD = np.diag([1.0, -1.0, -1.0])
_ENU_FROM_NED = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_FORCE_UNITS = {"RAW_IMU": GRAVITY / 1000, "SCALED_IMU": GRAVITY / 1000, "HIGHRES_IMU": 1.0}
_MAX_FORCE_AGE_NS = 10**9  # ArduSub's default rate is 2 Hz
_DOWNWARD = 25  # MAV_SENSOR_ROTATION_PITCH_270
_DIRECT_MEMORY_NS = 2 * 10**9  # a rangefinder that has spoken within this time is still there


def imu_sample(
    stamp_ns: int, frame_id: str, roll_pitch_yaw: ArrayLike, rates: ArrayLike, force: ArrayLike
) -> ImuSample:
    """From the attitude in north, east, down, and SI vectors along forward, right, down."""
    enu_from_flu = _ENU_FROM_NED @ rotation_from_rpy(roll_pitch_yaw) @ _FLU_FROM_FRD
    vectors = np.array([rates, force], float) @ _FLU_FROM_FRD
    return ImuSample(stamp_ns, frame_id, enu_from_flu, *vectors)


def pressure_sample(stamp_ns: int, frame_id: str, pressure: float) -> PressureSample | None:
    """None for the zero that stands for no sensor."""
    return PressureSample(stamp_ns, frame_id, pressure) if 0 < pressure < math.inf else None


def range_ping(stamp_ns: int, distance: float, is_valid: bool) -> Ping:
    ranges = np.array([distance if is_valid else math.nan])
    return Ping(stamp_ns, RANGEFINDER_FRAME, np.array([[1.0, 0.0, 0.0]]), ranges)


class MavlinkSensors:
    """Converts one vehicle's messages. The IMU and the pressure sensor are given `frame_id`."""

    def __init__(self, settings: AutopilotSettings, frame_id: str) -> None:
        self._settings, self._frame_id = settings, frame_id
        self._pressure = PRESSURES[settings.pressure_sensor - 1]
        self._force, self._force_ns = np.zeros(3), 0
        self._correction = np.zeros(3)  # that ArduPilot's filter adds to the gyro's rates
        self._direct_ns: int | None = None  # when a rangefinder last spoke for itself
        self._newest_ns: dict[type, int] = {}
        self.clock = BootClock()

    def take(self, message: MavlinkMessage, arrival_ns: int, is_autopilot: bool) -> Reading | None:
        """The message's measurement, if it has one. Each sensor's stamps rise.

        `is_autopilot` is false for the vehicle's other components, such as a Ping's driver.
        """
        kind = message.get_type()
        reading: Reading | None = None
        if kind == "DISTANCE_SENSOR":
            reading = self._range(message, arrival_ns, is_autopilot)
        elif is_autopilot and kind == "AHRS":
            self._correction = np.nan_to_num([message.omegaIx, message.omegaIy, message.omegaIz])
        elif is_autopilot and kind in ("ATTITUDE", self._pressure, *_FORCE_UNITS):
            reading = self._own(message, self.clock.stamp_ns(_boot_ns(message), arrival_ns))
        if reading is None:
            return None
        newest_ns = self._newest_ns.get(type(reading), 0)
        if newest_ns - TIME_JUMP_NS < reading.stamp_ns <= newest_ns:
            return None
        self._newest_ns[type(reading)] = reading.stamp_ns
        return reading

    def _own(self, message: MavlinkMessage, stamp_ns: int) -> Reading | None:
        kind = message.get_type()
        if kind == self._pressure:
            return pressure_sample(stamp_ns, self._frame_id, 100 * message.press_abs)
        if kind == "ATTITUDE":
            return self._imu(message, stamp_ns)
        force = np.array([message.xacc, message.yacc, message.zacc]) * _FORCE_UNITS[kind]
        if np.isfinite(force).all() and not getattr(message, "id", 0):
            self._force, self._force_ns = force, stamp_ns
        return None

    def _imu(self, message: MavlinkMessage, stamp_ns: int) -> ImuSample | None:
        """The rates are ATTITUDE's, because RAW_IMU cuts them to whole mrad/s, or 3° a minute.

        The filter's correction is taken out again. It swings by 1°/s when the compass disagrees
        with the filter, and it depends on the poses that we send.
        """
        angles = message.roll, message.pitch, message.yaw
        rates = (message.rollspeed, message.pitchspeed, message.yawspeed) - self._correction
        has_force = abs(stamp_ns - self._force_ns) < _MAX_FORCE_AGE_NS
        if not (has_force and math.isfinite(sum(angles) + rates.sum())):
            return None
        return imu_sample(stamp_ns, self._frame_id, angles, rates, self._force)

    def _range(self, message: MavlinkMessage, arrival_ns: int, is_autopilot: bool) -> Ping | None:
        """The autopilot repeats a rangefinder's last reading under new stamps, so the
        rangefinder's own messages are preferred. Those are dated by their arrival.
        """
        if message.orientation != _DOWNWARD:
            return None
        if not is_autopilot:
            self._direct_ns = stamp_ns = arrival_ns
        elif self._direct_ns and abs(arrival_ns - self._direct_ns) < _DIRECT_MEMORY_NS:
            return None
        else:
            stamp_ns = self.clock.stamp_ns(_boot_ns(message), arrival_ns)
        quality = message.signal_quality  # 0 is unknown, and 1 is no signal
        is_clear = not quality or quality >= max(self._settings.min_range_quality, 2)
        is_within = message.min_distance < message.current_distance < message.max_distance
        return range_ping(stamp_ns, message.current_distance / 100, is_clear and is_within)


def _boot_ns(message: MavlinkMessage) -> int:
    if hasattr(message, "time_usec"):
        return message.time_usec * 1000
    return message.time_boot_ms * 1_000_000
