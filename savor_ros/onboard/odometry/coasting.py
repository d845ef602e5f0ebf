"""The extrapolation of a twist, and its error, learnt from how the vehicle has moved."""

import numpy as np

from savor_ros.core.geometry import Array

# All are for the six parts of a twist: m/s and rad/s, and seconds.
UNKNOWN_TWIST = np.array([1.0, 1.0, 1.0, 0.5, 0.5, 0.5])  # the sigmas of any vehicle's twist
_DECAY_TIME = np.array([60.0, 5.0, 2.0, 0.3, 0.3, 2.0])  # speed persists, a roll does not
_OSCILLATION_TIME = np.array([8.0, 8.0, 2.0, 0.7, 0.7, 6.0])  # after which a deviation turns back
_TWIST_WALK = np.array([0.012, 0.012, 0.006, 0.0005, 0.0005, 0.004])  # per √s: manoeuvres
_INITIAL_SIGMAS = np.array([0.12, 0.12, 0.1, 0.05, 0.05, 0.05])  # of a vehicle not yet seen moving
_INITIAL_WEIGHT = 1.0  # s of data that this guess is worth
_SMOOTHING = 0.3  # s; takes out the noise of single steps
_MEMORY = 20.0  # s


def extrapolate(twist: Array, seconds: float) -> tuple[Array, Array]:
    """The motion (6,) of a twist that decays exponentially over this time, and the last twist."""
    decayed = -np.expm1(-seconds / _DECAY_TIME)
    return twist * _DECAY_TIME * decayed, twist * (1 - decayed)


class TwistStatistics:
    """The running mean and variance of the twist."""

    def __init__(self) -> None:
        self.twist = np.zeros(6)  # the newest, smoothed
        self._mean, self._variance, self._seconds = np.zeros(6), _INITIAL_SIGMAS**2, 0.0

    def add(self, twist: Array, seconds: float) -> None:
        if not self._seconds:
            self.twist = self._mean = twist
        self._seconds = min(self._seconds + seconds, _MEMORY)
        self.twist = self.twist + (twist - self.twist) * min(seconds / _SMOOTHING, 1.0)
        share = min(seconds / (self._seconds + _INITIAL_WEIGHT), 1.0)
        deviation = self.twist - self._mean
        self._mean = self._mean + share * deviation
        self._variance = self._variance + share * (deviation * deviation - self._variance)

    def variances(self, seconds: float) -> Array:
        """The pose's variances (6,) after extrapolating the last twist for this long."""
        if not self._seconds:
            return (UNKNOWN_TWIST * seconds) ** 2
        oscillation = self._variance * seconds**2 / (1 + (seconds / _OSCILLATION_TIME) ** 2)
        decay_error = self._mean * seconds - extrapolate(self._mean, seconds)[0]
        return oscillation + decay_error**2 + _TWIST_WALK**2 * seconds**3 / 3
