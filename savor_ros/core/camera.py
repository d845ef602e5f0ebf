"""The camera model. Frames are optical: x right, y down, z forward. Pixel centres are whole."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array


@dataclass(frozen=True)
class Pinhole:
    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float

    @property
    def matrix(self) -> Array:
        return np.array([[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

    def project(self, points: Array) -> Array:
        """Pixels (…, 2) of points (…, 3). Points behind the camera land far outside the image."""
        x, y, z = points[..., 0], points[..., 1], points[..., 2]
        pixels, depth = np.empty((*z.shape, 2)), np.maximum(z, 1e-9)
        pixels[..., 0] = self.fx * x / depth + self.cx
        pixels[..., 1] = self.fy * y / depth + self.cy
        pixels[~(z > 1e-9)] = -1e9
        return pixels

    def rays(self, pixels: Array) -> Array:
        """The points (…, 3) at a depth of one behind pixels (…, 2)."""
        rays = np.ones((*pixels.shape[:-1], 3))
        rays[..., 0] = (pixels[..., 0] - self.cx) / self.fx
        rays[..., 1] = (pixels[..., 1] - self.cy) / self.fy
        return rays

    def contains(self, pixels: Array, margin: float = 0.0) -> Array:
        u, v = pixels[..., 0], pixels[..., 1]
        right, bottom = self.width - 1 - margin, self.height - 1 - margin
        return (u >= margin) & (v >= margin) & (u <= right) & (v <= bottom)

    def resized(self, width: int, height: int) -> "Pinhole":
        """The same view, sampled on another grid."""
        across, down = width / self.width, height / self.height
        cx, cy = (self.cx + 0.5) * across - 0.5, (self.cy + 0.5) * down - 0.5
        return Pinhole(width, height, self.fx * across, self.fy * down, cx, cy)


@dataclass(frozen=True)
class Calibration:
    """A real camera: a pinhole and the lens distortion in front of it."""

    pinhole: Pinhole
    model: str = "plumb_bob"  # or rational_polynomial, or equidistant
    distortion: tuple[float, ...] = ()  # in OpenCV's order; empty for none
    # Rotation vector from the optical frame to the image's axes, which stereo rectification turns.
    rotation: tuple[float, ...] = ()
