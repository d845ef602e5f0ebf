"""Buffers the IMU, the pressure sensor and the DVL, and reads them at the states of a graph."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.factors.inertial import CORRECTIONS
from savor_ros.core.factors.parameters import GYRO_BIAS, IMU_CLOCK
from savor_ros.core.factors.relative_pose import whitening
from savor_ros.core.geometry import Array, cross, rotate, rotation_to_vector
from savor_ros.core.imu import GRAVITY, ImuBuffer, Preintegration
from savor_ros.core.keyframes import READING
from savor_ros.core.measurements import DvlSample, ImuSample, Measurement, PressureSample
from savor_ros.core.series import Series
from savor_ros.core.settings import Settings
from savor_ros.onboard.odometry.window.graph import Graph

# A stored `READING`, and what only the window needs: the last three are as in `Inertial`.
LIVE_READING = np.dtype(
    [
        *((name, READING[name]) for name in READING.names or ()),
        ("is_mean_force", bool),  # whether `up` is by the accelerometer, for want of an orientation
        ("motion", float, 6),
        ("by_corrections", float, (6, len(CORRECTIONS))),
        ("motion_root", float, (2, 2)),
    ]
)

_MAX_INTEGRATION = 5.0  # s between states over which the IMU and the DVL are integrated
_MAX_BIAS_CHANGE, _MAX_CLOCK_CHANGE = 2e-3, 2e-3  # rad/s and s, before the IMU is integrated anew
_MIN_GYRO_SECONDS = 1.0  # a shorter turn is no surer, since the camera's stamps jitter
_ATTITUDE_MEMORY = 1.0  # s for which an error of the IMU's roll and pitch lasts
_MAX_PRESSURE_AGE = 1.1  # s
_MAX_CLIMB, _DEPTH_MARGIN = 3.0, 0.2  # m/s and m; a greater change is a wild sample
_DVL_PERIODS = 2.5  # that a DVL's sample may hold, so that one may be missed
_MAX_DVL_ACCELERATION, _DVL_MARGIN = 1.5, 0.2  # m/s² and m/s; a greater change is a wild sample
_DVL_OUTLIER_SIGMAS = 4.0  # of its noise, added to that margin


@dataclass(frozen=True, eq=False)
class _ImuReading:
    """The IMU at a state and up to the next, and the corrections with which it was read."""

    up: Array
    is_mean_force: bool
    integral: Preintegration | None
    gyro_bias: Array
    clock: float

    def holds_for(self, gyro_bias: Array, clock: float) -> bool:
        """Whether the factors' first-order corrections reach from this reading to those values."""
        is_near = np.abs(self.gyro_bias - gyro_bias).max() < _MAX_BIAS_CHANGE
        return bool(is_near and abs(self.clock - clock) < _MAX_CLOCK_CHANGE)


class SensorReadings:
    """Gives a `LIVE_READING` for each state, with each sensor's noise as stated or as measured."""

    def __init__(self, settings: Settings, max_samples: float) -> None:
        self._settings = settings.odometry
        self._pascals_per_metre = settings.navigation.water_density * GRAVITY
        self.imu = ImuBuffer(max_samples)
        self._depths = Series(_MAX_CLIMB, max_samples)
        self._velocities = Series(_MAX_DVL_ACCELERATION, max_samples)  # along the base's axes
        self._pressure_position = self._dvl_position = np.zeros(3)  # in the base
        self._first_pressure: float | None = None  # depths count from it
        self._dvl_noise = self._settings.dvl_noise
        self._imu_readings: dict[tuple[float, float], _ImuReading] = {}  # by the two states' times

    def add(self, sample: Measurement, base_from_sensor: Array) -> None:
        if isinstance(sample, ImuSample):
            self.imu.add(sample, base_from_sensor)
        elif isinstance(sample, PressureSample):
            if self._first_pressure is None:
                self._first_pressure = sample.pressure
            depth = (sample.pressure - self._first_pressure) / self._pascals_per_metre
            self._depths.add(sample.time, [depth], _DEPTH_MARGIN)
            self._pressure_position = base_from_sensor[:3, 3]
        elif isinstance(sample, DvlSample) and sample.velocity is not None:
            stated = 0.0 if sample.covariance is None else sample.covariance.diagonal().max() ** 0.5
            noise = max(self._settings.dvl_noise, stated)
            velocity = base_from_sensor[:3, :3] @ sample.velocity
            if self._velocities.add(
                sample.time, velocity, _DVL_MARGIN + _DVL_OUTLIER_SIGMAS * noise
            ):
                self._dvl_position, self._dvl_noise = base_from_sensor[:3, 3], noise

    def has_bottom_lock(self, time: float) -> bool:
        return self._velocities.fresh(time)

    def at(self, graph: Graph) -> Array:
        """A row for each state, with NaN for what was not measured."""
        readings = np.full(len(graph.keyframes), np.nan, LIVE_READING)
        if self.imu:
            self._read_imu(graph, readings)
        if self._depths:
            self._read_pressure(graph, readings)
        if self._velocities:
            self._read_dvl(graph, readings)
        return readings

    def _read_imu(self, graph: Graph, readings: Array) -> None:
        settings, times = self._settings, graph.times.tolist()
        intervals = list(zip(times, [*times[1:], np.inf], strict=True))
        found = {one: self._imu_reading(*one, graph.parameters) for one in intervals}
        # The newest state may be ahead of the IMU's samples, so what touches it is read again.
        self._imu_readings = {one: found[one] for one in intervals[:-2]}

        reads = list(found.values())
        readings["up"], readings["clock"] = [r.up for r in reads], [r.clock for r in reads]
        readings["is_mean_force"] = [read.is_mean_force for read in reads]
        by_force = settings.accelerometer_tilt_noise_deg * readings["is_mean_force"]
        readings["up_sigma"] = np.radians(np.hypot(settings.attitude_noise_deg, by_force))
        is_quick = graph.is_blind & (graph.intervals < _ATTITUDE_MEMORY)
        readings["up_sigma"][is_quick] *= np.sqrt(_ATTITUDE_MEMORY / graph.intervals[is_quick])

        rows = np.flatnonzero([read.integral is not None for read in reads])
        if not len(rows):
            return
        integrals = [read.integral for read in reads if read.integral is not None]
        spans, biases = np.diff(times)[rows], np.array([reads[row].gyro_bias for row in rows])
        turns = rotation_to_vector(np.array([one.rotation for one in integrals]))
        readings["turn"][rows] = turns + spans[:, None] * biases
        gyro_noise = np.maximum([one.gyro_noise for one in integrals], settings.gyro_noise)
        least = _MIN_GYRO_SECONDS * ~graph.is_blind[rows + 1]
        readings["turn_sigma"][rows] = gyro_noise * np.sqrt(np.maximum(spans, least))

        # A clock correction is added to the IMU's stamps, so more of it reads an earlier interval.
        by_corrections = np.array(
            [np.c_[one.by_gyro_bias, one.by_accelerometer_bias, -one.by_delay] for one in integrals]
        )
        as_read = np.c_[biases, np.zeros_like(biases), readings["clock"][rows]]
        motions = np.array([one.motion for one in integrals])
        readings["motion"][rows] = motions - (by_corrections @ as_read[:, :, None])[:, :, 0]
        readings["by_corrections"][rows] = by_corrections
        noise = np.maximum([i.accelerometer_noise for i in integrals], settings.accelerometer_noise)
        covariances = _integrated_noise(spans, noise, GRAVITY * gyro_noise)
        covariances[:, 1, 1] += graph.shift_sigmas[rows] ** 2
        readings["motion_root"][rows] = whitening(covariances)

    def _imu_reading(self, start: float, end: float, parameters: Array) -> _ImuReading:
        bias, clock = parameters[GYRO_BIAS], float(parameters[IMU_CLOCK][0])
        known = self._imu_readings.get((start, end))
        if known and known.holds_for(bias, clock):
            return known
        up, integral = self.imu.stated_up(start - clock), None
        if is_mean_force := bool(np.isnan(up[0])):
            up = self.imu.mean_up(start - clock, bias)
        if end - start < _MAX_INTEGRATION:
            integral = self.imu.preintegrate(start - clock, end - clock, bias)
        return _ImuReading(up, is_mean_force, integral, bias, clock)

    def _read_pressure(self, graph: Graph, readings: Array) -> None:
        """Each state takes the last sample since the state before, so none is used twice. The
        sensor's position is moved back along the state's twist to where it was at that sample."""
        rows = self._depths.times.searchsorted(graph.times, "right") - 1
        ages = graph.times - self._depths.times[rows]
        is_read = (rows >= 0) & (ages < np.fmin(graph.intervals, _MAX_PRESSURE_AGE))
        depths = self._depths.values[rows, 0]
        readings["depth"] = np.where(is_read, depths, np.nan)
        readings["depth_sigma"], lever = self._settings.depth_noise, self._pressure_position
        velocities = graph.twists[:, :3] + cross(graph.twists[:, 3:], lever[None])
        readings["pressure_sensor"] = lever - ages[:, None] * velocities

    def _read_dvl(self, graph: Graph, readings: Array) -> None:
        """The velocities are integrated along the graph's attitudes between its states."""
        series, times, spans = self._velocities, graph.times, np.diff(graph.times)
        hold = _DVL_PERIODS * series.period
        stretches = {
            row: stretch
            for row in np.flatnonzero(spans < _MAX_INTEGRATION).tolist()
            if (stretch := series.between(times[row], times[row + 1], hold, hold))
        }
        if not stretches:
            return
        attitudes = graph.pose_buffer.at(np.concatenate([one[0] for one in stretches.values()]))
        for row, (knots, velocities) in stretches.items():
            own, attitudes = attitudes[: len(knots), :3, :3], attitudes[len(knots) :]
            turned = rotate(own, velocities) @ own[0]
            readings["dvl_shift"][row] = np.diff(knots) @ (turned[1:] + turned[:-1]) / 2
        noise = self._dvl_noise * np.sqrt(series.period * spans)
        readings["dvl_sigma"][:-1] = np.hypot(noise, graph.shift_sigmas)
        readings["dvl"] = self._dvl_position


def _integrated_noise(spans: Array, force_noise: Array, force_walk: Array) -> Array:
    """The covariances (M, 2, 2) of velocity and position along one axis, from white noise of the
    force and from its random walk, which the gyro's noise causes by tilting gravity."""
    spans, powers = spans[:, None, None], np.array([[1, 2], [2, 3]])
    white = force_noise[:, None, None] ** 2 * spans**powers / powers
    return white + force_walk[:, None, None] ** 2 * spans ** (powers + 2) / [[3, 8], [8, 20]]
