"""Whether one sensor agrees with the rest: a χ² test of its innovations over the window."""

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.optimization.factor import Linearisation

_LEAST_MEASUREMENTS = 3
_LIMIT = 4.0  # times its stated noise
_PROBATION = 8  # times longer that it must agree after each contradiction, from one keyframe
_LONGEST_PROBATION = 200


class Agreement:
    """A sensor enters the marginal prior a window after it enters the solution. So one that is
    found out in between is dropped without a trace."""

    def __init__(self) -> None:
        self.noise = 1.0  # times the stated noise
        self.is_trusted = self.contradicts = False
        self._passes, self._needed = 0, 1

    def test(self, factor: Linearisation, covariance: Array) -> None:
        count = len(factor.residuals)
        if count < _LEAST_MEASUREMENTS:
            return
        kept = np.arange(count) != factor.errors.argmax()  # one spike is not a fault
        jacobian = factor.dense(len(covariance))[kept].reshape(-1, len(covariance))
        residuals = factor.residuals[kept].ravel()
        spread = jacobian @ covariance @ jacobian.T + np.eye(len(residuals)) / self.noise**2
        ratio = float(np.sqrt(abs(residuals @ np.linalg.solve(spread, residuals)) / len(residuals)))
        if ratio < _LIMIT:
            self.noise = max(ratio, 1.0)
            self._passes += 1
            if self._passes >= self._needed:
                self.is_trusted, self.contradicts = True, False
            return
        if not self.contradicts:
            self._needed = min(_PROBATION * self._needed, _LONGEST_PROBATION)
        self.is_trusted, self.contradicts, self._passes = False, True, 0
