"""Keeps the matches that move as most do."""

import numpy as np

from savor_ros.core.geometry import Array

_PIXEL_NOISE = 3.0  # px, the least tolerance; without it a hovering vehicle would keep no match
_MEDIAN_CANDIDATES = 256  # bounds the time, which grows with their product


def consistent(displacements: Array, length_tolerance: float, direction_tolerance: float) -> Array:
    """Which displacements (N, 2) agree with the median in length, and then in direction."""
    median_length = float(np.linalg.norm(np.median(displacements, axis=0)))
    lengths = np.linalg.norm(displacements, axis=1)
    keep = np.abs(lengths - median_length) <= max(length_tolerance * median_length, _PIXEL_NOISE)
    if keep.any():
        directions = np.arctan2(displacements[:, 1], displacements[:, 0])
        deviation = _angle_between(directions, circular_median(directions[keep]))
        keep &= deviation <= max(direction_tolerance, _PIXEL_NOISE / max(median_length, 1e-9))
    return keep


def circular_median(angles: Array) -> float:
    """The angle with the least summed arc to all the others."""
    candidates = np.sort(angles)[:: 1 + len(angles) // _MEDIAN_CANDIDATES]
    return float(candidates[_angle_between(candidates[:, None], angles).sum(axis=1).argmin()])


def _angle_between(first: Array, second: Array | float) -> Array:
    return np.pi - np.abs(np.pi - np.abs(first - second))
