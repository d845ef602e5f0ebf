"""Fits a `Lens` to a camera's stated calibration, and to the distortion left in its frames.

Frames are undistorted by the stated calibration. The odometry estimates corrections to that
calibration, and what they leave in a frame is its residual lens.
"""

from functools import lru_cache
from operator import add

import cv2
import numpy as np

from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.geometry import Array
from savor_ros.core.rig import Lens


def fit_lens(ideal: Array, seen: Array, with_k3: bool = True) -> Lens:
    """The least-squares `Lens` from points (N, 2) of the unit plane to where they are seen."""
    squared = (ideal * ideal).sum(axis=1, keepdims=True)
    tangential = [2 * ideal * ideal[:, [axis]] + squared * np.eye(2)[axis] for axis in (1, 0)]
    terms = [*np.eye(2), ideal, ideal * squared, ideal * squared**2, *tangential]
    terms += [ideal * squared**3] * with_k3
    design = np.stack([np.broadcast_to(term, seen.shape).ravel() for term in terms], axis=1)
    x, y, gain, *scaled = np.linalg.lstsq(design, seen.ravel(), rcond=None)[0].tolist()
    return Lens(gain - 1, x, y, *(part / gain for part in scaled))


def sample_plane(camera: Pinhole, count: int = 9) -> Array:
    """Points (count², 2) of the unit plane, spread evenly over the image."""
    u, v = (np.linspace(0, size - 1, count) for size in (camera.width, camera.height))
    return camera.rays(np.dstack(np.meshgrid(u, v)).reshape(-1, 2))[:, :2]


def distorted(calibration: Calibration, plane: Array) -> Array:
    """Where its distortion puts points (N, 2) of the unit plane, on that plane."""
    distortion, zero = np.array(calibration.distortion or (0.0,) * 4), np.zeros(3)
    rays = np.column_stack([plane, np.ones(len(plane))])[:, None]
    model = cv2.fisheye if calibration.model == "equidistant" else cv2
    return model.projectPoints(rays, zero, zero, np.eye(3), distortion)[0][:, 0]


@lru_cache(maxsize=4)
def stated_lens(camera: Pinhole, source: Calibration | None) -> Lens:
    """The distortion that was taken out of a frame, as nearly as a `Lens` can put it back."""
    if source is None or not (source.model == "equidistant" or any(source.distortion)):
        return Lens()
    plane = sample_plane(camera)
    return fit_lens(plane, distorted(source, plane))


def corrected(stated: Lens, corrections: Lens) -> Lens:
    return Lens(*map(add, vars(stated).values(), vars(corrections).values()))


@lru_cache(maxsize=4)
def residual_lens(corrections: Lens, camera: Pinhole, stated: Lens) -> Lens:
    """The distortion left in a frame that was undistorted without these corrections."""
    if stated == Lens() or corrections == Lens():
        return corrections
    plane = sample_plane(camera)
    return fit_lens(corrected(stated, corrections).undistort(stated.distort(plane)), plane)


def lone_k1(lens: Lens, camera: Pinhole) -> float:
    """The one k1 equivalent to all radial terms, at 70 % of the way to a corner."""
    squared = ((camera.width / camera.fx) ** 2 + (camera.height / camera.fy) ** 2) / 8
    return lens.k1 + squared * (lens.k2 + squared * lens.k3)
