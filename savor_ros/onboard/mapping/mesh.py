"""Meshes coloured points by Open3D's Poisson reconstruction, trimmed to where there are points."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.onboard.extras import missing
from savor_ros.onboard.mapping.filters import inliers, label_means, voxel_labels

CELLS = 112  # across the square that one call meshes; with the rim, a power of two
RIM = 8

_LEAST_POINTS = 50
_MAX_DEPTH = 10
_THIN = 2.0  # octree levels below the median density, a sixteenth of it, where the mesh is cut
_SUPPORT = 0.9  # cells from a vertex to the nearest point
_LIVE_CELLS = 56


@dataclass(frozen=True, eq=False)
class Mesh:
    vertices: Array = field(default_factory=lambda: np.empty((0, 3)))
    colours: Array = field(default_factory=lambda: np.empty((0, 3), np.uint8))
    triangles: Array = field(default_factory=lambda: np.empty((0, 3), np.int32))


def settled_mesh(points: Array, colours: Array, viewpoints: Array) -> Mesh:
    """A coarse mesh of a few metres of raw cloud, seen from `viewpoints`, for a live viewer."""
    if len(points) < _LEAST_POINTS:
        return Mesh()
    cell = max(float(np.ptp(points, axis=0).max()), 1e-3) / (_LIVE_CELLS - 3)
    kept = inliers(points, cell)
    corner = points[:, :2].min(axis=0) - 1.5 * cell
    return mesh_square(points[kept], colours[kept], viewpoints, corner, cell, _LIVE_CELLS)


def mesh_square(
    points: Array, colours: Array, viewpoints: Array, corner: Array, cell: float, cells: int = CELLS
) -> Mesh:
    """The surface over a square in x and y. Points RIM cells beyond it make neighbours meet."""
    if len(points) < _LEAST_POINTS:
        return Mesh()
    labels = voxel_labels(points, cell / 1.5)
    points, colours = label_means(labels, points), label_means(labels, colours)
    if len(points) < _LEAST_POINTS:
        return Mesh()
    low = np.append(corner, np.floor(points[:, 2].min() / cell) * cell) - cells / CELLS * RIM * cell
    side = max(cells * (1 + 2 * RIM / CELLS), (points[:, 2].max() - low[2]) / cell + 1)
    depth = int(np.ceil(np.log2(side) - 1e-6))
    facing = viewpoints[cKDTree(viewpoints).query(points, eps=0.1)[1]] - points
    # Far from its origin Poisson loses precision, so it works in cells from the cube's corner.
    raw, smooth, triangles, densities = _poisson((points - low) / cell, facing, depth)
    raw, vertices = raw * cell + low, smooth * cell + low

    gaps, nearest = cKDTree(points).query(vertices, distance_upper_bound=_SUPPORT * cell)
    supported = np.isfinite(gaps)
    if not supported.any():
        return Mesh()
    supported &= densities > np.median(densities[supported]) - _THIN
    place = (raw[triangles].mean(axis=1)[:, :2] - corner) / cell
    kept = supported[triangles].all(axis=1) & ((place >= 0) & (place < cells)).all(axis=1)
    used, corners = np.unique(triangles[kept], return_inverse=True)
    shades = np.rint(colours[nearest[used]]).astype(np.uint8)
    return Mesh(vertices[used], shades, corners.reshape(-1, 3).astype(np.int32))


def _poisson(points: Array, facing: Array, depth: int) -> tuple[Array, Array, Array, Array]:
    """Vertices before and after smoothing, triangles and densities, in a cube of 2^depth."""
    if absent := missing("open3d"):
        raise InputError(f"cannot make a mesh: {absent}")
    import open3d as o3d

    vectors = o3d.utility.Vector3dVector
    cloud = o3d.geometry.PointCloud(vectors(points))
    cloud.normals = vectors(facing)  # estimated normals keep to the side of those already there
    cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(12))
    # Two more points fix the cube, and so put the cells of all squares on one lattice.
    cloud.points.extend(np.array([[0.0] * 3, [2.0**depth] * 3]))
    cloud.normals.extend(np.array([[0.0, 0.0, 1e-6]] * 2))
    with o3d.utility.VerbosityContextManager(o3d.utility.VerbosityLevel.Error):
        mesh, densities = o3d.geometry.TriangleMesh.create_from_point_cloud_poisson(
            cloud, depth=min(depth, _MAX_DEPTH), scale=1.0, n_threads=1
        )
        smooth = mesh.filter_smooth_taubin(2)
    return (
        np.array(mesh.vertices),
        np.array(smooth.vertices),
        np.array(mesh.triangles),
        np.array(densities),
    )
