"""Finds stretches of fixes that lie to one side of the rest, as multipath puts them.

Such a stretch begins and ends with a step that the odometry did not measure. A step is tested for
between each two fixes, by generalised least squares over the fixes around it:

    fix = shift + gain · track + step · (whether the fix comes after it) + noise

The gain is free, so that neither a turn of the whole track nor its scale can hide a step or pass
for one. Places are complex numbers: east + north·j.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from savor_ros.core.geometry import Array
from savor_ros.core.positioning.alignment import BLIND_BREAK, GATE, FixAlignment
from savor_ros.core.positioning.chain import Chain, drift_distances
from savor_ros.core.positioning.noise import FixNoise

# Fixes on each side of a step that measure it. A narrow window suits a short stretch, and a wide
# one shows a smaller step.
_LEAST_SIDE, _NARROW, _WIDE = 4, 10, 30
# The sigmas from which a step counts, among so many fixes. Among few, a step that is missed turns
# the whole track. Among many, a wander has more chances to pass for one.
_FIX_COUNTS, _STEP_SIGMAS = (30, 120), (4.5, 6.0)
_HINT_SIGMAS = 2.0  # in the narrow window, from which the wide one is worth its cost
_LEAST_STEP = 0.3  # m; the odometry itself may slip by less
_MOST_PASSES = 6  # a step can hide the next one, until it is found
_AT_ONCE = 100  # steps that are tested together, which bounds the memory
_MOST_CORRELATION = 0.95
_ABSENT = 1e12  # m², the variance of a place in a window that holds no fix


@dataclass(frozen=True)
class OffsetStretch:
    """A run of fixes that lies to one side of the majority."""

    first: int  # its first and last rows
    last: int
    offset: complex  # m from where the majority would have it
    share: float  # of all the fixes, that lie at this offset here or elsewhere


class StepSearch:
    """Looks for steps among a source's fixes. `track` has the odometry's place at each of them."""

    def __init__(
        self,
        chain: Chain,
        times: Array,
        track: Array,
        fixes: Array,
        alignment: FixAlignment,
        relative: Array | float = 1.0,
    ) -> None:
        """`relative` is each fix's sigma over the usual one."""
        relative = np.broadcast_to(relative, times.shape)
        self._chain, self._count = chain, len(times)
        self._rows = rows = np.flatnonzero(_has_company(alignment, relative))
        self._times, self._relative = times[rows], relative[rows]
        self._track, self._fixes = track[rows], fixes[rows]

    def stretches(self, noise: FixNoise, inflation: float = 1.0) -> list[OffsetStretch]:
        """The stretches that this noise cannot explain, nor so many times the odometry's drift."""
        if len(self._rows) < 2 * _LEAST_SIDE:
            return []
        cuts = np.empty(0, int)  # a cut lies before the fix of its number
        for _ in range(_MOST_PASSES):
            if not len(new := self._more_cuts(cuts, noise, inflation)):
                break
            cuts = np.union1d(cuts, new)
        if not len(cuts):
            return []
        offsets, level_of = _levels(*self._steps(cuts, cuts, noise, inflation))
        edges = np.r_[0, cuts, len(self._rows)]
        shares = np.bincount(level_of, np.diff(edges)) / len(self._rows)
        firsts = np.r_[0, self._rows[cuts]].tolist()
        lasts = np.r_[self._rows[cuts - 1], self._count - 1].tolist()
        return [
            OffsetStretch(first, last, offsets[level] - offsets[shares.argmax()], shares[level])
            for first, last, level in zip(firsts, lasts, level_of, strict=True)
            if level != shares.argmax()
        ]

    def _more_cuts(self, cuts: Array, noise: FixNoise, inflation: float) -> Array:
        """The cuts that stand out once these are known.

        A step that undoes a known one is expected, so it needs less evidence.
        """
        every = np.arange(len(self._rows))
        steps, sigmas = self._steps(every, cuts, noise, inflation)
        misses = abs(steps[:, None] + steps[cuts]) / np.hypot(sigmas[:, None], sigmas[cuts])
        usual = np.interp(len(every), _FIX_COUNTS, _STEP_SIGMAS)
        needed = np.where((misses < GATE).any(axis=1), GATE, usual)
        scores = abs(steps) / sigmas
        scores[(scores < needed) | (abs(steps) < _LEAST_STEP) | np.isin(every, cuts)] = 0.0
        return np.flatnonzero((scores > 0) & (scores == maximum_filter1d(scores, 2 * _WIDE + 1)))

    def _steps(
        self, at: Array, cuts: Array, noise: FixNoise, inflation: float
    ) -> tuple[Array, Array]:
        """The step at each of these cuts, and the sigma of one of its axes."""
        steps, sigmas = np.zeros(len(at), complex), np.full(len(at), np.inf)
        rows = np.arange(len(at))
        for side in (_NARROW, _WIDE):
            for part in (rows[first : first + _AT_ONCE] for first in range(0, len(rows), _AT_ONCE)):
                step, sigma = self._fitted(at[part], side, cuts, noise, inflation)
                is_surer = sigma < sigmas[part]
                steps[part[is_surer]], sigmas[part[is_surer]] = step[is_surer], sigma[is_surer]
            rows = np.flatnonzero(abs(steps) > _HINT_SIGMAS * sigmas)
        return steps, sigmas

    def _fitted(
        self, at: Array, side: int, cuts: Array, noise: FixNoise, inflation: float
    ) -> tuple[Array, Array]:
        """The same, by so many fixes on each side.

        No window reaches across another of `cuts`, or across a time when the odometry coasted.
        """
        walls = np.union1d(cuts, self._breaks)
        start = walls[np.maximum(walls.searchsorted(at) - 1, 0)][:, None]
        end = walls[walls.searchsorted(at, "right")][:, None]
        window = at[:, None] + np.arange(-side, side)
        is_held, window = (window >= start) & (window < end), np.clip(window, start, end - 1)
        covariances = self._covariances(window, noise, inflation)
        covariances += _ABSENT * ~is_held[:, :, None] * np.eye(2 * side)

        is_after = np.broadcast_to(np.arange(2 * side) >= side, window.shape)
        track, fixes = (one[window] - one[at, None] for one in (self._track, self._fixes))
        columns = np.stack([np.ones(window.shape), track, is_after, fixes], axis=2)
        whitened = np.linalg.solve(np.linalg.cholesky(covariances), columns.view(float))
        design, measured = np.split(np.ascontiguousarray(whitened).view(complex), [3], axis=2)
        transposed = design.conj().swapaxes(1, 2)
        # The gain's prior holds it in a hover, and the other two only keep the matrix regular.
        inverse = np.linalg.inv(transposed @ design + np.diag([1e-6, 1.0, 1e-6]))
        fitted = inverse @ transposed @ measured
        misfit = _misfit((measured - design @ fitted)[:, :, 0], is_held.sum(axis=1))

        is_testable = np.minimum(at - start[:, 0], end[:, 0] - at) >= _LEAST_SIDE
        is_testable &= ~np.isin(at, self._breaks)
        return fitted[:, 2, 0] * is_testable, np.sqrt(inverse[:, 2, 2].real * misfit)

    def _covariances(self, window: Array, noise: FixNoise, inflation: float) -> Array:
        """Of one axis of the fixes against the track, within each window of rows."""
        times, relative, drift = self._times[window], self._relative[window], self._chain.drift
        metres, blind = (one[window] - one[window[:, :1]] for one in (self._metres, self._blind))
        near, far = (f(metres[:, :, None], metres[:, None]) for f in (np.minimum, np.maximum))
        walk = drift.position**2 * near + drift.turn**2 * near**2 * (far / 2 - near / 6)
        bend = (drift.curvature * near * far / 2) ** 2
        kept = np.exp(-abs(times[:, :, None] - times[:, None]) / noise.correlation_time)
        own = noise.wander**2 * kept + noise.white**2 * np.eye(window.shape[1])
        own *= relative[:, :, None] * relative[:, None]
        coasted = np.minimum(blind[:, :, None], blind[:, None])
        return own + inflation**2 * walk + inflation * bend + coasted

    @cached_property
    def _metres(self) -> Array:
        return np.interp(self._times, self._chain.track.times, drift_distances(self._chain.track))

    @cached_property
    def _blind(self) -> Array:
        return self._chain.blind_variances(self._times)[:, 0]

    @cached_property
    def _breaks(self) -> Array:
        """The cuts across which the odometry coasted, and both ends."""
        blind = np.diff(self._chain.blind_seconds(self._times))
        return np.r_[0, np.flatnonzero(blind > BLIND_BREAK) + 1, len(self._times)]


def levelled(fixes: Array, stretches: list[OffsetStretch]) -> Array:
    """A copy of the fixes, with each stretch moved into line with the rest."""
    fixes = fixes.copy()
    for stretch in stretches:
        fixes[stretch.first : stretch.last + 1] -= stretch.offset
    return fixes


def _has_company(alignment: FixAlignment, relative: Array) -> Array:
    """Which fixes agree with two of their four neighbours. A lone wild fix does not."""
    residuals, company = np.concatenate(alignment.residuals), np.zeros(len(relative), int)
    for lag in (1, 2):
        gates = GATE * alignment.white_noise * np.hypot(relative[lag:], relative[:-lag])
        agrees = abs(residuals[lag:] - residuals[:-lag]) <= np.maximum(gates, _LEAST_STEP)
        company[lag:] += agrees
        company[:-lag] += agrees
    return company >= 2


def _misfit(residuals: Array, counts: Array) -> Array:
    """How many times the noise of each window exceeds its model, in variance.

    Whitened residuals that follow each other show a wander that the model lacks, and a wander
    passes for a step far sooner than white noise does.
    """
    squares = (abs(residuals) ** 2).sum(axis=1) + 1e-12
    alike = (residuals[:, 1:] * residuals[:, :-1].conj()).real.sum(axis=1) / squares
    alike = np.clip(alike, 0.0, _MOST_CORRELATION)
    return np.maximum(squares / (2 * np.maximum(counts - 3, 1)), 1.0) * (1 + alike) / (1 - alike)


def _levels(steps: Array, sigmas: Array) -> tuple[list[complex], list[int]]:
    """The distinct offsets that these steps lead to, and which holds before and after each step."""
    offsets, variances, level_of = [0j], [0.0], [0]
    for step, sigma in zip(steps.tolist(), sigmas.tolist(), strict=True):
        offset, variance = offsets[level_of[-1]] + step, variances[level_of[-1]] + sigma**2
        misses = abs(offset - np.array(offsets)) / np.sqrt(variance + np.array(variances))
        if misses.min() < GATE:
            level_of.append(int(misses.argmin()))
        else:
            level_of.append(len(offsets))
            offsets.append(offset)
            variances.append(variance)
    return offsets, level_of
