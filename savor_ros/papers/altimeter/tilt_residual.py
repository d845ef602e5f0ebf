"""The running mean of the tilt between the IMU's attitude and the one refined by vision."""

import math

from savor_ros.core.faults import kinds
from savor_ros.core.geometry import Array

_MEMORY = 3.0  # s
_LIMIT = 2.75  # times the IMU's noise; stamps that lag by 70 ms stay under it


class TiltResidual:
    """The method takes its rotation from the IMU, so only this residual can show it wrong."""

    def __init__(self) -> None:
        self._mean = 0.0

    def add(self, expected: Array, found: Array, sigma: float, seconds: float) -> None:
        """Take the camera's rotations by the IMU and as refined. Only the tilt counts, since a
        slight lag gives a large residual of yaw in every turn.
        """
        angle = math.dist(expected[2], found[2])
        self._mean += min(seconds / _MEMORY, 0.5) * (min(angle / sigma, 3 * _LIMIT) - self._mean)

    @property
    def note(self) -> str:
        return kinds.IMU_CONTRADICTS() if self._mean > _LIMIT else ""
