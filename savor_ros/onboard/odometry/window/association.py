"""Data association for the sonar: point-to-plane matches of landmarks to its returns.

A keyframe's sweep is its pings since the keyframe before. Each landmark's ray from that keyframe is
intersected with a surface fitted to the sweep, which gives the plane of a `SonarRange` factor.
"""

from dataclasses import dataclass, field

import numpy as np

from savor_ros.core.factors.parameters import SONAR_CLOCK, SOUND_SPEED, lens_of
from savor_ros.core.geometry import Array, invert, rotate, transform
from savor_ros.core.pose_buffer import bracket
from savor_ros.core.sound_speed import by_sound_speed
from savor_ros.onboard.odometry.window.graph import (
    CONVERGED_DEPTH_SIGMA,
    RANGE,
    Graph,
    Keyframe,
    joined,
)
from savor_ros.onboard.odometry.window.sonar import (
    MULTIBEAM_BEAMS,
    odom_from_stated_base,
    transformed_returns,
)
from savor_ros.onboard.odometry.window.surface import Surface

_REMATCH_ANGLE = 0.004  # rad by which a sweep may slide in the image before it is matched anew
# Grazing matches are dropped: a few noisy pings fit the plane of their own fan best.
_MIN_INCIDENCE_COSINE = 0.25
_ACCELERATION_SIGMA = 0.05  # m/s², of a return, by the vehicle's motion between two images
# Two normalised image points, whose distortion shows a change of the estimated lens.
_PROBE_RAYS = np.array([[0.4, 0.25], [-0.4, -0.25]])


@dataclass(eq=False)
class _Sweep:
    """The surface of one keyframe's pings, cached between optimisations."""

    surface: Surface
    ends: Array  # the index after each ping's last return
    stated_from_camera: Array  # for each ping: from the surface to the frame of its returns
    probes: Array  # `_probe_directions` at the time it was built
    tried: Array = field(default_factory=lambda: np.empty(0, np.int64))  # ids of landmarks


class RangeAssociation:
    """Keeps the point-to-plane matches, and renews those that the optimisation has moved."""

    def __init__(self, range_noise: float) -> None:
        self._noise = range_noise
        self._sweeps: dict[Keyframe, _Sweep] = {}

    def update(self, graph: Graph, rematch_all: bool) -> None:
        """Update `graph.ranges`: match new landmarks and new sweeps, and rematch stale sweeps."""
        with_pings = [index for index, keyframe in enumerate(graph.keyframes) if keyframe.pings]
        sweeps, found = {}, []
        kept = np.zeros(len(graph.keyframes), bool)
        for index, probes in zip(with_pings, _probe_directions(graph, with_pings), strict=True):
            keyframe = graph.keyframes[index]
            sweep = self._sweeps.get(keyframe)
            if sweep is None or rematch_all or np.abs(probes - sweep.probes).max() > _REMATCH_ANGLE:
                sweep = _build_sweep(graph, index, probes, self._noise)
            else:
                kept[index] = True
            sweeps[keyframe] = sweep
            found.append(_new_matches(graph, index, sweep, graph.landmarks))
        self._sweeps = sweeps
        graph.ranges = joined(graph.ranges.compress(kept[graph.ranges["keyframe"]]), *found)


def associate_dive(graph: Graph, range_noise: float, max_keyframes: int) -> None:
    """Match all anew, each sweep with the landmarks seen within `max_keyframes` keyframes of it."""
    with_pings = [index for index, keyframe in enumerate(graph.keyframes) if keyframe.pings]
    found, keyframes = [graph.ranges[:0]], graph.observations["keyframe"].copy()
    rows = graph.rows(graph.observations["id"])
    for index in with_pings:
        first, end = keyframes.searchsorted([index - max_keyframes, index + max_keyframes + 1])
        nearby = graph.landmarks[np.unique(rows[first:end])]
        found.append(
            _new_matches(graph, index, _build_sweep(graph, index, np.empty(0), range_noise), nearby)
        )
    graph.ranges = joined(*found)


def _build_sweep(graph: Graph, index: int, probes: Array, noise: float) -> _Sweep:
    pings = graph.keyframes[index].pings
    transforms = invert(graph.poses[index]) @ odom_from_stated_base(
        pings, graph.pose_buffer, graph.parameters
    )
    surface = Surface(
        transformed_returns(pings, transforms, graph.parameters),
        pings[-1].beams < MULTIBEAM_BEAMS,
        noise,
    )
    return _Sweep(
        surface, np.cumsum([len(ping.points) for ping in pings]), invert(transforms), probes
    )


def _probe_directions(graph: Graph, with_pings: list[int]) -> Array:
    """For each of these keyframes, the directions of two returns and of `_PROBE_RAYS`. When the
    poses or the calibration move them, its matches are stale."""
    if not with_pings:
        return np.empty((0, 10))
    pings = [graph.keyframes[index].pings[end] for index in with_pings for end in (0, -1)]
    points = np.array([ping.points[len(ping.points) // 4] for ping in pings])
    points = transform(odom_from_stated_base(pings, graph.pose_buffer, graph.parameters), points)
    points = transform(invert(graph.poses[with_pings])[:, None], points.reshape(-1, 2, 3))
    points /= np.linalg.norm(points, axis=2, keepdims=True) + 1e-9
    rays = lens_of(graph.parameters).distort(_PROBE_RAYS).ravel() + graph.parameters[SOUND_SPEED]
    return np.hstack([points.reshape(-1, 6), np.tile(rays, (len(with_pings), 1))])


def _new_matches(graph: Graph, index: int, sweep: _Sweep, landmarks: Array) -> Array:
    """`RANGE` rows for the landmarks that this keyframe observes, or whose depth has converged.

    Those in `sweep.tried` are skipped, and it is updated.
    """
    observed, pose = graph.observations_in(index), graph.poses[index]
    observed_rows = landmarks["id"].searchsorted(observed["id"])
    wanted = landmarks["depth_sigma"] < CONVERGED_DEPTH_SIGMA
    wanted[observed_rows] = True
    tried, sweep.tried = sweep.tried, landmarks["id"][wanted]
    wanted &= tried.searchsorted(landmarks["id"], "right") == tried.searchsorted(landmarks["id"])
    rays, rows = transform(invert(pose), landmarks["point"]), np.flatnonzero(wanted)
    if (is_new := wanted[observed_rows]).any():
        rays[observed_rows[is_new]] = graph.undistorted_rays(observed.compress(is_new))
    rays = rays[rows] / np.linalg.norm(rays[rows], axis=1, keepdims=True)
    planes = sweep.surface.tangent_planes(rays, graph.footprint) if len(rows) else None
    if planes is None:
        return np.empty(0, RANGE)

    ping_indices = sweep.ends.searchsorted(planes.nearest, "right")
    nearest = [graph.keyframes[index].pings[number] for number in ping_indices]
    ranges = np.zeros(len(nearest), RANGE)
    ranges["keyframe"], ranges["id"] = index, landmarks["id"][rows[planes.rows]]
    ranges["time"], ranges["origin"] = [p.time for p in nearest], [p.origin for p in nearest]
    pose_sigmas = _ACCELERATION_SIGMA * _interpolation_error(graph, ranges["time"])
    ranges["normal"], ranges["sigma"] = planes.normals, np.hypot(planes.sigmas, pose_sigmas)
    # The factor applies the calibration itself, so take the estimated corrections out again.
    found = transform(sweep.stated_from_camera[ping_indices], planes.points) - ranges["origin"]
    beams, axes = found, np.array([ping.axis for ping in nearest])
    for _ in range(2):  # fixed-point iteration, back to the stated speed of sound
        ranges["by_sound_speed"] = by_sound_speed(beams, axes)
        beams = found - graph.parameters[SOUND_SPEED] * ranges["by_sound_speed"]
    ranges["point"] = ranges["origin"] + beams
    normals = rotate(sweep.stated_from_camera[ping_indices], planes.normals)
    along_normals = np.abs((beams * normals).sum(axis=1))
    return ranges[along_normals > _MIN_INCIDENCE_COSINE * np.linalg.norm(beams, axis=1)]


def _interpolation_error(graph: Graph, stamps: Array) -> Array:
    """The error of the pose interpolated at each stamp, for a unit acceleration."""
    times = stamps + graph.parameters[SONAR_CLOCK]
    around = graph.pose_buffer.times[bracket(graph.pose_buffer.times, times)[0]]
    return np.abs((around - times[:, None]).prod(axis=1)) / 2
