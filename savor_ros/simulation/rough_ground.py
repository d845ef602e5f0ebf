"""Ground that is steep enough to hide itself, such as boulders and berms, held as a raster."""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.simulation.surfaces import REACH, HeightField, Sight

_ROW = 1024  # OpenCV looks up images of points, and only those of a limited width
_CANOPY_GRADIENT = 0.6  # along x and along y
_LEAST_STRIDE = 0.008  # of the range, which is 4 cm at 5 m
_REFINEMENTS = 2


@dataclass(frozen=True, eq=False)
class GroundRaster:
    """A function of x and y, tabulated in square cells. It is mirrored beyond its edges."""

    values: Array  # (rows, columns) of float32
    corner: tuple[float, float]  # the x and y of the first value
    cell: float

    def __call__(self, x: Array, y: Array) -> Array:
        x, y = np.broadcast_arrays(x, y)
        maps = np.zeros((2, max(math.ceil(x.size / _ROW), 1), _ROW), np.float32)
        for part, place, first in zip(maps, (x, y), self.corner, strict=True):
            part.ravel()[: x.size] = (place.ravel() - first) / self.cell
        found = cv2.remap(
            self.values, maps[0], maps[1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT_101
        )
        return found.ravel()[: x.size].reshape(x.shape)

    @cached_property
    def canopy(self) -> "GroundRaster":
        """The lowest surface over this one that is nowhere steeper than `_CANOPY_GRADIENT`."""
        values = self.values
        for axis in (0, 1):
            fall = np.arange(values.shape[axis], dtype=np.float32) * (_CANOPY_GRADIENT * self.cell)
            fall = np.expand_dims(fall, 1 - axis)
            for _ in ("forward", "backward"):
                values = np.flip(np.maximum.accumulate(values + fall, axis) - fall, axis)
        return GroundRaster(np.ascontiguousarray(values), self.corner, self.cell)


@dataclass(frozen=True, eq=False)
class RoughGround(HeightField):
    """A height field on which a ray meets the first thing in its way, however steep that is."""

    height: GroundRaster

    def sight(self, origins: Array, directions: Array) -> Sight:
        """March each ray by strides that cannot pass through the canopy, until it has hit."""
        start = np.broadcast_to(origins, directions.shape).reshape(3, -1).astype(np.float32)
        heading = directions.reshape(3, -1).astype(np.float32)
        near, far = self._brackets(start, heading)

        def gap(at: Array) -> Array:
            x, y, z = start + at * heading
            return z - self.height(x, y)

        over, under = gap(near), gap(far)
        for _ in range(_REFINEMENTS):
            middle = (near + far) / 2
            is_over = (found := gap(middle)) > 0
            near, over = np.where(is_over, middle, near), np.where(is_over, found, over)
            far, under = np.where(is_over, far, middle), np.where(is_over, under, found)
        share = np.clip(over / np.maximum(over - under, 1e-9), 0, 1)
        ranges = np.minimum(near + share * (far - near), REACH).astype(float)
        ranges = ranges.reshape(directions.shape[1:])
        return Sight(ranges, origins[:2] + ranges * directions[:2], [])

    def _brackets(self, start: Array, heading: Array) -> Array:
        """The last range at which each ray is over the ground, and the first at which it is not."""
        closing = _CANOPY_GRADIENT * np.abs(heading[:2]).sum(axis=0) - heading[2]
        rays = np.vstack([start, heading, 1 / np.maximum(closing, 1e-3)])
        brackets, moving = np.zeros((2, len(closing)), np.float32), np.arange(len(closing))
        at, (x, y, z) = brackets[0].copy(), start
        while len(moving):
            stride = (z - self.height.canopy(x, y)) * rays[6]
            before, at = at, at + np.clip(stride, _LEAST_STRIDE * np.maximum(at, 1), REACH)
            x, y, z = rays[:3] + at * rays[3:6]
            ended = (z <= self.height(x, y)) | (before >= REACH)
            if ended.any():
                brackets[:, moving[ended]] = before[ended], at[ended]
                going = np.flatnonzero(~ended)
                rays, moving, at, x, y, z = (v.take(going, -1) for v in (rays, moving, at, x, y, z))
        return brackets
