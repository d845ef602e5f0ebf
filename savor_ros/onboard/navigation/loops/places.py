"""A remembered view of the ground, and the rigid motion between two of them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from savor_ros.core.camera import Pinhole
from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array, invert, make_pose, pose_from_vector, skew, transform
from savor_ros.core.rig import Lens
from savor_ros.onboard.navigation.loops.overlap import MIN_MATCHES, ImageFeatures
from savor_ros.onboard.navigation.loops.track import Loop, TrackPoint
from savor_ros.onboard.sensors.rectifier import radial_lens

_NEIGHBOURS = 4  # ground points from which a feature's depth is interpolated
_DEPTH_SIGMA = 0.015  # of the range
_FEATURE_SIGMA = 0.0008  # of the image's longer side
_GATE = 11.3  # χ² of three degrees, at 99 %
_INDEPENDENT_POINTS = 40  # however many match, since their depths share errors
_MIN_DESCENT = 0.2  # of a ray per unit of depth; a flatter one meets the bed too far off
_CAUCHY_SCALES = (100, 30, 10, 5, 5, 5)  # χ² at each iteration: graduated, to converge from afar


@dataclass(frozen=True, eq=False)
class Place:
    """A keyframe for loop closure: an image's features, as 3D points."""

    mark: TrackPoint
    look: ImageFeatures
    points: Array  # (N, 3) its features, in the base
    centre: Array  # of them
    eye: Array  # the camera's position in the base
    bearing_sigma: float
    width: float  # of the ground in view, the longer way


def ground_points(estimate: Estimate, camera: Pinhole, base_from_camera: Array) -> Array:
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
    return rays[descents > _MIN_DESCENT] * (height / descents[descents > _MIN_DESCENT, None])


def make_place(
    mark: TrackPoint,
    look: ImageFeatures,
    camera: Pinhole,
    lens: Lens | float,
    base_from_camera: Array,
    ground: Array,
) -> Place:
    """Give each feature the depth of the `ground` around it. A number for a lens is its k1."""
    rays = camera.rays(look.pixels)
    rays[:, :2] = (lens if isinstance(lens, Lens) else radial_lens(lens)).undistort(rays[:, :2])
    gaps, nearest = cKDTree(ground[:, :2] / ground[:, 2:]).query(rays[:, :2], _NEIGHBOURS)
    weights = 1 / (gaps + 1e-3) ** 2
    depths = weights.sum(axis=1) / (weights / ground[nearest, 2]).sum(axis=1)
    points = transform(base_from_camera, rays * depths[:, None]).astype(np.float32)
    width = float(np.median(depths)) * max(camera.width / camera.fx, camera.height / camera.fy)
    centre, eye = np.median(points, axis=0), base_from_camera[:3, 3]
    return Place(mark, look, points, centre, eye, _FEATURE_SIGMA * look.size / camera.fx, width)


def measure(then: Place, now: Place, pairs: Array) -> Loop | None:
    """The loop that these pairs close, if one rigid motion brings their points together.

    A point is precise across its ray and not along it, so this acts as a two-view adjustment.
    """
    old, new = then.points[pairs[:, 0]].astype(float), now.points[pairs[:, 1]].astype(float)
    old_centre, new_centre = old.mean(axis=0), new.mean(axis=0)
    rotation = Rotation.align_vectors(old - old_centre, new - new_centre)[0].as_matrix()
    then_from_now = make_pose(rotation, old_centre - rotation @ new_centre)
    old_covariances, new_covariances = _covariances(then, old), _covariances(now, new)
    jacobians = np.concatenate([np.broadcast_to(np.eye(3), (len(new), 3, 3)), -skew(new)], axis=2)
    for cauchy_scale in _CAUCHY_SCALES:
        rotation = then_from_now[:3, :3]
        residuals = transform(invert(then_from_now), old) - new
        weights = np.linalg.inv(new_covariances + rotation.T @ old_covariances @ rotation)
        squares = np.einsum("ni,nij,nj->n", residuals, weights, residuals)
        weighted = weights / (1 + squares / cauchy_scale)[:, None, None] @ jacobians
        information = np.einsum("nij,nik->jk", jacobians, weighted)
        step = np.linalg.solve(information, np.einsum("nij,ni->j", weighted, residuals))
        then_from_now = then_from_now @ pose_from_vector(step)
    count = int((squares < _GATE).sum())
    if count < MIN_MATCHES:
        return None
    covariance = np.linalg.inv(information) * max(1.0, count / _INDEPENDENT_POINTS)
    return Loop(then.mark, now.mark, then_from_now, covariance)


def _covariances(place: Place, points: Array) -> Array:
    """The covariances (N, 3, 3) of these points of a place."""
    rays = points - place.eye
    along = rays[:, :, None] * rays[:, None, :]
    across = np.einsum("nii->n", along)[:, None, None] * np.eye(3) - along
    return _DEPTH_SIGMA**2 * along + place.bearing_sigma**2 * across
