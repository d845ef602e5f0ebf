"""Makes the pose graph of a whole dive from its submaps, so that memory does not grow with it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from savor_ros.ashore.refinement.submap import TIME_VARYING, Submap, adjust_submap
from savor_ros.ashore.refinement.vertical import hold_steady, vertical_factors
from savor_ros.core.arrays import runs
from savor_ros.core.factors import parameters as window
from savor_ros.core.factors.priors import ParameterEvidence
from savor_ros.core.geometry import Array, interpolate, invert
from savor_ros.core.keyframes import KeyframeTables
from savor_ros.core.optimization.marginalisation import Gaussian
from savor_ros.core.optimization.solver import Solution
from savor_ros.core.pose_buffer import bracket
from savor_ros.core.positioning import parameters as layout
from savor_ros.core.positioning.chain import (
    ADJUSTED,
    AS_PUBLISHED,
    Chain,
    choose_nodes,
    random_walk,
)
from savor_ros.core.positioning.pose_graph import PoseGraph
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.odometry.window.rig_prior import RigPrior

_NODE_KEYFRAMES = 8  # more than most features last, so that the steps' errors are independent
_SUBMAP_NODES = 5
_MARGIN = 5  # keyframes on each side of a submap, for the features that cross its ends
_LEAST_KEYFRAMES = 4  # of a run that is adjusted
_MAX_CHOICES = 6
# The parameters that the pose graph holds fixed. Their slight effect on the track is in its steps.
_NOT_SHARED = np.r_[TIME_VARYING, window.UP, window.FIRST_DEPTH, window.POSE_ERROR]

Load = Callable[[float, float], KeyframeTables]  # all of the keyframes between two times
Plan = tuple[slice, Array]  # a submap's keyframes, and its nodes among those


@dataclass(eq=False)
class DiveAdjustment:
    """The bundle adjustment of a dive.

    Call `adjust` and then `choose_rig`. Call both again if that moved the rig far.
    """

    track: Trajectory  # as published, roughly level
    is_measured: Array
    keyframes: Array
    rig: RigEstimate  # the odometry's last
    settings: Settings

    def __post_init__(self) -> None:
        keyframes = self.keyframes
        self._is_steady = self.settings.odometry.level == "steady"
        self._is_steady &= not np.isfinite(keyframes["reading"]["up"]).any()
        self._prior = RigPrior(self.settings.calibration)
        self._prior.release(window.SONAR)
        if not self.rig.prior_sigmas[window.SONAR_CLOCK].any():  # the pings were too few to show it
            self._prior.nominal[window.SONAR_CLOCK] = 0.0
        if {"gyro", "attitude"} & set(self.rig.aids):
            self._prior.release(window.IMU)
        self._prior.widen()
        self.parameters = np.pad(keyframes["parameters"][-1], (0, layout.COUNT - window.COUNT))
        self.parameters[_NOT_SHARED] = 0.0
        self.submaps: list[Submap] = []

    @property
    def nominal_sigmas(self) -> Array:
        """The sigmas of the rig's prior, by the dive's settings."""
        return self._prior.nominal[window.RIG]

    def plans(self) -> list[Plan]:
        """Divide each unbroken run of keyframes into submaps."""
        times, found = self.keyframes["time"], []
        for first, last in runs(self.keyframes["next_time"][:-1] == times[1:]):
            if (count := last + 1 - first) + 1 < _LEAST_KEYFRAMES:
                continue
            steps = max(round(count / _NODE_KEYFRAMES), 1)
            nodes = first + np.linspace(0, count, steps + 1).round().astype(int)
            for part in np.array_split(np.arange(steps), max(round(steps / _SUBMAP_NODES), 1)):
                own = nodes[part[0] : part[-1] + 2]
                start, end = max(own[0] - _MARGIN, first), min(own[-1] + _MARGIN, last + 1)
                found.append((slice(start, end + 1), own - start))
        return found

    def adjust(self, plans: Iterable[Plan], load: Load) -> PoseGraph | None:
        """Solve the submaps, and join them in a pose graph. Gives None if none can be solved.

        A stretch whose submap cannot be solved stays as it was published.
        """
        self.submaps = list(self._solved(plans, load))
        if not self.submaps:
            return None
        graph = PoseGraph(self._chain(), self.parameters)
        rig = Gaussian(
            sum((one.rig.information for one in self.submaps), np.zeros(1)),
            sum((one.rig.gradient for one in self.submaps), np.zeros(1)),
        )
        graph.factors["submaps"] = ParameterEvidence(
            self.parameters[: window.COUNT], *rig.square_root()
        )
        graph.factors |= vertical_factors(graph.chain, self.keyframes)
        if self._is_steady:
            hold_steady(graph, self.keyframes, lambda: self._solve(graph))
        return graph

    def choose_rig(self, graph: PoseGraph) -> None:
        """Solve the graph under the likeliest widths of the rig's prior."""
        misfit = self._misfit
        bias = np.median(self.keyframes["shading_bias"])
        mount = self.keyframes["base_from_camera"][-1]
        for _ in range(_MAX_CHOICES):
            self._prior.discount_shading(float(bias), mount)
            found = self._solve(graph).state.parameters[: window.COUNT]
            if not self._prior.choose(found, self._covariance(graph), misfit):
                break
        self.parameters = np.pad(found, (0, layout.COUNT - window.COUNT))
        # A tight prior all but fixes the rig, yet the fixes may still show an error of scale.
        sigmas = self.found_rig(graph).sigmas[np.r_[window.FOCAL, window.SOUND_SPEED]]
        graph.sigmas[layout.SCALE] = np.linalg.norm([ADJUSTED.scale, *sigmas])
        graph.sigmas[layout.CURVATURE] = ADJUSTED.curvature * misfit * (1 + bias)

    def found_rig(self, graph: PoseGraph) -> RigEstimate:
        """The rig of the solved graph, with the clocks of the last submap."""
        misfit = self._misfit
        found = graph.state.parameters[: window.COUNT].copy()
        sigmas, prior_sigmas = self._prior.reported_sigmas(found, self._covariance(graph), misfit)
        clocks = TIME_VARYING[window.RIG.stop > TIME_VARYING]
        found[clocks], sigmas[clocks] = self.submaps[-1].parameters[clocks], self.rig.sigmas[clocks]
        return replace(self.rig, values=found[window.RIG], sigmas=sigmas, prior_sigmas=prior_sigmas)

    @property
    def _misfit(self) -> float:
        return float(np.median([one.misfit for one in self.submaps]))

    def _solve(self, graph: PoseGraph) -> Solution:
        graph.sigmas[: window.COUNT] = self._prior.sigmas
        graph.sigmas[_NOT_SHARED] = 0.0
        return graph.solve()

    def _covariance(self, graph: PoseGraph) -> Array:
        """The rig's covariance, with the prior's for the parameters that are not shared."""
        covariance = graph.rig_covariance()
        covariance[_NOT_SHARED, _NOT_SHARED] += self._prior.sigmas[_NOT_SHARED] ** 2
        return covariance

    def _solved(self, plans: Iterable[Plan], load: Load) -> Iterator[Submap]:
        for rows, nodes in plans:
            keyframes = self.keyframes[rows]
            tables = replace(load(*keyframes["time"][[0, -1]]), keyframes=keyframes)
            try:
                is_free = self._prior.nominal > 0
                yield adjust_submap(tables, nodes, self.parameters, is_free, self._is_steady)
            except np.linalg.LinAlgError:
                continue

    def _chain(self) -> Chain:
        """The submaps end to end, joined by the published motion wherever there is none."""
        times, published = self.track.times, self.track.poses
        rows, moves, is_adjusted = [0], [np.eye(4)], np.zeros(len(times), bool)
        for submap in self.submaps:
            own = _nearest_rows(times, submap.track.times)
            start = moves[-1] @ published[own[0]] @ invert(submap.track.poses[0])
            rows += own.tolist()
            moves += list(start @ submap.track.poses @ invert(published[own]))
            is_adjusted[own[0] + 1 : own[-1] + 1] = True
        known, first = np.unique(rows, return_index=True)
        around, shares = bracket(times[known], times)
        before, after = (np.array(moves)[first][column] @ published for column in around.T)
        track = Trajectory(times, interpolate(before, after, shares[:, 1]))

        is_measured = self.is_measured | is_adjusted
        own_nodes = [_nearest_rows(times, submap.node_times) for submap in self.submaps]
        others = choose_nodes(track, is_measured)
        nodes = np.union1d(others[~is_adjusted[others]], np.concatenate(own_nodes))
        chain = Chain.of(track, is_measured, ADJUSTED, nodes)
        adjusted = chain.covariances.copy()
        chain.covariances[:] *= np.diag(
            random_walk(AS_PUBLISHED) / random_walk(ADJUSTED).diagonal()
        )
        for submap, own in zip(self.submaps, own_nodes, strict=True):
            steps = nodes.searchsorted(own[:-1])
            chain.covariances[steps] = adjusted[steps] + submap.misfit**2 * submap.covariances
            chain.by_parameters[steps, :, : window.COUNT] = submap.by_parameters
        return chain


def _nearest_rows(times: Array, wanted: Array) -> Array:
    return np.interp(wanted, times, np.arange(len(times))).round().astype(int)
