"""The three steps of the paper's method, in the order in which `estimator` takes them.

`consistent` filters the matches. `Band` gives them depths from the pings between the two images.
`fit_step` finds the translation and the yaw that bring the two sets of points together.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.camera import Pinhole
from savor_ros.core.geometry import Array, make_pose, rotation_from_vector, skew, transform
from savor_ros.onboard.odometry.pings import Returns

_PIXEL_NOISE = 3.0  # px, the least tolerance; without it a hovering vehicle would keep no match
_MEDIAN_CANDIDATES = 256  # bounds the time, which grows with their product
_IN_BAND = 0.008  # radians from a return: about the gap between beams
_MIN_DEPTH = 0.05  # m in front of the camera, for a return to be projected
_TILT_SIGMA = np.radians(1.0)  # roll and pitch in a step: taken for translation, since unmodelled
_HEAVE_SIGMA = 0.1  # of the step: both clouds take their depth from the same pings


def consistent(displacements: Array, length_tolerance: float, direction_tolerance: float) -> Array:
    """Which displacements (N, 2) agree with the median in length, and then in direction."""
    median_length = float(np.linalg.norm(np.median(displacements, axis=0)))
    lengths = np.linalg.norm(displacements, axis=1)
    keep = np.abs(lengths - median_length) <= max(length_tolerance * median_length, _PIXEL_NOISE)
    if keep.any():
        directions = np.arctan2(displacements[:, 1], displacements[:, 0])
        deviation = _angle_between(directions, circular_median(directions[keep]))
        keep &= deviation <= max(direction_tolerance, _PIXEL_NOISE / max(median_length, 1e-9))
    return keep


def circular_median(angles: Array) -> float:
    """The angle with the least summed arc to all the others."""
    candidates = np.sort(angles)[:: 1 + len(angles) // _MEDIAN_CANDIDATES]
    return float(candidates[_angle_between(candidates[:, None], angles).sum(axis=1).argmin()])


def _angle_between(first: Array, second: Array | float) -> Array:
    return np.pi - np.abs(np.pi - np.abs(first - second))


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
        """Project the pings into both images, by the matches' median displacement d.

        A ping at the fraction k of the interval slides by −k·d into the previous image, and by
        (1−k)·d into the current one.
        """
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


def fit_step(before: Array, now: Array) -> tuple[Array, Array]:
    """The step of `base_link` that maps points seen now onto those before, and its covariance."""
    centre_before, centre_now = before.mean(axis=0), now.mean(axis=0)
    a, b = now - centre_now, before - centre_before
    # The least-squares yaw, which the paper reaches by iteration, has a closed form.
    yaw = np.arctan2((a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]).sum(), (a[:, :2] * b[:, :2]).sum())
    rotation = rotation_from_vector((0.0, 0.0, yaw))
    step = make_pose(rotation, centre_before - rotation @ centre_now)

    scatter = np.mean((transform(step, now) - before) ** 2, axis=0) + 1e-8
    yaw_variance = scatter[:2].mean() / max((a[:, :2] ** 2).sum(), 1e-8)
    centre_variance = scatter / len(now)
    centre_variance[2] += (_HEAVE_SIGMA * np.linalg.norm(step[:3, 3])) ** 2
    lever = np.eye(6)  # a turn about the cloud's centre moves the vehicle
    lever[:3, 3:] = skew(centre_now)
    variances = np.array([*centre_variance, _TILT_SIGMA**2, _TILT_SIGMA**2, yaw_variance])
    return step, lever * variances @ lever.T
