"""Learns what stays fixed in the image while the ground moves.

Two images are compared cell by cell: as they are, and overlaid by the ground's motion. A fixed part
matches the first way and not the second. The edge of a straight pipe matches both, and so does all
that a hovering vehicle sees; neither is evidence.
"""

import cv2
import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.tracking.image_motion import Picture, common_shift, shared_motion
from savor_ros.core.tracking.middle import middle

_CELL = 4  # pixels of the half-size image
_PAUSE, _SHORT_PAUSE = 2.0, 0.3  # s between comparisons; and while something new is suspected
_PATIENCE = 1.0  # s for the ground to move
_SUSPECT = 12  # cells
_MEMORY = 4  # comparisons
_SURE = 0.62  # the evidence that one comparison needs; that of several is less noisy
_MOST_AGAINST = -0.3  # so that a part which swings into view is soon learnt
_STILL = 0.5  # the correlation above which a cell may have stayed
_LEAST_MOVING = 0.5  # of the cells; less may be a shoal over a hovering vehicle's ground
_LEAST_FLOW_PX = 2.0
_LEAST_OVERLAY = 0.1  # by which the ground's motion must raise the correlation of what moved
_PLAIN_TEXTURE = 16.0  # the mean contrast of an enhanced image that is surely not noise
_STILLS = 0.45  # s between images that may lie too far apart for flow
_GRID = 7  # cells between the points that are followed
_BLANK_ENERGY = 9.0
_INVERSE = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
_SQUARE = np.ones((3, 3), np.uint8)


class FixedParts:
    def __init__(self) -> None:
        self.mask: Array | None = None  # at the images' size; a new array whenever it changes
        self._first: tuple[float, Array, Picture] | None = None
        self._rested = -np.inf  # the time of the last comparison
        self._pause = 0.0
        self._count = 0  # of those that were evidence
        self._fixed: Array = np.zeros(1, np.float32)  # the mean evidence for each cell
        self._ground: Array = np.zeros(1, np.float32)
        self._cells: Array = np.zeros(0, np.uint8)

    def is_due(self, time: float) -> bool:
        return self._first is not None or not 0 <= time - self._rested < self._pause

    def add(self, time: float, whole: Array, cleared: Array) -> None:
        """Take an enhanced image, `whole` and `cleared` of snow, when one is due."""
        first, second = self._first, (time, cv2.pyrDown(whole), Picture(cleared))
        if first is None or first[1].shape != second[1].shape or time <= first[0]:
            self._first = second
            return
        stayed = _correlations(first[1], second[1])
        followed = _followed(first, second, stayed)
        if followed is None:  # a slow vehicle needs longer
            if time - first[0] > _PATIENCE:
                self._first, self._rested, self._pause = None, time, 0.0
            return
        self._count += 1
        self._first, self._rested = second if self._count < _MEMORY else None, time
        weight = 1 / min(self._count, _MEMORY)
        overlaid, ground = followed
        evidence = np.maximum(stayed - np.maximum(overlaid, 0), _MOST_AGAINST)
        self._fixed = self._fixed + weight * (evidence - self._fixed)
        self._ground = self._ground + weight * (ground - self._ground)
        self._decide(whole.shape)
        is_suspect = np.count_nonzero((evidence > _SURE) > self._cells) > _SUSPECT
        self._pause = _SHORT_PAUSE if is_suspect else _PAUSE

    def _decide(self, shape: tuple[int, ...]) -> None:
        fixed = self._fixed > _SURE / np.sqrt(min(self._count, _MEMORY))
        cells = cv2.morphologyEx(fixed.view(np.uint8), cv2.MORPH_CLOSE, _SQUARE, iterations=3)
        cells = cv2.dilate(cells, _SQUARE)
        cells[_enclosed(cells, self._ground)] = 1
        if not np.array_equal(cells, self._cells):
            self._cells = cells
            mask = cv2.resize(255 * cells, shape[::-1], interpolation=cv2.INTER_NEAREST)
            self.mask = mask if cells.any() else None


def _followed(
    first: tuple[float, Array, Picture], second: tuple[float, Array, Picture], stayed: Array
) -> tuple[Array, Array] | None:
    """Each cell's correlation under the ground's motion, and how much it looks like ground.

    None unless much of the view plainly moved.
    """
    (then, before, earlier), (time, now, later) = first, second
    moving = stayed < _STILL
    if moving.mean() < _LEAST_MOVING:
        return None
    homography = _ground_motion(earlier, later, moving)
    if homography is not None:
        # Both ways, since ground comes into the view at one edge and leaves it at the other.
        forward, backward = (
            cv2.warpPerspective(image, homography, now.shape[::-1], flags=flags, borderValue=128)
            for image, flags in ((before, cv2.INTER_LINEAR), (now, _INVERSE))
        )
        overlaid = np.maximum(_correlations(forward, now), _correlations(before, backward))
        if (overlaid - stayed)[moving].mean() > _LEAST_OVERLAY:
            return overlaid, overlaid - np.maximum(stayed, 0)
    contrast = _cells(np.abs(later.half - np.float32(128)))
    has_changed = (
        contrast[moving].mean() > _PLAIN_TEXTURE and stayed[moving].mean() < _LEAST_OVERLAY
    )
    if time - then > _STILLS and has_changed:
        return np.zeros_like(stayed), (contrast > _PLAIN_TEXTURE) * (1 - stayed)
    return None


def _ground_motion(before: Picture, now: Picture, moving: Array) -> Array | None:
    """At half size, from the `moving` cells alone. None if they agree on none, or barely move."""
    height, width = before.half.shape
    weights = cv2.resize(moving.astype(np.float32), ((width + 1) // 2, (height + 1) // 2))
    shift = common_shift(before, now, weights) / 2
    rows, columns = np.nonzero(moving[_GRID // 2 :: _GRID, _GRID // 2 :: _GRID])
    starts = _CELL * (_GRID * np.column_stack([columns, rows]) + _GRID / 2)
    found = shared_motion(before.half, now.half, starts, starts + shift)
    if found is None or middle(np.hypot(*(found[1] - starts).T)) < _LEAST_FLOW_PX:
        return None
    return found[0]


def _enclosed(cells: Array, ground: Array) -> Array:
    """The plain faces of a part: what its edges cut off, and shows no ground."""
    count, labels = cv2.connectedComponents(1 - cells, connectivity=4)
    areas = np.bincount(labels.ravel(), minlength=count)
    means = np.bincount(labels.ravel(), ground.ravel(), count) / np.maximum(areas, 1)
    largest = 1 + areas[1:].argmax() if count > 1 else 0
    return (means < means[largest] / 4)[labels] & (labels != largest)


def _correlations(one: Array, other: Array) -> Array:
    a, b = (np.subtract(image, 128, dtype=np.float32) for image in (one, other))
    return _cells(a * b) / np.sqrt(
        (_cells(a * a) + _BLANK_ENERGY) * (_cells(b * b) + _BLANK_ENERGY)
    )


def _cells(values: Array) -> Array:
    """The mean around each cell."""
    for _ in range(2):
        values = cv2.resize(values, ((values.shape[1] + 1) // 2, (values.shape[0] + 1) // 2))
    return cv2.GaussianBlur(values, (3, 3), 0)
