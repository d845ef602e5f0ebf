"""Matches a scan's returns with the features that lie on their elevation arcs."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.fan import from_polar, to_polar
from savor_ros.core.geometry import Array, invert, transform

_ARC_VERTICES = 11
_NEIGHBOURS = 8  # features to which each local plane is fitted
_MAX_ROUGHNESS = 0.03  # of the depth; rougher neighbours do not lie on one surface
_MAX_SHORTFALL = 0.25  # how much nearer than its feature an arc may meet the surface
_ITERATIONS, _SAME_SCALE = 4, 0.02  # of matching and scaling; and the change that ends them


@dataclass(frozen=True, eq=False)
class Arcs:
    """The nearest strong return of each beam of one scan."""

    ranges: Array  # (beams,) NaN where there is none
    bearings: Array
    aperture: float
    camera_from_fan: Array  # the camera at its image's stamp, the fan at the scan's

    @property
    def elevations(self) -> Array:
        return np.linspace(-0.5, 0.5, _ARC_VERTICES) * self.aperture

    @cached_property
    def vertices(self) -> Array:
        """The arcs (returns, vertices, 3) in the camera's frame."""
        hit = np.isfinite(self.ranges)
        in_fan = from_polar(self.ranges[hit, None], self.bearings[hit, None], self.elevations)
        return transform(self.camera_from_fan, in_fan)


@dataclass(frozen=True, eq=False)
class Matches:
    """The features that lie on an arc, and the scale that each implies."""

    rows: Array = field(default_factory=lambda: np.empty(0, int))  # of the features
    ratios: Array = field(default_factory=lambda: np.empty(0))  # metres for each visual unit
    bearings: Array = field(default_factory=lambda: np.empty(0))


def match(arcs: Arcs, points: Array, scale: float | None = None) -> Matches:
    """Match features, in the camera's frame and at any one scale, with the arcs.

    Which arc a feature lies on depends on the scale, as the sonar is offset from the camera. So
    the two are found in turns.
    """
    if len(points) < _NEIGHBOURS or np.isnan(arcs.ranges).all():
        return Matches()
    planes = _local_planes(points)
    scale = scale or float(np.nanmedian(arcs.ranges) / np.median(np.linalg.norm(points, axis=1)))
    for _ in range(_ITERATIONS):
        matches = _match_at_scale(arcs, points, planes, scale)
        before, scale = scale, float(np.median(matches.ratios)) if len(matches.rows) else scale
        if abs(scale / before - 1) < _SAME_SCALE:
            break
    return matches


def _match_at_scale(arcs: Arcs, points: Array, planes: Array, scale: float) -> Matches:
    rotation, sonar = arcs.camera_from_fan[:3, :3], arcs.camera_from_fan[:3, 3]
    _, bearings, elevations = to_polar(transform(invert(arcs.camera_from_fan), scale * points)).T
    measured = np.interp(bearings, arcs.bearings, arcs.ranges, np.nan, np.nan)
    rows = np.flatnonzero((np.abs(elevations) <= arcs.aperture / 2) & np.isfinite(measured))
    points, planes, bearings = points[rows], planes[rows], bearings[rows]

    # A return comes from the nearest place on its arc, and few arcs have a feature just there.
    # The surface around the feature says how much further off the feature is.
    along_arc = from_polar(1.0, bearings[:, None], arcs.elevations) @ rotation.T
    to_feature = from_polar(1.0, bearings, elevations[rows]) @ rotation.T
    nearest = np.einsum("nvi,ni->nv", along_arc, planes).max(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        range_ratios = nearest / (to_feature * planes).sum(axis=1)
        # Solve |ratio · point − sonar| = range.
        squares, toward = (points * points).sum(axis=1), points @ sonar
        rest = sonar @ sonar - (measured[rows] * range_ratios) ** 2
        ratios = (toward + np.sqrt(toward**2 - squares * rest)) / squares
    good = (np.abs(range_ratios - 1) < _MAX_SHORTFALL) & (ratios > 0)
    return Matches(rows[good], ratios[good], bearings[good])


def _local_planes(points: Array) -> Array:
    """For each point, n such that n·p = 1 for its neighbours in the image; NaN at an edge."""
    rays = points / points[:, 2:]
    _, near = cKDTree(rays[:, :2]).query(rays[:, :2], _NEIGHBOURS)
    around = points[near]
    normal = np.swapaxes(around, 1, 2) @ around
    normal += 1e-12 * np.einsum("nii->n", normal)[:, None, None] * np.eye(3)
    planes = np.linalg.solve(normal, around.sum(axis=1)[..., None])
    roughness = np.abs(around @ planes - 1).max(axis=1)
    return np.where(roughness < _MAX_ROUGHNESS, planes[..., 0], np.nan)
