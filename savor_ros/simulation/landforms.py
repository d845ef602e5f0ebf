"""Shapes of a seabed, each with its size drawn at random. They give heights to add to the bed."""

import cv2
import numpy as np
from numpy.random import Generator

from savor_ros.core.geometry import Array
from savor_ros.simulation.curves import ramp, sway

RAMP_STEEPNESS = 1.5  # the greatest gradient of `ramp`
REPOSE_DEG = 35.0  # sediment slides off anything steeper


def gradient_between(random: Generator, least_deg: float, most_deg: float) -> float:
    return float(np.tan(np.radians(random.uniform(least_deg, most_deg))))


def plateau(x: Array, length: float, before: float, after: float) -> Array:
    """Rises from 0 to 1 over `before` from x = 0, and falls over `after` to x = `length`."""
    return np.minimum(ramp(x / before), ramp((length - x) / after))


def lumps(random: Generator, shape: tuple[int, ...], cells: float) -> Array:
    """Noise with a deviation of about 1, in lumps that are this many cells wide."""
    coarse = random.standard_normal([int(side / cells) + 3 for side in shape], np.float32)
    fine = cv2.resize(coarse, None, fx=cells, fy=cells, interpolation=cv2.INTER_CUBIC)
    return fine[: shape[0], : shape[1]]


def ripples(random: Generator, x: Array, y: Array, cell: float) -> Array:
    """A field of ripples or megaripples, with wandering crests and a steeper lee side."""
    wavelength, heading = random.uniform(0.4, 3.0), random.uniform(0, np.pi)
    height = min(wavelength * random.uniform(0.04, 0.12), 0.25)
    phase = np.float32(2 * np.pi / wavelength) * turned(x, y, heading)[0]
    phase += 0.8 * lumps(random, phase.shape, 4 * wavelength / cell)
    return np.float32(height / 2.2) * (np.sin(phase) + 0.25 * np.sin(2 * phase))


def ridge(random: Generator, along: Array, across: Array) -> Array:
    """A long ridge of earth with a round top, often beside the scar that it was ploughed from."""
    height = random.uniform(0.15, 0.6)
    half_width = RAMP_STEEPNESS * height / gradient_between(random, 20, REPOSE_DEG + 10)
    course = np.arange(along.min(), along.max() + 1, 0.25)
    across = across - np.interp(along, course, sway(random, course, random.uniform(0, 0.5), 25))
    scar = random.choice((0.0, 0.5, 1.0)) * ramp(1 - np.abs(across / half_width - 1.8))
    return height * (ramp(1 - np.abs(across) / half_width) - scar)


def trench(random: Generator, aside: Array, depth: float) -> Array:
    """An open trench between heaps of spoil. `aside` is the distance from what lies in it."""
    wall = RAMP_STEEPNESS * depth / gradient_between(random, 20, REPOSE_DEG)
    way = (aside - random.uniform(0.1, 0.6)) / wall
    spoil = random.uniform(0, 0.5) * ramp(1 - np.abs(way - 1.5) / 0.8)
    return depth * (ramp(way) - 1 + spoil)


def boulder(random: Generator, x: Array, y: Array, radius: float) -> Array:
    """A rounded stone at the origin, which reaches no further than `radius`."""
    along, across = turned(x / radius, y / radius, random.uniform(0, np.pi))
    inside = 1 - along**2 - (across / random.uniform(0.55, 1)) ** 2
    return radius * random.uniform(0.6, 1.4) * np.sqrt(np.maximum(inside, 0))


def crate(random: Generator, x: Array, y: Array, radius: float) -> Array:
    """A box at the origin, whose corners reach `radius`."""
    along, across = turned(x / radius, y / radius, random.uniform(0, np.pi))
    corner = random.uniform(0.2, np.pi / 4)
    inside = (np.abs(along) < np.cos(corner)) & (np.abs(across) < np.sin(corner))
    return random.uniform(0.15, 0.6) * inside


def turned(x: Array, y: Array, heading: float) -> tuple[Array, Array]:
    """The distances along this heading, and to the left of it."""
    cos, sin = float(np.cos(heading)), float(np.sin(heading))
    return cos * x + sin * y, cos * y - sin * x
