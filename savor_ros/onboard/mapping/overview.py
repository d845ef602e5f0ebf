"""The map for a live viewer, in a bounded number of points.

`Overview` is one evenly thinned cloud. `Patchwork` keeps the newest ground in the most detail.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.onboard.mapping.filters import label_means, voxel_labels
from savor_ros.store.increment import Increment

_REFILL = 0.8  # of the limit that thinning leaves, so that it is seldom needed
LEVEL_PATCHES = 32
_MERGED = 4  # patches of one level make one of the next, so the points grow as a logarithm
_BARE_SPACING = 0.1  # m, for ground that no camera saw


class Overview:
    """Keeps the same share of every increment, and lowers that share as the dive grows."""

    def __init__(self, max_points: int) -> None:
        self._max_points = max_points
        self._random = np.random.default_rng(0)
        self._share = 1.0
        self._points = [np.empty((0, 3), np.float32)]
        self._colours = [np.empty((0, 3), np.uint8)]
        self._count = 0

    def add(self, increment: Increment) -> None:
        kept = self._pick(len(increment.points), self._share)
        self._points.append(increment.points[kept])
        self._colours.append(increment.colours[kept])
        self._count += len(kept)
        self._thin()

    def set_limit(self, max_points: int) -> None:
        """A lower limit thins the cloud at once. A higher one makes new ground denser."""
        self._share = min(self._share * max(max_points / self._max_points, 1.0), 1.0)
        self._max_points = max_points
        self._thin()

    def cloud(self) -> tuple[Array, Array]:
        """Points and their colours."""
        self._points = [np.concatenate(self._points)]
        self._colours = [np.concatenate(self._colours)]
        return self._points[0], self._colours[0]

    def _thin(self) -> None:
        if self._count > self._max_points:
            points, colours = self.cloud()
            cut = _REFILL * self._max_points / self._count
            kept = self._pick(self._count, cut)[: self._max_points]
            self._points, self._colours = [points[kept]], [colours[kept]]
            self._share, self._count = self._share * cut, len(kept)

    def _pick(self, count: int, share: float) -> Array:
        return np.flatnonzero(self._random.random(count) < share)


@dataclass(frozen=True, eq=False)
class Patch:
    """A piece of the map that never changes, so that a viewer need receive it only once."""

    number: int
    points: Array
    colours: Array
    spacing: float


class Patchwork:
    """Keeps the newest increments as patches, and merges older ones into coarser patches."""

    def __init__(self, patch_points: int) -> None:
        self.patch_points = patch_points
        self._levels: list[list[Patch]] = [[]]  # each from old to new
        self._numbers = count()

    def patches(self) -> list[Patch]:
        """All the patches, from the oldest to the newest."""
        return [patch for level in reversed(self._levels) for patch in level]

    def add(self, increment: Increment) -> None:
        spacing = increment.spacing or _BARE_SPACING
        self._levels[0].append(self._patch(increment.points, increment.colours, spacing))
        for index, level in enumerate(self._levels):
            if len(level) <= LEVEL_PATCHES:
                break
            if level is self._levels[-1]:
                self._levels.append([])
            oldest, level[:] = level[:_MERGED], level[_MERGED:]
            points = np.concatenate([patch.points for patch in oldest])
            colours = np.concatenate([patch.colours for patch in oldest])
            spacing = max(patch.spacing for patch in oldest)
            self._levels[index + 1].append(self._patch(points, colours, spacing))

    def _patch(self, points: Array, colours: Array, spacing: float) -> Patch:
        kept = rows = np.hstack([points, colours])
        while len(kept) > self.patch_points:
            spacing *= 1.1 * float(np.sqrt(len(kept) / self.patch_points))  # over a surface
            kept = label_means(voxel_labels(points, spacing), rows)
        points, colours = kept[:, :3].astype(np.float32), np.rint(kept[:, 3:]).astype(np.uint8)
        return Patch(next(self._numbers), points, colours, spacing)
