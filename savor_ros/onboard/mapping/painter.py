"""Turns one frame and the ground in its view into the points that the map still lacks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from savor_ros.core.arrays import warp
from savor_ros.core.geometry import Array
from savor_ros.onboard.mapping.coverage import Coverage
from savor_ros.onboard.mapping.depth import cell_pixels, nearness_image
from savor_ros.onboard.mapping.view import PosedCamera, lift
from savor_ros.store.increment import Increment

_MIN_CELLS = 12  # fewer new cells are jitter at the rim of what is mapped
_MARGIN_CELLS = 2  # from the edge of a successor's view or mask, for errors of depth
_OCCLUSION_RATIO = 3  # times the usual difference between frames, for a colour to be replaced
_OCCLUSION_FLOOR = 4  # grey levels more, for frames that agree almost exactly


@dataclass(eq=False)
class Photo:
    """A posed frame with one pixel for each point; depth is found in square cells of pixels."""

    stamp_ns: int
    view: PosedCamera
    pixels: Array
    cell: int
    painted: bool = False
    blind: bool = False  # the odometry saw nothing in it: bare sand, or else silt
    hidden: Array | None = None  # the cells that a mask covers

    @cached_property
    def cells(self) -> PosedCamera:
        camera = self.view.camera
        coarse = camera.resized(camera.width // self.cell, camera.height // self.cell)
        return PosedCamera(coarse, self.view.odom_from_camera)

    def hide(self, mask: Array) -> None:
        """Leave out each cell that this mask, of any size, touches."""
        size = self.cells.camera.width, self.cells.camera.height
        touched = _dilated(cv2.resize(mask, size, interpolation=cv2.INTER_AREA) > 0)
        self.hidden = touched if self.hidden is None else touched | self.hidden

    def hides(self, projected: Array) -> Array:
        """Whether each of these points (rows, columns, 3) of `cells` is masked."""
        if self.hidden is None:
            return np.zeros(projected.shape[:2], bool)
        return _sampled(self.hidden.view(np.uint8), projected, cv2.INTER_NEAREST) > 0


def paint(
    photo: Photo,
    ground: Array,
    coverage: Coverage,
    witnesses: Sequence[Photo],
    successor: Photo | None,
) -> Increment | None:
    """Map what is new in `photo`, but leave to its `successor` what that sees from closer. The
    `witnesses` are nearby photos, whose colours outvote a fish or a flake.
    """
    # Choose the cells. Those on the border of mapped ground are partly new.
    inverse_depth = nearness_image(warp(photo.cells.from_odom, ground), photo.cells.camera)
    cells = lift(inverse_depth)
    wanted = (inverse_depth > 0) & ~photo.hides(cells)
    if successor is not None and successor.blind <= photo.blind and wanted.any():
        wanted &= ~_seen_closer(cells, photo.cells, successor)
    new = wanted.copy()
    asked = cells.reshape(-1, 3).take(np.flatnonzero(wanted), 0)
    new[wanted] = coverage.is_new(photo.cells, asked, photo.blind)
    if new.sum() < _MIN_CELLS:
        return None
    wanted &= _dilated(new)
    border = _dilated(~new)[wanted]

    # Give each of their pixels a depth and a colour: a row for each cell.
    points = cell_pixels(inverse_depth, wanted, photo.cell, photo.cells.camera.fx)
    colours = _sampled(photo.pixels, points, cv2.INTER_NEAREST)
    if len(witnesses) == 2:
        colours = _median_colours(colours, points, wanted, photo.view, witnesses)

    is_new = np.ones(points.shape[:2], bool)
    tested = coverage.is_new(photo.view, points[border].reshape(-1, 3), photo.blind)
    is_new[border] = tested.reshape(-1, points.shape[1])
    coverage.claim(photo.cells, inverse_depth * wanted, photo.blind)
    chosen = np.flatnonzero(is_new)
    if not len(chosen):
        return None
    colours = cv2.cvtColor(colours, cv2.COLOR_BGR2RGB if colours.ndim == 3 else cv2.COLOR_GRAY2RGB)
    return Increment(
        photo.stamp_ns,
        warp(photo.view.to_odom, points.reshape(-1, 3).take(chosen, axis=0)),
        colours.reshape(-1, 3).take(chosen, axis=0),
        spacing=1 / float(np.median(points[:, 0, 2]) * photo.view.camera.fx),
    )


def _seen_closer(cells: Array, view: PosedCamera, successor: Photo) -> Array:
    """Which cells the successor sees from closer.

    All cells are judged at one depth, so that the seam between the two photos is straight.
    """
    known = cells[::3, ::3, 2][cells[::3, ::3, 2] > 0]
    flat = cells.copy()
    flat[..., 2] = np.median(known) if len(known) else cells[..., 2].max()
    other = successor.cells
    here, there = view.position, other.position
    onward = warp(view.to_odom, flat) @ (there - here).astype(np.float32)
    closer = onward > (here + there) / 2 @ (there - here)
    to_other = other.from_odom @ view.to_odom
    closer &= other.sees(warp(to_other, flat), margin=_MARGIN_CELLS)
    if successor.hidden is not None:
        closer &= ~_dilated(successor.hides(warp(to_other, cells)), _MARGIN_CELLS)
    return closer


def _median_colours(
    colours: Array, points: Array, cells: Array, view: PosedCamera, witnesses: Sequence[Photo]
) -> Array:
    """The colours, with the median of three frames wherever a fish or a flake was in the way."""
    one, two = (_seen_by(other, view, points, colours) for other in witnesses)
    median = cv2.max(cv2.min(one, two), cv2.min(cv2.max(one, two), colours))
    # Frames that fit together badly disagree everywhere, and a median of them would blur.
    usual = int(np.median(_difference(one[::5], two[::5])))
    occluded = np.zeros(cells.shape, bool)
    occluded[cells] = (
        _difference(median, colours).max(axis=1) > _OCCLUSION_RATIO * usual + _OCCLUSION_FLOOR
    )
    replaced = _dilated(occluded)[cells]
    colours[replaced] = median[replaced]
    return colours


def _seen_by(other: Photo, view: PosedCamera, points: Array, colours: Array) -> Array:
    """The colours that another photo has for these points; their own where it has none."""
    seen = _sampled(other.pixels, warp(other.view.from_odom @ view.to_odom, points), blank=colours)
    if other.hidden is not None:
        hidden = other.hides(warp(other.cells.from_odom @ view.to_odom, points[:, :1]))[:, 0]
        seen[hidden] = colours[hidden]
    return seen


def _sampled(
    image: Array, points: Array, method: int = cv2.INTER_LINEAR, blank: Array | None = None
) -> Array:
    """The image's values at the points; beyond its edges, those of `blank`."""
    u, v = cv2.extractChannel(points, 0), cv2.extractChannel(points, 1)
    if blank is None:
        return cv2.remap(image, u, v, method)
    return cv2.remap(image, u, v, method, blank.copy(), cv2.BORDER_TRANSPARENT)


def _dilated(mask: Array, cells: int = 1) -> Array:
    return cv2.dilate(mask.view(np.uint8), np.ones((3, 3), np.uint8), iterations=cells) > 0


def _difference(one: Array, other: Array) -> Array:
    difference = cv2.absdiff(one, other)
    return cv2.cvtColor(difference, cv2.COLOR_BGR2GRAY) if difference.ndim == 3 else difference
