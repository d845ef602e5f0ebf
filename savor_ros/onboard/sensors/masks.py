"""Masks what the camera sees that is not ground: the vehicle, burnt-in text and dirt.

`given_mask` is the mask that the user states, and `FixedParts` learns another from the images.
It compares two images cell by cell: as they are, and warped by the ground's homography. A fixed
part matches the first way and not the second. The edge of a straight pipe matches both, and so does
all that a hovering vehicle sees, so neither counts as evidence.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.camera import Pinhole
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.settings.camera import CameraSettings
from savor_ros.onboard.tracking.image_motion import Picture, flow_homography, global_shift

_MAX_HIDDEN = 0.9  # of the image; more is likely an inverted mask
_SAME_SHAPE = 0.02  # by which a mask may differ from the image in the ratio of width to height
_FEATHER_PX = 25  # over which `faded` blends the mask into the image

# The rest are for the mask that is learnt.
_CELL = 4  # pixels of the half-size image
_PAUSE = 2.0  # s between comparisons, once the first are made and nothing new is suspected
_LONGEST_GAP = 10.0  # s between two images that are compared
_MAX_WAIT = 1.2  # s for the ground to move
# Between two images that are compared, the vehicle should have swayed and the ground still overlap.
_LONGEST_SPAN, _SPAN_FLOW_PX = 0.55, 30.0
_MIN_NEW_CELLS = 12  # that look fixed and are not masked yet, to keep comparing
_MEMORY = 4  # comparisons
_MIN_EVIDENCE = 0.62  # the evidence that one comparison needs; that of several is less noisy
_EVIDENCE_FLOOR = -0.3  # so that a part which swings into view is soon learnt
_STATIC_CORRELATION = 0.5  # the correlation above which a cell may have stayed
_AMBIGUOUS_CORRELATION = 0.4  # a cell that correlates so well both ways tells nothing
_MIN_MOVING = 0.5  # of the cells; less may be a shoal over a hovering vehicle's ground
_MIN_FLOW_PX = 2.0  # with less, the ground looks fixed too
_MIN_WARP_GAIN = 0.1  # by which the ground's motion must raise the correlation of what moved
_MIN_TEXTURE = 16.0  # the mean contrast of an enhanced image that is surely not noise
_STILLS_INTERVAL = 0.9  # s between images that may lie too far apart for flow
_GRID = 7  # cells between the points that are followed
_BLANK_ENERGY = 9.0  # grey levels², so that a blank cell correlates with nothing
_INVERSE = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
_SQUARE = np.ones((3, 3), np.uint8)


def given_mask(settings: CameraSettings, camera: Pinhole, image: Array | None) -> Array | None:
    """What the crop and the `image` of `camera.mask` hide, before undistortion; None if nothing."""
    width, height = camera.width, camera.height
    mask = np.full((height, width), 255, np.uint8)
    rows = slice(settings.crop_top, max(height - settings.crop_bottom, 0))
    mask[rows, settings.crop_left : max(width - settings.crop_right, 0)] = 0
    if image is not None:
        if abs(image.shape[1] / image.shape[0] * height / width - 1) > _SAME_SHAPE:
            raise InputError(
                f"the mask is {image.shape[1]}×{image.shape[0]}, but the camera's images are "
                f"{width}×{height}; paint `camera.mask` over one of them"
            )
        mask[cv2.resize(image, (width, height), interpolation=cv2.INTER_NEAREST) > 0] = 255
    hidden = np.count_nonzero(mask) / mask.size
    if hidden > _MAX_HIDDEN:
        raise InputError(
            f"the mask and the crop hide {hidden:.0%} of the {width}×{height} image; in "
            "`camera.mask` white is ignored, and each `camera.crop_…` is the pixels cut off"
        )
    return mask if hidden else None


def faded(grey: Array, mask: Array) -> Array:
    """With the masked part grey, and no edge to it that a detector could take for a corner."""
    size = _FEATHER_PX, _FEATHER_PX
    hidden = cv2.blur(cv2.dilate(mask, np.ones(size, np.uint8)), size) / np.float32(255)
    level = np.full_like(grey, round(cv2.mean(grey, ~mask)[0]))
    return cv2.blendLinear(level, grey, hidden, 1 - hidden)


@dataclass(frozen=True, eq=False)
class _Image:
    time: float
    whole: Array  # at half size, with its snow, since text and dirt look like that
    cleared: Picture


@dataclass(frozen=True, eq=False)
class _Comparison:
    warped: Array  # each cell's correlation under the ground's motion
    ground: Array  # how much it looks like ground
    flow: float  # pixels at half size


class FixedParts:
    """Accumulates evidence, cell by cell, for a mask of vehicle parts, captions and dirt."""

    def __init__(self) -> None:
        self.mask: Array | None = None  # at the images' size; a new array whenever it changes
        self._first: _Image | None = None
        self._since, self._wait, self._span = 0.0, 0.0, 0.0  # s
        self._count = 0  # of the comparisons that were evidence
        self._fixed: Array = np.zeros(1, np.float32)  # the mean evidence for each cell
        self._weights: Array = np.zeros(1, np.float32)  # how many comparisons that rests on
        self._ground: Array = np.zeros(1, np.float32)
        self._cells: Array = np.zeros(0, np.uint8)

    def is_due(self, time: float) -> bool:
        return not 0 <= time - self._since < self._wait

    def add(self, time: float, whole: Array, cleared: Array) -> None:
        """Take an enhanced image, `whole` and `cleared` of snow, when one is due."""
        first, second = self._first, _Image(time, cv2.pyrDown(whole), Picture(cleared))
        self._since, self._wait = time, self._span
        if first is None or not 0 < time - first.time < _LONGEST_GAP:
            self._first = second
            return
        static = _correlations(first.whole, second.whole)
        if (comparison := _compared(first, second, static)) is None:
            if time - first.time > _MAX_WAIT:
                self._first, self._span = second, 0.0
            self._wait = min(time - first.time, _MAX_WAIT) / 3
            return
        self._count += 1
        evidence = np.maximum(static - np.maximum(comparison.warped, 0), _EVIDENCE_FLOOR)
        is_informative = np.minimum(static, comparison.warped) < _AMBIGUOUS_CORRELATION
        informative = is_informative.astype(np.float32)
        self._weights = np.minimum(self._weights + informative, _MEMORY)
        gains = informative / np.maximum(self._weights, 1)
        self._fixed = self._fixed + gains * (evidence - self._fixed)
        self._ground = self._ground + (comparison.ground - self._ground) / min(self._count, _MEMORY)
        self._decide(whole.shape)

        self._span = min((time - first.time) * _SPAN_FLOW_PX / comparison.flow, _LONGEST_SPAN)
        has_new_cells = np.count_nonzero((evidence > _MIN_EVIDENCE) > self._cells) > _MIN_NEW_CELLS
        goes_on = self._count < 2 * _MEMORY or has_new_cells
        self._first, self._wait = (second, self._span) if goes_on else (None, _PAUSE)

    def _decide(self, shape: tuple[int, ...]) -> None:
        fixed = self._fixed > _MIN_EVIDENCE / np.sqrt(np.maximum(self._weights, 1))
        cells = cv2.morphologyEx(fixed.view(np.uint8), cv2.MORPH_CLOSE, _SQUARE, iterations=3)
        cells = cv2.dilate(cells, np.ones((3, 5), np.uint8))  # wider, for the digit that changes
        cells[_enclosed(cells, self._ground)] = 1
        if not np.array_equal(cells, self._cells):
            self._cells = cells
            mask = cv2.resize(255 * cells, shape[::-1], interpolation=cv2.INTER_NEAREST)
            self.mask = mask if cells.any() else None


def _compared(first: _Image, second: _Image, static: Array) -> _Comparison | None:
    """The second image against the first under the ground's motion; None unless much moved."""
    before, now, later = first.whole, second.whole, second.cleared
    moving = static < _STATIC_CORRELATION
    if moving.mean() < _MIN_MOVING:
        return None
    if (motion := _ground_motion(first.cleared, later, moving)) is not None:
        homography, flow = motion
        # Both ways, since ground comes into the view at one edge and leaves it at the other.
        forward, backward = (
            cv2.warpPerspective(image, homography, now.shape[::-1], flags=flags, borderValue=128)
            for image, flags in ((before, cv2.INTER_LINEAR), (now, _INVERSE))
        )
        warped = np.maximum(_correlations(forward, now), _correlations(before, backward))
        if (warped - static)[moving].mean() > _MIN_WARP_GAIN:
            return _Comparison(warped, warped - np.maximum(static, 0), flow)
    contrast = _cells(np.abs(later.half - np.float32(128)))
    has_changed = contrast[moving].mean() > _MIN_TEXTURE and static[moving].mean() < _MIN_WARP_GAIN
    if second.time - first.time > _STILLS_INTERVAL and has_changed:
        return _Comparison(np.zeros_like(static), (contrast > _MIN_TEXTURE) * (1 - static), np.inf)
    return None


def _ground_motion(before: Picture, now: Picture, moving: Array) -> tuple[Array, float] | None:
    """The homography of the `moving` cells at half size, and their flow, unless that is tiny."""
    height, width = before.half.shape
    weights = cv2.resize(moving.astype(np.float32), ((width + 1) // 2, (height + 1) // 2))
    shift = global_shift(before, now, weights) / 2
    rows, columns = np.nonzero(moving[_GRID // 2 :: _GRID, _GRID // 2 :: _GRID])
    starts = _CELL * (_GRID * np.column_stack([columns, rows]) + _GRID / 2)
    found = flow_homography(before.half, now.half, starts, starts + shift)
    flow = 0.0 if found is None else upper_median(np.hypot(*(found[1] - starts).T))
    return (found[0], flow) if found and flow >= _MIN_FLOW_PX else None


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
