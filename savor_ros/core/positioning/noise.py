"""Learns the noise of a source of fixes from how they differ from the odometry.

    fix − odometry = drift + wander + white noise

The drift is the odometry's, and grows with distance. The wander is the source's own: a Gauss–Markov
process, as from refraction or from the filter inside a receiver. A bank of Kalman filters, one for
each combination of the three sizes and the correlation time, gives their marginal likelihoods.
Where the fixes cannot tell wander from drift, a prior around the expected noise and the odometry's
model decides.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.positioning.chain import Drift

LOG_PRIOR_STEP = 1.5  # how much less likely a sigma is for each doubling or halving of it
_DRIFTS = 2.0 ** np.arange(-1, 7)  # times the odometry's model
_WHITES = np.array([0.3, 0.7, 0.9, 1.05])  # times what changes from one fix to the next
_WANDERS = np.append(0.0, 2.0 ** np.arange(-1, 7.5, 0.75))  # times the same
_MEMORIES = np.array([0.25, 1.0])  # times the usual correlation time; a slower error is drift
_WANDER_COST = 7.0  # how much less likely an unexpected wander is: as a drift of 25 times the model
_JUMP_COST = 7.0  # how much less likely a jump is than none, at each fix
_UNKNOWN = 1e3  # m, the sigma of the first fix's offset


@dataclass(frozen=True)
class FixNoise:
    """The sigmas of one axis of a fix, in metres."""

    white: float
    wander: float = 0.0
    correlation_time: float = 1.0  # s, of the wander

    @property
    def total(self) -> float:
        return float(np.hypot(self.white, self.wander))


@dataclass(frozen=True, eq=False)
class FixComparison:
    """N fixes beside the odometry: complex numbers in the plane, or real ones in height."""

    fixes: Array
    relative: Array  # each fix's sigma over the usual one
    # The rest are of the N − 1 intervals. The fixes move by an unknown gain times `steps`.
    steps: Array
    metres: Array
    seconds: Array
    blind_variances: Array  # (N − 1, 2) that coasting adds to a position and to an angle


def learnt(comparison: FixComparison, drift: Drift, expected: FixNoise) -> tuple[FixNoise, float]:
    """The most probable noise, and the factor by which the odometry's drift exceeds its model.

    The `expected` white noise is all that changes from one fix to the next.
    """
    white, memory = expected.white, expected.correlation_time
    sizes = _DRIFTS, white * _WHITES, white * _WANDERS, memory * _MEMORIES
    bank = np.reshape(np.meshgrid(*sizes), (len(sizes), -1))
    drifts, whites, wanders, memories = bank
    doublings = np.abs(np.log2([drifts, np.hypot(whites, wanders) / expected.total])).sum(axis=0)
    costs = LOG_PRIOR_STEP * (doublings + (memories != memory))
    costs += _WANDER_COST * (wanders > 0) * (not expected.wander)
    best = bank[:, np.argmin(costs + _surprise(comparison, drift, bank))].tolist()
    return FixNoise(*best[1:]), best[0]


def _surprise(one: FixComparison, drift: Drift, bank: Array) -> Array:
    """Minus the log likelihood of the fixes, under each column of the bank.

    A filter's state is the true position, the gain, the gain's change in a metre, and the wander.
    Variances are those of one axis.
    """
    drifts, whites, wanders, memories = bank
    axes, count = 2 if np.iscomplexobj(one.fixes) else 1, len(drifts)
    mean = np.zeros((4, count), one.fixes.dtype)
    covariance = np.zeros((4, 4, count), one.fixes.dtype)
    mean[0], covariance[0, 0], covariance[1, 1] = one.fixes[0], _UNKNOWN**2, 1.0
    covariance[2, 2], covariance[3, 3] = drifts * drift.curvature**2, wanders**2
    walks = np.outer([drift.position, drift.turn], drifts) ** 2
    surprise = np.zeros(count)
    for index, (fix, relative) in enumerate(zip(one.fixes, one.relative, strict=True)):
        if index:
            metres, kept = one.metres[index - 1], np.exp(-one.seconds[index - 1] / memories)
            for part in (mean, covariance):
                _carry(part, one.steps[index - 1], metres, kept)
            _carry(covariance.swapaxes(0, 1), np.conj(one.steps[index - 1]), metres, kept)
            covariance[0, 0] += metres * walks[0] + one.blind_variances[index - 1, 0]
            covariance[1, 1] += metres * walks[1] + one.blind_variances[index - 1, 1]
            covariance[3, 3] += (1 - kept**2) * wanders**2
        innovation = fix - mean[0] - relative * mean[3]
        cross = covariance[:, 0] + relative * covariance[:, 3]
        variance = (cross[0] + relative * cross[3]).real + (relative * whites) ** 2
        # Multipath begins and ends with a jump, which says nothing of the noise.
        square = (innovation * innovation.conj()).real / axes
        plain, jumped = (axes / 2 * (np.log(v) + square / v) for v in (variance, variance + square))
        jump = square * (jumped + _JUMP_COST < plain)
        surprise += np.minimum(plain, jumped + _JUMP_COST)
        covariance[0, 0] += jump
        cross[0] += jump
        gain = cross / (variance + jump)
        mean += gain * innovation
        covariance -= gain[:, None] * cross.conj()
    return surprise


def _carry(rows: Array, step: complex, metres: float, kept: Array) -> None:
    """Multiply by the filter's transition matrix, in place."""
    rows[0] += step * rows[1]
    rows[1] += metres * rows[2]
    rows[3] *= kept
