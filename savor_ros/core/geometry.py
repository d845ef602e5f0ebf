"""Rigid transforms as 4×4 arrays, named by their frames: `a_from_b` takes points in b to a.

Quaternions are x, y, z, w. Six-vectors are translation, then rotation, as in ROS covariances.
Most functions also take stacks, with the batch in the leading axes. Those on covariances and on
headings, at the end, take one value at a time.
"""

import math
from typing import Any, TypeAlias

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

Array: TypeAlias = NDArray[Any]

_GENERATORS = np.array(
    [[0, 0, 0, 0, 0, -1, 0, 1, 0], [0, 0, 1, 0, 0, 0, -1, 0, 0], [0, -1, 0, 1, 0, 0, 0, 0, 0]],
    dtype=float,
)
_IDENTITY = np.eye(3)
_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])  # the axes of a cross product
UP = np.array([0.0, 0.0, 1.0])


def _quaternion_products() -> Array:
    """The linear map from a rotation matrix to 4·q·qᵀ − I."""
    table = np.zeros((9, 4, 4))
    for row, unit in zip(table, np.eye(9).reshape(9, 3, 3), strict=True):
        row[:3, :3] = unit + unit.T - np.trace(unit) * _IDENTITY
        row[:3, 3] = row[3, :3] = _GENERATORS @ unit.ravel()
        row[3, 3] = np.trace(unit)
    return table.reshape(9, 16)


_QUATERNION_PRODUCTS = _quaternion_products()


def make_pose(rotation: ArrayLike = _IDENTITY, translation: ArrayLike = (0.0, 0.0, 0.0)) -> Array:
    rotation, translation = np.asarray(rotation), np.asarray(translation)
    pose = np.zeros((*max(rotation.shape[:-2], translation.shape[:-1], key=len), 4, 4))
    pose[..., :3, :3] = rotation
    pose[..., :3, 3] = translation
    pose[..., 3, 3] = 1.0
    return pose


def invert(pose: Array) -> Array:
    inverse = pose.copy()
    inverse[..., :3, :3] = pose[..., :3, :3].swapaxes(-1, -2)
    inverse[..., :3, 3:] = -inverse[..., :3, :3] @ pose[..., :3, 3:]
    return inverse


def orthonormalised(pose: Array) -> Array:
    """The pose with rounding errors taken out of its rotation; in a feedback loop they grow."""
    rotation = pose[..., :3, :3]
    squared = rotation @ np.swapaxes(rotation, -1, -2)
    return make_pose(1.5 * rotation - 0.5 * squared @ rotation, pose[..., :3, 3])


def transform(pose: Array, points: Array) -> Array:
    """Move points (…, 3) by one pose, or each point by its own pose."""
    if pose.ndim == 2:
        return points @ pose[:3, :3].T + pose[:3, 3]
    return rotate(pose, points) + pose[..., :3, 3]


def rotate(pose: Array, vectors: Array) -> Array:
    """Turn vectors (…, 3), each by the rotation of its own pose or by its own 3×3 matrix."""
    return np.einsum("...ij,...j->...i", pose[..., :3, :3], vectors)


def cross(a: Array, b: Array, axis: int = -1) -> Array:
    """As `numpy.cross`, in a quarter of its time on short arrays."""
    return a.take(_NEXT, axis) * b.take(_LAST, axis) - a.take(_LAST, axis) * b.take(_NEXT, axis)


def skew(vector: Array) -> Array:
    """The matrix of the cross product: `skew(a) @ b` is a × b."""
    return (vector @ _GENERATORS).reshape(*vector.shape[:-1], 3, 3)


def rotation_from_vector(vector: ArrayLike) -> Array:
    vector = np.asarray(vector, dtype=float)
    if vector.ndim == 1:
        return cv2.Rodrigues(vector)[0]  # a tenth of the time, and called several times a frame
    angle = np.sqrt((vector * vector).sum(axis=-1) + 1e-40)[..., None, None]
    axis = skew(vector) / angle
    return _IDENTITY + np.sin(angle) * axis + 2 * np.sin(angle / 2) ** 2 * (axis @ axis)


def rotation_between(start: Array, end: Array) -> Array:
    """The least rotation that takes one unit vector to another."""
    axis = cross(start, end)
    sine = float(np.linalg.norm(axis))
    return rotation_from_vector(axis * np.arctan2(sine, start @ end) / max(sine, 1e-300))


def rotation_to_vector(rotation: Array) -> Array:
    quaternion = rotation_to_quaternion(rotation)
    axis = quaternion[..., :3]
    sine = np.sqrt((axis * axis).sum(axis=-1, keepdims=True) + 1e-40)
    return axis * (2 * np.arctan2(sine, quaternion[..., 3:]) / sine)


def rotation_from_quaternion(quaternion: ArrayLike) -> Array:
    return Rotation.from_quat(np.array(quaternion, dtype=float)).as_matrix()


def rotation_to_quaternion(rotation: Array) -> Array:
    """The quaternion with w ≥ 0. Called for every pose, and many times quicker than SciPy's."""
    products = (rotation.reshape(-1, 9) @ _QUATERNION_PRODUCTS).reshape(-1, 4, 4) + np.eye(4)
    # Each row is the quaternion times one of its own parts; the largest part divides out best.
    rows = products[np.arange(len(products)), products.diagonal(0, 1, 2).argmax(axis=1)]
    rows /= np.copysign(np.sqrt((rows * rows).sum(axis=1)), rows[:, 3])[:, None]
    return rows.reshape(*rotation.shape[:-2], 4)


def rotation_from_rpy(roll_pitch_yaw: ArrayLike) -> Array:
    """Turn about the fixed x, y and z axes in that order, as REP 103 does."""
    return Rotation.from_euler("xyz", np.array(roll_pitch_yaw, dtype=float)).as_matrix()


def rotation_to_rpy(rotation: Array) -> Array:
    roll = np.arctan2(rotation[..., 2, 1], rotation[..., 2, 2])
    pitch = -np.arcsin(np.clip(rotation[..., 2, 0], -1.0, 1.0))
    yaw = np.arctan2(rotation[..., 1, 0], rotation[..., 0, 0])
    return np.stack([roll, pitch, yaw], axis=-1)


def pose_from_vector(vector: Array) -> Array:
    """The pose with this translation and this rotation vector."""
    return make_pose(rotation_from_vector(vector[..., 3:]), vector[..., :3])


def pose_to_vector(pose: Array) -> Array:
    return np.concatenate([pose[..., :3, 3], rotation_to_vector(pose[..., :3, :3])], axis=-1)


def interpolate(start: Array, end: Array, fraction: ArrayLike) -> Array:
    """The pose `fraction` of the way along a straight line and a steady turn."""
    step = pose_to_vector(invert(start) @ end)
    return start @ pose_from_vector(np.asarray(fraction)[..., None] * step)


def adjoint(a_from_b: Array) -> Array:
    """The 6×6 matrix that restates a small motion or a twist of frame b in frame a."""
    rotation = a_from_b[..., :3, :3]
    matrix = np.zeros((*a_from_b.shape[:-2], 6, 6))
    matrix[..., :3, :3] = matrix[..., 3:, 3:] = rotation
    matrix[..., :3, 3:] = skew(a_from_b[..., :3, 3]) @ rotation
    return matrix


def rotate_covariance(rotation: Array, covariance: Array) -> Array:
    """Restate the 6×6 covariance of a pose along and about other axes."""
    turn = np.zeros((6, 6))
    turn[:3, :3] = turn[3:, 3:] = rotation
    return turn @ covariance @ turn.T


def carry_error(offset: Array) -> Array:
    """The 6×6 matrix that gives a rigid body's pose error at a point this far from where it is
    known. An error of rotation swings that point sideways."""
    lever = np.eye(6)
    lever[:3, 3:] = -skew(offset)
    return lever


def propagate_covariance(
    pose: Array, covariance: Array, step: Array, step_covariance: Array
) -> Array:
    """The covariance of `pose @ step` in world axes, given the step's in the axes of `pose`."""
    lever = carry_error(pose[:3, :3] @ step[:3, 3])
    return lever @ covariance @ lever.T + rotate_covariance(pose[:3, :3], step_covariance)


def yaw_of(pose: Array) -> float:
    """The heading of a rotation or a pose."""
    return math.atan2(pose[1, 0], pose[0, 0])


def wrapped(angle: float) -> float:
    """The same angle, from −π to π."""
    return math.remainder(angle, math.tau)


def turn(yaw: float) -> Array:
    """The rotation matrix of this yaw."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def level_shift(new: Array, old: Array) -> Array:
    """The 4-DoF transform, translation and yaw, that takes `old` nearest to `new`."""
    rotation = turn(yaw_of(new) - yaw_of(old))
    return make_pose(rotation, new[:3, 3] - rotation @ old[:3, 3])
