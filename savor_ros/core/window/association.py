"""Finds each landmark on the ground that each keyframe's pings swept."""

from dataclasses import dataclass, field

import numpy as np

from savor_ros.core.factors.parameters import SONAR_CLOCK, SOUND_SPEED, lens_of
from savor_ros.core.geometry import Array, invert, rotate, transform
from savor_ros.core.sound_speed import by_sound_speed
from savor_ros.core.tracking.pose_buffer import bracket
from savor_ros.core.window.graph import RANGE, SURE_DEPTH, Graph, Keyframe, joined
from savor_ros.core.window.sonar import FAN_BEAMS, moved, odom_from_stated
from savor_ros.core.window.surface import Surface

_STALE = 0.004  # rad by which a sweep may slide in the image before it is matched anew
# The cosine of a beam's incidence. A few noisy pings fit the plane of their own fan best.
_GRAZING = 0.25
_STRAY = 0.05  # m/s²: how a return is accelerated by what the vehicle does between two images
_PROBE_RAYS = np.array([[0.4, 0.25], [-0.4, -0.25]])


@dataclass(eq=False)
class _Sweep:
    surface: Surface
    ends: Array  # of each ping's returns
    stated_from_camera: Array  # what takes a point of the surface back to each ping's returns
    probes: Array  # where two of its returns and two rays lay when it was made
    sought: Array = field(default_factory=lambda: np.empty(0, np.int64))  # landmark ids


class RangeAssociation:
    """A match is a point and a plane, so it holds until the rig or the track has moved it far."""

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
            if sweep is None or afresh or np.abs(probes - sweep.probes).max() > _STALE:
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
    """For each of these keyframes, the directions that tell whether its matches have moved."""
    if not swept:
        return np.empty((0, 10))
    pings = [graph.keyframes[index].pings[end] for index in swept for end in (0, -1)]
    points = np.array([ping.points[len(ping.points) // 4] for ping in pings])
    points = transform(odom_from_stated(pings, graph.track, graph.parameters), points)
    points = transform(invert(graph.poses[swept])[:, None], points.reshape(-1, 2, 3))
    points /= np.linalg.norm(points, axis=2, keepdims=True) + 1e-9
    rays = lens_of(graph.parameters).distort(_PROBE_RAYS).ravel() + graph.parameters[SOUND_SPEED]
    return np.hstack([points.reshape(-1, 6), np.tile(rays, (len(swept), 1))])


def _matches(graph: Graph, index: int, sweep: _Sweep, marks: Array) -> Array:
    """The ranges of those landmarks whose direction from this keyframe has become known."""
    observed, pose = graph.observations_in(index), graph.poses[index]
    seen = marks["id"].searchsorted(observed["id"])
    wanted = marks["depth_sigma"] < SURE_DEPTH
    wanted[seen] = True
    sought, sweep.sought = sweep.sought, marks["id"][wanted]
    wanted &= sought.searchsorted(marks["id"], "right") == sought.searchsorted(marks["id"])
    rays, rows = transform(invert(pose), marks["point"]), np.flatnonzero(wanted)
    if (is_new := wanted[seen]).any():
        rays[seen[is_new]] = graph.ideal_rays(observed.compress(is_new))
    rays = rays[rows] / np.linalg.norm(rays[rows], axis=1, keepdims=True)
    patches = sweep.surface.patches(rays, graph.footprint) if len(rows) else None
    if patches is None:
        return np.empty(0, RANGE)

    numbers = sweep.ends.searchsorted(patches.nearest, "right")
    nearest = [graph.keyframes[index].pings[number] for number in numbers]
    ranges = np.zeros(len(nearest), RANGE)
    ranges["keyframe"], ranges["id"] = index, marks["id"][rows[patches.rows]]
    ranges["time"], ranges["origin"] = [p.time for p in nearest], [p.origin for p in nearest]
    ranges["normal"], ranges["sigma"] = (
        patches.normals,
        np.hypot(patches.sigmas, _STRAY * _unseen(graph, ranges["time"])),
    )
    found = transform(sweep.stated_from_camera[numbers], patches.points) - ranges["origin"]
    beams, axes = found, np.array([ping.axis for ping in nearest])
    for _ in range(2):  # back to the stated speed of sound
        ranges["by_sound_speed"] = by_sound_speed(beams, axes)
        beams = found - graph.parameters[SOUND_SPEED] * ranges["by_sound_speed"]
    ranges["point"] = ranges["origin"] + beams
    normals = rotate(sweep.stated_from_camera[numbers], patches.normals)
    return ranges[np.abs((beams * normals).sum(axis=1)) > _GRAZING * np.linalg.norm(beams, axis=1)]


def _unseen(graph: Graph, stamps: Array) -> Array:
    """How far a unit acceleration leads from the line between the images around each stamp."""
    times = stamps + graph.parameters[SONAR_CLOCK]
    around = graph.track.times[bracket(graph.track.times, times)[0]]
    return np.abs((around - times[:, None]).prod(axis=1)) / 2
