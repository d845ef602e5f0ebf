"""The aiding sensors, IMU and pressure: their buffers, their factors and their innovation gates."""

import numpy as np

from savor_ros.core.factors.gyro import corrected_turns
from savor_ros.core.factors.parameters import IMU_CLOCK
from savor_ros.core.geometry import (
    Array,
    make_pose,
    rotation_from_rpy,
    rotation_from_vector,
    rotation_to_vector,
)
from savor_ros.core.keyframes import READING
from savor_ros.core.measurements import ImuSample, Measurement, PressureSample
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.optimization.state import State
from savor_ros.core.settings import Settings
from savor_ros.core.tracking.motion_model import MIN_GYRO_WALK
from savor_ros.core.window.aid_factors import aid_factors, steady_factors
from savor_ros.core.window.depth_buffer import DepthBuffer
from savor_ros.core.window.graph import Graph
from savor_ros.core.window.imu_buffer import ImuBuffer
from savor_ros.core.window.innovation_gate import MAX_RATIO, InnovationGate

_MAX_INTEGRATION = 5.0  # s between keyframes over which the gyro is integrated
_MAX_FIRST_TILT = np.radians(45.0)  # a steeper first tilt is more likely a wrong mount
_FAULT_NOTES = {
    "gyro": "the gyro contradicts the camera's turns and is left out; check its units, axes and "
    "mount",
    "attitude": "the IMU's roll and pitch contradict the camera and are left out; check its mount, "
    "and that its orientation has z up",
    "pressure": "the pressure contradicts the camera's climb and is left out; check that it is the "
    "outside pressure in Pa, or raise `odometry.depth_noise` in a swell",
}


class Aiding:
    """Buffers the gyro, attitude and pressure readings, and gives factors for those that pass their
    gates. With a DVL they are left to `navigation`, which would otherwise count them twice."""

    def __init__(self, settings: Settings, seconds: float) -> None:
        """The readings of so many `seconds` are kept."""
        self._settings = odometry = settings.odometry
        self._takes_imu = not settings.navigation.dvl or odometry.level == "imu"
        self._takes_pressure = not settings.navigation.dvl and odometry.method == "window"
        self.imu = ImuBuffer(seconds)
        self._depths = DepthBuffer(seconds, settings.navigation.water_density)
        self.gates = {name: InnovationGate() for name in _FAULT_NOTES}

    def add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        if isinstance(measurement, ImuSample) and self._takes_imu:
            self.imu.add(measurement, base_from_sensor)
        elif isinstance(measurement, PressureSample) and self._takes_pressure:
            self._depths.add(measurement, base_from_sensor)

    @property
    def in_use(self) -> tuple[str, ...]:
        return tuple(name for name, gate in self.gates.items() if gate.is_trusted)

    @property
    def gyro_walk(self) -> float:
        """How far the gyro may drift with no camera, in rad/√s: as far as its gate lets pass."""
        return max(MAX_RATIO * self._settings.gyro_noise, MIN_GYRO_WALK)

    @property
    def note(self) -> str:
        """Names the sensors that are left out."""
        return "; ".join(_FAULT_NOTES[n] for n, one in self.gates.items() if one.contradicts)

    def first_pose(self, time: float) -> Array:
        """The origin of `odom`: level, if an IMU plausibly says how the vehicle is tilted."""
        up = self._up_vectors(np.array([time]))[0][0] if self.imu else np.full(3, np.nan)
        min_cosine = -np.inf if self._settings.level == "imu" else np.cos(_MAX_FIRST_TILT)
        if not up[2] > min_cosine:  # true of NaN too
            return np.eye(4)
        roll, pitch = np.arctan2(up[1], up[2]), np.arctan2(-up[0], np.hypot(up[1], up[2]))
        return make_pose(rotation_from_rpy((roll, pitch, 0.0)))

    def gyro_rotation(self, start: float, end: float, parameters: Array) -> Array | None:
        """The base's rotation between two times of the camera, if a trusted gyro measured it."""
        if not self.gates["gyro"].is_trusted:
            return None
        clock = float(parameters[IMU_CLOCK][0])
        turn = self.imu.turn(start - clock, end - clock)
        if not np.isfinite(turn[0, 0]):
            return None
        return rotation_from_vector(
            corrected_turns(rotation_to_vector(turn), end - start, parameters)
        )

    def climb(self, start: float, end: float) -> float | None:
        """The rise in metres, by a trusted pressure sensor. It lags one reading, to interpolate."""
        if not self.gates["pressure"].is_trusted:
            return None
        lag = self._depths.interval
        climb = self._depths.at(start - lag) - self._depths.at(end - lag)
        return climb if np.isfinite(climb) else None

    def factors(self, graph: Graph, count: int | None = None) -> dict[str, Factor]:
        """The trusted sensors' factors, at the first `count` keyframes or at all. With no attitude
        from an IMU, a prior that the vehicle stays level takes its place."""
        factors = aid_factors(graph, self.readings(graph, slice(count), self.in_use))
        if self._settings.level == "steady" and "attitude" not in factors:
            factors |= steady_factors(graph, count)
        return factors

    def update_gates(self, graph: Graph, state: State, covariance: Array) -> None:
        """Test every sensor against a solution; `covariance` is of its poses and parameters."""
        readings = self.readings(graph, slice(None), tuple(_FAULT_NOTES))
        for name, factor in aid_factors(graph, readings).items():
            self.gates[name].update(factor.linearise(state), covariance)

    def readings(self, graph: Graph, keyframes: slice, names: tuple[str, ...]) -> Array:
        """A `READING` of the named sensors at each of these keyframes; NaN where there is none."""
        times = [keyframe.time for keyframe in graph.keyframes] + [np.inf]
        indices, clock = range(len(times) - 1)[keyframes], float(graph.parameters[IMU_CLOCK][0])
        starts, ends = (np.array([times[index + k] for index in indices]) for k in (0, 1))
        readings = np.full(len(indices), np.nan, READING)
        readings["clock"], inflations = (
            clock,
            {n: gate.noise_inflation for n, gate in self.gates.items()},
        )
        if self.imu and "gyro" in names:
            for row in np.flatnonzero(ends - starts < _MAX_INTEGRATION):
                turn = self.imu.turn(starts[row] - clock, ends[row] - clock)
                readings["turn"][row] = (
                    rotation_to_vector(turn) if np.isfinite(turn[0, 0]) else np.nan
                )
            noise = self._settings.gyro_noise * inflations["gyro"]
            readings["turn_sigma"] = noise * np.sqrt(np.maximum(ends - starts, 1.0))
        if self.imu and "attitude" in names:
            readings["up"], sigmas = self._up_vectors(starts - clock)
            readings["up_sigma"] = inflations["attitude"] * sigmas
        if self._depths and "pressure" in names:
            readings["depth"] = [self._depths.at(time) for time in starts.tolist()]
            readings["depth_sigma"] = self._settings.depth_noise * inflations["pressure"]
            readings["pressure_sensor"] = self._depths.position
        return readings

    def _up_vectors(self, times: Array) -> tuple[Array, Array]:
        """Up in the base frame, by the IMU's orientation or else its accelerometer; and sigmas."""
        ups, is_oriented = zip(*map(self.imu.up, times.tolist()), strict=True)
        settings = self._settings
        noise, accelerometer_noise = np.radians(
            [settings.attitude_noise_deg, settings.accelerometer_tilt_noise_deg]
        )
        return np.array(ups), np.hypot(noise, accelerometer_noise * ~np.array(is_oriented))
