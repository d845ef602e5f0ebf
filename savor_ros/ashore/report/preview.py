"""Pictures of a whole dive from a bounded sample of its points, for the report."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from savor_ros.core.arrays import warp
from savor_ros.core.geodesy import Georeference
from savor_ros.core.geometry import Array, make_pose, rotation_from_vector, transform
from savor_ros.onboard.mapping.raster import Grid

CLOUD_SAMPLE = 700_000
SWATH_SAMPLE = 400_000
_MAX_SIDE = 8000  # pixels
_MOSAIC_PIXELS = 2_000_000
_DEPTH_PIXELS = 150_000


class Sample:
    """About `size` of the `total` points that pass through, evenly spread."""

    def __init__(self, size: int, total: int) -> None:
        self._step = max(1.0, total / size)
        self._random = np.random.default_rng(0)
        self._parts = [(np.empty((0, 3), np.float32), np.empty((0, 3), np.uint8))]

    def add(self, points: Array, colours: Array) -> None:
        if self._step > 1:
            count = int(len(points) / self._step)
            kept = ((np.arange(count) + self._random.random(count)) * self._step).astype(np.intp)
            points, colours = points.take(kept, axis=0), colours.take(kept, axis=0)
        self._parts.append((np.array(points, np.float32), np.array(colours)))

    def passing(self, parts: Iterable[tuple[Array, Array]]) -> Iterator[tuple[Array, Array]]:
        for points, colours in parts:
            self.add(points, colours)
            yield points, colours

    def joined(self) -> tuple[Array, Array]:
        points, colours = zip(*self._parts, strict=True)
        self._parts = [(np.concatenate(points), np.concatenate(colours))]
        return self._parts[0]


@dataclass(frozen=True, eq=False)
class Preview:
    """A mosaic and a depth image on a sheet, which is a frame turned to suit the page.

    The sheet is seen along its -z, and the survey's length lies along its x. The plan of a
    placed dive is instead drawn on its grid, with north up.
    """

    sheet_from_map: Array
    points: Array  # moved by `sheet_from_map`
    colours: Array
    mosaic_grid: Grid
    mosaic: Array
    depth_grid: Grid
    heights: Array
    place: Georeference | None = (
        None  # if the sheet is its grid; `sheet_from_map` then does nothing
    )

    def on_sheet(self, points: Array) -> Array:
        """Where points of the map are drawn."""
        return (
            self.place.projected(points) if self.place else transform(self.sheet_from_map, points)
        )

    @property
    def is_plan(self) -> bool:
        return bool(self.sheet_from_map[2, 2] > 0.999)


def make_preview(
    cloud: Sample, swath: Sample, positions: Array, place: Georeference | None = None
) -> Preview | None:
    """The pictures, or None with too few points.

    `positions` are the vehicle's, and tell which side of a wall was seen.
    """
    (points, colours), (returns, _) = cloud.joined(), swath.joined()
    if len(points) < 10:
        return None
    sheet_from_map = _sheet(points[:: len(points) // 5000 + 1].astype(float), positions)
    # Sparse features make a poorer depth map than the surface drawn between them.
    ground = returns if len(returns) > len(points) / 20 else points
    if place is not None and place.has_grid and sheet_from_map[2, 2] > 0.999:
        sheet_from_map, drawn, ground = np.eye(4), place.projected(points), place.projected(ground)
    else:
        place, ground = None, warp(sheet_from_map, ground)
        points = drawn = warp(sheet_from_map, points)
    mosaic_grid, depth_grid = _grid(drawn, 1.2, _MOSAIC_PIXELS), _grid(ground, 3, _DEPTH_PIXELS)
    mosaic, heights = mosaic_grid.mosaic(drawn, colours), depth_grid.heights(ground)
    return Preview(sheet_from_map, points, colours, mosaic_grid, mosaic, depth_grid, heights, place)


def _sheet(points: Array, positions: Array) -> Array:
    """A plan of the seabed, turned to lie across the page, or the front view of a wall."""
    normal = np.linalg.eigh(np.cov(points.T))[1][:, 0]
    if abs(normal[2]) < 0.6:
        facing = normal * np.sign(normal @ (positions.mean(axis=0) - points.mean(axis=0)) or 1)
        along = np.cross((0, 0, 1), facing)
        along /= np.linalg.norm(along)
        return make_pose(np.stack([along, np.cross(facing, along), facing]))
    spreads, axes = np.linalg.eigh(np.cov(points[:, :2].T))
    turn = np.arctan2(axes[1, 1] * np.sign(axes[0, 1] or 1), abs(axes[0, 1]))
    if spreads[1] < 4 * spreads[0] or abs(turn) < np.radians(5):
        return np.eye(4)
    return make_pose(rotation_from_vector((0, 0, -turn)))


def _grid(points: Array, points_a_pixel: float, most_pixels: int) -> Grid:
    """A grid that is as fine as the points allow, within `most_pixels`."""
    corners = np.array([[column.min(), column.max()] for column in points.T[:2]], float).T
    width, height = np.maximum(corners[1] - corners[0], 1e-3)
    few = points[:: len(points) // 50_000 + 1, :2]
    coarse = np.sqrt(width * height / len(few)) * 3
    area = len(np.unique(np.floor((few - corners[0]) / coarse) @ (1, 1e7))) * coarse**2
    pixel = max(
        np.sqrt(min(area, width * height) * points_a_pixel / len(points)),
        np.sqrt(width * height / most_pixels),
        max(width, height) / _MAX_SIDE,
    )
    return Grid.around(corners, float(pixel))
