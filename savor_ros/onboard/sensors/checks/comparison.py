"""Compares one sensor's motion with another's, and finds the simplest error that explains the gap.

A hypothesis counts only if correcting for it removes most of the residual. That is evidence in
itself, so a modest residual that is explained is a mismatch, and one that is not must be gross.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from savor_ros.core.geometry import Array, rotation_to_vector

_MIN_INTERVALS = 5
_EXPLAINED = 0.45  # the most of the residual that a hypothesis may leave
_KEPT = 0.75  # of the intervals; the rest may hold a jump of the visual odometry
_DEAD = 0.2  # of the other's motion; a sensor that reads less is dead
_GROSS_SHARE = 0.2  # of the motion, added to `ResidualLimits.gross`
_LAGS = np.arange(-1.5, 1.51, 0.05)  # s, the clock offsets that are tried
_SIGNED_PERMUTATIONS = np.array(
    [
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ][1:]
)
_CHANGES = np.abs(_SIGNED_PERMUTATIONS - np.eye(3)).any(axis=2).sum(axis=1)
_PENALTY_PER_AXIS = 0.03  # these four raise a hypothesis's residual, by how freely it fits
_LAG_PENALTY = 1.1  # one parameter
_ROTATION_PENALTY = 1.3  # three
_BIAS_PENALTY = 1.8  # three, which fit any steady motion


class Outcome(Enum):
    """How a sensor's motion relates to the reference's."""

    UNKNOWN = "too little was measured, or too little moved"
    AGREES = "they agree"
    AXES = "turned or mirrored"
    SCALE = "scaled"
    CLOCK = "stamped late"
    BIAS = "biased"
    DEAD = "it hardly moves"
    OTHER_DEAD = "it reads many times the motion"
    UNEXPLAINED = "no simple reason fits"


@dataclass(frozen=True)
class ResidualLimits:
    """The limits on the mean residual of an interval, in the unit of what is compared."""

    floor: float  # noise
    share: float  # of the motion
    gross: float
    drift: float = 0.0  # a steady residual up to this is allowed
    turn: float = 0.0  # this and the next two: an error within these is only a rig a little off
    scale: float = 0.0
    lag: float = 0.0
    bias: float = 0.0  # in a second; the estimator finds a steady error up to this for itself
    is_level: bool = False  # the sensor measures the sum itself, so its noise does not add up


@dataclass(frozen=True, eq=False)
class Verdict:
    """The outcome of a comparison, with the size of the error found."""

    outcome: Outcome
    share: float = 0.0  # the residual over the motion
    figure: float = 0.0  # the scale, the lag or the bias
    axes: Array = field(default_factory=lambda: np.eye(3))  # take the reference to the suspect

    @property
    def differs(self) -> bool:
        return self.outcome not in (Outcome.UNKNOWN, Outcome.AGREES)

    @property
    def how(self) -> str:
        if self.outcome is Outcome.AXES:
            return _described(self.axes)
        if self.outcome is Outcome.SCALE:
            return f"it reads {self.figure:.3g} times the motion"
        if self.outcome is Outcome.CLOCK:
            return f"it is stamped {self.figure:+.2f} s late"
        return "it has a large bias" if self.outcome is Outcome.BIAS else self.outcome.value


@dataclass(frozen=True, eq=False)
class Comparison:
    """A suspect sensor against a reference, over the intervals between the times `edges`. `read`
    gives the suspect's motion between any edges.
    """

    edges: Array
    read: Callable[[Array], Array]
    reference: Array
    tolerance: ResidualLimits

    def residual(self, axes: Array | None = None, lag: float = 0.0) -> float:
        """The mean residual with the reference rotated and the suspect lagged; NaN if unknown."""
        reference = self.reference if axes is None else self.reference @ axes.T
        return float(self._size(self.read(self.edges + lag) - reference))

    def verdict(self) -> Verdict:
        limits, suspect, reference = self.tolerance, self.read(self.edges), self.reference
        known = np.isfinite((suspect + reference).sum(axis=1))
        if known.sum() < _MIN_INTERVALS:
            return Verdict(Outcome.UNKNOWN)
        suspect, reference = suspect[known], reference[known]
        sizes = self._size(np.array([suspect - reference, suspect, reference]))
        residual, own, motion = sizes.tolist()
        share = residual / max(motion, limits.floor)
        if residual < limits.floor + limits.share * motion:
            return Verdict(Outcome.AGREES if motion > limits.floor else Outcome.UNKNOWN, share)
        left, verdict = min(
            self._hypotheses(suspect, reference, share), key=lambda hypothesis: hypothesis[0]
        )
        if left < _EXPLAINED * min(residual, max(motion, limits.floor)):
            return Verdict(Outcome.AGREES, share) if self._is_slight(verdict) else verdict
        if own < _DEAD * motion:
            return Verdict(Outcome.DEAD, share)
        usual = float(np.median(self._norms(suspect - reference)))
        if usual < limits.gross + _GROSS_SHARE * motion:
            return Verdict(Outcome.UNKNOWN, share)
        return Verdict(Outcome.OTHER_DEAD if motion < _DEAD * own else Outcome.UNEXPLAINED, share)

    def _is_slight(self, verdict: Verdict) -> bool:
        limits = self.tolerance
        if verdict.outcome is Outcome.AXES:
            return bool(np.trace(verdict.axes) > 1 + 2 * np.cos(limits.turn))
        if verdict.outcome is Outcome.SCALE:
            return abs(verdict.figure - 1) < limits.scale
        if verdict.outcome is Outcome.BIAS:
            return verdict.figure < limits.bias
        return verdict.outcome is Outcome.CLOCK and abs(verdict.figure) < limits.lag

    def _hypotheses(
        self, suspect: Array, reference: Array, share: float
    ) -> list[tuple[float, Verdict]]:
        """Each possible error, with the penalised residual that correcting it leaves."""
        hypotheses = []
        drift = np.inf if self.tolerance.is_level else 0.0  # so that it scales with the motion
        own, motion = self._size(np.array([suspect, reference]), drift)
        if own > 0 and motion > self.tolerance.floor:
            left = float(self._size(suspect * motion / own - reference))
            hypotheses.append((left, Verdict(Outcome.SCALE, share, float(own / motion))))

        remainders = self._size(suspect @ _SIGNED_PERMUTATIONS - reference) * (
            1 + _PENALTY_PER_AXIS * _CHANGES
        )
        axes = _SIGNED_PERMUTATIONS[remainders.argmin()]
        hypotheses.append((float(remainders.min()), Verdict(Outcome.AXES, share, axes=axes)))

        remainders = self._size(self.read(self.edges + _LAGS[:, None]) - self.reference)
        remainders[np.isnan(remainders)] = np.inf
        lag = float(_LAGS[remainders.argmin()])
        hypotheses.append(
            (_LAG_PENALTY * float(remainders.min()), Verdict(Outcome.CLOCK, share, lag))
        )

        axes = _best_rotation(*self._signals(np.array([reference, suspect]), drift))
        left = float(self._size(suspect @ axes - reference))
        hypotheses.append((_ROTATION_PENALTY * left, Verdict(Outcome.AXES, share, axes=axes)))
        if not self.tolerance.is_level:  # there it is as likely the reference's tilt
            left = float(self._size(suspect - reference, drift=np.inf))
            bias = np.linalg.norm(np.mean(suspect - reference, 0)) / np.diff(self.edges).mean()
            hypotheses.append((_BIAS_PENALTY * left, Verdict(Outcome.BIAS, share, float(bias))))
        return hypotheses

    def _size(self, steps: Array, drift: float | None = None) -> Array:
        """The mean length of steps (…, N, 3) without the longest few. NaN if too few are known."""
        norms = np.sort(self._norms(steps, drift), axis=-1)
        count = np.isfinite(norms).sum(axis=-1)
        kept = np.ceil(_KEPT * count)
        total = np.where(np.arange(norms.shape[-1]) < kept[..., None], norms, 0.0).sum(axis=-1)
        return np.where(count < _MIN_INTERVALS, np.nan, total / np.maximum(kept, 1))

    def _norms(self, steps: Array, drift: float | None = None) -> Array:
        return np.sqrt((self._signals(steps, drift) ** 2).sum(axis=-1))

    def _signals(self, steps: Array, drift: float | None) -> Array:
        """Without the drift that is allowed; of a level, its sums about their mean."""
        known = np.isfinite(steps[..., :1])
        count, steps = known.sum(axis=-2, keepdims=True).clip(1), np.where(known, steps, 0.0)
        drift = self.tolerance.drift if drift is None else drift
        steps = steps - known * (steps.sum(axis=-2, keepdims=True) / count).clip(-drift, drift)
        if self.tolerance.is_level:
            steps = steps.cumsum(axis=-2)
            steps -= (steps * known).sum(axis=-2, keepdims=True) / count
        return np.where(known, steps, np.nan)


def _best_rotation(reference: Array, suspect: Array) -> Array:
    """By Kabsch's method; about an axis that the motion does not show, there is no turn."""
    products = suspect.T @ reference
    left, _, right = np.linalg.svd(products + 1e-3 * np.abs(products).max() * np.eye(3))
    return left @ np.diag([1.0, 1.0, np.linalg.det(left @ right)]) @ right


def _described(axes: Array) -> str:
    if np.abs(axes - axes.round()).max() > 1e-9:
        turn = np.degrees(rotation_to_vector(axes))
        about = "xyz"[np.abs(turn).argmax()]
        return f"it is turned by {np.linalg.norm(turn):.0f}°, mostly about {about}"
    sources = np.abs(axes).argmax(axis=1)
    changes = [
        f"{'xyz'[axis]} reads {'-' * int(axes[axis, source] < 0)}{'xyz'[source]}"
        for axis, source in enumerate(sources)
        if axes[axis, axis] != 1
    ]
    return f"{', '.join(changes)} of the vehicle{', as if mirrored' * int(np.linalg.det(axes) < 0)}"
