"""A coarse grid of rays over the image, and the interpolation from its nodes to pixels."""

from dataclasses import dataclass

import cv2
import numpy as np

from savor_ros.core.camera import Calibration
from savor_ros.core.geometry import Array
from savor_ros.simulation.optics import unproject

_OUTLINE_PX = 2.0


@dataclass(frozen=True)
class Window:
    """A rectangle of nodes, `step` pixels apart. They stand on the corners of pixels."""

    step: int
    rows: slice
    columns: slice

    @classmethod
    def around(cls, wanted: Array, step: int) -> "Window":
        rows, columns = (np.flatnonzero(wanted.any(axis=axis)) for axis in (1, 0))
        return cls(step, slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1))

    @property
    def nodes(self) -> tuple[slice, slice]:
        return self.rows, self.columns

    @property
    def pixels(self) -> tuple[slice, ...]:
        return tuple(slice(s.start * self.step, (s.stop - 1) * self.step) for s in self.nodes)

    def spread(self, values: Array) -> Array:
        """Interpolate values (rows, columns[, channels]) from the nodes to the pixels between."""
        size = values.shape[1] * self.step, values.shape[0] * self.step
        half = self.step // 2
        return cv2.resize(values, size, interpolation=cv2.INTER_LINEAR)[half:-half, half:-half]

    def gradient(self, values: Array) -> Array:
        """The greater of the changes a pixel down and a pixel across, of a vector (parts, …)."""
        changes = np.gradient(values.astype(np.float32), axis=(1, 2))
        return np.sqrt(np.maximum(*((change**2).sum(axis=0) for change in changes))) / self.step


def grown(wanted: Array) -> Array:
    """These nodes and their neighbours: all corners of the cells that they touch."""
    return cv2.dilate(wanted.astype(np.uint8), np.ones((3, 3), np.uint8)) > 0


def cover(margins: list[Array], wanted: Array, window: Window) -> Array:
    """How much of each pixel a surface covers, 0 to 1."""
    wanted = grown(wanted)[window.nodes]
    share = window.spread(wanted.astype(np.float32))
    for margin in margins:
        outside = wanted & (margin <= 0)
        if outside.any():
            scale = np.median(window.gradient(margin[None])[outside]) * _OUTLINE_PX + 1e-9
            share = np.minimum(share, window.spread((margin / scale + 0.5).astype(np.float32)))
    return np.maximum(share, 0, out=share)


def node_rays(calibration: Calibration, step: int) -> Array:
    """The unit directions (3, rows, columns) through the lens, on a grid that covers the image."""
    camera = calibration.pinhole
    u, v = (np.arange(0, size + step, step) - 0.5 for size in (camera.width, camera.height))
    rays = unproject(calibration, np.dstack(np.meshgrid(u, v)).reshape(-1, 2))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    return np.ascontiguousarray(rays.T).reshape(3, len(v), len(u))
