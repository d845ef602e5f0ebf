"""What the surfaces look like. Each paint gives the albedo, 0 to 255, of any square of texels.

All detail comes from hashing a texel's place, so squares join without a seam and nothing repeats.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.simulation.curves import ramp

JOINT_SPACING = 12.2
LOWEST, HIGHEST = -6.0, 16.0  # of the fine relief, in texels
_STONE_CELL = 256
_STONES = {"normal": 14.0, "sparse": 1.2, "mud": 0.0}  # in a cell
_RIPPLE_WAVELENGTH = 56  # texels


@dataclass(frozen=True)
class Canvas:
    """A square of `size` texels, each `texel` metres wide, from column `left` and row `top`."""

    seed: int
    left: int
    top: int
    size: int
    texel: float
    daylight: bool = True  # whose shading and shadows are painted on

    @property
    def x(self) -> Array:
        return (self.left + np.arange(self.size))[None, :] * self.texel

    @property
    def y(self) -> Array:
        return (self.top + np.arange(self.size))[:, None] * self.texel

    def noise(self, layer: int, octaves: Sequence[float]) -> Array:
        """Fractal noise: about `octaves[k]` of deviation in blobs 2^k texels wide."""
        return _octaves(self.seed * 101 + layer, self.left, self.top, self.size, octaves)


def seabed(canvas: Canvas) -> Array:
    """Patches of gravel and weed, with silt between them and stones throughout."""
    gravel = ramp(0.45 + canvas.noise(0, (0, 0, 0, 0, 0.1, 0.15, 0.2, 0.3, 0.5, 0.5)))
    grain = canvas.noise(1, (20, 24, 21, 14, 9))
    pebbles = ramp(canvas.noise(2, (0, 0.8, 1.5, 1.3, 0.6)) - 1.2)
    weed = ramp(canvas.noise(3, (0, 0.3, 0.5, 0.7, 0.9, 0.9, 0.5)) - 1.3)
    albedo = 118 + canvas.noise(4, (0, 0, 0, 3, 5, 6, 7, 8, 8, 8))
    albedo += (0.25 + 0.75 * gravel) * (grain + 50 * pebbles - 55 * weed)
    return _with_stones(canvas, albedo, _STONES["normal"])


def sand(canvas: Canvas) -> Array:
    """Nearly bare: faint mottling, and a stone here and there."""
    albedo = 135 + canvas.noise(0, (1, 1, 1, 1, 1.5, 2, 3, 4, 5))
    return _with_stones(canvas, albedo, _STONES["sparse"])


def mud(canvas: Canvas) -> Array:
    """Wide, faint mottling, and nothing with an edge."""
    return 120 + canvas.noise(0, (0.8, 1.3, 1.7, 1.9, 1.9, 1.8, 1.8, 2, 2))


def silted_pipe(canvas: Canvas, radius: float) -> Array:
    """A pipe under a film of that mud, which hides its joints."""
    return (mud(canvas) + 40) * _rounded(canvas, radius)


def bed_relief(canvas: Canvas, texture: str) -> Array:
    """No albedo, but heights in texels: grain, fields of ripples, and the bed's own stones."""
    heights = canvas.noise(10, (0.15, 0.3, 0.45, 0.5, 0.5))
    heading = np.random.default_rng(canvas.seed).uniform(0, np.pi)
    across = (canvas.x * np.cos(heading) + canvas.y * np.sin(heading)) / canvas.texel
    phase = 2 * np.pi * across / _RIPPLE_WAVELENGTH + canvas.noise(11, (0,) * 5 + (0.8, 1.5, 3))
    field = ramp(0.5 + canvas.noise(12, (0,) * 8 + (0.6, 0.8)))
    heights = heights + 2.8 * field * (np.sin(phase) + 0.25 * np.sin(2 * phase))
    stones = np.zeros(heights.shape, np.uint8)
    for outline, _ in _stones(canvas, _STONES[texture]):
        cv2.fillPoly(stones, [outline], (1,))
    inward = cv2.distanceTransform(stones, cv2.DIST_L2, 5)
    return (heights + 3.2 * np.sqrt(inward)) * (0.25 if texture == "mud" else 1)


def pipe(
    canvas: Canvas, radius: float, spacing: float = JOINT_SPACING, contrast: float = -0.6
) -> Array:
    """A smooth, stained coat, with the same field joint at every length of pipe."""
    from_joint = np.abs(canvas.x % spacing - spacing / 2)
    joint = ramp((0.22 - from_joint) / 0.015) - 0.6 * ramp((0.02 - abs(from_joint - 0.12)) / 0.01)
    coat = 165 + canvas.noise(0, (2, 2.5, 3, 4, 5, 6, 6, 6))
    return coat * (1 + contrast * joint) * _rounded(canvas, radius)


def worn_pipe(canvas: Canvas, radius: float, bands: Array, fouling: float) -> Array:
    """A coat with `bands` (place, width, contrast) around it, under patches of growth and silt.

    `fouling` runs from 0 for a clean pipe to 1 for one that is about a third covered.
    """
    coat = 150 + canvas.noise(0, (2, 2.5, 3, 4, 5, 6, 6, 6))
    for place, width, contrast in bands:
        coat = coat * (1 + contrast * ramp((width / 2 - np.abs(canvas.x - place)) / 0.015 + 0.5))
    for layer, tone in ((1, 85), (2, 135)):
        blobs = canvas.noise(layer, (0, 0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.5))
        coat = coat + 0.8 * ramp(blobs - 2.5 + 2 * fouling) * (tone - coat)
    return coat * _rounded(canvas, radius)


def mattress(canvas: Canvas) -> Array:
    """Rows of concrete blocks."""
    blocks = np.ones((1, 1))
    for place, pitch in ((canvas.x, 0.5), (canvas.y, 0.36)):
        blocks = blocks * ramp((pitch / 2 - 0.015 - np.abs(place % pitch - pitch / 2)) / 0.04)
    return (150 + canvas.noise(0, (4, 6, 7, 7, 8, 8, 8))) * (0.4 + 0.6 * blocks)


def wall(canvas: Canvas) -> Array:
    """Stained concrete with patches of growth."""
    growth = ramp(0.4 + canvas.noise(0, (0, 0, 0, 0.1, 0.2, 0.2, 0.3, 0.4, 0.5)))
    albedo = 140 - 35 * growth + canvas.noise(1, (2, 3, 3, 4, 5, 6, 7, 8))
    return _with_stones(canvas, albedo + growth * canvas.noise(2, (8, 12, 14, 12, 8)), 4)


def steel(canvas: Canvas, radius: float) -> Array:
    return (85 + canvas.noise(0, (5, 8, 10, 10, 9, 8))) * _rounded(canvas, radius)


def _rounded(canvas: Canvas, radius: float) -> Array:
    """The shading of a round body that is lit from above."""
    if not canvas.daylight:
        return np.full(1, 0.85)
    return 0.55 + 0.45 * np.sqrt(np.maximum(1 - (canvas.y / radius) ** 2, 0))


def _with_stones(canvas: Canvas, albedo: Array, per_cell: float) -> Array:
    shade = np.full(albedo.shape, 128, np.uint8)
    for outline, tone in _stones(canvas, per_cell):
        if canvas.daylight:
            cv2.fillPoly(shade, [outline + 2], (75,))
        cv2.fillPoly(shade, [outline], (tone,))
    return albedo * (cv2.blur(shade, (3, 3)) / np.float32(128))


def _stones(canvas: Canvas, per_cell: float) -> Iterator[tuple[Array, float]]:
    """The outline and the tone of each stone or shell. Small ones are the most common."""
    columns, rows = (
        range((start - 32) // _STONE_CELL, (start + canvas.size + 32) // _STONE_CELL + 1)
        for start in (canvas.left, canvas.top)
    )
    for column in columns:
        for row in rows:
            random = np.random.default_rng([canvas.seed, column % 2**32, row % 2**32])
            count = random.poisson(per_cell)
            centres = (random.random((count, 1, 2)) + np.array([column, row])) * _STONE_CELL
            radii = np.minimum(3.0 * (1 + random.pareto(1.8, (count, 1))), 18)
            angles = np.linspace(0, 2 * np.pi, 9)[:-1] + random.uniform(0, 7, (count, 1))
            spokes = radii * random.uniform(0.6, 1.3, angles.shape)
            outlines = centres + spokes[..., None] * np.dstack([np.cos(angles), np.sin(angles)])
            outlines = np.rint(outlines - (canvas.left, canvas.top)).astype(np.int32)
            yield from zip(outlines, random.uniform(70, 215, count), strict=True)


def _octaves(seed: int, left: int, top: int, size: int, octaves: Sequence[float]) -> Array:
    total: Array = np.zeros((size, size), np.float32)
    if len(octaves) > 1:
        coarse = _octaves(seed + 7919, left // 2 - 2, top // 2 - 2, size // 2 + 6, octaves[1:])
        column, row = 4 + left % 2, 4 + top % 2
        total = cv2.pyrUp(coarse)[row : row + size, column : column + size]
    if octaves[0]:
        total = total + _hashed(seed, left, top, size) * np.float32(2.5 * octaves[0] / 2**31)
    return total


def _hashed(seed: int, left: int, top: int, size: int) -> Array:
    """White noise over the whole range of int32, as floats."""
    steps = np.arange(size, dtype=np.int64)
    columns = ((left + steps) * 0x27D4EB2F + seed * 0x9E3779B1 % 2**32).astype(np.uint32)
    rows = ((top + steps) * 0x165667B1).astype(np.uint32)
    bits = (columns ^ (columns >> 13)) * np.uint32(0xC2B2AE35) + (rows ^ (rows >> 15))[:, None]
    for factor in (0x7FEB352D, 0x846CA68B):
        bits ^= bits >> 16
        bits *= np.uint32(factor)
    return bits.view(np.int32).astype(np.float32)
