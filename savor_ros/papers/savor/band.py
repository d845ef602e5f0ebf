"""The depth band: the pings between two images, slid along the image motion."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.camera import Pinhole
from savor_ros.core.geometry import Array, transform
from savor_ros.onboard.odometry.pings import Returns

_IN_BAND = 0.008  # radians from a return: about the gap between beams
_MIN_DEPTH = 0.05  # m in front of the camera, for a return to be projected


@dataclass(frozen=True, eq=False)
class Band:
    """The returns of one interval, as pixels in both images with their depths."""

    before: Array  # (N, 2) where each return lies in the previous image
    now: Array  # and in the current one
    depths: Array

    @classmethod
    def slide(
        cls,
        pings: list[Returns],
        interval: tuple[float, float],
        displacement: Array,
        camera: Pinhole,
        camera_from_base: Array,
    ) -> "Band":
        """A ping at fraction k of the interval slides by −k·d back, and by (1−k)·d forward."""
        points = transform(camera_from_base, np.concatenate([ping.points for ping in pings]))
        times = np.repeat([ping.time for ping in pings], [len(ping.points) for ping in pings])
        ahead = points[:, 2] > _MIN_DEPTH
        k = (times[ahead, None] - interval[0]) / (interval[1] - interval[0])
        pixels = camera.project(points[ahead])
        return cls(pixels - k * displacement, pixels + (1 - k) * displacement, points[ahead, 2])

    def lift(self, before: Array, now: Array, camera: Pinhole) -> tuple[Array, Array, Array]:
        """Matched pixels as points in both cameras, and which of them lie within the band."""
        gap_before, nearest_before = cKDTree(self.before, balanced_tree=False).query(before)
        gap_now, nearest_now = cKDTree(self.now, balanced_tree=False).query(now)
        return (
            camera.rays(before) * self.depths[nearest_before, None],
            camera.rays(now) * self.depths[nearest_now, None],
            np.maximum(gap_before, gap_now) <= _IN_BAND * camera.fx,
        )
