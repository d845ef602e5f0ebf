"""The aiding sensors, which are the IMU, the pressure sensor and the DVL: when each is believed."""

from collections.abc import Collection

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
from savor_ros.core.keyframes import READING, converted
from savor_ros.core.measurements import DvlSample, ImuSample, Measurement, PressureSample
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.optimization.solver import Solution
from savor_ros.core.settings import Settings
from savor_ros.onboard.odometry.window.aid_factors import (
    AIDS,
    aid_factors,
    measured_rows,
    steady_factors,
)
from savor_ros.onboard.odometry.window.graph import Graph
from savor_ros.onboard.odometry.window.innovation_gate import InnovationGate
from savor_ros.onboard.odometry.window.motion_noise import MotionNoise
from savor_ros.onboard.odometry.window.readings import SensorReadings

MAX_SAMPLES = 20_000  # of each sensor that a window keeps: 20 s at 1 kHz
METRIC_AIDS = "accelerometer", "dvl"  # they measure the scale
_MAX_TILT = np.radians(45.0)  # a steeper untested attitude is more likely a wrong mount


class Aiding:
    """Gives the factors that need no landmark: those of the sensors, and the motion prior.

    Between states that the camera has measured, a sensor is used once it has passed its gate.
    Elsewhere nothing can test it, so it is used unless it has failed. Under the preset `dvl` the
    sensors are left to `navigation`, which would otherwise count them twice.
    """

    def __init__(self, settings: Settings, max_samples: float) -> None:
        self._settings = odometry = settings.odometry
        self.is_metric = odometry.method == "window"  # or else the track has a scale of its own
        self._kinds: tuple[type, ...] = ()
        if not settings.navigation.dvl or odometry.level == "imu":
            self._kinds += (ImuSample,)
        if not settings.navigation.dvl and self.is_metric:
            self._kinds += PressureSample, DvlSample
        self._sensors = SensorReadings(settings, max_samples)
        self.imu, self.motion_noise = self._sensors.imu, MotionNoise()
        self.gates = {name: InnovationGate() for name in AIDS}
        self._is_mean_force = False  # whether the attitude that was last tested had no orientation

    def add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        if isinstance(measurement, self._kinds):
            self._sensors.add(measurement, base_from_sensor)

    @property
    def in_use(self) -> tuple[str, ...]:
        """The sensors that have passed their gates. An accelerometer is no use without its gyro."""
        useless = "accelerometer" if self.gates["gyro"].contradicts else None
        return tuple(n for n, gate in self.gates.items() if gate.is_trusted and n != useless)

    @property
    def left_out(self) -> tuple[str, ...]:
        """The sensors that have failed. A mean force fails as a vertical whenever the vehicle
        accelerates, which is no fault while the accelerometer itself is in use."""
        excused = "attitude" if self._is_mean_force and "accelerometer" in self.in_use else None
        return tuple(n for n, gate in self.gates.items() if gate.contradicts and n != excused)

    @property
    def awaits_test(self) -> bool:
        """Whether there is an IMU whose gyro has neither passed its gate nor failed it."""
        return bool(self.imu) and "gyro" not in self.in_use + self.left_out

    def has_bottom_lock(self, time: float) -> bool:
        return not self.gates["dvl"].contradicts and self._sensors.has_bottom_lock(time)

    def gives_scale(self, time: float) -> bool:
        """Whether a DVL that has passed its gate measures the scale now, as ranges do."""
        return self.gates["dvl"].is_trusted and self._sensors.has_bottom_lock(time)

    def first_pose(self, time: float) -> Array:
        """The origin of `odom`: level, if an IMU plausibly says how the vehicle is tilted."""
        up = self.imu.stated_up(time)
        if self.imu and np.isnan(up[0]):
            up = self.imu.mean_up(time, np.zeros(3))
        if not self._is_upright(up):
            return np.eye(4)
        roll, pitch = np.arctan2(up[1], up[2]), np.arctan2(-up[0], np.hypot(up[1], up[2]))
        return make_pose(rotation_from_rpy((roll, pitch, 0.0)))

    def gyro_rotation(self, start: float, end: float, parameters: Array) -> Array | None:
        """The base's rotation between two times of the camera, if a trusted gyro measured it."""
        clock, gate = float(parameters[IMU_CLOCK][0]), self.gates["gyro"]
        if not gate.is_trusted or (turn := self.imu.turn(start - clock, end - clock)) is None:
            return None
        return rotation_from_vector(
            corrected_turns(rotation_to_vector(turn), end - start, parameters)
        )

    def readings(self, graph: Graph) -> Array:
        """The sensors' readings at each state, with their noise as the gates have found it.

        They depend on the graph's biases, twists and attitudes, so every solve makes them stale.
        `SensorReadings` keeps the costly part, the IMU's integrals, for as long as they hold.
        """
        readings = self._sensors.at(graph)
        for name, aid in AIDS.items():
            readings[aid.noise] *= self.gates[name].noise_inflation ** aid.noise_power
        if not self.is_metric or self.gates["gyro"].contradicts:
            readings[AIDS["accelerometer"].reading] = np.nan
        return readings

    def stored_reading(self, graph: Graph, index: int) -> Array:
        """The `READING` of the sensors in use, at this state and up to the next."""
        reading = self.readings(graph)[index : index + 1]
        for name in AIDS.keys() - self.in_use:
            reading[AIDS[name].reading] = np.nan
        return converted(reading, READING)[0]

    def factors(
        self,
        graph: Graph,
        has_ranges: bool,
        touching: Array | None = None,
        on_trial: Collection[str] = (),
    ) -> dict[str, Factor]:
        """The factors on all the states, or those that touch the states of a mask. The sensors
        `on_trial` are used even if they are untested."""
        states = np.ones(len(graph.keyframes), bool) if touching is None else touching
        links = np.append(graph.is_joined & (states[:-1] | states[1:]), False)
        readings, rows = self.readings(graph), {}
        for name, is_measured in measured_rows(readings).items():
            gate, is_link = self.gates[name], AIDS[name].is_link
            is_believed = _is_blind(graph, is_link) | (name in on_trial)
            if name == "attitude":
                is_believed &= self._is_upright(readings["up"])
            is_believed |= gate.is_trusted
            rows[name] = is_measured & is_believed & (not gate.contradicts)
        if rows["accelerometer"].any():  # its mean, which stands in for an orientation, is no news
            rows["attitude"] &= ~readings["is_mean_force"]
        has_vertical = rows["attitude"].any() or rows["accelerometer"].any()
        rows = {name: rows[name] & (links if AIDS[name].is_link else states) for name in rows}

        factors = aid_factors(graph, readings, rows)
        # With no ranges to hold the scale, a prior on the change of velocity would shrink it.
        is_inertial = rows["accelerometer"] & ~_is_blind(graph, True) & (not has_ranges)
        factors |= self.motion_noise.factors(graph, links & ~is_inertial, links)
        if self._settings.level == "steady" and not has_vertical:
            factors |= steady_factors(graph, states, links[:-1])
        return factors

    def update_gates(
        self, graph: Graph, solution: Solution, covariance: Array, is_metric: bool
    ) -> None:
        """Test every sensor against a solution, where the camera has measured the poses.

        `covariance` is of the solution's dense columns. `is_metric` is whether its scale is known.
        An accelerometer is tested at any scale, since gravity has already shown its own.
        """
        readings, joined = self.readings(graph), np.append(graph.is_joined, False)
        self._is_mean_force = bool(readings["is_mean_force"].all())
        rows = {
            name: is_measured
            & ~_is_blind(graph, AIDS[name].is_link)
            & (joined | (not AIDS[name].is_link))
            for name, is_measured in measured_rows(readings).items()
            if is_metric or name != "dvl"
        }
        for name, factor in aid_factors(graph, readings, rows).items():
            gate, slack = self.gates[name], solution.state.scaling() * (name == "accelerometer")
            if gate.is_trusted and name in solution.last_factors:
                gate.update(solution.last_factors[name], covariance, slack, solution.last_step)
            else:
                gate.update(factor.linearise(solution.state), covariance, slack)

    def _is_upright(self, ups: Array) -> Array:
        """Whether these verticals (…, 3) can be believed with no test. NaN cannot."""
        return ups[..., 2] > (-np.inf if self._settings.level == "imu" else np.cos(_MAX_TILT))


def _is_blind(graph: Graph, is_link: bool) -> Array:
    """For each state, whether the camera missed it, or else the motion from it to the next."""
    return np.append(graph.is_blind[1:], False) if is_link else graph.is_blind
