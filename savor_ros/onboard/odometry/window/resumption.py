"""Tests the first pose after a gap in the images against the pose that was predicted for it.

The features have then been searched for over a long way. On a mattress or on ripples they also
match one period off, and PnP then gives a pose that fits them well and is metres wrong.
"""

import numpy as np

from savor_ros.core.geometry import Array, invert, pose_to_vector

_GATE = 11.3  # χ² of three degrees of freedom at 99 %, for the position and for the attitude
# What a right pose may be off, since it rests on a strip of the image: scene depths, and radians.
_MIN_SIGMA = 0.02
_GROWTH = 3  # the variance of a prediction grows with this power of the time


class ResumptionGate:
    """Sums the uncertainty of the steps that no image has measured."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        """An image has been tracked."""
        self._variances, self._seconds = np.zeros(6), 0.0

    def add_blind_step(self, covariance: Array, seconds: float) -> None:
        """The covariance is along and about the base's axes."""
        self._variances = self._variances + covariance.diagonal()
        self._seconds += seconds

    def admits(self, predicted: Array, found: Array, seconds: float, scene_depth: float) -> bool:
        """Whether a pose of the base is plausible, so many seconds after the last blind step."""
        if not self._seconds:
            return True
        least = _MIN_SIGMA * np.repeat([scene_depth, 1.0], 3)
        variances = self._variances * (1 + seconds / self._seconds) ** _GROWTH + least**2
        error = pose_to_vector(invert(predicted) @ found)
        chi2 = (error**2 / variances).reshape(2, 3).sum(axis=1)
        return bool(chi2.max() < _GATE)
