"""One source of position fixes in a pose graph: its noise, its outlier gate and its factor."""

from copy import copy
from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from savor_ros.core.arrays import runs
from savor_ros.core.factors.position_fix import PositionFix, Wander
from savor_ros.core.geometry import Array, transform
from savor_ros.core.optimization.state import State
from savor_ros.core.positioning import parameters as layout
from savor_ros.core.positioning.alignment import (
    GATE,
    LEAST_FIXES,
    FixAlignment,
    align,
    as_complex,
    stretches_of,
)
from savor_ros.core.positioning.chain import Chain, drift_distances
from savor_ros.core.positioning.multipath import OffsetStretch, StepSearch, levelled
from savor_ros.core.positioning.noise import FixComparison, FixNoise, learnt

_AXES = [0, 0, 1]  # spreads a pair of numbers, for the plane and for depth, over x, y and z
_LEAST_NOISE = np.array([0.01, 0.05])  # m; depth by pressure is smooth, but has the tide in it
_MEDIAN_CHANGE = 0.954  # of white noise from one sample to the next, in sigmas
_MIN_FIXES_FOR_NOISE = 12  # fixes, to find their noise
_WANDER_MARGIN = 1.5  # of the gate: a dive lasts few correlation times, so it shows only a part
_LEAST_INTERVAL = 0.01  # s; fixes that share a stamp would make the wander's prior singular
_RUN_COST, _OUTLIER_COST = 8.0, 5.0  # squared sigmas; a true fix costs 3
_ABRUPT = 5.0  # sigmas from one fix to the next
_BRIDGED = 120.0  # s of offset fixes that are left out; over longer the odometry needs their shape


@dataclass(frozen=True, eq=False)
class SourceKind:
    """The error model of a type of source."""

    name: str
    label: str  # what messages call it
    offset: slice  # an error of all its fixes, among the parameters
    sigma: float  # m, where it states none
    correlation_times: tuple[float, float]  # s, usual for its wander in the plane and in depth
    stretch: int  # fixes that are enough to fit the track to
    is_smooth: bool  # a filter's output, whose error may be far more than its changes show
    gate: float = GATE  # sigmas


# An odometry's climb errs with the vehicle's trim, so a slow error in depth is taken for drift.
USBL = SourceKind(
    name="usbl",
    label="USBL",
    offset=layout.USBL_OFFSET,
    sigma=1.0,
    correlation_times=(60.0, 15.0),
    stretch=40,
    is_smooth=False,
)
NAVIGATION = SourceKind(
    name="navigation",
    label="vehicle's navigation",
    offset=layout.NAVIGATION_OFFSET,
    sigma=0.5,
    correlation_times=(120.0, 120.0),
    stretch=15,
    is_smooth=True,
)
# The DVL's graph has gated these fixes already.
GNSS = replace(
    USBL, name="gnss", label="GNSS", sigma=3.0, correlation_times=(60.0, 60.0), gate=np.inf
)


class Source:
    """Gates and weighs fixes that are in the map's east and north, and within the chain's time."""

    is_used: Array  # these two say which fixes pass the gate, in the plane and in depth
    is_depth_used: Array
    is_offset: Array  # which lie in one of the `offset_stretches`, and are moved into line
    is_set_aside: Array  # which lie in a brief one, and are never used

    def __init__(self, kind: SourceKind, chain: Chain, records: Array) -> None:
        self.kind, self.times = kind, records["time"]
        self.has_depth = np.isfinite(records["depth"])
        self.positions = np.column_stack([records["place"], -np.nan_to_num(records["depth"])])
        self.track = transform(chain.track.at(self.times), records["lever"])
        self.residuals = np.zeros_like(self.positions)
        nodes, shares, bases = chain.around(self.times)
        points = transform(bases, records["lever"][:, None])
        self._all = PositionFix(nodes, shares, points, self.positions, self.residuals, kind.offset)

        is_stated = records["sigma"] > 0
        stated = np.median(records["sigma"][is_stated]) if is_stated.any() else kind.sigma
        self.stated_sigma = float(stated)
        self._relative = np.where(is_stated, records["sigma"] / stated, 1.0)[:, None]
        self._given = as_complex(self.positions)
        self._learn(chain, self._offset_stretches(chain) if kind is USBL else [])

    @property
    def is_rejected(self) -> Array:
        """Which fixes are not believed as they were given."""
        return ~self.is_used | self.is_offset

    @property
    def misses(self) -> Array:
        """From the solved track to each fix as it was given, as east + north·j."""
        return as_complex(self.residuals) + self._given - as_complex(self.positions)

    @property
    def sigma(self) -> float:
        """The learnt noise of east and of north."""
        return self.noise[0].total

    @property
    def shared_sigmas(self) -> Array:
        """The sigmas (3,) of an error that all the fixes share.

        No residual shows such an error, so a smooth source is taken to have as much of it as its
        stated sigma leaves room for.
        """
        totals = np.array([noise.total for noise in self.noise])[_AXES]
        return self.kind.is_smooth * np.sqrt(np.maximum(self.stated_sigma**2 - totals**2, 0.0))

    @property
    def outlier_cost(self) -> float:
        """The penalty for the rejected fixes, in squared sigmas.

        Multipath comes in runs that begin and end abruptly, so such a run costs little. A run that
        the track drifts into gradually costs in full.
        """
        errors, cost = self.residuals / self._sigmas, 0.0
        steps = np.r_[np.inf, np.linalg.norm(np.diff(errors, axis=0), axis=1), np.inf]
        is_gated = ~self.is_used | (self.has_depth & ~self.is_depth_used)
        for first, last in runs(is_gated & ~self.is_set_aside):
            is_abrupt = min(steps[first], steps[last + 1]) > _ABRUPT
            cost += _RUN_COST + (last + 1 - first) * (_OUTLIER_COST if is_abrupt else GATE**2)
        return cost

    def reopened(self) -> "Source":
        """A copy that has forgotten which fixes the last solutions rejected."""
        other = copy(self)
        other.is_used = self._first_inliers
        other.is_depth_used = self._first_inliers & self.has_depth
        return other

    def white_sigmas(self, step_variances: Array) -> Array:
        """The sigmas (M, 3) of the fixes, less their wander. The odometry that ties a fix to its
        two nodes adds a part of the variances (K − 1, 3) of the step between those."""
        whites = self._relative * np.array([noise.white for noise in self.noise])[_AXES]
        steps = np.minimum(self._all.nodes[:, 0], len(step_variances) - 1)
        ties = step_variances[steps] * self._all.shares.prod(axis=1, keepdims=True)
        return np.sqrt(np.maximum(whites, _LEAST_NOISE[_AXES]) ** 2 + ties)

    def factor(self, white_sigmas: Array, first_parameter: int) -> PositionFix:
        """The factor of the fixes in use. Their wander takes parameters from this index on."""
        used = np.column_stack([self.is_used, self.is_used, self.is_depth_used])
        _, sigmas, memories = np.transpose([astuple(self.noise[axis]) for axis in _AXES])
        wander = None
        if len(axes := np.flatnonzero(sigmas)):
            indices = first_parameter + np.arange(len(used) * len(axes)).reshape(len(used), -1)
            seconds = np.maximum(np.diff(self.times, prepend=-np.inf), _LEAST_INTERVAL)
            kept = np.exp(-seconds[:, None] / memories[axes])
            wander = Wander(indices, axes, kept, self._relative * sigmas[axes])
        return replace(self._all, weights=used / white_sigmas, wander=wander)

    def update_gate(self, state: State) -> bool:
        """Gate the fixes by this solution. True if that changed which are used."""
        self.residuals, used = self._all.residuals(state), (self.is_used, self.is_depth_used)
        # A run of wild fixes pulls a first solution toward it, so the gate closes by halves.
        errors = np.maximum(np.abs(self.residuals / self._sigmas), self._spikes())
        horizontal, vertical = np.hypot(errors[:, 0], errors[:, 1]), errors[:, 2]
        self.is_used = horizontal < max(self.kind.gate, horizontal[used[0]].max(initial=0) / 2)
        self.is_used &= ~self.is_set_aside
        self.is_depth_used = self.is_used & self.has_depth
        self.is_depth_used &= vertical < max(self.kind.gate, vertical[used[1]].max(initial=0) / 2)
        return bool(np.any(np.not_equal(used, (self.is_used, self.is_depth_used))))

    @property
    def _sigmas(self) -> Array:
        totals = np.array([np.hypot(one.white, _WANDER_MARGIN * one.wander) for one in self.noise])
        totals = np.maximum(totals, self.kind.is_smooth * self.stated_sigma)
        return np.maximum(self._relative * totals[_AXES], _LEAST_NOISE[_AXES])

    def _spikes(self) -> Array:
        """The sigmas (M, 3) by which each residual stands out from those of the good fixes around
        it. A wild fix may lie well within the wander, but the wander changes only slowly."""
        spikes = np.zeros_like(self.residuals)
        for axis, noise in enumerate(self.noise[index] for index in _AXES):
            good = self._first_inliers & (self.has_depth | (axis < 2))
            if noise.wander and not self.kind.is_smooth:
                times, own = self.times[good], self.residuals[:, axis]
                usual = np.interp(self.times, times, median_filter(own[good], 5, mode="mirror"))
                seconds = np.interp(self.times, times, 2 * np.gradient(times))
                change = noise.wander * np.sqrt(1 - np.exp(-2 * seconds / noise.correlation_time))
                sigmas = self._relative[:, 0] * np.hypot(noise.white, change)
                spikes[:, axis] = np.abs(own - usual) / sigmas
        return spikes

    def _aligned(self, chain: Chain) -> FixAlignment:
        stretches = stretches_of(chain.blind_seconds(self.times), self.kind.stretch)
        return align(as_complex(self.track), as_complex(self.positions), stretches)

    def _offset_stretches(self, chain: Chain) -> list[OffsetStretch]:
        """The stretches that lie to one side of the rest.

        Noise that is learnt with a step in it may explain the step away. So steps are first sought
        against white noise, and are then sought again against the noise that is left without them.
        """
        if len(self.times) < _MIN_FIXES_FOR_NOISE:
            return []
        alignment, track = self._aligned(chain), as_complex(self.track)
        search = StepSearch(chain, self.times, track, self._given, alignment, self._relative[:, 0])
        if not (suspects := search.stretches(FixNoise(alignment.white_noise))):
            return []
        self._learn(chain, suspects)
        return search.stretches(self.noise[0], max(self.inflation[0], 1.0))

    def _learn(self, chain: Chain, offsets: list[OffsetStretch]) -> None:
        """Move these stretches into line, and find the first inliers and the noise."""
        self.offset_stretches, places = offsets, levelled(self._given, offsets)
        self.positions[:, 0], self.positions[:, 1] = places.real, places.imag
        self.is_offset, self.is_set_aside = np.zeros((2, len(places)), bool)
        for one in offsets:
            rows = slice(one.first, one.last + 1)
            self.is_offset[rows], self.is_set_aside[rows] = (
                True,
                np.ptp(self.times[rows]) < _BRIDGED,
            )
        self._first_inliers, scatter = ~self.is_set_aside, (stated := self.stated_sigma)
        if len(places) >= LEAST_FIXES:
            alignment = self._aligned(chain)
            gates = self.kind.gate * np.maximum(self._relative[:, 0] * stated, alignment.noise)
            self._first_inliers &= alignment.distances < gates
            scatter = alignment.white_noise
        self.is_used = self._first_inliers
        self.is_depth_used = self.is_used & self.has_depth

        climbs = np.abs(np.diff((self.positions - self.track)[self.is_depth_used, 2]))
        scatters = scatter, np.median([*climbs, stated]) / _MEDIAN_CHANGE
        found = [self._learnt(chain, axis, scatters[axis]) for axis in range(2)]
        self.noise = [noise for noise, _ in found]
        self.inflation = np.array([times for _, times in found])  # a first guess at the graph's

    def _learnt(self, chain: Chain, axis: int, scatter: float) -> tuple[FixNoise, float]:
        """The noise in the plane (axis 0) or in depth (1), and the odometry's drift over its model.

        With too few fixes to learn from, the stated noise is kept.
        """
        rows = np.flatnonzero(self.is_depth_used if axis else self.is_used)
        scatter, stated = max(scatter, _LEAST_NOISE[axis]), self.stated_sigma
        expected = FixNoise(
            scatter, stated * self.kind.is_smooth, self.kind.correlation_times[axis]
        )
        if len(rows) < _MIN_FIXES_FOR_NOISE:
            return (expected if self.kind.is_smooth else FixNoise(max(scatter, stated))), 1.0
        times, track = self.times[rows], self.track[rows]
        metres = np.diff(np.interp(times, chain.track.times, drift_distances(chain.track)))
        blind = np.diff(chain.blind_variances(times), axis=0)[:, [2, 3] if axis else [0, 5]]
        if axis:  # a tilt of the whole track is taken out first, and the gain is then a slope
            fixes = self.positions[rows, 2] - track[:, 2]
            plane = (track - track.mean(axis=0))[:, :2]
            fixes, steps = fixes - plane @ np.linalg.lstsq(plane, fixes, rcond=None)[0], metres
        else:
            fixes, steps = as_complex(self.positions[rows]), np.diff(as_complex(track))
        relative = self._relative[rows, 0]
        comparison = FixComparison(fixes, relative, steps, metres, np.diff(times), blind)
        return learnt(comparison, chain.drift, expected)
