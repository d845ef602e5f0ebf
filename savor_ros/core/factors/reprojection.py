"""The reprojection factor, with online calibration of the lens and of a rolling shutter.

    p = camera_from_odom · landmark
    p' = p − readout · row · (v + ω × p)        a rolling shutter, at the camera's twist (v, ω)
    seen = lens.distort(p'.xy / p'.z)

The residual is in the distorted image, where the noise is. After undistortion, any lens that
shrinks the image would lower it, and the lens would diverge. So the stated (configured) distortion
is put back on the observations, too. Undistorting about a wrong principal point leaves an error
that no `Lens` quite fits, and that costs degrees of heading in a few hundred metres.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.factors.parameters import CAMERA, READOUT, lens_of
from savor_ros.core.geometry import Array, cross
from savor_ros.core.optimization.factor import Linearisation, joined_columns
from savor_ros.core.optimization.state import State, pose_columns

_MIN_VIEW_COTANGENT = 0.1  # 84° from the optical axis; the projection diverges toward 90°
_MIN_DEPTH = 1e-3  # m; likewise toward the camera's centre


@dataclass(frozen=True, eq=False)
class Reprojection:
    keyframes: Array
    landmarks: Array
    seen: Array  # (M, 2) normalised image coordinates, distorted as in the camera's raw image
    rows: Array  # from −0.5 at the top of the image to 0.5 at the bottom
    sigmas: Array
    twists: Array  # (K, 6) of each keyframe's camera, in its own frame
    stated: Array  # the stated lens and readout, which the parameters correct

    def linearise(self, state: State) -> Linearisation:
        # Transform and project. The axis of the M observations goes last, where NumPy loops fast.
        camera = self.stated + state.parameters[CAMERA]
        lens, readout = lens_of(camera), camera[READOUT][0]
        poses = state.poses[:, :3].T.take(self.keyframes, axis=2)
        axes, offsets = poses[:3], state.points.T.take(self.landmarks, axis=1) - poses[3]
        in_camera = np.einsum("ijm,jm->im", axes, offsets)
        velocity, rate = np.split(self.twists.T.take(self.keyframes, axis=1), 2)
        jac_readout = -self.rows * (velocity + cross(rate, in_camera, -2))
        normalised, inverse_depth = _perspective_divide(in_camera + readout * jac_readout)

        # Distort, as `Lens.distort` does. `jac_local` is by the point in the camera's frame.
        r2, focal_scale = normalised[0] ** 2 + normalised[1] ** 2, 1 + lens.focal
        tangential = np.array([[lens.p2], [lens.p1]])
        gain, jac_r2 = lens.radial(r2)
        gain += 2 * (tangential * normalised).sum(axis=0)
        distorted = gain * normalised + r2 * tangential
        predicted = focal_scale * distorted + np.array([[lens.centre_x], [lens.centre_y]])
        jac_local = np.empty((2, 3, len(r2)))
        jac_local[:, :2] = normalised[:, None] * 2 * (jac_r2 * normalised + tangential)
        jac_local[:, :2] += 2 * tangential[:, None] * normalised
        jac_local[(0, 1), (0, 1)] += gain
        jac_local[:, 2] = -jac_local[:, 0] * normalised[0] - jac_local[:, 1] * normalised[1]
        jac_local *= focal_scale * inverse_depth

        # Columns: pose 0–5, focal length 6, principal point 7–8, k1 9, k2 10, p1 11, p2 12, k3 13,
        # readout 14.
        jacobian = np.zeros((2, 15, len(r2)))
        jacobian[:, 14] = np.einsum("dim,im->dm", jac_local, jac_readout)
        jac_local += readout * self.rows * cross(rate, jac_local, -2)
        jac_point = np.einsum("dim,ijm->djm", jac_local, axes)
        jacobian[:, :3], jacobian[:, 3:6] = -jac_point, cross(jac_point, offsets, -2)
        jacobian[:, 6] = distorted
        jacobian[(0, 1), (7, 8)] = inverse_depth > 0
        jacobian[:, 9] = focal_scale * r2 * normalised
        jacobian[:, 10] = r2 * jacobian[:, 9]
        jacobian[:, 13] = r2 * jacobian[:, 10]
        jacobian[:, 11:13] = 2 * focal_scale * normalised[:, None] * normalised[::-1]
        jacobian[(1, 0), (11, 12)] += focal_scale * r2
        return Linearisation(
            ((self.seen.T - predicted) / self.sigmas).T,
            joined_columns(pose_columns(self.keyframes), state.parameter_columns(CAMERA)),
            (jacobian / self.sigmas).transpose(2, 0, 1),
            self.landmarks,
            (jac_point / self.sigmas).transpose(2, 0, 1),
        )


def project(odom_from_camera: Array, points: Array) -> tuple[Array, Array, Array]:
    """Pinhole projection of points (N, 3) to normalised image coordinates (N, 2).

    Also gives the Jacobians by the point (N, 2, 3) and by the pose (N, 2, 6).
    """
    offsets = np.ascontiguousarray((points - odom_from_camera[:3, 3]).T)
    axes = odom_from_camera[:3, :3].T
    normalised, inverse_depth = _perspective_divide(axes @ offsets)
    jac_point = (axes[:2, :, None] - normalised[:, None] * axes[2, :, None]) * inverse_depth
    jac_pose = np.concatenate([-jac_point, cross(jac_point, offsets, -2)], axis=1)
    return normalised.T, jac_point.transpose(2, 0, 1), jac_pose.transpose(2, 0, 1)


def _perspective_divide(local: Array) -> tuple[Array, Array]:
    """Normalised image coordinates and inverse depths. A point far outside any view gets zeros, and
    so no Jacobian: it is an outlier that pulls on nothing."""
    ahead = local[2] > _MIN_VIEW_COTANGENT * np.hypot(local[0], local[1]) + _MIN_DEPTH
    inverse_depth = ahead / np.where(ahead, local[2], 1.0)
    return local[:2] * inverse_depth, inverse_depth
