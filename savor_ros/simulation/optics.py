"""The optics of the simulated camera: its lens, its flat port and its shutter.

`rig` uses them to state the calibration, and `renderer` to trace rays and to time the rows.
"""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.geometry import Array
from savor_ros.core.lens_fit import fit_lens

WATER_INDEX = 1.34  # the refractive index of sea water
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


def fit_calibration(camera: Pinhole, true: Array, pixels: Array) -> Calibration:
    """The least-squares plumb_bob model from points (N, 2) of the unit plane to their pixels.

    It is for an image of this camera's size. k3 is held at zero, as ROS's calibrator holds it.
    """
    lens = fit_lens(true, pixels, with_k3=False)
    focal = 1 + lens.focal
    pinhole = replace(camera, fx=focal, fy=focal, cx=lens.centre_x, cy=lens.centre_y)
    return Calibration(pinhole, "plumb_bob", (lens.k1, lens.k2, lens.p1, lens.p2, 0.0))


@dataclass(frozen=True)
class FlatPort:
    """A thin window, square to the axis.

    Rays in the water meet in no one point. The camera's frame is where those near the axis do,
    which is a third of `distance` behind the lens.
    """

    lens: Calibration  # in air
    distance: float  # from the lens

    def refract(self, rays: Array) -> tuple[Array, Array]:
        """Where unit rays (3, …) from the lens enter the water, and their directions there."""
        origins = rays * (self.distance / rays[2])
        origins[2] = WATER_INDEX * self.distance
        directions = rays / WATER_INDEX  # Snell's law, across the axis
        directions[2] = np.sqrt(1 - directions[0] ** 2 - directions[1] ** 2)
        return origins, directions


@dataclass(frozen=True)
class Shutter:
    """A rolling shutter. Its delays are in seconds from the middle of the middle row's exposure."""

    readout: float  # from the first row to the last
    exposure: float

    def row_delays(self, rows: Array, height: int) -> Array:
        return self.readout * (rows / (height - 1) - 0.5)

    def samples(self, least: float) -> Array:
        """At least so many delays, evenly spaced, whose variance is that of the whole exposure."""
        if not self.exposure:
            return np.zeros(1)
        count = max(math.ceil(least), 2)
        return self.exposure * (np.arange(count) - (count - 1) / 2) / math.sqrt(count**2 - 1)
