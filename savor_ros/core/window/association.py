"""Data association: matches landmarks to the surface that each keyframe's pings swept."""

from dataclasses import dataclass, field

import numpy as np

from savor_ros.core.factors.parameters import SONAR_CLOCK, SOUND_SPEED, lens_of
from savor_ros.core.geometry import Array, invert, rotate, transform
from savor_ros.core.sound_speed import by_sound_speed
from savor_ros.core.tracking.pose_buffer import bracket
from savor_ros.core.window.graph import CONVERGED_DEPTH_SIGMA, RANGE, Graph, Keyframe, joined
from savor_ros.core.window.sonar import FAN_BEAMS, moved, odom_from_stated
from savor_ros.core.window.surface import Surface

_REMATCH_ANGLE = 0.004  # rad by which a sweep may slide in the image before it is matched anew
# Grazing matches are dropped: a few noisy pings fit the plane of their own fan best.
_MIN_INCIDENCE_COSINE = 0.25
_ACCELERATION_SIGMA = 0.05  # m/s², of a return, by the vehicle's motion between two images
# on the unit plane; they show a change of the lens
_PROBE_RAYS = np.array([[0.4, 0.25], [-0.4, -0.25]])


@dataclass(eq=False)
class _Sweep:
    """The surface of one keyframe's pings, cached between optimisations."""

    surface: Surface
    ends: Array  # the index after each ping's last return
    stated_from_camera: Array  # for each ping: from the surface to the frame of its returns
    probes: Array  # `_probes` at the time it was built
    # the landmark ids tried so far
    sought: Array = field(default_factory=lambda: np.empty(0, np.int64))


class RangeAssociation:
    """Keeps the point-to-plane matches, and renews those that the rig or track has moved."""

    def __init__(self, range_noise: float) -> None:
        self._noise = range_noise
        self._sweeps: dict[Keyframe, _Sweep] = {}

    def update(self, graph: Graph, afresh: bool) -> None:
        """Add the ranges of new landmarks and of new pings. `afresh` renews all."""
        swept = [index for index, keyframe in enumerate(graph.keyframes) if keyframe.pings]
        sweeps, found = {}, []
        kept = np.zeros(len(graph.keyframes), bool)
        for index, probes in zip(swept, _probes(graph, swept), strict=True):
            keyframe = graph.keyframes[index]
            sweep = self._sweeps.get(keyframe)
            if sweep is None or afresh or np.abs(probes - sweep.probes).max() > _REMATCH_ANGLE:
                sweep = _sweep(graph, index, probes, self._noise)
            else:
                kept[index] = True
            sweeps[keyframe] = sweep
            found.append(_matches(graph, index, sweep, graph.landmarks))
        self._sweeps = sweeps
        graph.ranges = joined(graph.ranges.compress(kept[graph.ranges["keyframe"]]), *found)


def associate_dive(graph: Graph, range_noise: float, reach: int) -> None:
    """Match all anew, each sweep with the landmarks seen within `reach` keyframes of it."""
    swept = [index for index, keyframe in enumerate(graph.keyframes) if keyframe.pings]
    found, keyframes = [graph.ranges[:0]], graph.observations["keyframe"].copy()
    rows = graph.rows(graph.observations["id"])
    for index in swept:
        first, end = keyframes.searchsorted([index - reach, index + reach + 1])
        nearby = graph.landmarks[np.unique(rows[first:end])]
        found.append(_matches(graph, index, _sweep(graph, index, np.empty(0), range_noise), nearby))
    graph.ranges = joined(*found)


def _sweep(graph: Graph, index: int, probes: Array, noise: float) -> _Sweep:
    pings = graph.keyframes[index].pings
    moves = invert(graph.poses[index]) @ odom_from_stated(pings, graph.track, graph.parameters)
    surface = Surface(moved(pings, moves, graph.parameters), pings[-1].beams < FAN_BEAMS, noise)
    return _Sweep(surface, np.cumsum([len(ping.points) for ping in pings]), invert(moves), probes)


def _probes(graph: Graph, swept: list[int]) -> Array:
    """For each of these keyframes, a few directions that shift when its matches go stale."""
    if not swept:
        return np.empty((0, 10))
    pings = [graph.keyframes[index].pings[end] for index in swept for end in (0, -1)]
    points = np.array([ping.points[len(ping.points) // 4] for ping in pings])
    points = transform(odom_from_stated(pings, graph.track, graph.parameters), points)
    points = transform(invert(graph.poses[swept])[:, None], points.reshape(-1, 2, 3))
    points /= np.linalg.norm(points, axis=2, keepdims=True) + 1e-9
    rays = lens_of(graph.parameters).distort(_PROBE_RAYS).ravel() + graph.parameters[SOUND_SPEED]
    return np.hstack([points.reshape(-1, 6), np.tile(rays, (len(swept), 1))])


def _matches(graph: Graph, index: int, sweep: _Sweep, landmarks: Array) -> Array:
    """The ranges of those landmarks whose direction from this keyframe has become known."""
    observed, pose = graph.observations_in(index), graph.poses[index]
    observed_rows = landmarks["id"].searchsorted(observed["id"])
    wanted = landmarks["depth_sigma"] < CONVERGED_DEPTH_SIGMA
    wanted[observed_rows] = True
    sought, sweep.sought = sweep.sought, landmarks["id"][wanted]
    wanted &= sought.searchsorted(landmarks["id"], "right") == sought.searchsorted(landmarks["id"])
    rays, rows = transform(invert(pose), landmarks["point"]), np.flatnonzero(wanted)
    if (is_new := wanted[observed_rows]).any():
        rays[observed_rows[is_new]] = graph.ideal_rays(observed.compress(is_new))
    rays = rays[rows] / np.linalg.norm(rays[rows], axis=1, keepdims=True)
    patches = sweep.surface.patches(rays, graph.footprint) if len(rows) else None
    if patches is None:
        return np.empty(0, RANGE)

    ping_indices = sweep.ends.searchsorted(patches.nearest, "right")
    nearest = [graph.keyframes[index].pings[number] for number in ping_indices]
    ranges = np.zeros(len(nearest), RANGE)
    ranges["keyframe"], ranges["id"] = index, landmarks["id"][rows[patches.rows]]
    ranges["time"], ranges["origin"] = [p.time for p in nearest], [p.origin for p in nearest]
    ranges["normal"], ranges["sigma"] = (
        patches.normals,
        np.hypot(patches.sigmas, _ACCELERATION_SIGMA * _interpolation_error(graph, ranges["time"])),
    )
    found = transform(sweep.stated_from_camera[ping_indices], patches.points) - ranges["origin"]
    beams, axes = found, np.array([ping.axis for ping in nearest])
    for _ in range(2):  # back to the stated speed of sound
        ranges["by_sound_speed"] = by_sound_speed(beams, axes)
        beams = found - graph.parameters[SOUND_SPEED] * ranges["by_sound_speed"]
    ranges["point"] = ranges["origin"] + beams
    normals = rotate(sweep.stated_from_camera[ping_indices], patches.normals)
    return ranges[
        np.abs((beams * normals).sum(axis=1))
        > _MIN_INCIDENCE_COSINE * np.linalg.norm(beams, axis=1)
    ]


def _interpolation_error(graph: Graph, stamps: Array) -> Array:
    """The error of the pose interpolated at each stamp, for a unit acceleration."""
    times = stamps + graph.parameters[SONAR_CLOCK]
    around = graph.track.times[bracket(graph.track.times, times)[0]]
    return np.abs((around - times[:, None]).prod(axis=1)) / 2
