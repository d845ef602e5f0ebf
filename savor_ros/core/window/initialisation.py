"""Multi-hypothesis initialisation.

Two quite different motions explain the first images of a nearly flat scene, and bundle adjustment
stays with whichever it starts near. So a young window is also solved from planes at other slants.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from savor_ros.core.geometry import invert, transform
from savor_ros.core.optimization.state import State
from savor_ros.core.window.graph import Graph
from savor_ros.core.window.pnp import solve_pnp

_SLANTS = ((0.0, 1.2), (0.0, -1.2), (1.2, 0.0), (-1.2, 0.0))  # of inverse depth across the image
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
