"""Swept ground as one camera sees it: a point and a normal in any direction near a ping."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.geometry import Array, cross
from savor_ros.core.optimization.factor import cauchy_weights
from savor_ros.core.tracking.median import upper_median

_NEIGHBOURS = 48  # fewer give normals whose noise passes for relief
_REACH = 0.02  # rad from a direction to the nearest return; the fit takes those within twice this
_SINGLE_BEAM_REACH = 0.15
_NEAREST = 4  # directions that one beam reaches, if they are within that
_SLOPE = 0.5  # how steep unmeasured ground may be
_ROUGHNESS = 0.04  # how far ground leaves the fit, over the distance from the nearest return
_CORRELATED = 2.5  # how much more noise a normal has than its fit shows, after the median filter
_PLAIN = 6.0  # times its noise's variance, a normal's deviation is relief whatever the others say
_PLANE_RETURNS = 400  # to which the plane of a whole sweep is fitted
_FLAT = 0.01  # of the range: how far they may lie from it
_AROUND = 1.3 * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])  # a square feature, in half-widths
_SPREAD = 1 / 6  # the variance of where a feature has its texture, in half-widths squared
_SLOPES = np.diag([0.0, 1, 1, 1, 1, 1])  # the terms of a patch that have a prior


@dataclass(frozen=True, eq=False)
class Patches:
    rows: Array  # of the directions that met the ground
    # The nearest return, moved onto the tangent plane along its normal. Moved along the camera's
    # ray instead, its noise would leave the fan, and pass for a pitch of the sonar.
    points: Array
    normals: Array
    sigmas: Array  # along the normal
    nearest: Array  # the return nearest to each


class Surface:
    """Works in directions from the camera, so the ground may lie below, ahead or overhead."""

    def __init__(self, points: Array, single_beam: bool, noise: float) -> None:
        """`points` (N, 3) are in the camera's frame; `noise` is a fraction of their range."""
        self._ranges = np.maximum(np.sqrt(np.einsum("ni,ni->n", points, points)), 1e-6)
        self._directions = points / self._ranges[:, None]
        self._tree = cKDTree(self._directions, 32, compact_nodes=False, balanced_tree=False)
        self._reach, self._noise = _SINGLE_BEAM_REACH if single_beam else _REACH, noise
        self._width = 2 * self._reach

    def patches(self, directions: Array, footprint: float = 0.0) -> Patches | None:
        """Where these unit directions meet the ground; None if none does.

        `footprint` is the angle from a feature's centre to its edge.
        """
        gaps, _ = self._tree.query(directions, distance_upper_bound=self._reach)
        # One beam on a pipe says nothing of the bed beside it, so it reaches as little as it can.
        self._reach = min(self._reach, max(_REACH, np.sort(gaps)[:_NEAREST][-1]))
        rows = np.flatnonzero(gaps <= self._reach)
        if not len(rows):
            return None
        directions, width = directions[rows], self._width
        gaps, around = self._tree.query(directions, _NEIGHBOURS, distance_upper_bound=width)
        present = np.isfinite(gaps)
        around = np.where(present, around, around[:, :1])
        closest = self._ranges[around[:, 0]]

        # Over a plane, inverse depth is linear in the image of a camera that looks along the
        # direction; a pipe adds the squares. Returns in a row fix the slope only along it, and
        # the prior on the slope then makes the answer less sure away from the row.
        axes = _axes_along(directions)
        a, b, along = (self._directions[around] @ axes).transpose(2, 0, 1)
        a, b = a / along / width, b / along / width
        values = closest[:, None] / (self._ranges[around] * along)
        terms = np.stack([np.ones_like(a), a, b, a * a, a * b, b * b, values], axis=1)
        terms *= present[:, None]
        moments = terms @ terms.transpose(0, 2, 1)
        prior = _SLOPES * (self._noise / (_SLOPE * width)) ** 2
        inverse = np.linalg.inv(moments[:, :6, :6] + prior)
        facing = np.zeros((len(a), 6, 1))  # unmeasured ground is taken to face the nearest beam
        facing[:, 1, 0], facing[:, 2, 0] = a[:, 0] * width**2, b[:, 0] * width**2
        fit = inverse @ (moments[:, :6, 6:] + prior @ facing)
        misses = (fit * terms[:, :6]).sum(axis=1) - terms[:, 6]
        scatter = (misses**2).sum(axis=1) / np.maximum(present.sum(axis=1) - 6, 1)

        # Returns that scatter by more than their noise straddle an edge, and averaging more of
        # them does not help.
        variance = (self._noise**2 + scatter) * inverse[:, 0, 0] + (_ROUGHNESS * gaps[:, 0]) ** 2
        variance += scatter**2 / (scatter + self._noise**2)
        # A feature's depth is the mean of what it covers, which on a pipe is not its centre's.
        sag = _SPREAD * (fit[:, 3, 0] + fit[:, 5, 0]) * min(footprint / width, 1.0) ** 2
        nearness = np.clip(fit[:, 0, 0] + np.clip(sag, -self._noise, self._noise), 0.5, 2.0)
        normals = (axes @ np.column_stack([fit[:, 1:3, 0] / width, nearness])[:, :, None])[:, :, 0]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        slope_variances = scatter * (inverse[:, 1, 1] + inverse[:, 2, 2]) / width**2
        normals = self._denoised(normals, slope_variances)
        returns = self._directions[around[:, 0]] * closest[:, None]
        heights = (normals * (returns - directions * (closest / nearness)[:, None])).sum(axis=1)
        points = returns - heights[:, None] * normals
        sigmas = closest * np.sqrt(variance)
        if footprint > width:  # within that, the scatter has told of any edge
            sigmas = np.hypot(sigmas, self._relief(axes, footprint, points, normals))
        return Patches(rows, points, normals, sigmas, around[:, 0])

    def _relief(self, axes: Array, footprint: float, points: Array, normals: Array) -> Array:
        """How far a feature may seem from its plane, by the ground at its edges.

        A feature moves as a mean of all that it covers, so the camera sees a pipe lower than it
        is. Taken at its word, that makes the track short and bends it.
        """
        edges = axes[:, None, :, 2] + footprint * (_AROUND @ axes[:, :, :2].transpose(0, 2, 1))
        _, nearest = self._tree.query(edges)
        ranges = self._ranges[nearest]
        offsets = self._directions[nearest] * ranges[:, :, None] - points[:, None]
        heights = np.abs(offsets @ normals[:, :, None])[:, :, 0] - 2 * self._noise * ranges
        return 2 * np.maximum(heights.max(axis=1), 0.0)

    def _denoised(self, normals: Array, variances: Array) -> Array:
        """Shrunk to the sweep's plane, as far as noise explains how they differ from it.

        Over a flat bed that noise would pass for relief, and seem to show the sonar's yaw.
        """
        if self._plane is None:
            return normals
        deviations = normals - self._plane
        sizes = (deviations**2).sum(axis=1) / (_CORRELATED * variances + 1e-12) + 1e-12
        kept = np.maximum(1 - _PLAIN / sizes, max(1 - 1 / upper_median(sizes), 0.0))
        normals = self._plane + kept[:, None] * deviations
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    @cached_property
    def _plane(self) -> Array | None:
        """The normal of the plane that most returns lie on; None unless they plainly do."""
        if len(self._ranges) < _PLANE_RETURNS:
            return None
        some = slice(None, None, len(self._ranges) // _PLANE_RETURNS)
        directions, nearness = self._directions[some], 1 / self._ranges[some]
        weights = np.ones(len(nearness))
        for _ in range(3):
            weighted = directions.T * weights
            plane = np.linalg.solve(weighted @ directions + 1e-9 * np.eye(3), weighted @ nearness)
            misses = np.abs(directions @ plane - nearness)
            weights = cauchy_weights(misses**2, upper_median(misses) + 1e-12)
        is_a_row = np.linalg.eigvalsh(directions.T @ directions)[0] < len(misses) * _FLAT**2
        if is_a_row or upper_median(misses) > _FLAT * upper_median(nearness):
            return None
        return plane / np.linalg.norm(plane)


def _axes_along(directions: Array) -> Array:
    """Rotations (N, 3, 3) whose last column is each direction."""
    across = cross(directions, np.eye(3)[np.abs(directions).argmin(axis=1)])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    return np.stack([across, cross(directions, across), directions], axis=2)
