"""Joins a new estimator's track to the last pose of the one before it."""

from dataclasses import replace

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import invert, propagate_covariance
from savor_ros.onboard.odometry.motion_model import MAX_GAP
from savor_ros.onboard.odometry.shift import Shift


class Continuation:
    """The new track starts at that pose, and inherits its covariance."""

    def __init__(self, last: Estimate) -> None:
        self._last, self._covariance = last, last.pose_covariance.copy()
        self._shift: Shift | None = None

    def of(self, estimate: Estimate) -> Estimate:
        start = self._last.odom_from_base
        if self._shift is None:
            self._shift = Shift(start @ invert(estimate.odom_from_base))
            gap = estimate.time - self._last.time  # in which the vehicle moved unmeasured
            missed = start[:3, :3] @ self._last.twist[:3] * gap * (0 < gap < MAX_GAP)
            self._covariance[:3, :3] += np.outer(missed, missed)
        estimate = self._shift.of(estimate)
        step = invert(start) @ estimate.odom_from_base
        inherited = propagate_covariance(start, self._covariance, step, np.zeros((6, 6)))
        return replace(estimate, pose_covariance=estimate.pose_covariance + inherited)
