"""The IMU and the pressure sensor: their factors, and whether each agrees with the camera."""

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
from savor_ros.core.window.agreement import Agreement
from savor_ros.core.window.aid_factors import aid_factors, steady_factors
from savor_ros.core.window.depth_buffer import DepthBuffer
from savor_ros.core.window.graph import Graph
from savor_ros.core.window.imu_buffer import ImuBuffer

_LONGEST_TURN = 5.0  # s between keyframes over which the gyro is integrated
_STEEPEST_START = np.radians(45.0)  # a steeper first tilt is more likely a wrong mount
_CAUSES = {
    "gyro": "the gyro contradicts the camera's turns and is left out; check its units, axes and "
    "mount",
    "attitude": "the IMU's roll and pitch contradict the camera and are left out; check its mount, "
    "and that its orientation has z up",
    "pressure": "the pressure contradicts the camera's climb and is left out; check that it is the "
    "outside pressure in Pa, or raise `odometry.depth_noise` in a swell",
}


class Aiding:
    """With a DVL these sensors belong to `navigation`, which would otherwise count them twice."""

    def __init__(self, settings: Settings, seconds: float) -> None:
        """The readings of so many `seconds` are kept."""
        self._settings = odometry = settings.odometry
        self._takes_imu = not settings.navigation.dvl or odometry.level == "imu"
        self._takes_pressure = not settings.navigation.dvl and odometry.method == "window"
        self.imu = ImuBuffer(seconds)
        self._depths = DepthBuffer(seconds, settings.navigation.water_density)
        self.agreements = {name: Agreement() for name in _CAUSES}

    def add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        if isinstance(measurement, ImuSample) and self._takes_imu:
            self.imu.add(measurement, base_from_sensor)
        elif isinstance(measurement, PressureSample) and self._takes_pressure:
            self._depths.add(measurement, base_from_sensor)

    @property
    def in_use(self) -> tuple[str, ...]:
        return tuple(name for name, agreement in self.agreements.items() if agreement.is_trusted)

    @property
    def note(self) -> str:
        """Names the sensors that are left out."""
        return "; ".join(_CAUSES[n] for n, one in self.agreements.items() if one.contradicts)

    def first_pose(self, time: float) -> Array:
        """The origin of `odom`: level, if an IMU plausibly says how the vehicle is tilted."""
        up = self._ups(np.array([time]))[0][0] if self.imu else np.full(3, np.nan)
        if not up[2] > (-2 if self._settings.level == "imu" else np.cos(_STEEPEST_START)):
            return np.eye(4)
        roll, pitch = np.arctan2(up[1], up[2]), np.arctan2(-up[0], np.hypot(up[1], up[2]))
        return make_pose(rotation_from_rpy((roll, pitch, 0.0)))

    def turn(self, start: float, end: float, parameters: Array) -> Array | None:
        """The base's rotation between two times of the camera, if a trusted gyro measured it."""
        if not self.agreements["gyro"].is_trusted:
            return None
        clock = float(parameters[IMU_CLOCK][0])
        turn = self.imu.turn(start - clock, end - clock)
        if not np.isfinite(turn[0, 0]):
            return None
        return rotation_from_vector(
            corrected_turns(rotation_to_vector(turn), end - start, parameters)
        )

    def climb(self, start: float, end: float) -> float | None:
        """How far the vehicle rose, by a trusted sensor, and late by one of its readings."""
        if not self.agreements["pressure"].is_trusted:
            return None
        late = self._depths.interval
        climb = self._depths.at(start - late) - self._depths.at(end - late)
        return climb if np.isfinite(climb) else None

    def factors(self, graph: Graph, count: int | None = None) -> dict[str, Factor]:
        """Of the trusted sensors, at the first `count` keyframes or at all."""
        factors = aid_factors(graph, self.readings(graph, slice(count), self.in_use))
        if self._settings.level == "steady" and "attitude" not in factors:
            factors |= steady_factors(graph, count)
        return factors

    def check(self, graph: Graph, state: State, covariance: Array) -> None:
        """Hold each sensor against a solution, with the covariance of its dense columns."""
        readings = self.readings(graph, slice(None), tuple(_CAUSES))
        for name, factor in aid_factors(graph, readings).items():
            self.agreements[name].test(factor.linearise(state), covariance)

    def readings(self, graph: Graph, keyframes: slice, names: tuple[str, ...]) -> Array:
        """What the sensors with these names say at these keyframes."""
        times = [keyframe.time for keyframe in graph.keyframes] + [np.inf]
        indices, clock = range(len(times) - 1)[keyframes], float(graph.parameters[IMU_CLOCK][0])
        starts, ends = (np.array([times[index + k] for index in indices]) for k in (0, 1))
        readings = np.full(len(indices), np.nan, READING)
        readings["clock"], noises = clock, {n: one.noise for n, one in self.agreements.items()}
        if self.imu and "gyro" in names:
            for row in np.flatnonzero(ends - starts < _LONGEST_TURN):
                turn = self.imu.turn(starts[row] - clock, ends[row] - clock)
                readings["turn"][row] = (
                    rotation_to_vector(turn) if np.isfinite(turn[0, 0]) else np.nan
                )
            noise = self._settings.gyro_noise * noises["gyro"]
            readings["turn_sigma"] = noise * np.sqrt(np.maximum(ends - starts, 1.0))
        if self.imu and "attitude" in names:
            readings["up"], sigmas = self._ups(starts - clock)
            readings["up_sigma"] = noises["attitude"] * sigmas
        if self._depths and "pressure" in names:
            readings["depth"] = [self._depths.at(time) for time in starts.tolist()]
            readings["depth_sigma"] = self._settings.depth_noise * noises["pressure"]
            readings["pressure_sensor"] = self._depths.place
        return readings

    def _ups(self, times: Array) -> tuple[Array, Array]:
        """By the IMU's orientation, or else by its accelerometer; and their sigmas."""
        ups, is_oriented = zip(*map(self.imu.up, times.tolist()), strict=True)
        given = self._settings
        noise, shaken = np.radians([given.attitude_noise_deg, given.accelerometer_tilt_noise_deg])
        return np.array(ups), np.hypot(noise, shaken * ~np.array(is_oriented))
