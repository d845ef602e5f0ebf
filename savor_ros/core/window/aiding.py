"""The IMU and the pressure sensor: their factors, and whether each agrees with the camera."""

from collections import deque
from dataclasses import dataclass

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
from savor_ros.core.window.graph import Graph
from savor_ros.core.window.imu_buffer import ImuBuffer

_GRAVITY = 9.80665
_LONGEST_TURN = 5.0  # s between keyframes over which the gyro is integrated
_PRESSURE_GAP = 1.0  # s between readings that are still interpolated
_ACCELEROMETER_NOISE = np.radians(1.5)  # of a vertical taken from the mean acceleration
_STEEPEST_START = np.radians(45.0)
_WOBBLE = np.radians(2.0)  # of a steady vehicle, new with each depth of the scene that it travels
_LEAST_WOBBLE = np.radians(0.7)  # from one keyframe to the next
_UNDER_WAY = 0.05  # depths between keyframes; less is a turn on the spot
_CAUSES = {
    "gyro": "the gyro contradicts the camera's turns and is left out; check its units, axes and "
    "mount",
    "attitude": "the IMU's roll and pitch contradict the camera and are left out; check its mount, "
    "and that its orientation has z up",
    "pressure": "the pressure contradicts the camera's climb and is left out; check that it is the "
    "outside pressure in Pa, or raise `odometry.depth_noise` in a swell",
}


@dataclass(frozen=True)
class _Reading:
    time: float
    depth: float
    place: tuple[float, ...]  # of the sensor, in the base


class Aiding:
    """With a DVL these sensors belong to `navigation`, which would otherwise count them twice."""

    def __init__(self, settings: Settings, seconds: float) -> None:
        """The readings of so many `seconds` are kept."""
        self._settings = odometry = settings.odometry
        self._takes_imu = not settings.navigation.dvl or odometry.level == "imu"
        self._takes_pressure = not settings.navigation.dvl and odometry.method == "window"
        self._weight, self._seconds = settings.navigation.water_density * _GRAVITY, seconds
        self.imu = ImuBuffer(seconds)
        self._readings: deque[_Reading] = deque()
        self._first_pressure: float | None = None
        self.agreements = {name: Agreement() for name in _CAUSES}

    def add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        if isinstance(measurement, ImuSample) and self._takes_imu:
            self.imu.add(measurement, base_from_sensor)
        elif isinstance(measurement, PressureSample) and self._takes_pressure:
            self._add_pressure(measurement, base_from_sensor)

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
        times = np.array([[start], [end]]) - parameters[IMU_CLOCK]
        turn = self.imu.turns(*times)
        if not np.isfinite(turn).all():
            return None
        spans = np.array([end - start])
        return rotation_from_vector(corrected_turns(rotation_to_vector(turn), spans, parameters)[0])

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
        if self._readings and "pressure" in names:
            factors["pressure"] = self._depth(graph, count)
        return {name: factor for name, factor in factors.items() if factor and name in names}

    def _gyro(self, graph: Graph, rates: Array, count: int | None) -> Gyro | None:
        clock, times = float(graph.parameters[IMU_CLOCK][0]), graph.times
        turns, spans = self.imu.turns(times[:-1] - clock, times[1:] - clock), np.diff(times)
        firsts = np.flatnonzero((np.isfinite(turns[:, 0, 0]) & (spans < _LONGEST_TURN))[:count])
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
        oriented, felt = self.imu.ups(times)
        is_oriented = np.isfinite(oriented[:, 0])
        noise = np.radians(self._settings.attitude_noise_deg)
        sigmas = np.where(is_oriented, noise, np.hypot(noise, _ACCELEROMETER_NOISE))
        return np.where(is_oriented[:, None], oriented, felt), sigmas

    def _depth(self, graph: Graph, count: int | None) -> Depth | None:
        stamps, depths = np.array([(one.time, one.depth) for one in self._readings]).T
        times = graph.times[:count]
        after = stamps.searchsorted(times)
        gaps = np.diff(stamps, prepend=-np.inf, append=np.inf)[after]
        known = np.flatnonzero(gaps <= _PRESSURE_GAP * 1.1)
        if not len(known):
            return None
        sensors = transform(graph.camera_from_base[known], np.array(self._readings[-1].place))
        noise = self._settings.depth_noise * self.agreements["pressure"].noise
        depths = np.interp(times[known], stamps, depths)
        return Depth(known, sensors, depths, np.full(len(known), noise))

    def _add_pressure(self, sample: PressureSample, base_from_sensor: Array) -> None:
        readings = self._readings
        if readings and sample.time < readings[-1].time - 1.0:  # a new clock
            readings.clear()
        if readings and sample.time <= readings[-1].time:
            return
        if self._first_pressure is None:
            self._first_pressure = sample.pressure
        depth = (sample.pressure - self._first_pressure) / self._weight
        readings.append(_Reading(sample.time, depth, tuple(base_from_sensor[:3, 3])))
        while readings[0].time < sample.time - self._seconds:
            readings.popleft()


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
