"""A posed camera, in the coordinates where planes stay planes: column, row and inverse depth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from savor_ros.core.camera import Pinhole
from savor_ros.core.geometry import Array, invert


@dataclass(frozen=True, eq=False)
class PosedCamera:
    """A pinhole and its pose. A point in its view is (u, v, inverse depth), negative behind it.

    In this package's public names, inverse depth is `nearness`.
    """

    camera: Pinhole
    odom_from_camera: Array

    @property
    def position(self) -> Array:
        return self.odom_from_camera[:3, 3]

    @property
    def span(self) -> float:
        """The shorter side of the view, at a depth of one."""
        return min(self.camera.width / self.camera.fx, self.camera.height / self.camera.fy)

    @cached_property
    def from_odom(self) -> Array:
        """The projective 4×4 matrix that takes points in `odom` into this view."""
        intrinsics = np.eye(4)
        intrinsics[:3, :3] = self.camera.matrix
        return intrinsics[[0, 1, 3, 2]] @ invert(self.odom_from_camera)

    @cached_property
    def to_odom(self) -> Array:
        return np.linalg.inv(self.from_odom)

    def sees(self, projected: Array, margin: float = 0.0) -> Array:
        return (projected[..., 2] > 0) & self.camera.contains(projected, margin)


def lift(nearness: Array, left: int = 0, top: int = 0) -> Array:
    """The points (H, W, 3) of an inverse-depth image whose first pixel lies at (left, top)."""
    height, width = nearness.shape
    points = np.empty((height, width, 3), np.float32)
    points[..., 0] = np.arange(left, left + width)
    points[..., 1] = np.arange(top, top + height)[:, None]
    points[..., 2] = nearness
    return points
