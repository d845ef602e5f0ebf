"""Endless textures, painted tile by tile when first seen, at several sizes."""

from collections.abc import Callable
from functools import lru_cache

import cv2
import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.simulation.paints import Canvas

LEVELS = 5  # each half the size of the one before
_TILE = 512
_APRON = 32  # painted around a tile, so that blurring and shrinking leave no seam
_WARM_BGR = np.array([-0.22, 0.0, 0.3], np.float32)


class Texture:
    """Texel (column, row) of level L is centred on (column, row) · 2^L · `texel` metres."""

    def __init__(
        self,
        paint: Callable[[Canvas], Array],
        seed: int,
        texel: float,
        colour: bool,
        daylight: bool = True,
    ) -> None:
        self.texel = texel
        self._paint, self._seed, self._colour, self._daylight = paint, seed, colour, daylight
        self._tile = lru_cache(maxsize=256)(self._painted)

    def patch(self, level: int, low: Array, high: Array) -> Array:
        """The texels from (column, row) `low` up to, but without, `high`."""
        size = _TILE >> level
        (left, top), (right, bottom) = low + size // 2, high + size // 2
        return np.vstack(
            [
                np.hstack(
                    [
                        self._tile(column, row)[level][
                            max(top - row * size, 0) : bottom - row * size,
                            max(left - column * size, 0) : right - column * size,
                        ]
                        for column in range(left // size, (right - 1) // size + 1)
                    ]
                )
                for row in range(top // size, (bottom - 1) // size + 1)
            ]
        )

    def _painted(self, column: int, row: int) -> list[Array]:
        """Every level of one tile. Tile (0, 0) is centred on the origin."""
        left, top = (index * _TILE - _TILE // 2 - _APRON for index in (column, row))
        canvas = Canvas(self._seed, left, top, _TILE + 2 * _APRON, self.texel, self._daylight)
        # The blur keeps out detail that would shimmer when sampled at up to 1.4 texels a pixel.
        texels = cv2.GaussianBlur(self._texels(canvas), (5, 5), 0.75)
        levels = []
        for level in range(LEVELS):
            apron = _APRON >> level
            levels.append(texels[apron:-apron, apron:-apron])
            texels = cv2.pyrDown(texels)
        return levels

    def _texels(self, canvas: Canvas) -> Array:
        albedo = self._paint(canvas)
        if self._colour:
            warmth = 0.3 * np.tanh(canvas.noise(99, (0, 0, 0, 0.2, 0.3, 0.3, 0.3, 0.3)))
            warmth += albedo / 220 - 0.2
            albedo = albedo[..., None] * (1 + warmth[..., None] * _WARM_BGR)
        return np.clip(albedo, 0, 255).astype(np.uint8)


def look_up(texels: Array, place: Array | list[Array]) -> Array:
    """Interpolate a patch at images of its columns and of its rows."""
    return cv2.remap(texels, place[0], place[1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
