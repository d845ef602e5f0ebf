"""Aligns small patches to an image, all at once, to a fraction of a pixel."""

from dataclasses import dataclass

import cv2
import numpy as np

from savor_ros.core.geometry import Array

RADIUS = 9
SIDE = 2 * RADIUS + 1
_MAX_STEPS = 6
_SETTLED_PX = 0.04
_PIXELS_A_SAMPLE = 6.0  # smoothing and compression tie neighbouring pixels' noise together

_V, _U = np.mgrid[-RADIUS : RADIUS + 1, -RADIUS : RADIUS + 1].reshape(2, -1)
_GRID = np.array([_U, _V, np.ones_like(_U)], np.float32)
_INNER = (np.maximum(np.abs(_U), np.abs(_V)) < RADIUS).astype(np.float32)  # has a gradient
_COUNT = float(_INNER.sum())


@dataclass(frozen=True, eq=False)
class Alignment:
    pixels: Array  # (N, 2)
    patches: Array  # (N, SIDE²) what the image shows there
    correlations: Array
    sigmas: Array  # pixels, in the worst direction


def sample(image: Array, pixels: Array, warps: Array) -> Array:
    """The patches (N, SIDE²) around `pixels`, each seen through its own 2×2 warp."""
    if not len(pixels):
        return np.empty((0, SIDE * SIDE), np.float32)
    affine = np.concatenate([warps, pixels[:, :, None]], axis=2).astype(np.float32)
    u, v = affine[:, 0] @ _GRID, affine[:, 1] @ _GRID
    patches = cv2.remap(image, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return patches.astype(np.float32) - 128


def align(image: Array, templates: Array, pixels: Array, warps: Array) -> Alignment:
    """Inverse-compositional Lucas–Kanade, blind to gain and offset, starting from `pixels`."""
    basis, inverse, weakest = _basis(templates)
    pixels, patches = pixels.copy(), np.empty_like(templates)
    correlations, energies = np.zeros(len(pixels)), np.ones(len(pixels))
    moving = np.arange(len(pixels))
    for _ in range(_MAX_STEPS):
        patches[moving] = seen = sample(image, pixels[moving], warps[moving])
        own = basis if len(moving) == len(basis) else basis[moving]
        dots = (own @ seen[:, :, None])[:, :, 0]
        energy = np.sqrt(np.maximum((seen * seen) @ _INNER - (seen @ _INNER) ** 2 / _COUNT, 1.0))
        correlations[moving], energies[moving] = dots[:, 2] / energy, energy
        step = (inverse[moving] @ dots[:, :2, None]) / energy[:, None, None]
        pixels[moving] -= np.clip(warps[moving] @ step, -1.5, 1.5)[:, :, 0]
        moving = moving[np.abs(step).max(axis=(1, 2)) > _SETTLED_PX]
        if not len(moving):
            break
    unexplained = np.maximum(1 / np.maximum(correlations, 0.05) ** 2 - 1, 0.005)
    sigmas = np.sqrt(unexplained * _PIXELS_A_SAMPLE / _COUNT / weakest)
    return Alignment(pixels, patches, correlations, sigmas)


def _basis(templates: Array) -> tuple[Array, Array, Array]:
    """Each template's gradients and unit self (N, 3, SIDE²), inverse Hessian, least eigenvalue."""
    basis = np.zeros((len(templates), 3, SIDE * SIDE), np.float32)
    np.subtract(templates[:, 2:], templates[:, :-2], out=basis[:, 0, 1:-1])
    np.subtract(templates[:, 2 * SIDE :], templates[:, : -2 * SIDE], out=basis[:, 1, SIDE:-SIDE])
    basis[:, 2] = templates
    basis -= (basis @ _INNER)[:, :, None] / _COUNT
    basis *= _INNER
    gram = (basis @ basis.transpose(0, 2, 1)).astype(float)
    power = gram[:, 2, 2] + 1.0
    # Take out of each gradient what a change of gain would explain, and scale to a unit template.
    mix = np.zeros((len(templates), 3, 3))
    mix[:, 0, 0] = mix[:, 1, 1] = 0.5
    mix[:, :2, 2] = -0.5 * gram[:, :2, 2] / power[:, None]
    mix[:, 2, 2] = 1.0
    mix /= np.sqrt(power)[:, None, None]
    (a, b), (_, c) = (mix @ gram @ mix.transpose(0, 2, 1))[:, :2, :2].transpose(1, 2, 0)
    a, c = a + 1e-4, c + 1e-4
    inverse = (np.array([[c, -b], [-b, a]]) / (a * c - b * b)).transpose(2, 0, 1)
    weakest = (a + c) / 2 - np.hypot((a - c) / 2, b)
    return mix.astype(np.float32) @ basis, inverse, weakest
