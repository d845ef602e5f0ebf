"""Solves a stored dive as a whole, and places it by whatever fixes there are."""

from dataclasses import dataclass, replace

import numpy as np

from savor_ros.ashore.refinement.adjustment import DiveAdjustment
from savor_ros.ashore.refinement.fix_checks import check_fixes
from savor_ros.ashore.refinement.georeferencing import frame_at_start, records_in_map
from savor_ros.ashore.refinement.ground import sweeping_poses
from savor_ros.ashore.refinement.summary import described
from savor_ros.ashore.showing import Show, quietly
from savor_ros.core.errors import InputError
from savor_ros.core.estimate import TrackingState
from savor_ros.core.faults import kinds
from savor_ros.core.geodesy import GeoOrigin, Georeference
from savor_ros.core.geometry import Array, invert
from savor_ros.core.positioning.alignment import LEAST_FIXES
from savor_ros.core.positioning.bounds import doubts
from savor_ros.core.positioning.chain import Chain
from savor_ros.core.positioning.depths import DepthInputs
from savor_ros.core.positioning.fixes import Fixes
from savor_ros.core.positioning.placement import Placement, choose_inflation, place
from savor_ros.core.positioning.pose_graph import PoseGraph, level_from_odom
from savor_ros.core.positioning.source import NAVIGATION, USBL, SourceKind
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.store import formats
from savor_ros.store.dive import StoredDive
from savor_ros.store.refinement import Refinement
from savor_ros.store.tables import StoredGraph

_MAX_PASSES = 3
_LINEAR = 3.0  # usual sigmas of the rig: a change so small is linear, and needs no second pass
_LEVER_SIGMA = 0.015  # m: what turns leave of the error of the camera's place in the base


@dataclass(frozen=True)
class RefineRequest:
    """What to refine a dive by. None takes the dive's stored fixes; empty `Fixes` ignore them."""

    fixes: Fixes | None = None
    navigation: Fixes | None = None
    crs: str | None = None
    time_offset: float | None = None  # added to their times; if given, it is not questioned
    progress: Show = quietly
    transformation: str | None = None  # between WGS 84 and the datum of `crs`


def refine(dive: StoredDive, request: RefineRequest) -> Refinement | None:
    """The refinement of a dive opened with `refined=False`; None if nothing can refine it."""
    stored, settings = StoredGraph(dive.segment), dive.recorded_settings
    tables = (stored.fixes(kind.name) for kind in (USBL, NAVIGATION))
    own = tuple(one if one and len(one) >= LEAST_FIXES else None for one in tables)
    sources = _sources(request, own)
    if request.crs and not sources and dive.origin is None:
        raise InputError("--crs needs positions to place the dive by; add --fixes or --navigation")
    if request.transformation and not sources:
        raise InputError("--transformation needs --fixes or --navigation; or give it to the export")
    rows = _rows(dive, settings)
    times = dive.track.trajectory.times[rows]
    keyframes = _adjustable(stored.keyframes, times)
    has_graph = len(keyframes) > 1 or len(stored.loops) > 0
    is_placed_by_gnss = dive.origin is not None and not any(own)
    if not sources and (is_placed_by_gnss or not has_graph):
        return None

    # If the measurements behind the dive's live corrections were stored, start without those.
    poses = dive.track.trajectory.poses
    if has_graph or any(own):
        poses = level_from_odom(dive.rig) @ formats.poses_of(dive.track.records)
    chain = dive.chain(rows, poses)
    trusts_clock, faults = request.time_offset is not None, []
    files = {USBL: request.fixes, NAVIGATION: request.navigation}
    altitudes = [k.name for k, one in sources.items() if one.is_geographic and files[k] is None]
    depth = DepthInputs.of(stored.pressures, settings, altitudes)
    for kind, fixes in sources.items():
        needs_depths = not len(depth.pressures) and kind.name not in altitudes
        faults += check_fixes(chain, kind, fixes, trusts_clock, needs_depths)
    frame, is_crs_stated = Georeference(), request.crs is not None
    if leading := next(iter(sources.values()), None):
        known, choice = _known_places(dive, own), request.transformation
        frame, warnings = frame_at_start(leading, times[0], request.crs, known, choice)
        faults += warnings
    in_map = {kind: Fixes().records for kind in (USBL, NAVIGATION)}
    for kind, fixes in sources.items():
        in_map[kind] = records_in_map(fixes, frame, times[0], is_crs_stated)

    try:
        graph, adjustment = _graph(dive, settings, chain, keyframes, stored, request.progress)
        placement = place(graph, in_map[USBL], in_map[NAVIGATION], depth)
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"the solution for {dive.segment} broke down ({error}); see in its report where the "
            "track failed. The dive is as it was"
        ) from error
    if leading and not placement.sources:
        raise InputError(f"{leading.source} has too few positions that differ; check the file")
    found = _refinement(dive, rows, graph, adjustment, placement, frame)
    figures, sentences = described(found, stored, graph, adjustment, placement, sources)
    faults += placement.faults
    if placement.sources:  # no compass is stored, so what the dive found of it stands
        faults += [one for one in dive.faults if one.code == kinds.IMU_HEADING.code]
    return replace(found, faults=faults, figures=figures, sentences=sentences)


def _sources(request: RefineRequest, own: tuple[Fixes | None, ...]) -> dict[SourceKind, Fixes]:
    """The fixes to use, on the dive's clock: those of the request, or else the stored ones."""
    sources = {}
    given = {USBL: request.fixes, NAVIGATION: request.navigation}
    for (kind, fixes), stored in zip(given.items(), own, strict=True):
        if fixes := stored if fixes is None else fixes:
            records = fixes.records.copy()
            records["time"] += request.time_offset or 0.0
            sources[kind] = replace(fixes, records=records)
    return sources


def _graph(
    dive: StoredDive,
    settings: Settings,
    chain: Chain,
    keyframes: Array,
    stored: StoredGraph,
    show: Show,
) -> tuple[PoseGraph, DiveAdjustment | None]:
    """The pose graph, solved without fixes: from submaps if there are any, else odometry."""
    rig, adjustment, graph = dive.rig, None, None
    # The submaps share one rig, which cannot fit ranges that were made with two speeds of sound.
    has_one_rig = all(fault.code != kinds.SOUND_SPEED_CHANGED.code for fault in dive.faults)
    if len(keyframes) > 1 and rig is not None and has_one_rig:
        adjustment = DiveAdjustment(chain.track, chain.is_measured, keyframes, rig, settings)
        graph = _adjusted(adjustment, stored, show)
    if graph is None:
        adjustment, graph = None, PoseGraph(chain)
        graph.keep_level(rig is not None and rig.up is not None, settings)
    graph.anchor(np.zeros(3), np.radians(settings.calibration.mount_sigma_deg))
    if len(stored.loops):
        graph.add_loops(stored.loops)
        choose_inflation(graph, [])
    graph.solve()
    return graph, adjustment


def _adjusted(adjustment: DiveAdjustment, stored: StoredGraph, show: Show) -> PoseGraph | None:
    """Adjust the submaps and the rig in turns, until the rig hardly changes."""
    plans, usual = adjustment.plans(), adjustment.nominal_sigmas
    for number in range(1, _MAX_PASSES + 1):
        before = adjustment.parameters
        shown = show(plans, f"Adjusting, pass {number}", len(plans))
        if (graph := adjustment.adjust(shown, stored.measurements)) is None:
            return None
        adjustment.choose_rig(graph)
        if (np.abs(adjustment.parameters - before)[: len(usual)] <= _LINEAR * usual + 1e-6).all():
            break
    return graph


def _refinement(
    dive: StoredDive,
    rows: Array,
    graph: PoseGraph,
    adjustment: DiveAdjustment | None,
    placement: Placement,
    frame: Georeference,
) -> Refinement:
    records, track, is_placed = dive.track.records[rows], graph.track, bool(placement.sources)
    published, ground, rig = formats.poses_of(records), track.poses, dive.rig
    if adjustment is not None:
        rig, found = adjustment.found_rig(graph), graph.state.parameters
        keyframes, submaps = adjustment.keyframes, adjustment.submaps
        ground = sweeping_poses(track, records["altitude"], keyframes, submaps, found)
    # With no fixes the first pose stays as recorded, and is levelled like any dive's.
    back = np.eye(4) if is_placed else published[0] @ invert(track.poses[0])
    if rig is not None:
        rig = replace(rig, up=None if is_placed or rig.up is None else back[:3, 2])
    times, covariances = graph.covariances()
    covariances[:, :3, :3] += is_placed * _LEVER_SIGMA**2 * np.eye(3)
    covariances += doubts(placement.faults, times, reach=np.diff(times).max())
    track_moves, ground_moves = (
        Trajectory(track.times, back @ poses @ invert(published)) for poses in (track.poses, ground)
    )
    return Refinement(
        track_moves,
        ground_moves,
        times,
        covariances,
        is_placed,
        frame.origin,
        frame.crs,
        frame.grid_origin,
        rig,
        charting=frame.charting,
    )


def _rows(dive: StoredDive, settings: Settings) -> Array:
    """The indices of the track's poses, one for each distinct time."""
    times = dive.track.trajectory.times
    if settings.odometry.method == "monocular" and not settings.navigation.dvl:
        raise InputError(
            f"the camera of {dive.segment} worked alone, so its track is not in metres; replay the "
            "bag with a sonar or a DVL"
        )
    if (np.diff(times) < 0).any():
        raise InputError(
            f"the clock of {dive.segment} jumped back, so a time names two places in it; replay "
            "the parts before and after the jump as two dives"
        )
    if times[-1] == times[0] or not dive.track.is_in(TrackingState.TRACKING).any():
        raise InputError(f"no motion was tracked in {dive.segment}; its report says why")
    return np.unique(times, return_index=True)[1]


def _adjustable(keyframes: Array, times: Array) -> Array:
    """The keyframes that can be adjusted.

    A keyframe needs its pose in the track, which a live dive may have lost. A dive with no
    multibeam has none, since one beam's few ranges do not improve the scale.
    """
    return keyframes[np.isin(keyframes["time"], times) & np.isfinite(keyframes["sonar"]).any()]


def _known_places(dive: StoredDive, own: tuple[Fixes | None, ...]) -> list[GeoOrigin]:
    """Where on the Earth the dive was, by its own origin or by its own fixes."""
    centres = [np.median(one.records["place"], axis=0) for one in own if one and one.is_geographic]
    return [dive.origin] if dive.origin else [GeoOrigin(north, east) for east, north in centres]
