"""Thins a point cloud on a grid of voxels, and finds its outliers."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from savor_ros.core.geometry import Array

_NEIGHBOURS = 8
_MAX_SPACING_RATIO = 2.0  # how much further a point's neighbours may be than theirs are
_LINK_RATIO = 3.0  # times the median spacing, within which points are one cluster
_MIN_CLUSTER = 200  # voxels; a smaller one may be a fish
_SLOPE_TOLERANCE = 0.2  # m off the ground's plane for each metre from it


def voxel_labels(points: Array, size: float) -> Array:
    """The number of each point's voxel. Only voxels that hold a point are numbered."""
    x, y, z = (np.floor(points[:, axis] / size).astype(np.int64) & 0x1FFFFF for axis in range(3))
    return np.unique(x << 42 | y << 21 | z, return_inverse=True)[1]


def label_means(labels: Array, values: Array) -> Array:
    """The mean of the rows of `values` (N, K) that carry each label."""
    sums = np.stack([np.bincount(labels, column) for column in values.T], axis=1)
    return sums / np.bincount(labels)[:, None]


def thinned(points: Array, size: float) -> Array:
    """The mean of the points in each voxel."""
    return label_means(voxel_labels(points, size), points)


def inliers(points: Array, cube: float) -> Array:
    """Which points are neither isolated nor in a small floating cluster, such as a fish.

    The points are judged together in voxels of side `cube`.
    """
    if not len(points):
        return np.zeros(0, bool)
    labels = voxel_labels(points, cube)
    centres = label_means(labels, points)
    if len(centres) <= _NEIGHBOURS:
        return np.zeros(len(points), bool)
    tree = cKDTree(centres, balanced_tree=False)
    distances, neighbours = (found[:, 1:] for found in tree.query(centres, _NEIGHBOURS + 1))
    spacing = distances.mean(axis=1)
    kept = spacing < _MAX_SPACING_RATIO * np.median(spacing[neighbours], axis=1)

    linked = (distances < _LINK_RATIO * np.median(spacing)) & kept[:, None] & kept[neighbours]
    pairs = np.nonzero(linked)[0], neighbours[linked]
    graph = coo_matrix((np.ones(len(pairs[0]), bool), pairs), (len(centres),) * 2)
    clusters = connected_components(graph, directed=False)[1]
    sizes = np.bincount(clusters)
    small = sizes[clusters] < min(_MIN_CLUSTER, sizes.max() / 20)
    if small.any():
        kept[small] &= _continues(centres[small], centres[~small & kept], cube)
    return kept[labels]


def _continues(points: Array, ground: Array, cube: float) -> Array:
    """Which points lie in the plane of the nearest ground, as the sparse outer beams do."""
    count = min(len(ground), 32)
    if count < 3:
        return np.zeros(len(points), bool)
    gaps, nearest = cKDTree(ground, balanced_tree=False).query(points, count)
    patches = ground[nearest]
    centroids = patches.mean(axis=1)
    spread = patches - centroids[:, None]
    normals = np.linalg.eigh(spread.transpose(0, 2, 1) @ spread)[1][:, :, 0]
    return (
        np.abs(((points - centroids) * normals).sum(axis=1)) < cube + _SLOPE_TOLERANCE * gaps[:, 0]
    )
