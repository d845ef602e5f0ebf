"""The vehicle's attitude at an image's stamp, by its IMU."""

from collections import deque

import numpy as np

from savor_ros.core.geometry import Array, rotation_from_vector
from savor_ros.core.measurements import ImuSample
from savor_ros.core.navigation.attitude import AttitudeFilter

_MAX_SAMPLES = 2000
_MAX_AGE = 0.2  # seconds; an older sample says nothing of an image


class Attitudes:
    """A buffer of the IMU's orientations and rates, in the axes of the base."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, Array, Array]] = deque(maxlen=_MAX_SAMPLES)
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
            self._samples.append((sample.time, world_from_base, np.nan_to_num(rate)))

    def at(self, time: float) -> Array | None:
        """The nearest sample's `world_from_base`, extrapolated by its rate of turn."""
        nearest = min(self._samples, key=lambda sample: abs(sample[0] - time), default=None)
        while self._samples and self._samples[0][0] < time - _MAX_AGE:
            self._samples.popleft()
        if nearest is None or abs(nearest[0] - time) > _MAX_AGE:
            return None
        return nearest[1] @ rotation_from_vector(nearest[2] * (time - nearest[0]))
