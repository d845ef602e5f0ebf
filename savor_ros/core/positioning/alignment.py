"""Fits a track to fixes in the plane, a stretch at a time, so that its drift does not count.

Places are complex numbers: east + north·j.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from savor_ros.core.geometry import Array

LEAST_FIXES = 3
GATE = 3.7  # sigmas of one axis, as a radius: one true fix in a thousand lies outside
_MOST_RESCALE = 0.2  # an odometry's scale is right to this, even by one beam
_MEDIAN_RADIUS = 1.177  # of a round Gaussian, in sigmas
_LEAST_NOISE = 0.01  # m
BLIND_BREAK = 1.5  # blind seconds between two fixes, after which the track is fitted anew
_MOST_CORRELATION = 0.95


@dataclass(frozen=True, eq=False)
class FixAlignment:
    """The residuals of fixes after a robust similarity fit of each stretch of track."""

    residuals: list[Array]  # of each stretch: from the fitted track to each fix

    @cached_property
    def distances(self) -> Array:
        return abs(np.concatenate(self.residuals))

    @property
    def noise(self) -> float:
        """The sigma of one axis of a fix, from the median so that outliers do not count."""
        return max(float(np.median(self.distances)) / _MEDIAN_RADIUS, _LEAST_NOISE)

    @property
    def agrees(self) -> Array:
        return self.distances < GATE * self.noise

    @property
    def white_noise(self) -> float:
        """The part of the noise that is new with each fix."""
        changes = abs(np.diff(np.concatenate(self.residuals)[self.agrees]))
        return max(float(np.sqrt(np.mean(changes**2) / 4)), _LEAST_NOISE)

    @property
    def independent_count(self) -> float:
        residuals = np.concatenate(self.residuals)[self.agrees]
        return len(residuals) / correlation_length(
            np.column_stack([residuals.real, residuals.imag])
        )

    def cost(self, noise: float) -> float:
        """The mean squared residual in these sigmas, in which a wild fix counts as one at the gate.

        The worst stretches are left out, since a jump may lie in them.
        """
        costs = sorted(np.mean(np.minimum(abs(one) / noise, GATE) ** 2) for one in self.residuals)
        return float(np.mean(costs[: len(costs) - (len(costs) + 5) // 8]))


def correlation_length(errors: Array) -> float:
    """How many consecutive errors (N, d) are worth one independent error, by autocorrelation."""
    correlation = (errors[1:] * errors[:-1]).sum() / ((errors**2).sum() + 1e-12)
    correlation = np.clip(correlation - (errors.size + 1) ** -0.5, 0.0, _MOST_CORRELATION)
    return float((1 + correlation) / (1 - correlation))


def as_complex(points: Array) -> Array:
    return points[:, 0] + 1j * points[:, 1]


def align(track: Array, fixes: Array, stretches: list[Array]) -> FixAlignment:
    """Fit each stretch to its fixes. `track` has the odometry's place at the time of each fix."""
    residuals = []
    for rows in stretches:
        gain, shift = robust_similarity(track[rows], fixes[rows])
        spent = np.sqrt(len(rows) / max(len(rows) - 2, 1))  # a fit takes up two fixes' noise
        residuals.append(spent * (fixes[rows] - gain * track[rows] - shift))
    return FixAlignment(residuals)


def robust_similarity(track: Array, fixes: Array) -> tuple[complex, complex]:
    """Gain and shift, such that fixes ≈ gain · track + shift. A third of the fixes may be wild."""
    count = len(track)
    pairs = [(slice(lag, None), slice(-lag)) for lag in {count // 2, count // 3, count // 5} if lag]
    ratios = [(fixes[a] - fixes[b]) * (track[a] - track[b]).conj() for a, b in pairs]
    gain = np.exp(1j * np.angle(np.exp(1j * np.angle(np.concatenate([[1], *ratios]))).sum()))
    shifts = fixes - gain * track
    shift = np.median(shifts.real) + 1j * np.median(shifts.imag)
    for _ in range(6):
        residuals = abs(fixes - gain * track - shift)
        weights = 1 / (1 + (residuals / (2 * np.median(residuals) + _LEAST_NOISE)) ** 2) ** 2
        start, end = (weights @ places / weights.sum() for places in (track, fixes))
        gain = weights @ ((fixes - end) * (track - start).conj()) + 1e-12
        scale = abs(gain) / (weights @ abs(track - start) ** 2 + 1e-12)
        gain *= min(max(scale, 1 - _MOST_RESCALE), 1 + _MOST_RESCALE) / abs(gain)
        shift = end - gain * start
    return complex(gain), complex(shift)


def stretches_of(blind_seconds: Array, size: int) -> list[Array]:
    """Split the fixes into stretches of about `size` rows, cut where the odometry coasted.

    `blind_seconds` is the total time of coasting up to each fix. No cut is made that would leave a
    stretch too short to fit.
    """
    cuts = [0]
    for cut in np.flatnonzero(np.diff(blind_seconds) > BLIND_BREAK) + 1:
        if min(cut - cuts[-1], len(blind_seconds) - cut) > 2 * LEAST_FIXES:
            cuts.append(int(cut))
    parts = np.split(np.arange(len(blind_seconds)), cuts[1:])
    return [rows for part in parts for rows in np.array_split(part, max(len(part) // size, 1))]
