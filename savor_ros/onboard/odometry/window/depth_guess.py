"""The initial depth of a new feature, interpolated from the landmarks around it."""

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.arrays import upper_median
from savor_ros.core.factors.priors import RANGE_GUESS_SIGMA
from savor_ros.core.geometry import Array, invert, transform
from savor_ros.onboard.odometry.window.graph import Graph
from savor_ros.onboard.odometry.window.planes import dominant_plane

_NEIGHBOURS = 5  # landmarks from which a depth is interpolated
_MAX_DEPTH_SIGMA = RANGE_GUESS_SIGMA / 2  # relative; a landmark less sure is itself still a guess
_MIN_VIEW_COTANGENT = 0.5  # landmarks over 63° from the optical axis are left out
_MAX_RELIEF = 2.0  # the ratio by which a guessed depth may differ from the plane's
_MAX_DEPTH_RATIO = 3  # and the plane's from the median depth, toward its horizon


def depths_by_landmarks(graph: Graph, rays: Array) -> Array | None:
    """For rays of the newest keyframe: the depth of the scene's dominant plane, scaled by the
    nearest landmarks' median ratio to it. None if too few landmarks are triangulated."""
    triangulated = graph.landmarks["point"][graph.landmarks["depth_sigma"] < _MAX_DEPTH_SIGMA]
    points = transform(invert(graph.poses[-1]), triangulated)
    points = points[points[:, 2] > _MIN_VIEW_COTANGENT * np.hypot(points[:, 0], points[:, 1])]
    if len(points) < _NEIGHBOURS or not len(rays):
        return None
    _, nearest = cKDTree(points[:, :2] / points[:, 2:]).query(rays[:, :2], _NEIGHBOURS)
    plane = dominant_plane(points)
    depth_ratios = np.median((points @ plane)[nearest], axis=1)
    typical = 1 / upper_median(points[:, 2])
    inverse_depths = np.clip(rays @ plane, typical / _MAX_DEPTH_RATIO, typical * _MAX_DEPTH_RATIO)
    return np.clip(depth_ratios, 1 / _MAX_RELIEF, _MAX_RELIEF) / inverse_depths
