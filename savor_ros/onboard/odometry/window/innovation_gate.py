"""Fault detection for one aiding sensor: the noise that its innovations over the window show."""

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.optimization.factor import Linearisation

_MIN_MEASUREMENTS = 3  # so that two are left without the worst
_MAX_RATIO = 4.0  # of the noise that is found to the noise that is stated; more is a fault
_RATIOS = 2.0 ** np.arange(0, 12, 0.25)  # that are tried
_PLAUSIBLE = 0.5  # of log likelihood, by which a lower ratio may fall short of the best: one sigma
_MAX_LEVERAGE = 1 - 1e-6  # the share of a residual that a fit can be told to have absorbed
# Passes in a row (a keyframe each) to be trusted: one at first, times this after each fault.
_BACKOFF, _MAX_PASSES = 8, 200


class InnovationGate:
    """Decides whether a sensor is used, and inflates its noise to match its innovations.

    A reading is marginalised only a window after its first use, so a sensor that fails the test in
    between leaves nothing in the prior.
    """

    def __init__(self) -> None:
        self.noise_inflation = 1.0  # times the stated noise
        self.is_trusted = self.contradicts = False  # neither, until there is enough to test
        self._passes, self._passes_needed = 0, 1

    def update(
        self, factor: Linearisation, covariance: Array, slack: Array, step: Array | None = None
    ) -> None:
        """Test a factor against a solution with this `covariance`, which may also be off by the
        step `slack`. If the factor took part in the solution, give it as it was linearised for the
        last `step`. If not, give it linearised at the solution."""
        if len(factor.residuals) < _MIN_MEASUREMENTS:
            return
        values, spreads = innovations(factor, covariance, slack, step)
        variances = spreads + (_RATIOS[:, None] / self.noise_inflation) ** 2
        likelihoods = -(np.log(variances) + values**2 / variances).sum(axis=1) / 2
        ratio = float(_RATIOS[(likelihoods > likelihoods.max() - _PLAUSIBLE).argmax()])
        if ratio < _MAX_RATIO:
            self.noise_inflation = ratio
            self._passes += 1
            if self._passes >= self._passes_needed:
                self.is_trusted, self.contradicts = True, False
            return
        if not self.contradicts:
            self._passes_needed = min(_BACKOFF * self._passes_needed, _MAX_PASSES)
        self.is_trusted, self.contradicts, self._passes = False, True, 0


def innovations(
    factor: Linearisation, covariance: Array, slack: Array, step: Array | None
) -> tuple[Array, Array]:
    """What a solution without these measurements would leave of them, and the variance of that
    solution's predictions, along axes in which they are independent. The worst measurement is left
    out, since one spike is not a fault.

    Residuals r after a fit have the covariance R − H·P·Hᵀ, so the fit hides part of any error. With
    R = I, the innovations are (I − H·P·Hᵀ)⁻¹ · r.
    """
    kept = np.arange(len(factor.residuals)) != factor.errors.argmax()
    jacobian = factor.dense(len(covariance))[kept].reshape(-1, len(covariance))
    values, spread = factor.residuals[kept].ravel(), jacobian @ covariance @ jacobian.T
    if step is not None:
        roots = np.repeat(np.sqrt(factor.weights()[kept]), factor.residuals.shape[1])
        leverages, axes = np.linalg.eigh(roots[:, None] * spread * roots)
        unfitted = (axes / (1 - leverages.clip(0.0, _MAX_LEVERAGE))) @ axes.T
        values = unfitted @ (roots * (values - jacobian @ step)) / roots
        spread = (unfitted - np.eye(len(roots))) / roots / roots[:, None]
    variances, axes = np.linalg.eigh(spread + np.outer(jacobian @ slack, jacobian @ slack))
    return values @ axes, np.maximum(variances, 0.0)
