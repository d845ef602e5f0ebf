"""The depth grid and the mosaic of an export, sampled anywhere without joining their squares."""

import itertools
from collections.abc import Collection
from functools import lru_cache

import cv2
import numpy as np

from savor_ros.ashore.deliverables.blocks import Key
from savor_ros.ashore.deliverables.squares import DEPTH_PIXELS, MOSAIC_PIXELS, Squares
from savor_ros.core.geometry import Array

_CACHED_SQUARES = 24


class Rasters:
    """Samples at places (rows, columns, 2) in the grid frame. NaN stands for no data."""

    def __init__(self, squares: Squares, keys: Collection[Key]) -> None:
        self.squares, self.keys = squares, set(keys)
        self._square = lru_cache(_CACHED_SQUARES)(self._load)

    def colours(self, places: Array) -> Array:
        return self._sampled("mosaic", places, (MOSAIC_PIXELS, MOSAIC_PIXELS, 3))

    def ground(self, places: Array) -> Array:
        """The height and the brightness, both at the depth grid's resolution."""
        return self._sampled("ground", places, (DEPTH_PIXELS, DEPTH_PIXELS, 2))

    def _sampled(self, layer: str, places: Array, shape: tuple[int, int, int]) -> Array:
        size = shape[0]
        pixels = places * size / self.squares.side - 0.5
        low = np.floor(pixels.min(axis=(0, 1))).astype(int)
        high = np.floor(pixels.max(axis=(0, 1))).astype(int) + 2
        window = np.full((*(high - low)[::-1], shape[2]), np.nan, np.float32)
        for x, y in itertools.product(*map(range, low // size, (high - 1) // size + 1)):
            if (x, y) in self.keys and (image := self._square(layer, (x, y))) is not None:
                corner = np.array([x, y]) * size
                first, last = np.maximum(low, corner), np.minimum(high, corner + size)
                window[_box(first - low, last - low)] = image[_box(first - corner, last - corner)]
        return cv2.remap(window, (pixels - low).astype(np.float32), None, cv2.INTER_LINEAR)  # type: ignore[call-overload]

    def _load(self, layer: str, key: Key) -> Array | None:
        name = "mosaic" if layer == "mosaic" else "depth"
        for _, (image,) in self.squares.results([key], name):
            if layer == "mosaic":
                return np.where(image[..., 3:] > 0, image[..., :3], np.float32(np.nan))
            brightness = np.full(image.shape, np.nan, np.float32)
            if (colours := self._load("mosaic", key)) is not None:
                brightness = cv2.resize(colours, image.shape, interpolation=cv2.INTER_AREA).mean(2)
            return np.dstack([image, brightness])
        return None


def _box(first: Array, last: Array) -> tuple[slice, slice]:
    return slice(first[1], last[1]), slice(first[0], last[0])
