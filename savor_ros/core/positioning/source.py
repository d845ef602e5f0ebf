"""One source of position fixes in a pose graph: its outlier gate and its estimated noise.

White noise shows from one fix to the next, whatever the odometry's drift. Any error beyond it is
taken to be correlated in time, and so averages away far more slowly.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from savor_ros.core.factors.position_fix import PositionFix
from savor_ros.core.geometry import Array, transform
from savor_ros.core.optimization.state import State
from savor_ros.core.positioning import parameters as layout
from savor_ros.core.positioning.alignment import GATE, align, as_complex, stretches_of
from savor_ros.core.positioning.chain import Chain
from savor_ros.core.runs import runs

_AXES = [0, 0, 1]  # pairs of numbers here are for the plane and for depth
_LEAST_NOISE = np.array([0.01, 0.05])  # m; depth by pressure is smooth, but has the tide in it
_MEDIAN_CHANGE = 0.954  # of white noise from one sample to the next, in sigmas
_MIN_FIXES_FOR_NOISE = 12  # fixes, to find their noise
_FITTED_DEGREES = 2.5  # degrees of freedom, per axis, that placing the track takes up
_NOISE_MARGIN = 1.3  # by which a noise that is found may be wrong
_NOISE_TOLERANCE = 0.1  # a relative change of the weights
_RUN_COST, _OUTLIER_COST = 8.0, 5.0  # squared sigmas; a true fix costs 3
_ABRUPT = 5.0  # sigmas from one fix to the next


@dataclass(frozen=True, eq=False)
class Kind:
    """The error model of a type of source."""

    name: str
    offset: slice  # an error of all its fixes, among the parameters
    sigma: float  # m, where it states none
    correlation_time: float  # s
    stretch: int  # fixes that are enough to fit the track to
    is_smooth: bool  # its noise from fix to fix says nothing of its error


USBL = Kind("usbl", layout.USBL_OFFSET, 1.0, 60.0, 40, is_smooth=False)
NAVIGATION = Kind("navigation", layout.NAVIGATION_OFFSET, 0.5, 120.0, 15, is_smooth=True)


class Source:
    """Gates and weighs fixes that are in the map's east and north, and within the chain's time."""

    def __init__(self, kind: Kind, chain: Chain, records: Array) -> None:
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
        stretches = stretches_of(chain.blind_seconds(self.times), kind.stretch)
        alignment = align(as_complex(self.track), as_complex(self.positions), stretches)
        climbs = np.abs(np.diff((self.positions - self.track)[self.has_depth, 2]))
        self._white = np.array(
            [alignment.white_noise, np.median([*climbs, stated]) / _MEDIAN_CHANGE]
        )
        is_found = (np.array([len(records), len(climbs)]) >= _MIN_FIXES_FOR_NOISE) & (
            not kind.is_smooth
        )
        # A stated sigma is of east and north. And drift may not pass for a USBL's noise.
        uses_stated = ~is_found | np.array([is_stated.any(), False])
        self._min_noise = np.maximum(
            np.where(uses_stated, stated, self._white / _NOISE_MARGIN), _LEAST_NOISE
        )
        self._noise = np.maximum(self._min_noise, self._white)
        self._max_noise = np.maximum(
            _NOISE_MARGIN * self._white, np.inf if kind.is_smooth else stated
        )
        if not kind.is_smooth:
            self._white = np.where(is_found, self._white, self._noise)

        gates = GATE * np.maximum(self._sigmas[:, 0], alignment.noise)
        self.is_used = self._first_inliers = alignment.distances < gates
        self.is_depth_used = self.is_used & self.has_depth

    @property
    def sigma(self) -> float:
        """The estimated noise of east and of north."""
        return float(self._noise[0])

    @property
    def outlier_cost(self) -> float:
        """In squared sigmas. Multipath comes in runs, so a run costs little; but it begins and
        ends abruptly, and one that the track drifts into costs in full."""
        errors, cost = self.residuals / self._sigmas, 0.0
        steps = np.r_[np.inf, np.linalg.norm(np.diff(errors, axis=0), axis=1), np.inf]
        for first, last in runs(~self.is_used | (self.has_depth & ~self.is_depth_used)):
            is_abrupt = min(steps[first], steps[last + 1]) > _ABRUPT
            cost += _RUN_COST + (last + 1 - first) * (_OUTLIER_COST if is_abrupt else GATE**2)
        return cost

    def reopened(self) -> "Source":
        """A copy that has forgotten which fixes the last solutions rejected."""
        other = copy(self)
        other.is_used, other.is_depth_used = (
            self._first_inliers,
            self._first_inliers & self.has_depth,
        )
        return other

    def factor(self) -> PositionFix:
        used = np.column_stack([self.is_used, self.is_used, self.is_depth_used])
        correlated_share = np.maximum(1 - (_NOISE_MARGIN * self._white / self._noise) ** 2, 0.0)
        per_correlation_time = (
            2 * self.kind.correlation_time / (float(np.median(np.diff(self.times))) + 1e-9)
        )
        inflation = 1 + correlated_share * np.clip(per_correlation_time - 1, 0, len(used) - 1)
        return replace(self._all, weights=used / self._sigmas / np.sqrt(inflation)[_AXES])

    def update_gate(self, state: State, learn: bool = True) -> bool:
        """Learn the noise from this solution, and gate the fixes by it. True if much changed."""
        self.residuals = self._all.residuals(state)
        noise, used = self._noise, (self.is_used, self.is_depth_used)
        if learn:
            scaled = self.residuals / self._relative
            found = np.array([_rms(scaled[used[0], :2]), _rms(scaled[used[1], 2:])])
            # A residual too large for any correlated error is drift, so keep only the white noise.
            self._max_noise = np.where(
                found > self._max_noise, _NOISE_MARGIN * self._white, self._max_noise
            )
            self._noise = np.maximum(np.minimum(found, self._max_noise), self._min_noise)
        # A run of wild fixes pulls a first solution toward it, so the gate closes by halves.
        errors = self.residuals / self._sigmas
        horizontal, vertical = np.hypot(errors[:, 0], errors[:, 1]), np.abs(errors[:, 2])
        self.is_used = horizontal < max(GATE, horizontal[used[0]].max(initial=0) / 2)
        self.is_depth_used = self.is_used & self.has_depth
        self.is_depth_used &= vertical < max(GATE, vertical[used[1]].max(initial=0) / 2)
        has_changed = np.any(np.not_equal(used, (self.is_used, self.is_depth_used)))
        return bool(has_changed or np.abs(np.log(self._noise / noise)).max() > _NOISE_TOLERANCE)

    @property
    def _sigmas(self) -> Array:
        return np.maximum(self._relative * self._noise[_AXES], _LEAST_NOISE[_AXES])


def _rms(errors: Array) -> float:
    return float(np.sqrt((errors**2).mean(axis=1).sum() / max(len(errors) - _FITTED_DEGREES, 1)))
