"""IMU, DVL, pressure, GNSS and dead reckoning, with the errors of a small vehicle's instruments."""

from collections.abc import Iterator

import numpy as np

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import make_pose, rotation_from_rpy
from savor_ros.core.measurements import DvlSample, GnssFix, ImuSample, PressureSample
from savor_ros.simulation.imu import Imu
from savor_ros.simulation.path import seconds_at
from savor_ros.simulation.rig import FRAMES
from savor_ros.simulation.scenario import Scenario, during
from savor_ros.simulation.vehicle import GRAVITY, WHOLE, Vehicle

ORIGIN = GeoOrigin(43.05, 6.0)
RATES = {"imu": Scenario.imu_rate, "dvl": 5.0, "pressure": 5.0, "gnss": 1.0, "odometry": 20.0}
_DVL_NOISE = 0.01
_DVL_RANGE = 50.0
_DVL_BEAMS = rotation_from_rpy(np.radians([(0, 22.5, yaw) for yaw in (45, 135, 225, 315)]))[..., 2]


def imu(vehicle: Vehicle) -> Iterator[ImuSample]:
    return Imu(vehicle).samples()


def dvl(vehicle: Vehicle) -> Iterator[DvlSample]:
    return DopplerLog(vehicle).samples()


def pressure(vehicle: Vehicle) -> Iterator[PressureSample]:
    return PressureGauge(vehicle).samples()


class DopplerLog:
    """Four beams. Its scale is some 0.2 % off, and one sample in a hundred has no lock."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, self.stamps_ns = vehicle, vehicle.path.stamps(RATES["dvl"], 0.031)
        random, count = vehicle.scenario.random("dvl"), len(self.stamps_ns)
        self._scale = random.normal(1, 0.002)
        self._velocity_noise = random.normal(0, _DVL_NOISE, (count, 3))
        self._range_noise = random.normal(0, 0.02, (count, 4))
        self._can_lock = random.random(count) > 0.01
        self._can_lock &= ~during(vehicle.scenario.dvl_gaps, seconds_at(self.stamps_ns))

    def samples(self, part: slice = WHOLE) -> Iterator[DvlSample]:
        vehicle, stamps = self._vehicle, self.stamps_ns[part]
        velocities = vehicle.twists("dvl", stamps)[:, :3] * self._scale + self._velocity_noise[part]
        ranges = vehicle.ranges("dvl", stamps, _DVL_BEAMS) + self._range_noise[part]
        locked = (ranges < _DVL_RANGE).all(axis=1) & self._can_lock[part]
        covariance = _DVL_NOISE**2 * np.eye(3)
        for index, stamp_ns in enumerate(stamps.tolist()):
            if locked[index]:
                beams = _DVL_BEAMS * ranges[index, :, None]
                yield DvlSample(stamp_ns, FRAMES["dvl"], velocities[index], covariance, beams)
            else:
                yield DvlSample(stamp_ns, FRAMES["dvl"], None, None, np.empty((0, 3)))


class PressureGauge:
    """The absolute pressure in sea water of 1025 kg/m³, with 1 cm of noise."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, self.stamps_ns = vehicle, vehicle.path.stamps(RATES["pressure"], 0.053)
        self._noise = vehicle.scenario.random("pressure").normal(0, 0.01, len(self.stamps_ns))

    def samples(self, part: slice = WHOLE) -> Iterator[PressureSample]:
        stamps = self.stamps_ns[part]
        depths = self._noise[part] - self._vehicle.sensor_at("pressure", stamps)[:, 2, 3]
        for stamp_ns, depth in zip(stamps.tolist(), depths.tolist(), strict=True):
            yield PressureSample(stamp_ns, FRAMES["pressure"], 101325 + 1025 * GRAVITY * depth)


def gnss(vehicle: Vehicle) -> Iterator[GnssFix]:
    """Fixes with white noise while the antenna is dry, and no fix while it is not."""
    random, stamps = vehicle.scenario.random("gnss"), vehicle.path.stamps(RATES["gnss"], 0.11)
    noise = vehicle.scenario.gnss_noise
    antennas = vehicle.sensor_at("gnss", stamps)[:, :3, 3]
    for stamp_ns, antenna in zip(stamps.tolist(), antennas, strict=True):
        if antenna[2] > 0:
            fix = ORIGIN.moved(antenna[:2] + random.normal(0, noise, 2))
            place = fix.latitude_deg, fix.longitude_deg
            yield GnssFix(stamp_ns, FRAMES["gnss"], *place, noise**2 * np.eye(2))
        else:
            yield GnssFix(stamp_ns, FRAMES["gnss"], np.nan, np.nan, None)


def odometry(vehicle: Vehicle) -> Iterator[Estimate]:
    """The vehicle's own navigation, whose position and heading wander from the truth."""
    random, stamps = vehicle.scenario.random("odometry"), vehicle.path.stamps(RATES["odometry"])
    walks = np.array([0.003, 0.003, 0.001, 0.0, 0.0, np.radians(0.03)])  # in a second
    jitter = np.array([0.001, 0.001, 0.001, *np.radians([0.05, 0.05, 0.02])])
    steps = random.normal(0, walks / np.sqrt(RATES["odometry"]), (len(stamps), 6))
    errors = np.cumsum(steps, axis=0) + random.normal(0, jitter, steps.shape)
    true = vehicle.pose_at(stamps)
    rotations = rotation_from_rpy(errors[:, 3:]) @ true[:, :3, :3]
    poses = make_pose(rotations, true[:, :3, 3] + errors[:, :3])
    twists = vehicle.twists("odometry", stamps) + random.normal(0, 0.01, steps.shape)
    for stamp_ns, pose, twist in zip(stamps.tolist(), poses, twists, strict=True):
        covariance = np.diag(jitter**2 + walks**2 * seconds_at(stamp_ns))
        yield Estimate(stamp_ns, TrackingState.TRACKING, pose, covariance, twist, 1e-4 * np.eye(6))
