"""The pose graph of a dive that is under way, and its solution where no USBL or INS places it."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.factors.priors import PosePrior
from savor_ros.core.geometry import Array, invert, make_pose, rotation_between
from savor_ros.core.navigation.geodesy import GeoOrigin
from savor_ros.core.positioning.chain import AIDED, Chain, drift_of
from savor_ros.core.positioning.history import ThinnedDive
from savor_ros.core.positioning.map_frame import MapFrame
from savor_ros.core.positioning.placement import choose_inflation
from savor_ros.core.positioning.pose_graph import PoseGraph
from savor_ros.core.positioning.source import GNSS, Source
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory

_FREE = 1e4  # m or rad
_MOST_NODES = 400  # loops are good to a centimetre, so they deserve more nodes than fixes do
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Aiding:
    """What the DVL's graph has already fixed: north, depth, the origin and the camera's mount."""

    knows_north: bool = False
    has_depth: bool = False
    origin: GeoOrigin | None = None  # by GNSS
    has_vision: bool = False


def level_from_odom(newest: Estimate) -> Array:
    up = None if newest.rig is None else newest.rig.up
    return make_pose(rotation_between(_UP if up is None else up, _UP))


def live_graph(
    chain: Chain, loops: Array, newest: Estimate, settings: Settings, aiding: Aiding
) -> PoseGraph:
    """With these records of LOOP. Its corrections leave what gravity and pressure gave."""
    graph, navigation = PoseGraph(chain), settings.navigation
    graph.keep_level(newest.rig is not None and newest.rig.up is not None, settings)
    if aiding.has_depth:
        graph.keep_depth(navigation.depth_noise)
    if aiding.knows_north:
        sigma = np.radians(navigation.heading_sigma_deg)
        graph.factors["compass"] = PosePrior(chain.poses[0], np.array([*[_FREE] * 5, sigma]))
    if len(loops):
        graph.add_loops(loops)
    return graph


def by_loops_and_gnss(
    history: ThinnedDive,
    since: float,
    newest: Estimate,
    map_from_odom: Array,
    settings: Settings,
    aiding: Aiding,
) -> Trajectory:
    """`map_from_odom` from that time on. The one given is what was known without fixes or loops."""
    loops, fixes = history.tables["loops"]["loop"], history.tables["gnss"]["fix"]
    loops, fixes = loops[loops["times"][:, 0] >= since], fixes[fixes["time"] >= since]
    if since >= newest.time or not (len(loops) or len(fixes)):
        return Trajectory(np.array([newest.time]), map_from_odom[None])
    level, drift = level_from_odom(newest), AIDED if aiding.has_vision else drift_of(settings)
    chain = history.chain(level @ map_from_odom, drift, since, _MOST_NODES)
    graph, sources = live_graph(chain, loops, newest, settings, aiding), []
    if len(fixes) and (origin := aiding.origin) is not None:
        frame = MapFrame((origin.longitude_deg, origin.latitude_deg), True)
        sources = [Source(GNSS, chain, frame.in_map(fixes))]
        graph.anchor(np.array([_FREE, _FREE, 0.0]), _FREE)
    choose_inflation(graph, sources)
    found = graph.corrections
    return Trajectory(found.times, invert(level) @ found.poses @ level @ map_from_odom)
