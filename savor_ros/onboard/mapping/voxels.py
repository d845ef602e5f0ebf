"""Thinning points on a grid of cubes."""

import numpy as np

from savor_ros.core.geometry import Array


def voxel_labels(points: Array, size: float) -> Array:
    """For each point, the number of its cube, counting only cubes that hold any."""
    x, y, z = (np.floor(points[:, axis] / size).astype(np.int64) & 0x1FFFFF for axis in range(3))
    return np.unique(x << 42 | y << 21 | z, return_inverse=True)[1]


def label_means(labels: Array, values: Array) -> Array:
    """The mean of the rows of `values` (N, K) that carry each label."""
    sums = np.stack([np.bincount(labels, column) for column in values.T], axis=1)
    return sums / np.bincount(labels)[:, None]


def thinned(points: Array, size: float) -> Array:
    """One point for each cube: the mean of those in it."""
    return label_means(voxel_labels(points, size), points)
