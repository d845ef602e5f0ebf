"""Dead reckoning: integrates the DVL's velocity along the IMU's attitude, with its variance."""

from collections import Counter, deque
from dataclasses import dataclass, field

import numpy as np

from savor_ros.core.geometry import (
    Array,
    make_pose,
    rotation_from_rpy,
    rotation_to_rpy,
    transform,
    wrapped,
    yaw_of,
)
from savor_ros.core.imu import GRAVITY, AttitudeFilter
from savor_ros.core.measurements import DvlSample, ImuSample, Measurement, PressureSample
from savor_ros.core.positioning.depths import GAUGE_BELOW, LEAST_DEPTH
from savor_ros.core.series import Series
from savor_ros.core.settings.navigation import NavigationSettings
from savor_ros.onboard.odometry.motion_model import MAX_GAP

_STEP = 0.05  # s, of the integration
_MAX_SPEED = 10.0  # m/s; this and the next two are beyond any survey vehicle
_MAX_ACCELERATION = 1.5  # m/s²
_MAX_CLIMB = 3.0  # m/s
_OUTLIER_MARGIN = 0.2  # m/s for velocity, m for depth
_UNLOCKED_SIGMA = 0.3  # m/s, the error of a velocity that is only held
_NO_IMU_TURN_SIGMA = 0.3  # rad in a second, with no IMU
_READING_MEMORY = 0.3  # s of past readings kept to interpolate between
_MIN_HOLD = 0.5  # s; lock was lost about this long before it is noticed
_MAX_BEAM_AGE = 2.0  # s over which a DVL beam can be moved by the held velocity
_OUTLIER_SIGMAS = 4  # of the DVL's noise, added to the margin
_MAX_DEPTH = 12e3  # m; no sea is deeper


@dataclass(frozen=True, eq=False)
class Reckoning:
    """Dead reckoning at one instant. The sums run from the start: subtract two for an interval."""

    pose: Array = field(default_factory=lambda: np.eye(4))  # world_from_base
    elapsed: float = 0.0
    distance: float = 0.0
    position_variance: float = 0.0  # along each axis
    yaw_variance: float = 0.0
    depth: float | None = None  # of the base
    locked: bool = False  # the DVL has the bottom
    has_attitude: bool = False
    beams: Array = field(default_factory=lambda: np.empty((0, 3)))  # new ones, in the base


class DeadReckoner:
    """Add readings as they come, and `advance` to each stamp that they have reached."""

    def __init__(self, settings: NavigationSettings, counts: Counter[str]) -> None:
        self._settings, self._counts = settings, counts
        self._attitudes = Series()  # roll, pitch and unwrapped yaw
        self._velocities = Series(_MAX_ACCELERATION)  # of the DVL, along the base's axes
        self._depths = Series(_MAX_CLIMB)
        self._beams: deque[tuple[float, Array]] = deque(maxlen=200)
        self._filter = AttitudeFilter()
        self._dvl_lever = self._pressure_lever = self._held_velocity = np.zeros(3)
        self._velocity_variance = settings.velocity_noise**2
        self._surface_pressure = settings.surface_pressure
        self._time: float | None = None
        self._held_for = 0.0
        self.reckoning = Reckoning()
        self.knows_north = False

    @property
    def has_locked(self) -> bool:
        return bool(self._velocities)

    def add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        if isinstance(measurement, ImuSample):
            self._add_imu(measurement, base_from_sensor[:3, :3])
        elif isinstance(measurement, DvlSample):
            self._add_dvl(measurement, base_from_sensor)
        elif isinstance(measurement, PressureSample):
            self._add_pressure(measurement, base_from_sensor[:3, 3])

    def hold(self, velocity: Array) -> None:
        """Take this velocity of the base for as long as the DVL gives none."""
        self._held_velocity, self._held_for = velocity, 0.0

    def read_as_gauge(self) -> None:
        self._counts["gauge pressure"] = 1
        self._surface_pressure = 0.0

    def rewind(self, time: float) -> None:
        for series in (self._attitudes, self._velocities, self._depths):
            series.rewind(time)
        self._beams.clear()
        self._time = None

    def advance(self, time: float) -> Reckoning:
        before = self.reckoning
        start = time if self._time is None or time - self._time > MAX_GAP else self._time
        span, self._time = time - start, time
        times = np.linspace(start, time, 2 + int(span / _STEP))
        angles = self._attitudes.at(times) if self._attitudes else np.zeros((len(times), 3))
        rotations = rotation_from_rpy(angles)
        locked, has_attitude = self._velocities.fresh(time), self._attitudes.fresh(time)
        integrate = self._integrate_dvl if locked else self._integrate_held_velocity
        shift, variance = integrate(times, rotations)
        self._counts["losses of bottom lock"] += before.locked > locked
        pose = make_pose(rotations[-1], before.pose[:3, 3] + shift)

        turned = abs(wrapped(yaw_of(pose) - yaw_of(before.pose))) if before.elapsed or span else 0
        yaw_variance = np.radians(self._settings.heading_walk_deg) ** 2 * span
        yaw_variance += self._settings.turn_noise**2 * turned
        if not (has_attitude and before.has_attitude):
            yaw_variance += _NO_IMU_TURN_SIGMA**2 * span + turned**2
        if not has_attitude:  # an unmeasured turn moves the DVL on its lever arm
            variance += _NO_IMU_TURN_SIGMA**2 * float(self._dvl_lever @ self._dvl_lever) * span

        self.reckoning = Reckoning(
            pose=pose,
            elapsed=before.elapsed + span,
            distance=before.distance + float(np.linalg.norm(shift)),
            position_variance=before.position_variance + variance,
            yaw_variance=before.yaw_variance + yaw_variance,
            depth=self._depth(time, rotations[-1]),
            locked=locked,
            has_attitude=has_attitude,
            beams=self._take_beams(time, rotations[-1]),
        )
        for series in (self._attitudes, self._velocities, self._depths):
            series.forget(time - _READING_MEMORY)
        return self.reckoning

    def _integrate_dvl(self, times: Array, rotations: Array) -> tuple[Array, float]:
        span, velocities = times[-1] - times[0], self._velocities.at(times)
        self.hold(velocities[-1])
        lever_motion = (rotations[-1] - rotations[0]) @ self._dvl_lever
        variance = self._velocity_variance * self._velocities.period * span
        return _displacement(rotations, velocities, span) - lever_motion, variance

    def _integrate_held_velocity(self, times: Array, rotations: Array) -> tuple[Array, float]:
        # The error of a held velocity persists, so the variance grows with the square of time.
        span = times[-1] - times[0]
        self._held_for += span
        variance = 2 * _UNLOCKED_SIGMA**2 * max(self._held_for, _MIN_HOLD) * span
        return _displacement(rotations, self._held_velocity, span), variance

    def _depth(self, time: float, rotation: Array) -> float | None:
        if not self._depths.fresh(time):
            return None
        return float(self._depths.at(np.array([time]))[0, 0] + rotation[2] @ self._pressure_lever)

    def _take_beams(self, time: float, rotation: Array) -> Array:
        beams = [np.empty((0, 3))]
        while self._beams and self._beams[0][0] <= time:
            then, points = self._beams.popleft()
            if self._attitudes:
                angles = self._attitudes.at(np.array([then]))[0]
                points = points @ rotation_from_rpy(angles).T @ rotation
            if time - then < _MAX_BEAM_AGE:
                beams.append(points - self._held_velocity * (time - then))
        return np.concatenate(beams)

    def _add_imu(self, sample: ImuSample, base_from_imu: Array) -> None:
        readings = sample.angular_velocity, sample.acceleration
        if sample.world_from_imu is not None and np.isfinite(sample.world_from_imu).all():
            self.knows_north = True
            world_from_base = sample.world_from_imu @ base_from_imu.T
            self._filter.follow(sample.time, world_from_base)
        elif np.isfinite(readings).all():
            world_from_base = self._filter.update(sample.time, *(readings @ base_from_imu.T))
        else:
            self._counts["unusable IMU samples"] += 1
            return
        angles = rotation_to_rpy(world_from_base).tolist()
        if self._attitudes:
            pairs = zip(angles, self._attitudes.last, strict=True)
            angles = [last + wrapped(angle - last) for angle, last in pairs]
        self._attitudes.add(sample.time, angles)

    def _add_dvl(self, sample: DvlSample, base_from_dvl: Array) -> None:
        beams = sample.beams[np.isfinite(sample.beams).all(axis=1)]
        if len(beams):
            self._beams.append((sample.time, transform(base_from_dvl, beams)))
        if sample.velocity is None:
            self._counts["DVL samples without bottom lock"] += 1
            return
        variance = self._settings.velocity_noise**2
        if sample.covariance is not None and np.isfinite(sample.covariance).all():
            variance = max(variance, float(np.diag(sample.covariance).max()))
        velocity = base_from_dvl[:3, :3] @ sample.velocity
        tolerance = _OUTLIER_MARGIN + _OUTLIER_SIGMAS * np.sqrt(variance)
        possible = np.linalg.norm(velocity) < _MAX_SPEED
        if possible and self._velocities.add(sample.time, velocity.tolist(), tolerance):
            self._dvl_lever, self._velocity_variance = base_from_dvl[:3, 3], variance
        else:
            self._counts["wild DVL velocities"] += 1

    def _add_pressure(self, sample: PressureSample, lever: Array) -> None:
        if not self._depths and sample.pressure < GAUGE_BELOW * self._surface_pressure:
            self.read_as_gauge()
        head = sample.pressure - self._surface_pressure
        depth = head / (self._settings.water_density * GRAVITY)
        if abs(depth) < _MAX_DEPTH and self._depths.add(sample.time, [depth], _OUTLIER_MARGIN):
            self._pressure_lever = lever
            self._counts["depths above the surface"] += bool(depth < LEAST_DEPTH)
        else:
            self._counts["wild pressures"] += 1


def _displacement(rotations: Array, velocities: Array, span: float) -> Array:
    """The trapezoidal integral, in the world, of evenly spaced velocities of the base."""
    world = (rotations @ velocities[..., None])[..., 0]
    return (world[1:] + world[:-1]).mean(axis=0) * span / 2
