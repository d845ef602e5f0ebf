"""Fault detection for one aiding sensor: a χ² test of its innovations over the window."""

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.optimization.factor import Linearisation

_MIN_MEASUREMENTS = 3  # so that two are left without the worst
MAX_RATIO = 4.0  # of the RMS innovation to the configured noise; more is a fault
# Passes in a row (a keyframe each) to be trusted: one at first, times this after each fault.
_BACKOFF, _MAX_PASSES = 8, 200


class InnovationGate:
    """Decides whether a sensor is used, and inflates its noise to match its innovations.

    A reading is marginalised only a window after its first use, so a sensor that fails the test in
    between leaves nothing in the prior.
    """

    def __init__(self) -> None:
        self.noise_inflation = 1.0  # times the configured noise
        self.is_trusted = self.contradicts = False  # neither, until there is enough to test
        self._passes, self._passes_needed = 0, 1

    def update(self, factor: Linearisation, covariance: Array) -> None:
        count = len(factor.residuals)
        if count < _MIN_MEASUREMENTS:
            return
        kept = np.arange(count) != factor.errors.argmax()  # one spike is not a fault
        jacobian = factor.dense(len(covariance))[kept].reshape(-1, len(covariance))
        residuals = factor.residuals[kept].ravel()
        innovation = (
            jacobian @ covariance @ jacobian.T + np.eye(len(residuals)) / self.noise_inflation**2
        )
        ratio = float(
            np.sqrt(abs(residuals @ np.linalg.solve(innovation, residuals)) / len(residuals))
        )
        if ratio < MAX_RATIO:
            self.noise_inflation = max(ratio, 1.0)
            self._passes += 1
            if self._passes >= self._passes_needed:
                self.is_trusted, self.contradicts = True, False
            return
        if not self.contradicts:
            self._passes_needed = min(_BACKOFF * self._passes_needed, _MAX_PASSES)
        self.is_trusted, self.contradicts, self._passes = False, True, 0
