"""Gives the IMU's attitude at an image's stamp, and reports when the images contradict it."""

import math

import numpy as np

from savor_ros.core.faults import kinds
from savor_ros.core.geometry import Array, rotation_from_vector
from savor_ros.core.imu import AttitudeFilter
from savor_ros.core.measurements import ImuSample
from savor_ros.core.series import Series

_MAX_AGE = 0.2  # seconds; an older sample says nothing of an image
_RESIDUAL_MEMORY = 3.0  # s over which the residual of tilt is averaged
_RESIDUAL_LIMIT = 2.75  # times the IMU's noise; stamps that lag by 70 ms stay under it


class Attitudes:
    """A buffer of the IMU's orientations and rates, in the axes of the base."""

    def __init__(self) -> None:
        self._samples = Series()  # the rows of `world_from_base`, and then the rate
        self._filter = AttitudeFilter()

    def add(self, sample: ImuSample, base_from_imu: Array) -> None:
        rotation = base_from_imu[:3, :3]
        rate = rotation @ sample.angular_velocity
        if sample.world_from_imu is None:
            world_from_base = self._filter.update(sample.time, rate, rotation @ sample.acceleration)
        else:
            world_from_base = sample.world_from_imu @ rotation.T
        if np.isfinite(world_from_base).all():
            self._filter.follow(sample.time, world_from_base)
            self._samples.add(sample.time, np.append(world_from_base, np.nan_to_num(rate)))

    def at(self, time: float) -> Array | None:
        """The nearest sample's `world_from_base`, extrapolated by its rate of turn."""
        ages = time - self._samples.times
        if np.abs(ages).min(initial=np.inf) > _MAX_AGE:
            return None
        nearest = np.abs(ages).argmin()
        sample = self._samples.values[nearest].reshape(4, 3)
        return sample[:3] @ rotation_from_vector(sample[3] * ages[nearest])


class TiltResidual:
    """A running mean of how far the images correct the IMU's tilt, in the IMU's sigmas.

    The method takes its rotation from the IMU, so nothing else can show that the IMU is wrong.
    """

    def __init__(self) -> None:
        self._mean = 0.0

    def add(self, expected: Array, found: Array, sigma: float, seconds: float) -> None:
        """Take the camera's rotation by the IMU, and the rotation that the features refined it to.

        Only the tilt counts, since a slight lag gives a large residual of yaw in every turn.
        """
        angle = math.dist(expected[2], found[2])
        weight = min(seconds / _RESIDUAL_MEMORY, 0.5)
        self._mean += weight * (min(angle / sigma, 3 * _RESIDUAL_LIMIT) - self._mean)

    @property
    def note(self) -> str:
        return kinds.IMU_CONTRADICTS() if self._mean > _RESIDUAL_LIMIT else ""
