"""The map for a viewer, as patches of even spacing: fine where it is new, coarser with age."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.onboard.mapping.voxels import label_means, voxel_labels
from savor_ros.store.increment import Increment

LEVEL_PATCHES = 32
_MERGED = 4  # patches of one level make one of the next, so the points grow as a logarithm
_BARE_SPACING = 0.1  # m, for ground that no camera saw


@dataclass(frozen=True, eq=False)
class Patch:
    number: int
    points: Array
    colours: Array
    spacing: float


class Patchwork:
    """A level-of-detail store of the map's increments."""

    def __init__(self, patch_points: int) -> None:
        self._patch_points = patch_points
        self._levels: list[list[Patch]] = [[]]  # each from old to new
        self._numbers = count()

    def patches(self) -> list[Patch]:
        """From old to new."""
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
        while len(kept) > self._patch_points:
            spacing *= 1.1 * float(np.sqrt(len(kept) / self._patch_points))  # over a surface
            kept = label_means(voxel_labels(points, spacing), rows)
        points, colours = kept[:, :3].astype(np.float32), np.rint(kept[:, 3:]).astype(np.uint8)
        return Patch(next(self._numbers), points, colours, spacing)
