"""Other first ideas of the scene.

Two quite different motions explain the first images of a nearly flat scene, and bundle adjustment
stays with whichever it starts near. So a young window is also solved from planes at other slants.
"""

from collections.abc import Iterator

import numpy as np

from savor_ros._retired.window.bundle import Sightings
from savor_ros._retired.window.resection import resect
from savor_ros.core.geometry import Array, invert, transform

_SLANTS = ((0.0, 1.2), (0.0, -1.2), (1.2, 0.0), (-1.2, 0.0))  # of inverse depth across the image
_FARTHEST = 4.0  # times the central depth


def slanted_starts(
    poses: Array, points: Array, hosts: Array, images: Sightings
) -> Iterator[tuple[Array, Array]]:
    """Poses and points that fit the sightings with every landmark on one plane."""
    depth = float(np.median(transform(invert(poses[0]), points)[:, 2]))
    is_first = images.keyframes == hosts[images.landmarks]
    for slant in _SLANTS:
        normal = poses[0, :3, :3] @ (*slant, 1.0)
        new_poses, new_points = poses.copy(), points.copy()
        for index in range(len(poses)):
            known = (images.keyframes == index) & ~is_first
            if known.sum() > 5:
                placed = new_points[images.landmarks[known]]
                exact = np.zeros((len(placed), 3, 3))
                new_poses[index] = resect(
                    new_poses[index - 1], placed, exact, images.values[known], images.sigmas[known]
                ).world_from_camera
            born = (images.keyframes == index) & is_first
            rotation, centre = new_poses[index, :3, :3], new_poses[index, :3, 3]
            rays = np.column_stack([images.values[born], np.ones(born.sum())]) @ rotation.T
            gap = max(depth - normal @ (centre - poses[0, :3, 3]), depth / _FARTHEST)
            depths = gap / np.maximum(rays @ normal, 1 / _FARTHEST)
            new_points[images.landmarks[born]] = centre + rays * depths[:, None]
        yield new_poses, new_points
