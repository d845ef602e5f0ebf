"""The IMU and the pressure sensor: their factors, and whether each agrees with the camera."""

from itertools import pairwise

import numpy as np

from savor_ros.core.factors.attitude import Attitude, SteadyAttitude, SteadyTilt
from savor_ros.core.factors.depth import Depth
from savor_ros.core.factors.gyro import Gyro, corrected_turns
from savor_ros.core.factors.parameters import IMU_CLOCK
from savor_ros.core.geometry import (
    Array,
    make_pose,
    rotation_from_rpy,
    rotation_from_vector,
    rotation_to_vector,
    transform,
)
from savor_ros.core.measurements import ImuSample, Measurement, PressureSample
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.optimization.state import State
from savor_ros.core.settings import Settings
from savor_ros.core.window.agreement import Agreement
from savor_ros.core.window.depth_buffer import DepthBuffer
from savor_ros.core.window.graph import Graph
from savor_ros.core.window.imu_buffer import ImuBuffer

_LONGEST_TURN = 5.0  # s between keyframes over which the gyro is integrated
_ACCELEROMETER_NOISE = np.radians(1.5)  # of a vertical taken from the mean acceleration
_STEEPEST_START = np.radians(45.0)
_WOBBLE = np.radians(1.5)  # of a steady vehicle, new with each depth of the scene that it travels
_LEAST_WOBBLE = np.radians(0.5)  # from one keyframe to the next
_UNDER_WAY = 0.05  # depths between keyframes; less is a turn on the spot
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
        factors = self._candidates(graph, count, self.in_use)
        if self._settings.level == "steady" and "attitude" not in factors:
            factors |= _steady(graph, count)
        return factors

    def check(self, graph: Graph, state: State, covariance: Array) -> None:
        """Hold each sensor against a solution, with the covariance of its dense columns."""
        for name, factor in self._candidates(graph, None, tuple(_CAUSES)).items():
            self.agreements[name].test(factor.linearise(state), covariance)

    def _candidates(
        self, graph: Graph, count: int | None, names: tuple[str, ...]
    ) -> dict[str, Factor]:
        factors: dict[str, Factor | None] = {}
        if self.imu and {"gyro", "attitude"} & set(names):
            rates = graph.track.twists(graph.times)[:, 3:]
            factors["gyro"] = self._gyro(graph, rates, count)
            factors["attitude"] = self._attitude(graph, rates, count)
        if self._depths and "pressure" in names:
            factors["pressure"] = self._depth(graph, count)
        return {name: factor for name, factor in factors.items() if factor and name in names}

    def _gyro(self, graph: Graph, rates: Array, count: int | None) -> Gyro | None:
        clock, times = float(graph.parameters[IMU_CLOCK][0]), graph.times
        times = times[: count and count + 1]
        turns = np.array([self.imu.turn(*pair) for pair in pairwise(times - clock)])
        spans = np.diff(times)
        firsts = np.flatnonzero(np.isfinite(turns.reshape(-1, 9)[:, 0]) & (spans < _LONGEST_TURN))
        if not len(firsts):
            return None
        pairs = np.column_stack([firsts, firsts + 1])
        noise = self._settings.gyro_noise * self.agreements["gyro"].noise
        return Gyro(
            pairs,
            graph.camera_from_base[pairs, :3, :3],
            rotation_to_vector(turns[firsts]),
            spans[firsts],
            rates[firsts + 1] - rates[firsts],
            clock,
            noise * np.sqrt(np.maximum(spans[firsts], 1.0)),
        )

    def _attitude(self, graph: Graph, rates: Array, count: int | None) -> Attitude | None:
        clock = float(graph.parameters[IMU_CLOCK][0])
        ups, sigmas = self._ups(graph.times[:count] - clock)
        known = np.flatnonzero(np.isfinite(ups[:, 0]))
        if not len(known):
            return None
        axes, noise = graph.camera_from_base[known, :3, :3], self.agreements["attitude"].noise
        return Attitude(known, axes, ups[known], rates[known], clock, noise * sigmas[known])

    def _ups(self, times: Array) -> tuple[Array, Array]:
        """By the IMU's orientation, or else by its accelerometer; and their sigmas."""
        ups, is_oriented = zip(*map(self.imu.up, times.tolist()), strict=True)
        noise = np.radians(self._settings.attitude_noise_deg)
        return np.array(ups), np.hypot(noise, _ACCELEROMETER_NOISE * ~np.array(is_oriented))

    def _depth(self, graph: Graph, count: int | None) -> Depth | None:
        depths = np.array([self._depths.at(keyframe.time) for keyframe in graph.keyframes[:count]])
        known = np.flatnonzero(np.isfinite(depths))
        if not len(known):
            return None
        sensors = transform(graph.camera_from_base[known], self._depths.place)
        noise = self._settings.depth_noise * self.agreements["pressure"].noise
        return Depth(known, sensors, depths[known], np.full(len(known), noise))


def _steady(graph: Graph, count: int | None) -> dict[str, Factor]:
    """They count by the distance travelled, so a hovering or hand-held rig is left alone."""
    travels = np.clip([keyframe.travel for keyframe in graph.keyframes], 1e-6, 1.0)
    axes, keyframes = graph.camera_from_base[:, :3, :3], np.arange(len(travels))[:count]
    looks_down = axes[1:, 2, 2] < -0.5
    firsts = np.flatnonzero((looks_down & (travels[1:] > _UNDER_WAY))[:count])
    pairs = np.column_stack([firsts, firsts + 1])
    changes = np.hypot(_LEAST_WOBBLE, _WOBBLE * np.sqrt(travels[firsts + 1]))
    sigmas = _WOBBLE / np.sqrt(travels[keyframes])
    return {
        "steady attitude": SteadyAttitude(keyframes, axes[keyframes], sigmas),
        "steady tilt": SteadyTilt(pairs, axes[pairs, :, 2], changes),
    }
