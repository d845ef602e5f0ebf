"""The factors that GTSAM lacks, each as a function that gives its error and its Jacobians.

GTSAM perturbs a pose on the right, by rotation and then translation; so do these.
Lengths are compared in the sensor's own scale. In metres, a smaller world would fit better.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from savor_ros.core.geometry import UP, Array, skew, turn, wrapped, yaw_of
from savor_ros.papers.dvl import biases as b
from savor_ros.papers.dvl.alignment import remounted
from savor_ros.papers.dvl.gtsam_backend import gtsam

Linearised = tuple[Array, list[Array]]


def factor(error: Callable[..., Linearised], keys: list[int], model: Any) -> Any:
    """A GTSAM factor on poses and, as the last key, biases."""

    def evaluate(_: Any, values: Any, jacobians: Any) -> Array:
        poses = [values.atPose3(key).matrix() for key in keys[:-1]]
        residual, derivatives = error(*poses, values.atVector(keys[-1]))
        if jacobians is not None:
            for index, derivative in enumerate(derivatives):
                jacobians[index] = derivative
        return residual

    return gtsam.CustomFactor(model, keys, evaluate)


def dvl_error(shift: Array, yaw: float, start: Array, end: Array, biases: Array) -> Linearised:
    """The paper's XYZ-Y factor, with the IMU's error of heading as an unknown.

    `shift` is the dead-reckoned translation, and `yaw` the IMU's heading at the end.
    """
    to_dvl = np.exp(-biases[b.DVL_SCALE]) * turn(biases[b.HEADING])
    translation = to_dvl @ (end[:3, 3] - start[:3, 3])
    yaw_error = wrapped(yaw_of(end) + biases[b.HEADING] - yaw)

    by_start, by_end, by_biases = np.zeros((4, 6)), np.zeros((4, 6)), np.zeros((4, b.SIZE))
    by_start[:3, 3:] = -to_dvl @ start[:3, :3]
    by_end[:3, 3:], by_end[3, :3] = to_dvl @ end[:3, :3], _yaw_gradient(end)
    by_biases[:3, b.DVL_SCALE] = -translation
    by_biases[:, b.HEADING] = -translation[1], translation[0], 0.0, 1.0
    return np.append(translation - shift, yaw_error), [by_start, by_end, by_biases]


def visual_error(
    seen: Array, level: Array, distance: float, start: Array, end: Array, biases: Array
) -> Linearised:
    """The XYZ-RPY factor between two poses of the camera, of which `seen` is the unscaled motion.

    `level` turns the end's axes into level ones, in which roll and pitch are told from yaw.
    """
    rotation, inverse_scale = start[:3, :3].T @ end[:3, :3], np.exp(-biases[b.VISUAL_SCALE])
    translation = inverse_scale * start[:3, :3].T @ (end[:3, 3] - start[:3, 3])
    rotation_error = (
        level @ _logarithm(seen[:3, :3].T @ rotation) + UP * biases[b.VISUAL_VEER] * distance
    )

    by_start, by_end, by_biases = np.zeros((6, 6)), np.zeros((6, 6)), np.zeros((6, b.SIZE))
    by_start[:3, :3], by_start[:3, 3:] = skew(translation), -inverse_scale * np.eye(3)
    by_start[3:, :3] = -level @ rotation.T
    by_end[:3, 3:], by_end[3:, :3] = inverse_scale * rotation, level
    by_biases[:3, b.VISUAL_SCALE] = -translation
    by_biases[5, b.VISUAL_VEER] = distance
    error = np.concatenate([translation - seen[:3, 3], rotation_error])
    return error, [by_start, by_end, by_biases]


def mount_error(base_from_camera: Array, base: Array, camera: Array, biases: Array) -> Linearised:
    """Ties the camera's pose to the base's, through the mounting that is being estimated."""
    mount = remounted(base_from_camera, biases[b.MOUNT])
    rotation = base[:3, :3].T @ camera[:3, :3]
    lever = base[:3, :3].T @ (camera[:3, 3] - base[:3, 3])
    rotation_error = _logarithm(rotation @ mount[:3, :3].T)

    by_base, by_camera, by_biases = np.zeros((6, 6)), np.zeros((6, 6)), np.zeros((6, b.SIZE))
    by_base[:3, :3] = skew(lever)
    by_base[:3, 3:] = by_base[3:, :3] = -np.eye(3)
    by_camera[:3, 3:] = by_camera[3:, :3] = rotation
    by_mount = by_biases[:, b.MOUNT]
    by_mount[:3, :3] = -np.eye(3)
    by_mount[3:, 3:] = -_right_jacobian(-biases[b.MOUNT][3:])
    return np.concatenate([lever - mount[:3, 3], rotation_error]), [by_base, by_camera, by_biases]


def gnss_error(east_north: Array, sigma: float, base: Array, biases: Array) -> Linearised:
    """The XY factor. Part of a receiver's error lasts, so many fixes do not average it away."""
    by_base, by_biases = np.zeros((2, 6)), np.zeros((2, b.SIZE))
    by_base[:, 3:] = base[:2, :3]
    by_biases[:, b.GNSS] = sigma * np.eye(2)
    return base[:2, 3] + sigma * biases[b.GNSS] - east_north, [by_base, by_biases]


def _yaw_gradient(pose: Array) -> Array:
    _, across, up = pose[2, :3]
    return np.array([0.0, across, up]) / max(across**2 + up**2, 1e-4)


def _right_jacobian(vector: Array) -> Array:
    """Of SO(3): Exp(v + δ) ≈ Exp(v) Exp(J δ)."""
    angle, cross = max(float(np.linalg.norm(vector)), 1e-4), skew(vector)
    first, second = (1 - np.cos(angle)) / angle**2, (angle - np.sin(angle)) / angle**3
    return np.eye(3) - first * cross + second * cross @ cross


def _logarithm(rotation: Array) -> Array:
    return gtsam.Rot3.Logmap(gtsam.Rot3(rotation))
