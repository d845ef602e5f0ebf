"""Places a pose graph by a USBL's fixes, by the vehicle's navigation, or by both."""

from dataclasses import dataclass, field

import numpy as np

from savor_ros.core.arrays import runs
from savor_ros.core.factors.priors import PosePrior
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.geometry import Array, invert, make_pose, rotation_from_vector, yaw_of
from savor_ros.core.positioning import ins
from savor_ros.core.positioning.alignment import LEAST_FIXES, as_complex, robust_similarity
from savor_ros.core.positioning.depths import DepthInputs, DiveDepths, choose_depths
from savor_ros.core.positioning.multipath import OffsetStretch
from savor_ros.core.positioning.noise import LOG_PRIOR_STEP
from savor_ros.core.positioning.pose_graph import PoseGraph
from savor_ros.core.positioning.source import NAVIGATION, USBL, Source

_FREE_SIGMA = 1e3  # m: the prior of the first node, which the fixes have to overrule
_MAX_ROUNDS = 10
_ROUGH = 0.05  # squared sigmas: the tolerance of a solution that a later one will improve
_PLANE, _HEIGHT, _BLIND = range(3)  # the elements of `PoseGraph.inflation`
_MOST_DOUBLINGS, _MOST_HALVINGS = 6, 3  # of the odometry's sigmas
_LOG_CUTOFF = 4.0  # once one is so much less likely than the best, none beyond it is tried
_LOG_HINT = 0.5  # by which the data must favour the model over twice it, for less to be tried
_DRIFT_WARNING = 8.0  # times the modelled drift, from which the odometry is reported as faulty
_MAX_OUTLIER_SHARE = 0.35  # of the fixes; the first fit withstands no more
_OUTLIER_RUN = 8, 20.0  # fixes in a row, and seconds
_TOO_NOISY = 3.0, 0.5  # times the stated sigma, and metres
_HEADING_UNKNOWN = np.radians(5.0)
_SAME_FRAME = np.radians(0.5)  # a grid's north may be 3° from true north
_APART = 4.0  # sigmas between the headings of the USBL, the navigation and a compass
_RIVAL_SHARE = 0.2  # of the fixes: so many at one offset may be the right ones, and the rest wrong


@dataclass(eq=False)
class Placement:
    """The sources that `place` used, as it gated them, and what it found wrong with them."""

    sources: list[Source] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    has_pressure: bool = False  # the depths are by pressure

    @property
    def has_depth(self) -> bool:
        return self.has_pressure or any(source.is_depth_used.any() for source in self.sources)


def place(
    graph: PoseGraph,
    usbl: Array,
    navigation: Array,
    depth: DepthInputs | None = None,
    compass: PosePrior | None = None,
) -> Placement:
    """Solve the graph with these records of FIX, which are in the map's east and north.

    With fewer than three of either within the chain's time, the graph is left as it is. `compass`
    is the first node's heading by an IMU, and is used unless the fixes contradict it.
    """
    chain = graph.chain
    start, end = chain.track.times[[0, -1]]
    given = {USBL: usbl, NAVIGATION: navigation}
    given = {kind: r[(r["time"] >= start) & (r["time"] <= end)] for kind, r in given.items()}
    depths = choose_depths(chain, given, depth or DepthInputs())
    usbl, navigation = depths.records[USBL], depths.records[NAVIGATION]
    placement = Placement(has_pressure=len(depths.nodes) > 0)
    if len(usbl) >= LEAST_FIXES:
        placement.sources.append(Source(USBL, chain, usbl))
    bridged = ins.bridge(chain, navigation) if len(navigation) else None
    if bridged is not None and len(bridged.records) >= LEAST_FIXES:
        placement.sources.append(source := Source(NAVIGATION, chain, bridged.records))
        placement.faults += bridged.faults
        # Beside a USBL it gives the track's shape, and the USBL says which side of a jump is right.
        free = _FREE_SIGMA if len(placement.sources) > 1 else 0.0
        graph.sigmas[NAVIGATION.offset] = np.maximum(
            np.hypot(bridged.ambiguity / 2, source.shared_sigmas), free
        )
        if not free and (size := np.linalg.norm(bridged.ambiguity)) > source.stated_sigma:
            placement.faults.append(kinds.NAVIGATION_AMBIGUOUS(size=f"{size:.1f}"))
    if placement.sources:
        _start_at(graph, placement.sources[0], depths)
        if compass is not None and abs(_compass_error(graph, compass)) < _APART * compass.sigmas[5]:
            graph.factors["compass"] = compass
        if len(placement.sources) > 1:
            _leave_out_another_frame(graph, placement)
        placement.sources = choose_inflation(graph, placement.sources)
        if compass is not None and "compass" not in graph.factors:
            _test_compass(graph, placement, compass)
        _solve_and_gate(graph, placement.sources)
        placement.faults += depths.faults + _findings(graph, placement.sources)
        if not placement.has_depth:
            placement.faults.append(kinds.NO_DEPTH())
    return placement


def choose_inflation(graph: PoseGraph, sources: list[Source]) -> list[Source]:
    """Scale the odometry's sigmas by marginal likelihood: when blind, in the plane, in height.

    Leaves the graph solved, and returns the sources as gated at the likeliest scale.
    """
    if sources:
        graph.inflation[:2] = np.maximum(sources[0].inflation, 1.0)
    axes = [_PLANE] if graph.chain.is_measured.all() else [_BLIND, _PLANE]
    if "depth" not in graph.factors:
        axes.append(_HEIGHT)
    for axis in axes:
        scores: dict[int, float] = {}  # by the number of doublings
        trials, first = {}, round(np.log2(graph.inflation[axis]))
        for ranks in (range(first, _MOST_DOUBLINGS + 1), range(first - 1, -_MOST_HALVINGS - 1, -1)):
            for rank in ranks:
                if rank == -1 and scores[0] < scores[1] + LOG_PRIOR_STEP + _LOG_HINT:
                    break
                graph.inflation[axis], sources = 2.0**rank, [one.reopened() for one in sources]
                _solve_and_gate(graph, sources)
                outliers = sum(source.outlier_cost for source in sources)
                scores[rank] = graph.log_evidence - outliers / 2 - abs(rank) * LOG_PRIOR_STEP
                trials[rank] = graph.state, sources
                is_unlikely = scores[rank] < max(scores.values()) - _LOG_CUTOFF
                if is_unlikely and (rank < first or not any(map(_rejected_runs, sources))):
                    break
        odds = np.exp(np.array(list(scores.values())) - max(scores.values()))
        graph.inflation[axis] = np.sqrt(odds @ 4.0 ** np.array(list(scores)) / odds.sum())
        graph.state, sources = trials[list(scores)[odds.argmax()]]
    graph.sources = sources
    graph.solve()
    return sources


def _start_at(graph: PoseGraph, source: Source, depths: DiveDepths) -> None:
    """Turn and shift the whole graph onto the fixes and the depths, and free its first node."""
    nodes, used = graph.chain.nearest(source.times)[0], source.is_used
    track = source.track + (graph.state.poses - graph.chain.poses)[nodes, :3, 3]
    gain, shift = robust_similarity(as_complex(track[used]), as_complex(source.positions[used]))
    climbs = (source.positions - track)[source.is_depth_used, 2]
    if len(depths.nodes):
        climbs = depths.heights - graph.state.poses[depths.nodes, 2, 3]
        graph.take_heights(depths.nodes, depths.heights, depths.sigma)
    rotation = rotation_from_vector((0.0, 0.0, np.angle(gain)))
    graph.move(
        make_pose(rotation, (shift.real, shift.imag, np.median(climbs) if len(climbs) else 0))
    )
    graph.anchor(_FREE_SIGMA * np.array([1.0, 1.0, bool(len(climbs))]), np.pi)


def _compass_error(graph: PoseGraph, compass: PosePrior) -> float:
    """The angle by which the graph's first node is turned anticlockwise from the compass's."""
    return float(yaw_of(graph.state.poses[0] @ invert(compass.pose)))


def _test_compass(graph: PoseGraph, placement: Placement, compass: PosePrior) -> None:
    """Add the compass to a graph that was solved without it, unless the two plainly differ."""
    error, sigma = _compass_error(graph, compass), _heading_sigma(graph, 0)
    if abs(error) < _APART * np.hypot(sigma, compass.sigmas[5]):
        graph.factors["compass"] = compass
        return
    is_from_north = abs(error - np.pi / 2) < _APART * np.hypot(sigma, compass.sigmas[5])
    placement.faults.append(
        kinds.IMU_HEADING(
            angle=f"{abs(np.degrees(error)):.0f}",
            source=placement.sources[0].kind.label,
            hint=", as when its yaw is zero to the north" * bool(is_from_north),
        )
    )


def _leave_out_another_frame(graph: PoseGraph, placement: Placement) -> None:
    """Drop a navigation whose axes are not east and north, since it would turn the map."""
    usbl, navigation = placement.sources
    _solve_and_gate(graph, [usbl])
    track = as_complex(graph.track.at(navigation.times)[:, :3, 3])
    turn = abs(np.angle(robust_similarity(track, as_complex(navigation.positions))[0]))
    if turn > max(_SAME_FRAME, _APART * _heading_sigma(graph, len(graph.state.poses) // 2)):
        placement.sources.pop()
        placement.faults = [kinds.NAVIGATION_FRAME(angle=f"{np.degrees(turn):.1f}")]


def _solve_and_gate(graph: PoseGraph, sources: list[Source]) -> None:
    graph.sources = sources
    for _ in range(_MAX_ROUNDS):
        graph.solve(_ROUGH)
        changes = [source.update_gate(graph.state) for source in sources]
        if not any(changes):
            break


def _heading_sigma(graph: PoseGraph, node: int) -> float:
    return float(np.sqrt(graph.covariances(np.array([node]))[1][0, 5, 5]))


def _rejected_runs(source: Source) -> list[tuple[int, int]]:
    return [
        (first, last)
        for first, last in runs(~source.is_used & ~source.is_set_aside)
        if last - first + 1 >= _OUTLIER_RUN[0]
        and np.ptp(source.times[[first, last]]) >= _OUTLIER_RUN[1]
    ]


def _disagreements(source: Source) -> list[Fault]:
    """The stretches that begin with a step, and the long runs of fixes that the gate rejected."""
    stretches = list(source.offset_stretches)
    for first, last in _rejected_runs(source):
        east, north = np.median(source.residuals[first : last + 1, :2], axis=0)
        share = (last + 1 - first) / len(source.times)
        stretches.append(OffsetStretch(first, last, complex(east, north), share))
    faults, name = [], source.kind.label
    for one in stretches:
        doubt, is_rival = float(abs(one.offset)), bool(one.share >= _RIVAL_SHARE)
        fault = kinds.FIXES_DISAGREE(
            source=name,
            count=one.last + 1 - one.first,
            miss=f"{doubt:.1f}",
            bounds="of the whole dive" if is_rival else "of that stretch",
        )
        start, end = source.times[[one.first, one.last]].tolist()
        faults.append(
            fault.but(start=start, end=end, subject=name, doubt=doubt, doubts_all=is_rival)
        )
    return faults


def _findings(graph: PoseGraph, sources: list[Source]) -> list[Fault]:
    faults = []
    for source in sources:
        name, stated = source.kind.label, source.stated_sigma
        rejected = np.mean(~source.is_used[~source.is_set_aside])
        is_too_noisy = source.sigma > max(_TOO_NOISY[0] * stated, _TOO_NOISY[1])
        if rejected > _MAX_OUTLIER_SHARE or is_too_noisy:
            share = f"{100 * rejected:.0f}"
            figures = {"sigma": f"{source.sigma:.1f}", "stated": f"{stated:.2g}", "share": share}
            faults.append(kinds.FIXES_SCATTER(source=name, **figures).but(subject=name))
        faults += _disagreements(source)
    if (sigma := _heading_sigma(graph, len(graph.state.poses) // 2)) > _HEADING_UNKNOWN:
        faults.append(kinds.HEADING_UNFIXED(sigma=f"{np.degrees(sigma):.0f}"))
    if (times_model := graph.inflation[:2].max()) >= _DRIFT_WARNING:
        faults.append(kinds.ODOMETRY_BENT(times=f"{times_model:.0f}"))
    return faults
