"""Reprojection errors and their derivatives.

A camera moves by a six-vector: along the world's axes, and about them through its own centre.
"""

import numpy as np

from savor_ros.core.geometry import Array, make_pose, rotation_from_vector

ROBUST_SIGMAS = 2.5  # the scale of the Cauchy loss
_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])  # the axes of a cross product


def reproject(world_from_camera: Array, points: Array) -> tuple[Array, Array, Array]:
    """Points (N, 3) on the unit image plane (N, 2) of one camera, or each of its own.

    Also gives the derivatives by the point (N, 2, 3) and by the camera (N, 2, 6).
    """
    # The long axis goes last, where NumPy loops fast; the results are views of that layout.
    offsets = np.ascontiguousarray((points - world_from_camera[..., :3, 3]).T)
    axes = world_from_camera[..., :3, :3].T.reshape(3, 3, -1)
    local = (
        axes[:, :, 0] @ offsets if axes.shape[2] == 1 else np.einsum("ijn,jn->in", axes, offsets)
    )
    # A point far outside any view lands on the axis with no derivative: an outlier that is inert.
    ahead = local[2] > 0.1 * np.hypot(local[0], local[1]) + 1e-3
    nearness = ahead / np.where(ahead, local[2], 1.0)
    plane = local[:2] * nearness
    by_point = (axes[:2] - plane[:, None] * axes[2]) * nearness
    by_turn = by_point[:, _NEXT] * offsets[_LAST] - by_point[:, _LAST] * offsets[_NEXT]
    by_camera = np.concatenate([-by_point, by_turn], axis=1)
    return plane.T, by_point.transpose(2, 0, 1), by_camera.transpose(2, 0, 1)


def moved(world_from_camera: Array, motion: Array) -> Array:
    rotation = rotation_from_vector(motion[..., 3:]) @ world_from_camera[..., :3, :3]
    return make_pose(rotation, world_from_camera[..., :3, 3] + motion[..., :3])


def undistort(rays: Array, lens: float) -> Array:
    """Take a small radial distortion out of rays (N, 3), or of points (N, 2) on the unit plane."""
    corrected = rays.copy()
    corrected[:, :2] /= np.maximum(1 + lens * (rays[:, :2] ** 2).sum(axis=1, keepdims=True), 0.5)
    return corrected


def cauchy_weights(squared_sigmas: Array, scale: float = 1.0) -> Array:
    return 1 / (1 + squared_sigmas / (ROBUST_SIGMAS * scale) ** 2)
