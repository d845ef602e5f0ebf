"""How far a vehicle strays from its last motion, learnt from how it has moved."""

import numpy as np

from savor_ros.core.geometry import Array

# All are for the six parts of a twist: m/s and rad/s, and seconds.
UNKNOWN_TWIST = np.array([1.0, 1.0, 1.0, 0.5, 0.5, 0.5])
_PERSISTENCE = np.array([60.0, 5.0, 2.0, 0.3, 0.3, 2.0])  # speed is kept up, a roll is not
_SWAY_TIME = np.array([8.0, 8.0, 2.0, 0.7, 0.7, 6.0])  # after which a deviation turns back
_MANOEUVRE = np.array([0.012, 0.012, 0.006, 0.0005, 0.0005, 0.004])  # a random walk, in a second
_FIRST_SWAY = np.array([0.12, 0.12, 0.1, 0.05, 0.05, 0.05])  # of a vehicle not yet seen moving
_FIRST_SWAY_SECONDS = 1.0  # what that guess is worth
_SMOOTHING = 0.3  # s; takes out the noise of single steps
_MEMORY = 20.0  # s


def carried(twist: Array, seconds: float) -> tuple[Array, Array]:
    """The motion (6,) that a twist makes as it fades over this time, and what is left of it."""
    faded = -np.expm1(-seconds / _PERSISTENCE)
    return twist * _PERSISTENCE * faded, twist * (1 - faded)


class TwistStatistics:
    """The running mean and variance of the twist."""

    def __init__(self) -> None:
        self.twist = np.zeros(6)  # the newest, smoothed
        self._mean, self._variance, self._seconds = np.zeros(6), _FIRST_SWAY**2, 0.0

    def add(self, twist: Array, seconds: float) -> None:
        if not self._seconds:
            self.twist = self._mean = twist
        self._seconds = min(self._seconds + seconds, _MEMORY)
        self.twist = self.twist + (twist - self.twist) * min(seconds / _SMOOTHING, 1.0)
        share = min(seconds / (self._seconds + _FIRST_SWAY_SECONDS), 1.0)
        deviation = self.twist - self._mean
        self._mean = self._mean + share * deviation
        self._variance = self._variance + share * (deviation * deviation - self._variance)

    def variances(self, seconds: float) -> Array:
        """Of the pose's error (6,), after the last twist has been `carried` for this long."""
        if not self._seconds:
            return (UNKNOWN_TWIST * seconds) ** 2
        sway = self._variance * seconds**2 / (1 + (seconds / _SWAY_TIME) ** 2)
        kept_up = self._mean * seconds - carried(self._mean, seconds)[0]
        return sway + kept_up**2 + _MANOEUVRE**2 * seconds**3 / 3
