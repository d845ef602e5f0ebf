"""Stones and ripples: relief too fine for the grid of rays, as heights over the smooth ground."""

import math

import cv2
import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.simulation.paints import HIGHEST, LOWEST, Canvas
from savor_ros.simulation.texture import Texture, look_up

_STRIDE = 1.5  # texels along the ground, in one step of a march
_MOST_STEPS = 24
_STEEPEST_RUN = 4.0  # a flatter ray is taken to be this steep
_PENUMBRA = 0.6  # texels of height
_ROW = 1024  # OpenCV looks up images of points, and only those of a limited width


class Relief(Texture):
    """A texture whose paint gives heights, in texels, from `LOWEST` to `HIGHEST`."""

    def around(self, places: Array, level: int = 0) -> "HeightMap":
        """As much of it as rays can meet that reach the smooth ground at places (2, N)."""
        texel, spare = self.texel * 2**level, 3 + _STEEPEST_RUN * HIGHEST / 2**level
        low = np.floor(places.min(axis=1) / texel - spare).astype(int)
        high = np.ceil(places.max(axis=1) / texel + spare).astype(int)
        return HeightMap(self.patch(level, low, high) / 2**level, low, high, texel)

    def heights_met(self, places: Array, directions: Array) -> Array:
        """How high, in metres, rays (3, N) meet it on their way to places (2, N)."""
        heights, count = self.around(places), places.shape[1]
        shape = math.ceil(count / _ROW), _ROW
        place, run = (
            np.array([np.resize(part, shape) for part in parts], np.float32)
            for parts in (heights.texels(places), run_of(-directions))
        )
        return heights.first_hit(place, run).ravel()[:count] * self.texel

    def _texels(self, canvas: Canvas) -> Array:
        return np.clip(self._paint(canvas), LOWEST, HIGHEST).astype(np.float32)


def run_of(directions: Array) -> Array:
    """How far along the ground (2, …) rising directions (3, …) go for each unit of height."""
    return directions[:2] / np.maximum(directions[2], np.hypot(*directions[:2]) / _STEEPEST_RUN)


class HeightMap:
    """A rectangle of relief. Places (2, rows, columns) and heights are in its own texels."""

    def __init__(self, heights: Array, low: Array, high: Array, texel: float) -> None:
        self._heights, self.low, self.high, self.texel = heights, low, high, texel
        self._bottom, self._top = float(heights.min()) - 0.01, float(heights.max()) + 0.01

    def texels(self, places: Array) -> Array:
        """Places (2, …) in metres, as places on this map."""
        return ((places.T / self.texel - self.low).T).astype(np.float32)

    def first_hit(self, place: Array, run: Array) -> Array:
        """The height of the first hit of rays that are at `place + height · run`."""
        heights, step = np.linspace(self._bottom, self._top, self._steps(run) + 1, retstep=True)
        hit = np.zeros(place.shape[1:], np.float32)
        under = look_up(self._heights, place + self._bottom * run) - self._bottom
        for height in heights[1:].tolist():  # upward, so that the highest crossing is kept
            below, under = under, look_up(self._heights, place + height * run) - height
            crossed = np.flatnonzero((below > 0) & (under <= 0))
            gap = under.take(crossed)
            hit.put(crossed, height - step * gap / (gap - below.take(crossed)))
        return hit

    def slopes(self, place: Array) -> list[Array]:
        """The gradient along x and along y."""
        return [
            look_up(cv2.Sobel(self._heights, -1, dx, 1 - dx, ksize=1, scale=0.5), place)
            for dx in (1, 0)
        ]

    def unshadowed(self, place: Array, run: Array) -> Array:
        """The share of a lamp that is seen from the relief at `place`, along `run`."""
        start, count = look_up(self._heights, place), self._steps(run)
        blocked = np.full_like(start, -np.inf)
        for rise in np.linspace(0, self._top - self._bottom, count + 1)[1:].tolist():
            np.maximum(blocked, look_up(self._heights, place + rise * run) - rise, out=blocked)
        return np.clip(1 - (blocked - start) / _PENUMBRA, 0, 1)

    def _steps(self, run: Array) -> int:
        way = (self._top - self._bottom) * float(np.abs(run).max())
        return min(math.ceil(way / _STRIDE) + 2, _MOST_STEPS)
