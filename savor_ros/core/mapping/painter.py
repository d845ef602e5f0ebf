"""Turns one frame and the ground in its view into the points that the map still lacks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.mapping.coverage import Coverage
from savor_ros.core.mapping.depth import edges, enlarged, nearness_image
from savor_ros.core.mapping.increment import Increment
from savor_ros.core.mapping.view import View, lift, warp

_LEAST_CELLS = 12  # fewer new cells are jitter at the rim of what is mapped
_AROUND = np.ones((3, 3), np.uint8)


@dataclass(eq=False)
class Photo:
    """A posed frame with one pixel for each point; depth is found in square cells of pixels."""

    stamp_ns: int
    view: View
    pixels: Array
    cell: int
    painted: bool = False

    @cached_property
    def cells(self) -> View:
        camera = self.view.camera
        coarse = camera.resized(camera.width // self.cell, camera.height // self.cell)
        return View(coarse, self.view.odom_from_camera)


def paint(
    photo: Photo,
    ground: Array,
    coverage: Coverage,
    witnesses: Sequence[Photo],
    successor: Photo | None,
) -> Increment | None:
    """Map what is new in `photo`, but leave to its `successor` what that sees from closer."""
    # Choose the cells.
    nearness = nearness_image(warp(photo.cells.from_odom, ground), photo.cells.camera)
    wanted = nearness > 0
    cells = lift(nearness)
    if successor is not None:
        wanted[wanted] = ~_seen_closer(cells[wanted], photo.cells, successor.cells)
    new = wanted.copy()
    new[wanted] = coverage.is_new(photo.cells, cells[wanted])
    if new.sum() < _LEAST_CELLS:
        return None
    # Cells on the border of mapped ground are partly new, and are settled pixel by pixel.
    wanted &= cv2.dilate(new.view(np.uint8), _AROUND) > 0
    left, top, width, height = cv2.boundingRect(cv2.dilate(wanted.view(np.uint8), _AROUND))
    box = np.s_[top : top + height, left : left + width]

    # Give each of their pixels a depth and a colour.
    is_edge = edges(nearness[box], photo.cells.camera.fx)
    left, top, cell = left * photo.cell, top * photo.cell, photo.cell
    points = lift(enlarged(nearness[box], is_edge, cell), left, top)
    colours = photo.pixels[top : top + height * cell, left : left + width * cell]
    inside = wanted[box].repeat(cell, axis=0).repeat(cell, axis=1)
    if len(witnesses) == 2:
        colours = _still_colours(colours, points, inside, photo.view, witnesses)

    chosen = np.flatnonzero(inside)
    chosen = chosen[coverage.is_new(photo.view, points.reshape(-1, 3).take(chosen, axis=0))]
    coverage.claim(photo.cells, nearness * wanted)
    if not len(chosen):
        return None
    colours = cv2.cvtColor(colours, cv2.COLOR_BGR2RGB if colours.ndim == 3 else cv2.COLOR_GRAY2RGB)
    return Increment(
        photo.stamp_ns,
        warp(photo.view.to_odom, points.reshape(-1, 3).take(chosen, axis=0)),
        colours.reshape(-1, 3).take(chosen, axis=0),
        spacing=1 / float(np.median(nearness[wanted]) * photo.view.camera.fx),
    )


def _seen_closer(points: Array, view: View, other: View) -> Array:
    """Judged at the bulk's depth for all, so that the border between two frames is one line."""
    points = points.copy()
    points[:, 2] = np.median(points[::7, 2]) if len(points) else 0
    in_odom = warp(view.to_odom, points)
    here, there = view.position, other.position
    closer = (in_odom - (here + there) / 2) @ (there - here) > 0
    return closer & other.sees(warp(other.from_odom, in_odom), margin=2)


def _still_colours(
    colours: Array, points: Array, inside: Array, view: View, witnesses: Sequence[Photo]
) -> Array:
    """Where two other frames agree against this one, a fish or a flake was in the way."""
    others = []
    for witness in witnesses:
        there = warp(witness.view.from_odom @ view.to_odom, points)
        other = colours.copy()  # stays so where the witness saw nothing
        cv2.remap(
            witness.pixels,
            cv2.extractChannel(there, 0),
            cv2.extractChannel(there, 1),
            cv2.INTER_LINEAR,
            other,
            cv2.BORDER_TRANSPARENT,
        )
        others.append(other)
    one, two = others
    median = cv2.max(cv2.min(one, two), cv2.min(cv2.max(one, two), colours))
    # Frames that fit together badly disagree everywhere, and a median of them would blur.
    usual = np.median(_difference(one, two)[::3, ::3][inside[::3, ::3]])
    intruder = (_difference(median, colours) > 2 * usual + 4).view(np.uint8)
    return cv2.copyTo(median, cv2.dilate(intruder, np.ones((5, 5), np.uint8)), colours.copy())


def _difference(one: Array, other: Array) -> Array:
    difference = cv2.absdiff(one, other)
    return cv2.cvtColor(difference, cv2.COLOR_BGR2GRAY) if difference.ndim == 3 else difference
