"""Remembers which ground is in the map already, so that it is not mapped twice."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.arrays import warp
from savor_ros.core.geometry import Array
from savor_ros.onboard.mapping.view import PosedCamera, lift

MAX_CLAIMS = 2048  # about a kilometre of track; older ground is mapped anew when it is revisited
_SAME_SURFACE = 1.15  # depths within this ratio
_FORGET_DISTANCE = 1.0  # times the range to the ground
_MUCH_CLOSER = 2.5  # ground is mapped again from this many times closer
_LEVEL_STEP = 1.02  # inverse depth is stored as a byte: 255 for the nearest, and 0 for none
_LEVEL_RATIOS = np.append(0.0, _LEVEL_STEP ** np.arange(-254.0, 1.0)).astype(np.float32)
_BOX_SLACK = 0.1  # of the range, around the box of a sample of the points


@dataclass(frozen=True, eq=False)
class _Claim:
    """The cells that one view has mapped, cropped and framed by one empty cell."""

    from_odom: Array  # into the crop, with the corner of its first cell at zero
    levels: Array
    nearest: float
    blind: bool  # see `Photo`

    def holds(self, view: PosedCamera, points: Array) -> Array:
        there = warp(self.from_odom @ view.to_odom, points)
        height, width = self.levels.shape
        columns = np.clip(there[:, 0], 0, width - 1).astype(np.intp)
        rows = np.clip(there[:, 1], 0, height - 1).astype(np.intp)
        mapped = (self.nearest * _LEVEL_RATIOS).take(self.levels.take(rows * width + columns))
        nearness = there[:, 2]
        same = (mapped < nearness * _SAME_SURFACE) & (nearness < mapped * _SAME_SURFACE)
        return same & (points[:, 2] < nearness * _MUCH_CLOSER)


class Coverage:
    """The depth images of the views that have mapped ground. Each is called a claim.

    New points are tested against those images with a tolerance in depth, so neither noise nor drift
    maps a surface twice.
    """

    def __init__(self, forgetful: bool = False) -> None:
        """If `forgetful`, ground that has been left behind is mapped anew at the next visit."""
        self._forgetful = forgetful
        self._claims: list[_Claim] = []
        self._bounds = np.empty((0, 2, 3))  # the least and greatest corner of each, in `odom`

    def claim(self, view: PosedCamera, nearness: Array, blind: bool = False) -> None:
        """Record the cells of this inverse-depth image as mapped. See `Photo` for `blind`."""
        rows, columns = np.nonzero(nearness)
        top, left = rows.min(), columns.min()
        crop = nearness[top : rows.max() + 1, left : columns.max() + 1]
        shift = np.eye(4)
        shift[:2, 3] = 1.5 - left, 1.5 - top
        bounds = _bounds(warp(view.to_odom, lift(crop, left, top)[crop > 0]))
        nearest = float(crop.max())
        if self._forgetful:
            near = self._near(bounds, _FORGET_DISTANCE / nearest)
            self._claims, self._bounds = [self._claims[i] for i in near], self._bounds[near]
        levels = np.searchsorted(_LEVEL_RATIOS, crop / (nearest * _LEVEL_STEP**0.5)).astype(
            np.uint8
        )
        claim = _Claim(shift @ view.from_odom, np.pad(levels, 1), nearest, blind)
        self._claims = [*self._claims, claim][-MAX_CLAIMS:]
        self._bounds = np.concatenate([self._bounds, bounds[None]])[-MAX_CLAIMS:]

    def is_new(self, view: PosedCamera, points: Array, blind: bool = False) -> Array:
        """Which points (N, 3) of the view lie on ground that no claim holds.

        A claim from a blind photo counts only against another blind one, so that ground which was
        painted through silt is painted again once it can be seen.
        """
        new = np.zeros(len(points), bool)
        if not len(points):
            return new
        sample = points[:: max(1, len(points) // 1000)]
        near = self._near(
            _bounds(warp(view.to_odom, sample)), _BOX_SLACK / float(sample[:, 2].min())
        )
        left = np.arange(len(points))
        for index in near[::-1]:
            if self._claims[index].blind > blind:
                continue
            held = self._claims[index].holds(view, points)
            if held.any():
                free = np.flatnonzero(~held)
                left, points = left[free], points.take(free, axis=0)
            if not len(left):
                break
        new[left] = True
        return new

    def _near(self, bounds: Array, slack: float) -> Array:
        low, high = bounds
        overlaps = (self._bounds[:, 0] <= high + slack) & (self._bounds[:, 1] >= low - slack)
        return np.flatnonzero(overlaps.all(axis=1))


def _bounds(points: Array) -> Array:
    columns = np.ascontiguousarray(points.T)
    return np.stack([columns.min(axis=1), columns.max(axis=1)])
