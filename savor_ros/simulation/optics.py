"""The rays behind pixels, and the lens models that fit them best."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.geometry import Array
from savor_ros.core.rig import Lens

_SAMPLES = 33  # along each side of the image, for a fit
_STEEP = 1.5  # a slope of the distortion at which plain iteration starts to overshoot


def unproject(calibration: Calibration, pixels: Array) -> Array:
    """The points (N, 3) at a depth of one that a plumb_bob lens shows at pixels (N, 2)."""
    seen = calibration.pinhole.rays(pixels)
    rays, still = seen.copy(), np.zeros(3)
    distortion = np.array(calibration.distortion)
    for _ in range(25):
        error = seen[:, :2] - cv2.projectPoints(rays, still, still, np.eye(3), distortion)[0][:, 0]
        squared = rays[:, :1] ** 2 + rays[:, 1:2] ** 2
        slope = 1 + squared * (3 * distortion[0] + 5 * distortion[1] * squared)
        rays[:, :2] += error / np.where(slope > _STEEP, slope, 1.0)
        if np.abs(error).max() < 1e-7:
            break
    return rays


def sample_pixels(camera: Pinhole) -> Array:
    """Pixels (N, 2) spread evenly over the image."""
    u, v = (np.linspace(0, size - 1, _SAMPLES) for size in (camera.width, camera.height))
    return np.dstack(np.meshgrid(u, v)).reshape(-1, 2)


def fit_lens(true: Array, seen: Array) -> Lens:
    """The least-squares `Lens` from true points (N, 2) of the unit plane to where they are seen."""
    squared = (true * true).sum(axis=1, keepdims=True)
    terms = [true, true * squared, true * squared**2, (1.0, 0.0), (0.0, 1.0)]
    gain, k1, k2, centre_x, centre_y = _coefficients(terms, seen)
    return Lens(gain - 1, centre_x, centre_y, k1 / gain, k2 / gain)


def fit_calibration(camera: Pinhole, true: Array, pixels: Array) -> Calibration:
    """The least-squares plumb_bob model from points (N, 2) of the unit plane to their pixels.

    It is for an image of this camera's size. k3 is held at zero, as ROS's calibrator holds it.
    """
    squared = (true * true).sum(axis=1, keepdims=True)
    tangential = [2 * true * true[:, [axis]] + squared * np.eye(2)[axis] for axis in (1, 0)]
    terms = [(1.0, 0.0), (0.0, 1.0), true, true * squared, true * squared**2, *tangential]
    cx, cy, focal, *scaled = _coefficients(terms, pixels)
    pinhole = replace(camera, fx=focal, fy=focal, cx=cx, cy=cy)
    return Calibration(pinhole, "plumb_bob", (*(part / focal for part in scaled), 0.0))


def _coefficients(terms: Sequence[Any], target: Array) -> list[float]:
    """The multiples of the terms whose sum is nearest to the target (N, 2)."""
    design = np.stack([np.broadcast_to(term, target.shape).ravel() for term in terms], axis=1)
    return np.linalg.lstsq(design, target.ravel(), rcond=None)[0].tolist()
