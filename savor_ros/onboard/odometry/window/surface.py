"""Local surface fits to sonar returns: a point and a normal along any ray near a ping."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array, cross
from savor_ros.onboard.odometry.window.planes import fit_plane

_NEIGHBOURS = 48  # fewer give normals whose noise passes for relief
_SEARCH_RADIUS = 0.02  # rad from a ray to the nearest return; the fit takes those within twice this
_SINGLE_BEAM_RADIUS = 0.15  # rad; an altimeter's returns are too sparse for the usual radius
_SINGLE_BEAM_FEATURES = 4  # the most rays that one beam serves, within that radius
_SLOPE_SIGMA = 0.5  # the prior on the slope of ground that no return measures
_ROUGHNESS = 0.04  # how far ground leaves the fit, over the distance from the nearest return
_NORMAL_NOISE_GAIN = 2.5  # in variance; the median filter correlates neighbouring returns
_RELIEF_CHI2 = 6.0  # a normal that deviates by more is relief, however flat the rest is
_PLANE_RETURNS = 400  # to which the plane of a whole sweep is fitted
_MAX_PLANE_RESIDUAL = 0.01  # of the range: the median residual up to which a sweep is a plane
_MAX_RANGE_RATIO = 2.0  # between the fit and the nearest return, either way
_FEATURE_EDGES = 1.3 * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])  # in half-widths of its patch
_TEXTURE_VARIANCE = 1 / 6  # the variance of where a feature has its texture, in half-widths squared
_PRIOR_TERMS = np.diag([0.0, 1, 1, 1, 1, 1])  # of the quadric: all but the constant


@dataclass(frozen=True, eq=False)
class TangentPlanes:
    """The tangent planes at which rays meet the surface."""

    rows: Array  # of the directions that met the ground
    # The nearest return, moved onto the tangent plane along its normal. Moved along the camera's
    # ray instead, its noise would leave the fan, and pass for a pitch of the sonar.
    points: Array
    normals: Array
    sigmas: Array  # along the normal
    nearest: Array  # the return nearest to each


class Surface:
    """The returns of a sweep, indexed by direction from the camera, so that the ground may lie
    below, ahead or overhead.
    """

    def __init__(self, points: Array, single_beam: bool, noise: float) -> None:
        """`points` (N, 3) are in the camera's frame; `noise` is a fraction of their range."""
        self._ranges = np.maximum(np.sqrt(np.einsum("ni,ni->n", points, points)), 1e-6)
        self._directions = points / self._ranges[:, None]
        self._tree = cKDTree(self._directions, 32, compact_nodes=False, balanced_tree=False)
        self._radius, self._noise = _SINGLE_BEAM_RADIUS if single_beam else _SEARCH_RADIUS, noise
        self._fit_radius = 2 * self._radius

    def tangent_planes(self, directions: Array, footprint: float = 0.0) -> TangentPlanes | None:
        """The planes at which these unit directions meet the surface; None if none does.

        `footprint` is the half-width of a feature's image patch, in radians.
        """
        angles, _ = self._tree.query(directions, distance_upper_bound=self._radius)
        # One beam on a pipe says nothing of the bed beside it, so its search radius shrinks to the
        # nearest few features, and stays so for later calls.
        self._radius = min(
            self._radius, max(_SEARCH_RADIUS, np.sort(angles)[:_SINGLE_BEAM_FEATURES][-1])
        )
        rows = np.flatnonzero(angles <= self._radius)
        if not len(rows):
            return None
        directions, fit_radius = directions[rows], self._fit_radius
        angles, neighbours = self._tree.query(
            directions, _NEIGHBOURS, distance_upper_bound=fit_radius
        )
        present = np.isfinite(angles)
        neighbours = np.where(present, neighbours, neighbours[:, :1])
        closest = self._ranges[neighbours[:, 0]]

        # Fit a quadric to inverse depth, in the image of a camera that looks along each ray: a
        # plane is linear there, and a pipe adds the squares. Collinear returns fix the slope only
        # along their line, and the prior on the slope raises the variance away from it.
        axes = _axes_along(directions)
        a, b, along = (self._directions[neighbours] @ axes).transpose(2, 0, 1)
        a, b = a / along / fit_radius, b / along / fit_radius
        values = closest[:, None] / (self._ranges[neighbours] * along)
        terms = np.stack([np.ones_like(a), a, b, a * a, a * b, b * b, values], axis=1)
        terms *= present[:, None]
        moments = terms @ terms.transpose(0, 2, 1)
        prior = _PRIOR_TERMS * (self._noise / (_SLOPE_SIGMA * fit_radius)) ** 2
        inverse = np.linalg.inv(moments[:, :6, :6] + prior)
        prior_mean = np.zeros((len(a), 6, 1))  # unmeasured ground is taken to face the nearest beam
        prior_mean[:, 1, 0], prior_mean[:, 2, 0] = a[:, 0] * fit_radius**2, b[:, 0] * fit_radius**2
        fit = inverse @ (moments[:, :6, 6:] + prior @ prior_mean)
        residuals = (fit * terms[:, :6]).sum(axis=1) - terms[:, 6]
        scatter = (residuals**2).sum(axis=1) / np.maximum(present.sum(axis=1) - 6, 1)

        # Returns that scatter by more than their noise straddle an edge, and averaging more of
        # them does not help.
        variance = (self._noise**2 + scatter) * inverse[:, 0, 0] + (_ROUGHNESS * angles[:, 0]) ** 2
        variance += scatter**2 / (scatter + self._noise**2)
        # A feature's depth is the mean of what it covers, which on a pipe is not its centre's.
        curvature_bias = (
            _TEXTURE_VARIANCE
            * (fit[:, 3, 0] + fit[:, 5, 0])
            * min(footprint / fit_radius, 1.0) ** 2
        )
        inverse_range = fit[:, 0, 0] + np.clip(curvature_bias, -self._noise, self._noise)
        inverse_range = np.clip(inverse_range, 1 / _MAX_RANGE_RATIO, _MAX_RANGE_RATIO)
        local_normals = np.column_stack([fit[:, 1:3, 0] / fit_radius, inverse_range])
        normals = (axes @ local_normals[:, :, None])[:, :, 0]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        slope_variances = scatter * (inverse[:, 1, 1] + inverse[:, 2, 2]) / fit_radius**2
        normals = self._shrunk_to_plane(normals, slope_variances)
        returns = self._directions[neighbours[:, 0]] * closest[:, None]
        intersections = directions * (closest / inverse_range)[:, None]
        heights = (normals * (returns - intersections)).sum(axis=1)
        points = returns - heights[:, None] * normals
        sigmas = closest * np.sqrt(variance)
        if footprint > fit_radius:  # a smaller feature's edges show in the scatter
            sigmas = np.hypot(sigmas, self._footprint_sigmas(axes, footprint, points, normals))
        return TangentPlanes(rows, points, normals, sigmas, neighbours[:, 0])

    def _footprint_sigmas(
        self, axes: Array, footprint: float, points: Array, normals: Array
    ) -> Array:
        """The extra sigma of each feature's range, from the relief within its footprint.

        A feature moves as a mean of all that it covers, so the camera sees a pipe lower than it
        is. Ignored, that bias shortens the trajectory and bends it.
        """
        edges = axes[:, None, :, 2] + footprint * (
            _FEATURE_EDGES @ axes[:, :, :2].transpose(0, 2, 1)
        )
        _, nearest = self._tree.query(edges)
        ranges = self._ranges[nearest]
        offsets = self._directions[nearest] * ranges[:, :, None] - points[:, None]
        heights = np.abs(offsets @ normals[:, :, None])[:, :, 0] - 2 * self._noise * ranges
        return 2 * np.maximum(heights.max(axis=1), 0.0)

    def _shrunk_to_plane(self, normals: Array, variances: Array) -> Array:
        """The normals, shrunk toward the sweep's plane as far as noise explains their deviation.

        Over a flat bed that noise would pass for relief, and seem to show the sonar's yaw.
        """
        if self._plane is None:
            return normals
        deviations = normals - self._plane
        chi2 = (deviations**2).sum(axis=1) / (_NORMAL_NOISE_GAIN * variances + 1e-12) + 1e-12
        kept = np.maximum(1 - _RELIEF_CHI2 / chi2, max(1 - 1 / upper_median(chi2), 0.0))
        normals = self._plane + kept[:, None] * deviations
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    @cached_property
    def _plane(self) -> Array | None:
        """The normal of the plane that most returns lie on; None unless they plainly do."""
        if len(self._ranges) < _PLANE_RETURNS:
            return None
        some = slice(None, None, len(self._ranges) // _PLANE_RETURNS)
        directions, inverse_range = self._directions[some], 1 / self._ranges[some]
        plane, residuals = fit_plane(directions, inverse_range, 1e-9 * np.eye(3))
        least_spread = np.linalg.eigvalsh(directions.T @ directions)[0]
        is_collinear = least_spread < len(residuals) * _MAX_PLANE_RESIDUAL**2
        is_rough = upper_median(residuals) > _MAX_PLANE_RESIDUAL * upper_median(inverse_range)
        return None if is_collinear or is_rough else plane / np.linalg.norm(plane)


def _axes_along(directions: Array) -> Array:
    """Rotations (N, 3, 3) whose last column is each direction."""
    across = cross(directions, np.eye(3)[np.abs(directions).argmin(axis=1)])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    return np.stack([across, cross(directions, across), directions], axis=2)
