"""A remembered view of the ground, and the rigid motion between two of them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from savor_ros.core.camera import Pinhole
from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array, make_pose, skew, transform
from savor_ros.core.loops.overlap import MIN_MATCHES, Look
from savor_ros.core.navigation.history import Loop, Mark

_NEIGHBOURS = 4
_MAX_MISFIT = 0.02  # of the range, between the two views of a point
_LEAST_MISFIT = 0.001
_INDEPENDENT_POINTS = 10  # however many match, since their depths share errors


@dataclass(frozen=True, eq=False)
class Place:
    mark: Mark
    look: Look
    points: Array  # (N, 3) its features, in the base
    centre: Array  # of them
    width: float  # of the ground in view, the longer way


def scenery(estimate: Estimate, camera: Pinhole, base_from_camera: Array) -> Array:
    """Points (N, 3) of the ground in view, in the camera's frame; none if its range is unknown."""
    features = estimate.features
    points = features.points[np.isfinite(features.points).all(axis=1) & (features.points[:, 2] > 0)]
    if len(points) >= MIN_MATCHES or not estimate.altitude > 0:
        return points
    # A method that gives no features has measured no relief: take the bed as level.
    grid = np.stack(np.meshgrid(*np.linspace(0, (camera.width, camera.height), 12).T), axis=-1)
    rays = camera.rays(grid.reshape(-1, 2))
    up = estimate.odom_from_base[2, :3]
    descents = -rays @ (up @ base_from_camera[:3, :3])
    height = estimate.altitude + up @ base_from_camera[:3, 3]
    return rays[descents > 0.2] * (height / descents[descents > 0.2, None])


def make_place(
    mark: Mark, look: Look, camera: Pinhole, base_from_camera: Array, ground: Array
) -> Place:
    """Give each feature the depth of the `ground` around it in the image."""
    rays = camera.rays(look.pixels)
    gaps, nearest = cKDTree(ground[:, :2] / ground[:, 2:]).query(rays[:, :2], _NEIGHBOURS)
    weights = 1 / (gaps + 1e-3) ** 2
    depths = weights.sum(axis=1) / (weights / ground[nearest, 2]).sum(axis=1)
    points = transform(base_from_camera, rays * depths[:, None]).astype(np.float32)
    width = float(np.median(depths)) * max(camera.width / camera.fx, camera.height / camera.fy)
    return Place(mark, look, points, np.median(points, axis=0), width)


def measure(then: Place, now: Place, pairs: Array) -> Loop | None:
    """The loop that these pairs close, if one rigid motion brings their points together."""
    old, new = then.points[pairs[:, 0]].astype(float), now.points[pairs[:, 1]].astype(float)
    reach = float(np.median(np.linalg.norm(new, axis=1)))
    weights = np.ones(len(pairs))
    for _ in range(4):
        old_centre, new_centre = weights @ old / weights.sum(), weights @ new / weights.sum()
        rotation = Rotation.align_vectors(old - old_centre, new - new_centre, weights)[
            0
        ].as_matrix()
        then_from_now = make_pose(rotation, old_centre - rotation @ new_centre)
        misfits = np.linalg.norm(transform(then_from_now, new) - old, axis=1)
        sigma = max(float(np.median(misfits)), _LEAST_MISFIT * reach)
        weights = 1 / (1 + (misfits / sigma) ** 2)
    fits = misfits < _MAX_MISFIT * reach
    if fits.sum() < MIN_MATCHES:
        return None
    moves = np.concatenate([np.broadcast_to(np.eye(3), (len(new), 3, 3)), -skew(new)], axis=2)[fits]
    information = np.einsum("nij,nik->jk", moves, moves) * _INDEPENDENT_POINTS / len(moves)
    return Loop(then.mark, now.mark, then_from_now, sigma**2 * np.linalg.inv(information))
