"""The first shape and scale of a window: multi-hypothesis initialisation.

Two quite different motions explain the first images of a nearly flat scene, and bundle adjustment
stays with whichever it starts near. So a young window is also solved from planes at other slants.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from savor_ros.core.geometry import Array, invert, make_pose, transform
from savor_ros.core.optimization.solver import Solution
from savor_ros.core.optimization.state import State
from savor_ros.core.tracking.median import upper_median
from savor_ros.core.tracking.pings import Returns
from savor_ros.core.window.graph import Graph
from savor_ros.core.window.pnp import solve_pnp
from savor_ros.core.window.sonar import odom_from_stated

_SLANTS = ((0.0, 1.2), (0.0, -1.2), (1.2, 0.0), (-1.2, 0.0))  # of inverse depth across the image
_BASELINE = 0.02  # of the range to the scene: the least that shows its shape
_RULED_OUT = 6.0  # times the cost
_SAME_TURN = 0.1  # of the parallax
_FARTHEST = 4.0  # times the central depth


def slanted_starts(graph: Graph) -> Iterator[State]:
    """States that fit the observations with every landmark on one plane."""
    state, seen = graph.state(), graph.observations
    rows, rays = graph.rows(seen["id"]), graph.ideal_rays(seen)
    sigmas, first = np.hypot(seen["sigma"], graph.image_noise), state.poses[0]
    depth = float(np.median(transform(invert(first), state.points)[:, 2]))
    is_first = seen["keyframe"] == state.hosts[rows]
    for slant in _SLANTS:
        normal = first[:3, :3] @ (*slant, 1.0)
        poses, points = state.poses.copy(), state.points.copy()
        for index in range(len(poses)):
            known = (seen["keyframe"] == index) & ~is_first
            if known.sum() > 5:
                exact = np.zeros((known.sum(), 3, 3))
                evidence = points[rows[known]], exact, rays[known, :2], sigmas[known]
                poses[index] = solve_pnp(poses[index - 1], *evidence).odom_from_camera
            born = (seen["keyframe"] == index) & is_first
            centre, turned = poses[index, :3, 3], rays[born] @ poses[index, :3, :3].T
            gap = max(depth - normal @ (centre - first[:3, 3]), depth / _FARTHEST)
            depths = gap / np.maximum(turned @ normal, 1 / _FARTHEST)
            points[rows[born]] = centre + turned * depths[:, None]
        yield replace(state, poses=poses, points=points)


def is_rival(other: Solution, solution: Solution) -> bool:
    """Whether it is another motion that fits nearly as well."""
    first, last = solution.state.poses[[0, -1]]
    scene = upper_median(np.linalg.norm(solution.state.points - last[:3, 3], axis=1))
    parallax = np.linalg.norm((last - first)[:3, 3]) / scene
    turn = np.linalg.norm((other.state.poses[-1] - last)[:3, :3])
    return bool(other.cost < _RULED_OUT * solution.cost and turn > _SAME_TURN * parallax)


def in_scale_of(state: State, other: State) -> State:
    """With the scene as far from the first keyframe as `other` has it."""
    pivot, poses = state.poses[0, :3, 3], state.poses.copy()
    ours, theirs = (
        upper_median(np.linalg.norm(one.points - pivot, axis=1)) for one in (state, other)
    )
    poses[:, :3, 3] = pivot + theirs / ours * (poses[:, :3, 3] - pivot)
    return replace(state, poses=poses, points=pivot + theirs / ours * (state.points - pivot))


def has_baseline(solution: Solution) -> bool:
    before, now = solution.state.poses[-2:, :3, 3]
    scene = upper_median(np.linalg.norm(solution.state.points - now, axis=1))
    return bool(np.linalg.norm(now - before) > _BASELINE * scene)


def scale_by_ranges(graph: Graph) -> float:
    """How many times further the sonar has the landmarks than the graph does."""
    ranges = graph.ranges
    pings = [Returns(one["time"], one["point"], 1, one["origin"]) for one in ranges]
    returns = transform(odom_from_stated(pings, graph.track, graph.parameters), ranges["point"])
    centres = graph.poses[ranges["keyframe"], :3, 3]
    held = graph.landmarks["point"][graph.rows(ranges["id"])] - centres
    return upper_median(np.linalg.norm(returns - centres, axis=1) / np.linalg.norm(held, axis=1))


def rescale(graph: Graph, scale: float) -> None:
    """About the keyframe before the newest, whose pose has been given."""
    pivot = graph.poses[-2, :3, 3]

    def moves(cameras: Array) -> Array:
        return make_pose(translation=(scale - 1) * (cameras[:, :3, 3] - pivot))

    cameras = graph.track.poses @ graph.keyframes[-1].base_from_camera
    graph.track = replace(graph.track, poses=moves(cameras) @ graph.track.poses)
    graph.landmarks["point"] = pivot + scale * (graph.landmarks["point"] - pivot)
    graph.poses = moves(graph.poses) @ graph.poses
