"""Evens out the lamp's fall-off, the lens's vignetting and changes of exposure."""

import cv2
import numpy as np

from savor_ros.core.geometry import Array

_GRID = (20, 15)  # cells of the light field
_MEMORY = 20  # frames over which the ground's own pattern averages out
_MAX_GAIN = 4.0  # more would only raise noise
_WHITE = 215  # the grey level to which bright ground is limited
_UNIT = 60  # a gain of one, in the 8-bit gain image
_LIT_QUANTILE = 0.8  # of the light field: the level of its well-lit part
_BRIGHT_QUANTILE = 0.95  # of the ground: what must not burn out
_MAX_MASKED = 64  # of 255: a cell that is masked more is left out


def _polynomials() -> Array:
    """The basis of the light field: polynomials up to the fourth degree, at each cell.

    They can fit two lamps, but are too smooth to follow a pipe that stays in one place in the
    image.
    """
    x, y = np.meshgrid(*(np.linspace(-1, 1, size) for size in _GRID))
    return np.stack([(x**i * y**j).ravel() for i in range(5) for j in range(5 - i)], axis=1)


_BASIS = _polynomials()


class FlatField:
    """A flat-field correction: brightness that stays put while the ground moves is the light."""

    def __init__(self) -> None:
        self._mean = np.zeros((len(_BASIS), 1))  # of log brightness; a column for each channel
        self._brightest = 0.0
        self._count = 0

    def evened(self, pixels: Array, mask: Array | None = None) -> Array:
        """The image with even light. Pixels under `mask` are left out of the estimate."""
        unmasked = np.ones(len(_BASIS), bool)
        if mask is not None:
            unmasked = cv2.resize(mask, _GRID, interpolation=cv2.INTER_AREA).ravel() < _MAX_MASKED
            unmasked |= unmasked.sum() < _BASIS.shape[1]
        sampled = cv2.resize(pixels, (6 * _GRID[0], 6 * _GRID[1]), interpolation=cv2.INTER_NEAREST)
        small = cv2.resize(sampled, _GRID, interpolation=cv2.INTER_AREA)
        log_brightness = np.log(small.reshape(len(_BASIS), -1) + 1.0)
        if log_brightness.shape != self._mean.shape:
            self._mean, self._count = log_brightness, 0
        self._count = min(self._count + 1, _MEMORY)
        self._mean = self._mean + (log_brightness - self._mean) / self._count

        light = _smooth(self._mean, unmasked)
        exposure = np.median((log_brightness - self._mean)[unmasked], axis=0)
        level = np.sort(light[unmasked], axis=0)[int(_LIT_QUANTILE * unmasked.sum())]
        # The level is that of the well-lit part, unless bright ground would then burn out.
        lit = (log_brightness - light - exposure + level)[unmasked].max(axis=1)
        brightest = np.sort(lit)[int(_BRIGHT_QUANTILE * len(lit))]
        self._brightest += (brightest - self._brightest) / self._count
        gain = np.exp(level - light - exposure - max(self._brightest - np.log(_WHITE), 0))
        gain = np.minimum(gain, _MAX_GAIN).reshape(small.shape)
        gain = cv2.resize(np.rint(gain * _UNIT).astype(np.uint8), pixels.shape[1::-1])
        return cv2.multiply(pixels, gain, scale=1 / _UNIT)


def _smooth(field: Array, unmasked: Array) -> Array:
    """A robust fit of the polynomials. Masked cells keep a little weight, to keep it bounded."""
    weights = given = np.where(unmasked, 1.0, 1e-3)[:, None]
    for _ in range(3):
        weighted = (_BASIS * weights).T
        fitted = _BASIS @ np.linalg.solve(weighted @ _BASIS, weighted @ field)
        residuals = np.abs(field - fitted).mean(axis=1, keepdims=True)
        weights = given / (1 + (residuals / (2 * residuals[unmasked].mean() + 1e-3)) ** 2) ** 2
    return fitted
