"""Smooth functions that the scene and the motion are made of."""

import numpy as np
from numpy.typing import ArrayLike

from savor_ros.core.geometry import Array


def ramp(value: Array) -> Array:
    """Rises smoothly from 0 to 1 as the value does."""
    clipped = np.clip(value, 0.0, 1.0)
    return clipped * clipped * (3 - 2 * clipped)


def sway(random: np.random.Generator, place: Array, size: float, period: float) -> Array:
    """An irregular oscillation within ±`size`, of about this period in time or distance."""
    periods = period * np.array([1.0, 0.57]) * random.uniform(0.85, 1.15, 2)
    phases = 2 * np.pi * (place[..., None] / periods + random.random(2))
    return size * (np.sin(phases) @ (0.7, 0.3))


class Waves:
    """A sum of plane waves that run in random directions."""

    def __init__(
        self, random: np.random.Generator, wavelengths: Array, amplitudes: ArrayLike
    ) -> None:
        count = len(wavelengths)
        # Steps of the golden angle keep waves of like length from running side by side.
        angles = random.uniform(0, 7) + 2.4 * np.arange(count) + random.uniform(-0.3, 0.3, count)
        numbers = 2 * np.pi / (wavelengths * random.uniform(0.9, 1.1, count))
        terms = [numbers * np.cos(angles), numbers * np.sin(angles), random.uniform(0, 7, count)]
        self._terms = np.stack(terms, axis=1).astype(np.float32)
        self._amplitudes = np.full(count, amplitudes, np.float32)
        self._rates = random.uniform(1.5, 4.0, count)

    def __call__(self, x: Array, y: Array, seconds: float = 0.0) -> Array:
        places = np.ones((3, x.size), np.float32)
        places[0], places[1] = x.ravel(), y.ravel()
        phases = self._terms @ places
        if seconds:
            phases += (self._rates * seconds % (2 * np.pi)).astype(np.float32)[:, None]
        return (self._amplitudes @ np.sin(phases, out=phases)).reshape(x.shape)


class Profile:
    """A function of one variable, tabulated on an even grid."""

    def __init__(self, grid: Array, values: Array) -> None:
        self._start, self._step = grid[0], grid[1] - grid[0]
        self._slopes = np.append(np.diff(values) / self._step, 0.0)
        self._slopes[0] = 0.0  # level beyond both ends
        self._intercepts = values - self._slopes * grid
        self.bounds = values.min(), values.max()
        self.is_constant = self.bounds[0] == self.bounds[1]

    def tangent(self, place: Array) -> tuple[Array, Array]:
        """The intercept and slope of the line that touches the function here."""
        index = ((place - self._start) / self._step).astype(np.intp)
        return self._intercepts.take(index, mode="clip"), self._slopes.take(index, mode="clip")

    def __call__(self, place: Array) -> Array:
        intercept, slope = self.tangent(place)
        return intercept + slope * place

    @classmethod
    def constant(cls, value: float) -> "Profile":
        return cls(np.arange(2.0), np.full(2, value))
