"""Multi-hypothesis initialisation of a window, and its first scale.

Two quite different motions explain the first images of a nearly flat scene (the planar two-fold
ambiguity), and bundle adjustment stays with whichever it starts near. So a new window is also
solved from planes at other tilts.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array, invert, make_pose, transform
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.optimization.marginalisation import Gaussian
from savor_ros.core.optimization.solver import Solution, solve
from savor_ros.core.optimization.state import State
from savor_ros.onboard.odometry.pings import Returns
from savor_ros.onboard.odometry.window.graph import Graph
from savor_ros.onboard.odometry.window.pnp import solve_pnp
from savor_ros.onboard.odometry.window.sonar import odom_from_stated_base

MIN_RANGES = 3  # to fix the scale
_SWITCH_COST_RATIO = 0.85  # another hypothesis is taken only below this fraction of the cost
# Gradients of inverse depth across the image: about 50° toward each of its edges.
_PLANE_TILTS = ((0.0, 1.2), (0.0, -1.2), (1.2, 0.0), (-1.2, 0.0))
_MIN_BASELINE = 0.02  # of the range to the scene: the least that shows its shape
_MAX_COST_RATIO = 6.0  # a hypothesis that costs this many times the best is ruled out
_SAME_ROTATION = 0.1  # of the parallax; hypotheses nearer in rotation are one motion
_MIN_PNP_POINTS = 6  # twice the minimal set
_MAX_DEPTH_RATIO = 4.0  # to the central depth, for rays near a tilted plane's horizon


def best_hypothesis(
    graph: Graph, factors: Mapping[str, Factor], tolerance: float
) -> tuple[Solution, int | None]:
    """The best of the solutions from several starts, and how many different motions fit nearly as
    well. That is None while the baseline is too short to tell."""
    solution = solve(graph.state(), factors, tolerance)
    if not _has_baseline(solution):
        return solution, None
    others = [solve(start, factors, tolerance) for start in _plane_hypotheses(graph)]
    rivals = sum(_is_competing(other, solution) for other in others)
    best = min(others, key=lambda other: other.cost)
    if best.cost >= _SWITCH_COST_RATIO * solution.cost:
        return solution, rivals
    if len(graph.ranges) < MIN_RANGES:  # each start has a scale of its own
        best = solve(_in_scale_of(best.state, solution.state), factors, tolerance)
    return best, rivals


def _plane_hypotheses(graph: Graph) -> Iterator[State]:
    """Initial hypotheses: for each tilt, a state with every landmark on one plane."""
    state, observations = graph.state(), graph.observations
    rows, rays = graph.rows(observations["id"]), graph.undistorted_rays(observations)
    sigmas, first = np.hypot(observations["sigma"], graph.image_noise), state.poses[0]
    depth = float(np.median(transform(invert(first), state.points)[:, 2]))
    is_first = observations["keyframe"] == state.hosts[rows]
    for tilt in _PLANE_TILTS:
        normal = first[:3, :3] @ (*tilt, 1.0)
        poses, points = state.poses.copy(), state.points.copy()
        for index in range(len(poses)):
            known = (observations["keyframe"] == index) & ~is_first
            if known.sum() >= _MIN_PNP_POINTS:
                exact = np.zeros((known.sum(), 3, 3))
                correspondences = points[rows[known]], exact, rays[known, :2], sigmas[known]
                poses[index] = solve_pnp(poses[index - 1], *correspondences).odom_from_camera
            hosted = (observations["keyframe"] == index) & is_first
            centre, directions = poses[index, :3, 3], rays[hosted] @ poses[index, :3, :3].T
            gap = max(depth - normal @ (centre - first[:3, 3]), depth / _MAX_DEPTH_RATIO)
            depths = gap / np.maximum(directions @ normal, 1 / _MAX_DEPTH_RATIO)
            points[rows[hosted]] = centre + directions * depths[:, None]
        yield replace(state, poses=poses, points=points)


def _is_competing(other: Solution, solution: Solution) -> bool:
    """Whether `other` is a different motion that fits nearly as well."""
    first, last = solution.state.poses[[0, -1]]
    scene_range = upper_median(np.linalg.norm(solution.state.points - last[:3, 3], axis=1))
    parallax = np.linalg.norm((last - first)[:3, 3]) / scene_range
    rotation_gap = np.linalg.norm((other.state.poses[-1] - last)[:3, :3])
    return bool(
        other.cost < _MAX_COST_RATIO * solution.cost and rotation_gap > _SAME_ROTATION * parallax
    )


def _in_scale_of(state: State, other: State) -> State:
    """`state`, scaled so that its median range from the first keyframe is that of `other`."""
    pivot, poses = state.poses[0, :3, 3], state.poses.copy()
    ours, theirs = (
        upper_median(np.linalg.norm(one.points - pivot, axis=1)) for one in (state, other)
    )
    poses[:, :3, 3] = pivot + theirs / ours * (poses[:, :3, 3] - pivot)
    return replace(state, poses=poses, points=pivot + theirs / ours * (state.points - pivot))


def _has_baseline(solution: Solution) -> bool:
    """Whether the last two keyframes are far enough apart to triangulate the scene."""
    before, now = solution.state.poses[-2:, :3, 3]
    scene_range = upper_median(np.linalg.norm(solution.state.points - now, axis=1))
    return bool(np.linalg.norm(now - before) > _MIN_BASELINE * scene_range)


def scale_by_ranges(graph: Graph) -> float:
    """The median ratio of the sonar's ranges to the graph's, over the ranged landmarks."""
    ranges = graph.ranges
    pings = [Returns(one["time"], one["point"], 1, one["origin"]) for one in ranges]
    returns = transform(
        odom_from_stated_base(pings, graph.pose_buffer, graph.parameters), ranges["point"]
    )
    centres = graph.poses[ranges["keyframe"], :3, 3]
    offsets = graph.landmarks["point"][graph.rows(ranges["id"])] - centres
    return upper_median(np.linalg.norm(returns - centres, axis=1) / np.linalg.norm(offsets, axis=1))


def scale_by_motion(graph: Graph, factors: Iterable[Factor]) -> tuple[float, float]:
    """The scale that the aids and the motion prior give the graph's poses, and its relative sigma.

    With the poses' shape held, these factors are linear in the scale, the twists and the biases.
    """
    state = replace(graph.state(), points=np.empty((0, 3)), hosts=np.empty(0, int))
    steps = np.eye(state.size)[:, 6 * len(state.poses) - 1 :]
    steps[:, 0] = state.scaling()
    gaussian = Gaussian.of(state, factors, loss_scale=np.inf).substituted(steps)
    gaussian = gaussian.without(np.arange(1, steps.shape[1]))
    information = max(gaussian.information.item(), 1e-12)
    scale = 1 + gaussian.gradient.item() / information
    return scale, information**-0.5 / scale if scale > 0 else np.inf


def rescale(graph: Graph, scale: float) -> None:
    """Scale the graph about the keyframe before the newest, whose pose is already published."""
    pivot = graph.poses[-2, :3, 3]

    def moves(cameras: Array) -> Array:
        return make_pose(translation=(scale - 1) * (cameras[:, :3, 3] - pivot))

    cameras = graph.pose_buffer.poses @ graph.keyframes[-1].base_from_camera
    graph.pose_buffer = replace(graph.pose_buffer, poses=moves(cameras) @ graph.pose_buffer.poses)
    graph.landmarks["point"] = pivot + scale * (graph.landmarks["point"] - pivot)
    graph.poses = moves(graph.poses) @ graph.poses
    graph.twists = graph.twists * np.repeat([scale, 1.0], 3)
