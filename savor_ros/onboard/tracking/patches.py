"""Aligns small patches to an image, all at once, to a fraction of a pixel."""

import math
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from savor_ros.core.geometry import Array

RADIUS = 8  # px
CONVERGED_STEP_PX = 0.12  # a shorter step has converged
_MAX_STEPS = 6
_LONGEST_STEP_PX = 1.5  # the linearisation holds no further
_UNCONVERGED_SHARE = 0.04  # a share of the patches that is not worth another step
_CORRELATED_PIXELS = 6.0  # that count as one sample, after smoothing and compression


class _Grid:
    """The samples of a square patch."""

    def __init__(self, radius: int) -> None:
        v, u = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
        self.side, self.points = 2 * radius + 1, np.array([u, v, np.ones_like(u)], np.float32)
        has_gradient = np.maximum(np.abs(u), np.abs(v)) < radius
        self.inner = has_gradient.astype(np.float32)
        self.count = float(self.inner.sum())
        self.mean = self.inner / self.count


_grid = cache(_Grid)


@dataclass(frozen=True, eq=False)
class PatchAlignment:
    """The result of aligning templates to an image."""

    pixels: Array  # (N, 2)
    patches: Array  # (N, samples) what the image shows there
    correlations: Array
    sigmas: Array  # pixels, in the worst direction


def sample(image: Array, pixels: Array, warps: Array, radius: int = RADIUS) -> Array:
    """The patches (N, samples) around `pixels`, each seen through its own 2×2 warp."""
    grid = _grid(radius)
    if not len(pixels):
        return np.empty((0, grid.side**2), np.float32)
    affine = np.empty((2, len(pixels), 3), np.float32)
    affine[:, :, :2], affine[:, :, 2] = warps.transpose(1, 0, 2), pixels.T
    u, v = affine @ grid.points
    patches = cv2.remap(image, u, v, cv2.INTER_LINEAR, borderValue=128)
    return np.subtract(patches, 128, dtype=np.float32)


def align(
    image: Array,
    templates: Array,
    pixels: Array,
    warps: Array,
    converged_step: float = CONVERGED_STEP_PX,
) -> PatchAlignment:
    """Inverse-compositional Lucas–Kanade, invariant to gain and offset, starting from `pixels`.

    A patch whose step is shorter than `converged_step` takes no other.
    """
    radius = math.isqrt(templates.shape[1]) // 2
    grid = _grid(radius)
    basis, to_step, min_eigenvalue = _basis(templates, grid)
    pixels, patches = pixels.copy(), np.empty_like(templates)
    correlations = np.zeros(len(pixels))
    active = np.arange(len(pixels))
    for _ in range(_MAX_STEPS):
        patches[active] = patch = sample(image, pixels[active], warps, radius)
        patch -= (patch @ grid.mean)[:, None]
        patch *= grid.inner
        norm = np.sqrt(np.einsum("np,np->n", patch, patch) + 1)
        dots = np.einsum("knp,np->nk", basis, patch) / norm[:, None]
        solved = np.einsum("nij,nj->ni", to_step, dots)
        step, correlations[active] = solved[:, :2], solved[:, 2]
        # Noise in a template steepens its gradients, and so shortens every step. Dividing by about
        # the correlation makes up for it.
        step /= np.clip(solved[:, 2:] + 0.1, 0.4, 1.0)
        length = np.hypot(step[:, 0], step[:, 1])
        step /= np.maximum(length / _LONGEST_STEP_PX, 1)[:, None]
        pixels[active] -= np.einsum("nij,nj->ni", warps, step)
        unconverged = length > converged_step
        if unconverged.sum() <= _UNCONVERGED_SHARE * len(pixels):
            correlations[active[length > 3 * CONVERGED_STEP_PX]] = 0.0
            break
        active, warps = active[unconverged], warps[unconverged]
        basis, to_step = basis[:, unconverged], to_step[unconverged]
    # The sigma of a Lucas–Kanade fit, with the noise inferred from the correlation.
    noise_to_signal = np.maximum(1 / np.maximum(correlations, 0.05) ** 2 - 1, 0.005)
    sigmas = np.sqrt(noise_to_signal * _CORRELATED_PIXELS / grid.count / min_eigenvalue)
    return PatchAlignment(pixels, patches, correlations, sigmas)


def _basis(templates: Array, grid: _Grid) -> tuple[Array, Array, Array]:
    """Each template's two gradients and itself (3, N, samples); the matrix that turns their
    products with a unit patch into a step and a correlation; and its Hessian's least eigenvalue."""
    side, basis = grid.side, np.zeros((3, *templates.shape), np.float32)
    np.subtract(templates[:, 2:], templates[:, :-2], out=basis[0, :, 1:-1])
    np.subtract(templates[:, 2 * side :], templates[:, : -2 * side], out=basis[1, :, side:-side])
    np.subtract(templates, (templates @ grid.mean)[:, None], out=basis[2])
    basis *= grid.inner
    gram = np.einsum("inp,jnp->ijn", basis, basis).astype(float)
    sums = basis @ grid.inner
    (xx, xy, xt), (_, yy, yt), (_, _, tt) = gram - sums[:, None] * sums / grid.count
    tt = tt + 1.0
    # The Hessian for a unit template, less what a change of gain would explain.
    gx, gy = xt / tt, yt / tt
    a = (xx / tt - gx * gx) / 4 + 1e-4
    b = (xy / tt - gx * gy) / 4
    c = (yy / tt - gy * gy) / 4 + 1e-4
    det = 2 * (a * c - b * b)
    rows = [[c, -b, b * gy - c * gx], [-b, a, b * gx - a * gy], [0 * a, 0 * a, det]]
    to_step = (np.array(rows) / (det * np.sqrt(tt))).transpose(2, 0, 1)
    return basis, to_step, (a + c) / 2 - np.hypot((a - c) / 2, b)
