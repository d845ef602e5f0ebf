"""Swept ground as one keyframe's camera sees it: a range in any direction that a ping came near."""

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.geometry import Array

_NEIGHBOURS = 12
_REACH = 0.02  # radians from a direction to the returns that speak for it
_SINGLE_BEAM_REACH = 0.15
_RANGE_NOISE = 0.002  # of one return, as a fraction of its range: the least that is assumed
_SLOPE = 0.5  # how steep unmeasured ground may be
_ROUGHNESS = 0.04  # how far ground leaves a plane, over the distance from the nearest return


class Sweep:
    """Works in directions from the camera, so the ground may lie below, ahead or overhead."""

    def __init__(self, points: Array, single_beam: bool) -> None:
        """`points` (N, 3) are in the camera's frame."""
        self.points = points
        self._ranges = np.maximum(np.linalg.norm(points, axis=1), 1e-6)
        self._directions = points / self._ranges[:, None]
        self._tree = cKDTree(self._directions, 32, compact_nodes=False, balanced_tree=False)
        self._reach = _SINGLE_BEAM_REACH if single_beam else _REACH

    def ranges_along(self, directions: Array) -> tuple[Array, Array]:
        """The range along each unit direction and its sigma; NaN where no return is near."""
        ranges, sigmas = np.full((2, len(directions)), np.nan)
        gaps, nearest = self._tree.query(directions, _NEIGHBOURS, distance_upper_bound=self._reach)
        hit = np.flatnonzero(np.isfinite(gaps[:, 0]))
        if not len(hit):
            return ranges, sigmas
        present = np.isfinite(gaps[hit])
        nearest = np.where(present, nearest[hit], nearest[hit, :1])
        closest = self._ranges[nearest[:, 0]]

        # Over a plane, inverse range is linear in direction. Returns in a row fix the slope only
        # along it; the prior on the slope then makes the answer less sure away from the row.
        offsets = self._directions[nearest] - directions[hit, None]
        design = np.concatenate([np.ones((*nearest.shape, 1)), offsets], axis=2)
        design *= present[:, :, None]
        values = (closest[:, None] / self._ranges[nearest] * present)[:, :, None]
        prior = np.diag([0.0, 1.0, 1.0, 1.0]) * (_RANGE_NOISE / _SLOPE) ** 2
        inverse = np.linalg.inv(design.transpose(0, 2, 1) @ design + prior)
        plane = inverse @ (design.transpose(0, 2, 1) @ values)
        freedom = np.maximum(present.sum(axis=1) - 3, 1)
        scatter = ((design @ plane - values) ** 2).sum(axis=(1, 2)) / freedom

        # Returns that disagree straddle an edge, and averaging more of them does not mend that.
        variance = _RANGE_NOISE**2 * inverse[:, 0, 0] + scatter * (1 + inverse[:, 0, 0])
        variance += (_ROUGHNESS * gaps[hit, 0]) ** 2
        ranges[hit] = closest / np.clip(plane[:, 0, 0], 0.5, 2.0)
        sigmas[hit] = ranges[hit] * np.sqrt(variance)
        return ranges, sigmas
