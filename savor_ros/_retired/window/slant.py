"""How the sonar's ground lies against the camera's, when their mountings are a little off.

Ranges are sure enough to bend a window out of shape, and a bent window turns: two degrees between
camera and sonar would cost some five degrees of heading in 50 m.
"""

import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array

_SIGMA = 0.03  # rad, before anything is known
_WALK = 3e-4  # at a keyframe
_OVERLAP = 30.0  # successive windows hold much the same ranges, with much the same errors
_LENS_SIGMA = 0.3
_WORST = 0.3
_RELIEF = 0.3  # slopes of the ground, by which a range taken in the wrong place is wrong


class Slant:
    """A range along the unit direction (x, y, z) of the camera is too long by `value · (x, y)`."""

    def __init__(self) -> None:
        self.value = np.zeros(2)
        self._covariance = _SIGMA**2 * np.eye(2)
        self._widening = 1.0  # of the ranges' own sigmas

    @property
    def angle(self) -> float:
        return float(np.hypot(*self.value))

    def corrected(self, ranges: Array, sigmas: Array, directions: Array) -> tuple[Array, Array]:
        """The ranges as the camera would have them, and their sigmas."""
        return ranges / (1 + directions[:, :2] @ self.value), sigmas * self._widening

    def learn(self, remainder: Array, errors: Array, sigmas: Array) -> None:
        """Take what an adjustment left, with the ranges' errors and own sigmas as fractions."""
        by_lens = np.outer(remainder[1], remainder[1]) / (remainder[1, 1] + _LENS_SIGMA**-2)
        evidence = (remainder - by_lens)[2:] / _OVERLAP
        prior = np.linalg.inv(self._covariance + _WALK**2 * np.eye(2))
        self._covariance = np.linalg.inv(prior + evidence[:, 2:])
        self.value = np.clip(self.value - self._covariance @ evidence[:, 0], -_WORST, _WORST)
        misfit = np.sqrt(max(upper_median(errors**2 - sigmas**2), 0.0))
        doubt = np.hypot(_RELIEF * self.angle, misfit)
        self._widening = float(np.hypot(1.0, doubt / upper_median(sigmas)))
