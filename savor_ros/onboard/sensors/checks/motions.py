"""The vehicle's recent motion as each sensor tells it, and the comparisons that this allows."""

import math
from dataclasses import replace

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import UP, Array, cross, skew
from savor_ros.core.imu import GRAVITY
from savor_ros.core.measurements import DvlSample, ImuSample, PressureSample
from savor_ros.onboard.sensors.checks.comparison import Comparison, ResidualLimits
from savor_ros.onboard.sensors.checks.integral import Integral

WINDOW = 7.0  # s over which sensors are compared
_INTERVAL = 0.45  # s, at least
_ORIENTATION_PERIOD = 0.09  # s
_CAMERA_LAG = 4.0  # s; estimates that are older no longer set the intervals
_TURNS = ResidualLimits(
    floor=np.radians(0.1),
    share=0.04,
    gross=np.radians(0.8),
    drift=np.radians(0.3),
    turn=np.radians(8.0),
    scale=0.15,
    lag=0.22,
)
_ORIENTATIONS = replace(_TURNS, floor=np.radians(0.15), gross=np.radians(2.0))
_SHIFTS = ResidualLimits(0.006, 0.03, 0.03, turn=np.radians(3.5), scale=0.04, lag=0.22)
_DIRECTIONS = replace(_SHIFTS, share=0.1, scale=0.2)  # with no ranges, the scale wanders
_CLIMBS = ResidualLimits(0.012, 0.2, 0.3, scale=0.25, lag=0.5, is_level=True)
# The drift allows an accelerometer's bias, or an attitude that is 1° off.
_VELOCITIES = ResidualLimits(0.02, 0.2, np.inf, 0.1, np.radians(20.0), 0.4, 0.5, is_level=True)
_MIN_SPEED, _MAX_SPEED = 0.1, 10  # m/s that count as travel; slower may be noise, faster a jump
_MAX_SPAN = 2  # s; a longer step spans a gap
_FIRST_SPAN = 9  # s; it stands for the infinite time before a sensor's first sample
_SLOPE_ERROR, _SLOPE_ERROR_WITHOUT_IMU = 0.05, 0.25  # of the vertical, over the distance


class Motions:
    """Each sensor's integrated rotation and translation, in the base's own axes, so that no
    sensor's attitude enters.
    """

    def __init__(self, water_density: float, gyro_bias: float) -> None:
        """`gyro_bias` (rad/s) is the largest that the estimator can find for itself."""
        self._gyro_tolerances = [replace(one, bias=gyro_bias) for one in (_TURNS, _ORIENTATIONS)]
        self._specific_weight = water_density * GRAVITY
        self.gyro, self.dvl = Integral(0.3), Integral(1.5)
        self._orientation, self._pressure = Integral(0.5), Integral(1.5)
        self._turns, self._shifts, self._metric = Integral(1.5), Integral(1.5), Integral(1.5)
        self._ups = Integral(1.5)
        # Changes of velocity along the base's axes, by each of two sensors.
        self._by_accelerometer, self._by_dvl = Integral(0.5), Integral(1.5)
        self._rates = self._velocity = self._imu_lever = np.zeros(3)
        self._world_from_base = np.full((3, 3), np.nan)
        self._odom_from_base = np.eye(4)
        self._up = UP
        self._camera_lever = self._dvl_lever = np.zeros(3)
        self._height = 0.0
        self.travelled = self.ahead = 0.0  # m, by the DVL and the camera together

    def add_imu(self, sample: ImuSample, base_from_imu: Array) -> None:
        axes, time = base_from_imu[:3, :3], sample.time
        self._rates = axes @ sample.angular_velocity
        if any(rates := self._rates.tolist()):  # a driver that has none leaves them zero
            self.gyro.add_rate(time, rates)
        is_due = abs(time - self._orientation.time) >= _ORIENTATION_PERIOD
        if is_due and sample.world_from_imu is not None:
            before, self._world_from_base = self._world_from_base, sample.world_from_imu @ axes.T
            self._orientation.add_step(time, _turn(before, self._world_from_base))
            self._set_up(time, self._world_from_base[2])
        if self.has_dvl and sample.world_from_imu is not None and any(rates):
            force = sample.acceleration - GRAVITY * sample.world_from_imu[2]
            self._by_accelerometer.add_rate(time, (axes @ force).tolist())
            self._imu_lever = base_from_imu[:3, 3]

    def add_dvl(self, sample: DvlSample, base_from_dvl: Array) -> None:
        if sample.velocity is not None:
            velocity = base_from_dvl[:3, :3] @ sample.velocity
            span = min(sample.time - self.dvl.time, _FIRST_SPAN)
            self._travel((velocity * span).tolist(), span)
            self.dvl.add_rate(sample.time, velocity.tolist())
            self._dvl_lever, spin = base_from_dvl[:3, 3], skew(self._rates)
            before = self._velocity
            self._velocity = velocity + spin @ (self._imu_lever - self._dvl_lever)  # at the IMU
            change = self._velocity - before + spin @ (self._velocity + before) * span / 2
            self._by_dvl.add_step(sample.time, change.tolist())

    def add_pressure(self, sample: PressureSample, base_from_sensor: Array) -> None:
        above_base = float(self._up @ base_from_sensor[:3, 3])
        height = -sample.pressure / self._specific_weight - above_base
        self._pressure.add_step(sample.time, (0.0, 0.0, height - self._height))
        self._height = height

    def add_visual(
        self, estimate: Estimate, base_from_camera: Array, is_reference: bool, is_metric: bool
    ) -> None:
        time, span = estimate.time, estimate.time - self._turns.time
        before, pose = self._odom_from_base, estimate.odom_from_base
        self._odom_from_base, self._camera_lever = pose, base_from_camera[:3, 3]
        # Along the axes that the base had halfway.
        shift = ((pose[:3, 3] - before[:3, 3]) @ (before[:3, :3] + pose[:3, :3]) / 2).tolist()
        self._turns.add_step(time, _turn(before[:3, :3], pose[:3, :3]) if is_reference else None)
        self._shifts.add_step(time, shift if is_reference else None)
        self._metric.add_step(time, shift if is_reference and is_metric else None)
        if is_metric:
            self._travel(shift, span)
        if not self._has_orientation:
            self._set_up(time, estimate.odom_from_base[2, :3])

    def edges(self) -> Array:
        """Of the intervals to compare over: at images, for a camera's motion is known there."""
        newest = max(self.gyro.time, self._orientation.time, self.dvl.time)
        if newest - self._turns.time > _CAMERA_LAG:
            return newest - np.arange(WINDOW, 0.0, -_INTERVAL)
        edges: list[float] = []
        for time in reversed(self._turns.times.tolist()):
            if not edges or (edges[-1] - time >= _INTERVAL and edges[0] - time <= WINDOW):
                edges.append(time)
        return np.array(edges[::-1])

    def camera_turns(self, edges: Array) -> Array:
        return self._turns.across(edges)

    def camera_shifts(self, edges: Array, turns: Array) -> Array:
        """Of the camera itself, which a wrong mount only turns and a wrong scale only stretches."""
        return self._shifts.across(edges) + cross(turns, self._camera_lever[None])

    def gyro_against(self, edges: Array, turns: Array) -> Comparison:
        return Comparison(edges, self.gyro.across, turns, self._gyro_tolerances[0])

    def orientation_against(self, edges: Array, turns: Array) -> Comparison:
        return Comparison(edges, self._orientation.across, turns, _ORIENTATIONS)

    def gyro_against_orientation(self, edges: Array) -> Comparison:
        turns = self._orientation.across(edges)
        return Comparison(edges, self.gyro.across, turns, self._gyro_tolerances[1])

    def dvl_against_camera(self, edges: Array, turns: Array) -> Comparison:
        shifts, tolerance = self.camera_shifts(edges, turns), _SHIFTS
        lever_motion = cross(turns, (self._dvl_lever - self._camera_lever)[None])
        is_metric = np.isfinite(self._metric.across(edges)[:, :1])
        if 2 * is_metric.sum() > np.isfinite(shifts[:, 0]).sum():
            shifts = np.where(is_metric, shifts, np.nan)
        else:
            lengths = np.linalg.norm([self.dvl.across(edges) - lever_motion, shifts], axis=2)
            own, seen = lengths[:, np.isfinite(lengths.sum(axis=0))].sum(axis=1)
            shifts, tolerance = shifts * own / max(seen, 1e-9), _DIRECTIONS
        return Comparison(edges, self.dvl.across, shifts + lever_motion, tolerance)

    def dvl_against_accelerometer(self, edges: Array) -> Comparison:
        return Comparison(
            edges, self._by_dvl.across, self._by_accelerometer.across(edges), _VELOCITIES
        )

    def pressure_against_camera(self, edges: Array) -> Comparison:
        return self._pressure_against(edges, self._metric.across(edges))

    def pressure_against_dvl(self, edges: Array) -> Comparison:
        lever_motion = cross(self._orientation.across(edges), self._dvl_lever[None])
        return self._pressure_against(edges, self.dvl.across(edges) - lever_motion)

    @property
    def has_any(self) -> bool:
        """Whether any sensor beside the camera has been heard."""
        return self.has_imu or self.has_pressure or self.has_dvl

    @property
    def has_imu(self) -> bool:
        return math.isfinite(max(self.gyro.time, self._orientation.time))

    @property
    def has_dvl(self) -> bool:
        return math.isfinite(self.dvl.time)

    @property
    def has_pressure(self) -> bool:
        return math.isfinite(self._pressure.time)

    @property
    def _has_orientation(self) -> bool:
        return self._orientation.time > self._turns.time - _CAMERA_LAG

    def _pressure_against(self, edges: Array, shifts: Array) -> Comparison:
        climbs = (self._ups.across(edges) * shifts).sum(axis=1) / np.diff(edges)
        distances = np.linalg.norm(shifts[np.isfinite(climbs)], axis=1)
        error = _SLOPE_ERROR if self._has_orientation else _SLOPE_ERROR_WITHOUT_IMU
        tolerance = replace(_CLIMBS, drift=error * float(distances.sum()) / max(len(distances), 1))
        return Comparison(edges, self._pressure.across, climbs[:, None] * (0, 0, 1), tolerance)

    def _set_up(self, time: float, up: Array) -> None:
        self._up = up
        self._ups.add_rate(time, up.tolist())

    def _travel(self, shift: list[float], span: float) -> None:
        distance = math.hypot(*shift)
        if 0 < span < _MAX_SPAN and _MIN_SPEED < distance / span < _MAX_SPEED:
            self.travelled, self.ahead = self.travelled + distance, self.ahead + shift[0]


def _turn(before: Array, after: Array) -> tuple[float, float, float] | None:
    """The rotation vector from one attitude to the next; None from a quarter turn up."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = (before.T @ after).tolist()
    x, y, z, cosine = zy - yz, xz - zx, yx - xy, xx + yy + zz - 1  # each is doubled
    sine = math.hypot(x, y, z) or 1e-12
    gain = math.atan2(sine, cosine) / sine
    return (gain * x, gain * y, gain * z) if cosine > 0 else None
