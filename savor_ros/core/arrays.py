"""Functions on plain NumPy arrays that several packages need."""

import cv2
import numpy as np

from savor_ros.core.geometry import Array


def runs(flags: Array) -> list[tuple[int, int]]:
    """The first and the last index of each stretch of true values."""
    changes = np.flatnonzero(np.diff(np.concatenate([[False], flags, [False]])))
    return [(start, stop - 1) for start, stop in changes.reshape(-1, 2).tolist()]


def upper_median(values: Array) -> float:
    """The upper median of a short array, in a tenth of the time that `numpy.median` takes."""
    return float(np.sort(values)[len(values) // 2])


def warp(matrix: Array, points: Array) -> Array:
    """Apply a projective matrix to points (N, 3) or (H, W, 3), keeping their float type."""
    if not points.size:
        return points
    return cv2.perspectiveTransform(points.reshape(1, -1, 3), matrix).reshape(points.shape)
