"""An orientation for an IMU that gives only rates and accelerations."""

import numpy as np

from savor_ros.core.geometry import Array, rotation_from_rpy, rotation_from_vector
from savor_ros.core.navigation.heading import UP

_LEVELLING_TIME = 5.0  # s; longer trusts the gyros more
_MIN_GRAVITY = 3.0  # m/s²; with less, the driver has taken gravity out
_MAX_STEP = 1.0  # s; a rate says nothing about a longer gap


class AttitudeFilter:
    """A complementary filter: integrates the gyros, and levels by gravity. Yaw starts at zero."""

    def __init__(self) -> None:
        self._time = 0.0
        self._world_from_base: Array | None = None

    def follow(self, time: float, world_from_base: Array) -> None:
        """Take an orientation that the IMU gave, to go on from if it gives no more."""
        self._time, self._world_from_base = time, world_from_base

    def update(self, time: float, angular_velocity: Array, acceleration: Array) -> Array:
        """The rotation `world_from_base`, from readings along the axes of the base."""
        gravity = float(np.linalg.norm(acceleration))
        up = acceleration / gravity if gravity > _MIN_GRAVITY else self._last_up()
        if self._world_from_base is None:
            roll, pitch = np.arctan2(up[1], up[2]), -np.arcsin(up[0])
            self._world_from_base = rotation_from_rpy([roll, pitch, 0.0])
        else:
            step = min(max(time - self._time, 0.0), _MAX_STEP)
            correction = np.cross(up, UP @ self._world_from_base) / _LEVELLING_TIME
            turn = rotation_from_vector((angular_velocity + correction) * step)
            self._world_from_base = self._world_from_base @ turn
        self._time = time
        return self._world_from_base

    def _last_up(self) -> Array:
        return UP if self._world_from_base is None else self._world_from_base[2]
