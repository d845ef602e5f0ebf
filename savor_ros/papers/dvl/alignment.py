"""The two-step estimate of visual scale and camera mounting (Bucci et al., section 5.1)."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import least_squares

from savor_ros.core.geometry import (
    Array,
    invert,
    make_pose,
    rotation_from_vector,
    rotation_to_vector,
    turn,
)

_POSITION_SIGMA = 0.02  # m; of a visual pose against dead reckoning, over a few metres
_ROTATION_SIGMA = 0.02  # rad; likewise
# Priors on the mount error (m, rad). A straight run observes neither the lever arm nor the roll
# about its own direction.
_MOUNT_SIGMAS = np.array([0.1, 0.1, 0.1, 0.3, 0.3, 0.3])
_DESCENT_SIGMAS = np.array([0.01, 0.01, 0.01, 0.3, 0.3, 0.01])  # a descent hides yaw too
_MAX_RESIDUAL = 0.06  # of the distance; beyond it the two tracks are not the same shape
_MAX_RESCALE = 0.5  # log scale between the two steps; in a steady turn a lever arm mimics scale


@dataclass(frozen=True, eq=False)
class Alignment:
    """The scale and camera mount that fit a visual track to dead reckoning."""

    scale: float  # metres to a visual unit
    mount_error: Array  # see `remounted`
    way: Array = field(default_factory=lambda: np.zeros(3))  # direction of travel, by TF's mount

    def differs(self, mount_error: Array) -> float:
        """The angle, roughly, between the directions of travel under this mount and another."""
        own, other = rotation_from_vector([self.mount_error[3:], mount_error[3:]]) @ self.way
        return float(np.linalg.norm(own - other))


def remounted(base_from_camera: Array, mount_error: Array) -> Array:
    """`base_from_camera` corrected by `mount_error`: a translation, and a rotation about the
    camera's centre, both in the axes of the base.
    """
    rotation = rotation_from_vector(mount_error[3:]) @ base_from_camera[:3, :3]
    return make_pose(rotation, base_from_camera[:3, 3] + mount_error[:3])


def align(bases: Array, cameras: Array, base_from_camera: Array) -> Alignment | None:
    """Fit the camera's poses to the dead-reckoned poses of the same instants, if they agree."""
    base_moves, camera_moves = invert(bases[0]) @ bases[1:], invert(cameras[0]) @ cameras[1:]

    def camera_positions(mount: Array) -> tuple[Array, Array]:
        """The camera's positions in the first base frame: dead-reckoned, and visual."""
        dead_reckoned = (base_moves @ mount)[:, :3, 3] - mount[:3, 3]
        return dead_reckoned, camera_moves[:, :3, 3] @ mount[:3, :3].T

    def residuals_of(unknowns: Array, start: Array, sigmas: Array) -> Array:
        mount = remounted(base_from_camera, unknowns[1:])
        dead_reckoned, visual = camera_positions(mount)
        rotation_errors = (invert(base_moves @ mount) @ mount @ camera_moves)[:, :3, :3]
        return np.concatenate(
            [
                (dead_reckoned - np.exp(unknowns[0]) * visual).ravel() / _POSITION_SIGMA,
                rotation_to_vector(rotation_errors).ravel() / _ROTATION_SIGMA,
                (unknowns - start)[1:] / sigmas,
            ]
        )

    # First scale and yaw in closed form, as a survey's track is nearly flat.
    dead_reckoned, visual = camera_positions(base_from_camera)
    distance = np.linalg.norm(dead_reckoned, axis=1).max()
    extent = np.linalg.norm(visual, axis=1).max()
    if not extent > 1e-9:
        return None
    yaw = np.angle(
        np.vdot(visual[:, 0] + 1j * visual[:, 1], dead_reckoned[:, 0] + 1j * dead_reckoned[:, 1])
    )
    sigmas = _MOUNT_SIGMAS
    if np.linalg.norm(dead_reckoned[:, :2], axis=1).max() < distance / 2:
        yaw, sigmas = 0.0, np.minimum(sigmas, _DESCENT_SIGMAS)
    scale = np.sum(dead_reckoned * (visual @ turn(yaw).T)) / np.sum(visual * visual)
    if not scale > 0:
        return None

    # Then all seven unknowns from there.
    start = np.array([np.log(scale), 0, 0, 0, 0, 0, yaw])
    fit = least_squares(residuals_of, start, method="lm", xtol=1e-4, args=(start, sigmas))
    residuals = fit.fun[: dead_reckoned.size] * _POSITION_SIGMA
    if (
        np.abs(residuals).max() > _MAX_RESIDUAL * distance
        or abs(fit.x[0] - start[0]) > _MAX_RESCALE
    ):
        return None
    return Alignment(float(np.exp(fit.x[0])), fit.x[1:], visual[-1] / extent)
