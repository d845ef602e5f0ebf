"""Reprojection errors and their derivatives.

A camera moves by a six-vector: along the world's axes, and about them through its own centre.
"""

import numpy as np

from savor_ros.core.geometry import Array, make_pose, rotation_from_vector

ROBUST_SIGMAS = 2.5  # the scale of the Cauchy loss


def reproject(world_from_camera: Array, points: Array) -> tuple[Array, Array, Array]:
    """Points (N, 3) on the unit image plane (N, 2) of one camera, or each of its own.

    Also gives the derivatives by the point (N, 2, 3) and by the camera (N, 2, 6).
    """
    offsets = points - world_from_camera[..., :3, 3]
    axes = np.swapaxes(world_from_camera[..., :3, :3], -1, -2)
    local = offsets @ axes.T if axes.ndim == 2 else np.einsum("nij,nj->ni", axes, offsets)
    # A point far outside any view lands on the axis with no derivative: an outlier that is inert.
    ahead = local[:, 2:] > 0.1 * np.abs(local[:, :2]).sum(axis=1, keepdims=True) + 1e-3
    depth = np.where(ahead, local[:, 2:], np.inf)
    plane = local[:, :2] / depth
    by_camera = np.empty((len(points), 2, 6))
    by_point = (axes[..., :2, :] - plane[:, :, None] * axes[..., 2:, :]) / depth[:, :, None]
    by_camera[:, :, :3] = -by_point
    x, y, z = offsets.T[:, :, None]
    by_camera[:, :, 3] = by_point[:, :, 1] * z - by_point[:, :, 2] * y
    by_camera[:, :, 4] = by_point[:, :, 2] * x - by_point[:, :, 0] * z
    by_camera[:, :, 5] = by_point[:, :, 0] * y - by_point[:, :, 1] * x
    return plane, by_point, by_camera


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
