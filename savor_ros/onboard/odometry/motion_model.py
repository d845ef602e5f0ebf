"""The motion model of the papers' methods: it chains their steps, or else extrapolates.

The default odometry has a motion prior in its smoother instead, and takes only `MAX_GAP` and
`UNKNOWN_TWIST` from here.
"""

from copy import copy

import numpy as np

from savor_ros.core.estimate import MIN_COVARIANCE, Estimate, TrackingState
from savor_ros.core.geometry import (
    Array,
    orthonormalised,
    pose_from_vector,
    pose_to_vector,
    propagate_covariance,
)

MAX_GAP = 30.0  # s between frames; more is likelier a step of the clock than a journey
# Each array has a value for the six parts of a twist, in m/s and rad/s, or in seconds.
UNKNOWN_TWIST = np.array([1.0, 1.0, 1.0, 0.5, 0.5, 0.5])  # the sigmas of any vehicle's twist
_DECAY_TIME = np.array([60.0, 5.0, 2.0, 0.3, 0.3, 2.0])  # speed persists, a roll does not
_OSCILLATION_TIME = np.array([8.0, 8.0, 2.0, 0.7, 0.7, 6.0])  # after which a deviation turns back
_TWIST_WALK = np.array([0.012, 0.012, 0.006, 0.0005, 0.0005, 0.004])  # per √s: manoeuvres
_INITIAL_SIGMAS = np.array([0.12, 0.12, 0.1, 0.05, 0.05, 0.05])  # of a vehicle not yet seen moving
_INITIAL_WEIGHT = 1.0  # s of data that this guess is worth
_SMOOTHING = 0.3  # s; takes out the noise of single steps
_MEMORY = 20.0  # s
_MAX_COAST_TIME = 3600.0  # s; keeps the covariance within what floats can invert


def extrapolate(twist: Array, seconds: float) -> tuple[Array, Array]:
    """The motion (6,) of a twist that decays exponentially over this time, and the last twist."""
    decayed = -np.expm1(-seconds / _DECAY_TIME)
    return twist * _DECAY_TIME * decayed, twist * (1 - decayed)


class TwistStatistics:
    """The running mean and variance of the twist, which say how far an extrapolation may err."""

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


class MotionModel:
    """Holds the published pose of `base_link`. A step is the new pose in the frame of the last."""

    def __init__(self, max_coast: float) -> None:
        self._max_coast = max_coast
        self.pose = np.eye(4)
        self.covariance = np.zeros((6, 6))
        self._twist = np.zeros(6)
        self._twist_covariance = np.diag(UNKNOWN_TWIST**2)
        self._statistics = TwistStatistics()
        self._stamp_ns: int | None = None
        self._measured_ns: int | None = None

    def predict(self, stamp_ns: int) -> Array:
        """The step to this stamp by a decaying velocity."""
        seconds = self._seconds_to(stamp_ns)
        return pose_from_vector(extrapolate(self._twist, seconds)[0] * (seconds <= MAX_GAP))

    def is_uninformative(self, stamp_ns: int, covariance: Array) -> bool:
        """Whether a step with this covariance says less of the speed than the prior does."""
        prior_sigmas = UNKNOWN_TWIST[:3] * self._seconds_to(stamp_ns)
        return bool(np.trace(covariance[:3, :3]) > prior_sigmas @ prior_sigmas)

    def advance(self, stamp_ns: int, step: Array, covariance: Array) -> Estimate:
        """Take a measured step, whose covariance is along and about the axes of the last pose."""
        seconds = max(self._seconds_to(stamp_ns), 1e-6)
        self._twist = pose_to_vector(step) / seconds
        self._twist_covariance = covariance / seconds**2
        self._measured_ns = stamp_ns
        self._statistics.add(self._twist, seconds)
        return self._move(stamp_ns, step, covariance, TrackingState.TRACKING, "")

    def coast(self, stamp_ns: int, note: str) -> Estimate:
        """Extrapolate without a measurement, for the reason in `note`."""
        if self._stamp_ns == self._measured_ns:
            self._twist = self._statistics.twist
        seconds, step = min(self._seconds_to(stamp_ns), MAX_GAP), self.predict(stamp_ns)
        self._twist = extrapolate(self._twist, seconds)[1]
        state, coasted = TrackingState.INITIALISING, seconds
        if self._measured_ns is not None:
            coasted = (stamp_ns - self._measured_ns) / 1e9
            state = TrackingState.COASTING if coasted <= self._max_coast else TrackingState.LOST
        # One wrong twist spoils every step since the last measurement, so each states what it adds.
        coasted = min(coasted, _MAX_COAST_TIME)
        variances = self._statistics.variances(coasted)
        variances = variances - self._statistics.variances(coasted - seconds)
        covariance = np.diag(variances)
        if seconds:
            self._twist_covariance = covariance / seconds**2
        return self._move(stamp_ns, step, covariance, state, note)

    def forecast(self, stamp_ns: int, note: str) -> Estimate:
        """As `coast`, but the next step still starts from the last pose."""
        return copy(self).coast(stamp_ns, note)

    def _seconds_to(self, stamp_ns: int) -> float:
        return 0.0 if self._stamp_ns is None else (stamp_ns - self._stamp_ns) / 1e9

    def _move(
        self, stamp_ns: int, step: Array, covariance: Array, state: TrackingState, note: str
    ) -> Estimate:
        self.covariance = propagate_covariance(self.pose, self.covariance, step, covariance)
        self.pose = orthonormalised(self.pose @ step)
        self._stamp_ns = stamp_ns
        return Estimate(
            stamp_ns,
            state,
            self.pose,
            self.covariance + MIN_COVARIANCE,
            self._twist,
            self._twist_covariance + MIN_COVARIANCE,
            note=note,
        )
