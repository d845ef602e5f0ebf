"""An orientation for an IMU that gives only rates and accelerations."""

import numpy as np

from savor_ros.core.geometry import Array, rotation_from_rpy, rotation_from_vector
from savor_ros.core.navigation.heading import UP

_LEVELLING_TIME = 5.0  # s; longer trusts the gyros more
_MAX_STEP = 1.0  # s; a rate says nothing about a longer gap


class AttitudeFilter:
    """Integrates the gyros and leans toward gravity. The heading starts at zero."""

    def __init__(self) -> None:
        self._time = 0.0
        self._world_from_base: Array | None = None

    def update(self, time: float, angular_velocity: Array, acceleration: Array) -> Array:
        """The rotation `world_from_base`, from readings along the axes of the base."""
        up = acceleration / max(float(np.linalg.norm(acceleration)), 1e-9)
        if self._world_from_base is None:
            roll, pitch = np.arctan2(up[1], up[2]), -np.arcsin(up[0])
            self._world_from_base = rotation_from_rpy([roll, pitch, 0.0])
        else:
            step = min(max(time - self._time, 0.0), _MAX_STEP)
            lean = np.cross(up, UP @ self._world_from_base) / _LEVELLING_TIME
            turn = rotation_from_vector((angular_velocity + lean) * step)
            self._world_from_base = self._world_from_base @ turn
        self._time = time
        return self._world_from_base
