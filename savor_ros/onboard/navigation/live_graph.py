"""The pose graph of a dive that is under way, and its solution where no USBL or INS places it."""

from dataclasses import dataclass, field, replace

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.factors.priors import PosePrior
from savor_ros.core.geodesy import GeoOrigin, Georeference
from savor_ros.core.geometry import Array, invert
from savor_ros.core.positioning import parameters as layout
from savor_ros.core.positioning.chain import AIDED, Chain, drift_of
from savor_ros.core.positioning.fixes import Fixes
from savor_ros.core.positioning.placement import choose_inflation
from savor_ros.core.positioning.pose_graph import PoseGraph, level_from_odom
from savor_ros.core.positioning.source import GNSS, Source
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.navigation.history import ThinnedDive

_FREE = 1e4  # m or rad
_MOST_NODES = 400  # loops are good to a centimetre, so they deserve more nodes than fixes do
_UPDATE_STEPS = 2  # from the last solution; the next solve goes on from there


@dataclass(frozen=True, eq=False)
class FixedByDvl:
    """What the DVL's graph has already fixed: north, depth, the origin and the camera's mount."""

    knows_north: bool = False
    has_depth: bool = False
    origin: GeoOrigin | None = None  # by GNSS
    has_vision: bool = False
    # The rotation that gives `odom` the IMU's heading, if that was first heard after the DVL.
    north_from_odom: Array = field(default_factory=lambda: np.eye(4))


def compass_prior(pose: Array, settings: Settings) -> PosePrior:
    """The prior of a first node that has this pose's heading by the IMU."""
    sigma = np.radians(settings.navigation.heading_sigma_deg)
    return PosePrior(pose, np.array([*[_FREE] * 5, sigma]))


def live_graph(
    chain: Chain, loops: Array, newest: Estimate, settings: Settings, aiding: FixedByDvl
) -> PoseGraph:
    """The chain's pose graph, with these records of LOOP and without fixes.

    Priors keep it from changing the tilt and the depth that sensors have measured.
    """
    graph, navigation = PoseGraph(chain), settings.navigation
    graph.keep_level(newest.rig is not None and newest.rig.up is not None, settings)
    if aiding.has_depth:
        graph.keep_depth(navigation.depth_noise)
    if len(loops):
        graph.add_loops(loops)
    return graph


class LoopGraph:
    """Corrects a dive by its loops and its GNSS fixes, again and again as those come.

    Each solve starts from the last. Learning the odometry's drift takes some ten solves, so that is
    done only after a blind spell or a fix, when the loops have doubled, and at the end.
    """

    def __init__(self, history: ThinnedDive, settings: Settings) -> None:
        self._history, self._settings = history, settings
        self._last: Trajectory | None = None
        self._inflation, self._parameters = np.ones(3), np.zeros(layout.COUNT)
        self._learnt_at, self._learnt_revision = -np.inf, 0

    def solve(
        self, since: float, newest: Estimate, map_from_odom: Array, aiding: FixedByDvl, final: bool
    ) -> Trajectory:
        """Solve for `map_from_odom` over the time from `since` on.

        The argument `map_from_odom` is the one that is known without fixes or loops.
        """
        history, settings = self._history, self._settings
        loops, fixes = history.tables["loops"]["loop"], history.tables["gnss"]["fix"]
        loops, fixes = loops[loops["times"][:, 0] >= since], fixes[fixes["time"] >= since]
        if since >= newest.time or not (len(loops) or len(fixes)):
            return Trajectory(np.array([newest.time]), map_from_odom[None])
        level = level_from_odom(newest.rig)
        drift = AIDED if aiding.has_vision else drift_of(settings)
        chain_from_odom = level @ map_from_odom
        chain = history.chain(chain_from_odom, drift, since, _MOST_NODES)
        graph = live_graph(chain, loops, newest, settings, aiding)
        if aiding.knows_north:
            graph.factors["compass"] = compass_prior(chain.poses[0], settings)
        if len(fixes) and (origin := aiding.origin) is not None:
            in_map = Fixes(fixes, is_geographic=True).in_map(Georeference.on_earth(origin))
            graph.sources = [Source(GNSS, chain, in_map)]
            graph.anchor(np.array([_FREE, _FREE, 0.0]), _FREE)
        if self._last is not None:
            graph.move(level @ self._last.at(chain.times) @ invert(chain_from_odom))
        last_fix = fixes["time"].max(initial=-np.inf)
        is_stale = max(history.last_blind, last_fix) > self._learnt_at
        if final or is_stale or history.revision >= 2 * self._learnt_revision:
            choose_inflation(graph, graph.sources)
            self._inflation, self._learnt_revision = graph.inflation, history.revision
            self._learnt_at = loops["times"].max(initial=last_fix)
        else:
            graph.inflation = self._inflation
            graph.state = replace(graph.state, parameters=self._parameters)
            graph.solve(max_steps=_UPDATE_STEPS)
        found, self._parameters = graph.corrections, graph.state.parameters
        self._last = Trajectory(found.times, invert(level) @ found.poses @ chain_from_odom)
        return self._last
