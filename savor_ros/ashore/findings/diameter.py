"""Recovers a pipe's true size from a sonar whose beams are wide enough to round it off.

A beam that falls partly on the pipe and partly on the bed gives a range between the two. That
shaves the shoulders, so a cylinder fitted to the crown is too thin, and seems to clear the bed.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares

from savor_ros.ashore.findings.beds import BedAcross
from savor_ros.core.geometry import Array

_BESIDE = 0.4  # m from the side of the crown, within which beams may be mixed
_RAISED = 0.08  # m over the bed, from which a return is taken to be of a pipe
_LOPSIDED = 0.08  # m by which those reach further on one side, if a second line lies there
_SHOULDER = 0.7  # radii from the axis, up to which the crown is clear of such a line
_GRID = 0.01  # m
_NOISE = 0.015  # m, beyond which a return counts for less
_MOST_POINTS = 200
_LEAST_SLICES = 3
_BLURS = 0.008, 0.2  # m, the sigma of a beam's footprint
_SHARP = 0.02  # m: a smaller footprint changes the radius by less than the fit can tell
_MAX_OBLIQUITY = 0.9  # rad from the vertical


def true_size(
    slices: Iterable[tuple[Array, BedAcross]], radius: float, rider: float
) -> tuple[float, float]:
    """The radius, and how far the axis lies above that of the crowns which were fitted.

    Each slice is about the axis of a crown of this `radius`, and has seabed on both sides.
    `rider` is the radius of a line that is strapped on top, or 0.
    """
    fits = [_fit(points, bed, radius, rider) for points, bed in slices]
    if len(fits) < _LEAST_SLICES:
        return radius, 0.0
    _, rise, true_radius, blur, _ = np.median(fits, axis=0).tolist()
    is_shaved = blur > _SHARP or rider > 0
    return (true_radius, rise) if is_shaved and true_radius > radius else (radius, 0.0)


def _without_neighbour(points: Array, bed: BedAcross, radius: float) -> Array:
    """The slice, less a side that is the wider, as it is with a second line against it."""
    raised = np.sort(points[points[:, 2] > max(bed.left, bed.right) + _RAISED, 1])
    lopsided = raised[1] + raised[-2] if len(raised) > 3 else 0.0
    if abs(lopsided) < _LOPSIDED:
        return points
    return points[np.sign(lopsided) * points[:, 1] < _SHOULDER * radius]


def _fit(points: Array, bed: BedAcross, radius: float, rider: float) -> Array:
    """The axis's y and z, the radius, the beams' footprint, and their angle from the vertical."""
    points = _without_neighbour(points[np.abs(points[:, 1]) < radius + _BESIDE], bed, radius)
    y, z = points[np.argsort(points[:, 1])][:: len(points) // _MOST_POINTS + 1, 1:].T
    tilt = np.arctan((bed.left - bed.right) / (bed.left_at + bed.right_at))
    grid = np.arange(-1, 1, _GRID / (2 * radius + 2 * _BESIDE)) * (2 * radius + 2 * _BESIDE)

    def errors(state: Array) -> Array:
        """Each return's distance from the blurred outline, in a frame that looks down the beams."""
        axis_y, axis_z, size, blur, angle = state
        cosine, sine = np.cos(angle), np.sin(angle)
        aside = (y - axis_y) * cosine - (z - axis_z) * sine
        toward = (y - axis_y) * sine + (z - axis_z) * cosine
        lean = np.clip(angle + tilt, -1.2, 1.2)
        sand = (bed.floor - axis_z) * np.cos(tilt) / np.cos(lean) + grid * np.tan(lean)
        arch = np.sqrt(np.maximum(size**2 - grid**2, 0))
        on_pipe = np.clip((size - np.abs(grid)) / _GRID + 0.5, 0, 1)
        outline = sand + on_pipe * np.maximum(arch - sand, 0)
        if rider:
            thin = max((radius + 2 * rider - axis_z - size) / 2, 0)  # its top stays where it is
            off = grid + (size + thin) * sine
            top = (size + thin) * cosine + np.sqrt(np.maximum(thin**2 - off**2, 0))
            on_rider = np.clip((thin - np.abs(off)) / _GRID + 0.5, 0, 1)
            outline += on_rider * np.maximum(top - outline, 0)
        outline = gaussian_filter1d(outline, blur / _GRID, mode="nearest")
        steepness = np.interp(aside, grid, np.gradient(outline, _GRID))
        return (toward - np.interp(aside, grid, outline)) / np.hypot(1, steepness)

    low = -radius, -2 * radius, 0.7 * radius, _BLURS[0], -_MAX_OBLIQUITY
    high = radius, radius, 2.5 * radius, _BLURS[1], _MAX_OBLIQUITY
    solve = partial(least_squares, errors, bounds=(low, high), loss="cauchy", f_scale=_NOISE)
    # Sharp beams on this radius and wide ones on a greater are both minima, so both are tried.
    starts = (0, 0, radius, 1.2 * _BLURS[0], 0), (0, -0.1 * radius, 1.1 * radius, 0.04, 0)
    fits = [solve(start, x_scale=(1, 1, 1, 1, 10), ftol=1e-3, max_nfev=20) for start in starts]
    best = min(fits, key=lambda fit: fit.cost)
    misfit = np.quantile(np.abs(best.fun[z >= min(bed.floor + _RAISED, z.max())]), 0.9)
    # Wide beams leave no such misfit, so something else has widened the outline.
    return best.x if misfit < 2 * _NOISE else np.array(starts[0])
