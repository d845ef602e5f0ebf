"""A landmark seen in a keyframe.

    p = camera_from_odom · landmark
    p' = p − readout · row · (v + ω × p)        a rolling shutter, at the camera's twist (v, ω)
    seen = lens.distort(p'.xy / p'.z)

The residual is taken where the noise is, in the image. Taken after undistortion, it could be made
smaller by any lens that shrinks the image, and the lens would run away. And it is taken
with the stated distortion put back: taken out about a wrong principal point, that leaves a bend
which no `Lens` quite fits, and which turns the track by degrees in a few hundred metres.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.factors.parameters import CAMERA, READOUT, lens_of
from savor_ros.core.geometry import Array, cross
from savor_ros.core.optimization.factor import Linearisation, joined_columns
from savor_ros.core.optimization.state import State, pose_columns


@dataclass(frozen=True, eq=False)
class Reprojection:
    keyframes: Array
    landmarks: Array
    seen: Array  # (M, 2) on the unit plane, distorted as in the camera's own image
    rows: Array  # from −0.5 at the top of the image to 0.5 at the bottom
    sigmas: Array
    twists: Array  # (K, 6) of each keyframe's camera, in its own frame
    stated: Array  # the stated lens and readout, which the parameters correct

    def linearise(self, state: State) -> Linearisation:
        # The long axis goes last, where NumPy loops fast.
        camera = self.stated + state.parameters[CAMERA]
        lens, readout = lens_of(camera), camera[READOUT][0]
        frames = state.poses[:, :3].T.take(self.keyframes, axis=2)
        axes, offsets = frames[:3], state.points.T.take(self.landmarks, axis=1) - frames[3]
        still = np.einsum("ijm,jm->im", axes, offsets)
        velocity, rate = np.split(self.twists.T.take(self.keyframes, axis=1), 2)
        by_readout = -self.rows * (velocity + cross(rate, still, -2))
        plane, nearness = _on_plane(still + readout * by_readout)

        squared, zoom = plane[0] ** 2 + plane[1] ** 2, 1 + lens.focal
        shift = np.array([[lens.p2], [lens.p1]])
        gain, by_squared = lens.radial(squared)
        gain += 2 * (shift * plane).sum(axis=0)
        bent = gain * plane + squared * shift
        predicted = zoom * bent + np.array([[lens.centre_x], [lens.centre_y]])
        by_local = np.empty((2, 3, len(squared)))
        by_local[:, :2] = plane[:, None] * 2 * (by_squared * plane + shift)
        by_local[:, :2] += 2 * shift[:, None] * plane
        by_local[(0, 1), (0, 1)] += gain
        by_local[:, 2] = -by_local[:, 0] * plane[0] - by_local[:, 1] * plane[1]
        by_local *= zoom * nearness

        jacobian = np.zeros((2, 15, len(squared)))
        jacobian[:, 14] = np.einsum("dim,im->dm", by_local, by_readout)
        by_local += readout * self.rows * cross(rate, by_local, -2)
        by_point = np.einsum("dim,ijm->djm", by_local, axes)
        jacobian[:, :3], jacobian[:, 3:6] = -by_point, cross(by_point, offsets, -2)
        jacobian[:, 6] = bent
        jacobian[(0, 1), (7, 8)] = nearness > 0
        jacobian[:, 9] = zoom * squared * plane
        jacobian[:, 10] = squared * jacobian[:, 9]
        jacobian[:, 13] = squared * jacobian[:, 10]
        jacobian[:, 11:13] = 2 * zoom * plane[:, None] * plane[::-1]
        jacobian[(1, 0), (11, 12)] += zoom * squared
        return Linearisation(
            ((self.seen.T - predicted) / self.sigmas).T,
            joined_columns(pose_columns(self.keyframes), state.parameter_columns(CAMERA)),
            (jacobian / self.sigmas).transpose(2, 0, 1),
            self.landmarks,
            (by_point / self.sigmas).transpose(2, 0, 1),
        )


def project(odom_from_camera: Array, points: Array) -> tuple[Array, Array, Array]:
    """Points (N, 3) on the unit image plane (N, 2) of one ideal camera.

    Also gives the derivatives by the point (N, 2, 3) and by the pose (N, 2, 6).
    """
    offsets = np.ascontiguousarray((points - odom_from_camera[:3, 3]).T)
    axes = odom_from_camera[:3, :3].T
    plane, nearness = _on_plane(axes @ offsets)
    by_point = (axes[:2, :, None] - plane[:, None] * axes[2, :, None]) * nearness
    by_pose = np.concatenate([-by_point, cross(by_point, offsets, -2)], axis=1)
    return plane.T, by_point.transpose(2, 0, 1), by_pose.transpose(2, 0, 1)


def _on_plane(local: Array) -> tuple[Array, Array]:
    """A point far outside any view lands on the axis with no derivative: an inert outlier."""
    ahead = local[2] > 0.1 * np.hypot(local[0], local[1]) + 1e-3
    nearness = ahead / np.where(ahead, local[2], 1.0)
    return local[:2] * nearness, nearness
