"""Makes a view's inverse-depth image from measured ground. Zero stands for unknown depth.

Only small gaps are filled. The image is made in the camera's view and not as a height map, so the
ground may lie below, ahead or overhead.
"""

import cv2
import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.camera import Pinhole
from savor_ros.core.geometry import Array

_MAX_SLOPE = 5.0  # depth over sideways distance; beyond it is an occlusion, not a slope
_FLOATER_RATIO = 1.12  # how much nearer than everything around it a thing in mid-water is
_MAX_FLOATER_ANGLE = 0.2  # radians; nothing larger is taken for a fish
_LONGEST_EDGE = 0.35  # radians between sparse points that may still be joined
_MAX_VERTICES = 500
_MIN_DENSE_CELLS = 7  # known in a 5×5 window; sparser ground is triangulated
_MAX_EDGE_RATIO = 4  # times the median edge; a longer one spans a gap


def nearness_image(projected: Array, camera: Pinhole) -> Array:
    """The inverse-depth image of float32 points (N, 3); a pixel is a few beams wide."""
    measured = _cell_medians(projected, camera)
    known = measured > 0
    if not known.any():
        return measured
    neighbours = cv2.boxFilter(known.view(np.uint8), -1, (5, 5), normalize=False)
    if np.median(neighbours[known]) < _MIN_DENSE_CELLS:
        return _triangulated(measured, camera.fx)
    nearness = _closed(_without_floaters(measured, camera.fx), camera.fx)
    # Ground seen at a grazing angle is one long edge, and would come out as a staircase.
    grazing = cv2.morphologyEx(_edges(nearness, camera.fx), cv2.MORPH_OPEN, np.ones((5, 5)))
    return nearness * (grazing == 0)


def cell_pixels(nearness: Array, wanted: Array, cell: int, focal: float) -> Array:
    """The points (cells, cell², 3) of the wanted cells, in a view `cell` times finer.

    Depth is interpolated within a surface. It is not interpolated across an edge, so that no point
    hangs between two surfaces.
    """
    rows, columns = np.nonzero(wanted)
    steps = np.array(list(np.ndindex(3, 3)))
    around = np.pad(nearness, 1)[rows[:, None] + steps[:, 0], columns[:, None] + steps[:, 1]]
    own = around[:, 4:5]
    around = np.where(np.abs(around - own) < own * (_MAX_SLOPE / focal), around, own)
    # Bilinear weights, from the nine cells around to each pixel of the middle one.
    offsets = (np.arange(cell) + 0.5) / cell - 0.5
    weights = np.maximum(1 - np.abs(offsets - np.array([[-1], [0], [1]])), 0).astype(np.float32)
    down, across = np.divmod(np.arange(cell * cell, dtype=np.float32), cell)
    u, v = ((index * cell).astype(np.float32)[:, None] for index in (columns, rows))
    return cv2.merge([u + across, v + down, around @ np.kron(weights, weights)])


def _edges(nearness: Array, focal: float, reach: int = 1) -> Array:
    """Where (as uint8) known pixels within `reach` lie on different surfaces."""
    window = np.ones((2 * reach + 1,) * 2, np.uint8)
    nearest = cv2.dilate(nearness, window)
    furthest = cv2.erode(np.where(nearness > 0, nearness, np.float32(1e9)), window)
    return (nearest > furthest * (1 + (reach + 0.5) * _MAX_SLOPE / focal)).view(np.uint8)


def _cell_medians(projected: Array, camera: Pinhole) -> Array:
    """The median inverse depth of the points in each cell.

    A median drops spikes. Where two surfaces share a cell, it picks one of them and not their mean.
    """
    u, v, nearness = projected[:, 0] + 0.5, projected[:, 1] + 0.5, projected[:, 2].copy()
    seen = (nearness > 0) & (u >= 0) & (v >= 0) & (u < camera.width) & (v < camera.height)
    inside = np.flatnonzero(seen)
    cells = v.take(inside).astype(np.int64) * camera.width + u.take(inside).astype(np.int64)
    # Positive floats sort as their bits do, so one sort orders by cell and then by nearness.
    ordered = np.sort(cells << 32 | nearness.take(inside).view(np.int32))
    values = ordered.astype(np.int32).view(np.float32)
    counts = np.bincount(cells, minlength=camera.width * camera.height)
    filled = np.flatnonzero(counts)
    starts, counts = (np.cumsum(counts) - counts)[filled], counts[filled]
    far, near = values[starts + (counts - 1) // 2], values[starts + counts // 2]
    image = np.zeros(camera.width * camera.height, np.float32)
    image[filled] = np.where(near < far * (1 + _MAX_SLOPE / camera.fx), (near + far) / 2, near)
    return image.reshape(camera.height, camera.width)


def _without_floaters(nearness: Array, focal: float) -> Array:
    """Drops lone returns, and small things that stand clear of all that is around them."""
    padded = np.pad(nearness, 1)
    height, width = nearness.shape
    tolerance = nearness * (1.5 * _MAX_SLOPE / focal)
    alike = np.zeros(nearness.shape, np.uint8)
    for row, column in np.ndindex(3, 3):
        alike += cv2.absdiff(padded[row : row + height, column : column + width], nearness) <= (
            tolerance
        )
    nearness = nearness * (alike >= 2)

    size = int(_MAX_FLOATER_ANGLE * focal) | 1
    filled = np.where(nearness > 0, nearness, np.float32(1e9))
    behind = cv2.morphologyEx(filled, cv2.MORPH_OPEN, np.ones((size, size), np.uint8))
    stands_off = (nearness > behind * _FLOATER_RATIO).view(np.uint8)
    if not stands_off.any():
        return nearness
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(stands_off)
    small = boxes[:, 2:4].max(axis=1) < size
    return nearness * ~(small[labels] & (labels > 0))


def _closed(nearness: Array, focal: float) -> Array:
    """Fills the cells between beams and between pings, but no shadow beside an edge."""
    known = (nearness > 0).astype(np.float32)
    enclosed = cv2.morphologyEx(known, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8)) > 0
    for reach in (1, 2):
        size = (2 * reach + 1,) * 2
        weight = cv2.GaussianBlur(known, size, reach)
        mean = cv2.GaussianBlur(nearness * known, size, reach) / np.maximum(weight, 1e-6)
        gap = enclosed & (nearness == 0) & (_edges(nearness, focal, reach) == 0)
        nearness = np.where(gap, mean, nearness)
    return nearness


def _triangulated(measured: Array, focal: float) -> Array:
    """Flat facets between sparse points, except those that span a gap or an occlusion."""
    corners = _delaunay(measured)
    if not len(corners):
        return np.zeros_like(measured)
    values = measured[corners[..., 1], corners[..., 0]].astype(float)
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    design = np.concatenate([corners, np.ones((len(corners), 3, 1))], axis=2)
    planes = np.linalg.solve(design, values[..., None])[..., 0]
    slopes = np.hypot(planes[:, 0], planes[:, 1]) * focal / values.mean(axis=1)
    valid = (longest <= min(_MAX_EDGE_RATIO * np.median(longest), _LONGEST_EDGE * focal)) & (
        slopes < _MAX_SLOPE
    )

    facets = np.full(measured.shape, -1, np.int32)
    for index in np.flatnonzero(valid).tolist():
        cv2.fillConvexPoly(facets, corners[index], (index,))
    rows, columns = np.nonzero(facets >= 0)
    plane = planes[facets[rows, columns]]
    nearness = np.zeros_like(measured)
    nearness[rows, columns] = plane[:, 0] * columns + plane[:, 1] * rows + plane[:, 2]
    return np.maximum(nearness, 0)


def _delaunay(measured: Array) -> Array:
    """The corners (T, 3, 2) of triangles between the known pixels, less those that stand out."""
    rows, columns = np.nonzero(measured)
    block = 2
    while True:
        picked = np.unique(rows // block << 16 | columns // block, return_index=True)[1]
        if len(picked) <= _MAX_VERTICES:
            break
        block += 1
    vertices = np.column_stack([columns[picked], rows[picked]])
    vertices = vertices[_agree(vertices, measured[rows[picked], columns[picked]])]
    if len(vertices) < 3:
        return np.empty((0, 3, 2), np.int32)
    height, width = measured.shape
    division = cv2.Subdiv2D((-1, -1, width + 2, height + 2))
    division.insert([(float(u), float(v)) for u, v in vertices])
    corners = np.rint(np.reshape(division.getTriangleList(), (-1, 3, 2))).astype(np.int32)
    one, other = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    has_area = one[:, 0] * other[:, 1] != one[:, 1] * other[:, 0]
    inside = ((corners >= 0) & (corners < (width, height))).all(axis=(1, 2))
    return corners[has_area & inside]


def _agree(vertices: Array, values: Array) -> Array:
    """Which points are as near as at least two of their closest neighbours."""
    if len(vertices) < 7:
        return np.ones(len(vertices), bool)
    around = values[cKDTree(vertices).query(vertices, 7)[1][:, 1:]]
    return (np.abs(np.log(around / values[:, None])) < np.log(_FLOATER_RATIO)).sum(axis=1) >= 2
