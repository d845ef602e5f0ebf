"""Which elevations could each landmark have?

A covariance describes one minimum, and cannot see a second. Worse, where the motion does not fix
elevation, a bundle adjustment bends the poses until it seems to. So each landmark is also tried
all along the arc of its first echo, alone, against the odometry as given and all its uncertainty.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.fan import from_polar, point_by_polar, polar_by_point, to_polar
from savor_ros.core.geometry import Array, adjoint, invert, skew, transform
from savor_ros.papers.structure.problem import Noise, Observations

_CELLS = 31
_SEARCH_SPAN = 0.75  # of the aperture, to each side: strong echoes come from outside it too
_MAX_VIEWS = 8  # for each landmark; the time grows with their cube
_BATCH = 200  # landmarks
_LIKELY, _PLAUSIBLE = 2.0, 20.0  # χ² above the best
_OUTSIDE = 25.0  # the most that lying outside the aperture adds to χ²


@dataclass(frozen=True, eq=False)
class ElevationArcs:
    """By landmark, and by cell of elevation along the arc of its first observation."""

    views: Array  # (landmarks,) of that observation
    values: Array  # (landmarks, 2) its range and bearing
    elevations: Array  # (landmarks, cells) the best within each cell
    costs: Array  # (landmarks, cells) χ² there
    sigmas: Array  # (landmarks, cells) of the elevation, were the landmark there

    @property
    def best(self) -> Array:
        """Polar coordinates (landmarks, 3). Of equal fits, the one nearest the fan's plane."""
        cells = (self.costs + np.abs(self.elevations)).argmin(axis=1)
        return np.column_stack([self.values, self.elevations[np.arange(len(cells)), cells]])

    @property
    def plausible(self) -> Array:
        return self._within(_PLAUSIBLE)

    @property
    def has_rival(self) -> Array:
        """Whether the cells that fit, or those that fit well, lie in more than one stretch."""
        fits = np.array([self._within(_LIKELY), self.plausible], dtype=int)
        return ((np.diff(fits, prepend=0) > 0).sum(axis=-1) > 1).any(axis=0)

    def _within(self, margin: float) -> Array:
        return self.costs < self.costs.min(axis=1, keepdims=True) + margin


def search_arcs(odometry: Array, seen: Observations, noise: Noise) -> ElevationArcs:
    """The observations are in order of id and then of view, and no id is skipped."""
    ends = np.flatnonzero(np.diff(seen.ids)) + 1
    chosen = [
        _most_informative(rows, odometry, seen) for rows in np.split(np.arange(len(seen)), ends)
    ]
    table = np.full((len(chosen), max(2, *map(len, chosen))), -1)
    for line, rows in zip(table, chosen, strict=True):
        line[: len(rows)] = rows

    # The covariance of each pose's drift since the first, as a small motion of the whole world.
    spread = adjoint(odometry[1:]) * noise.steps[..., None, :]
    drift = np.cumsum([np.zeros((6, 6)), *spread @ np.swapaxes(spread, 1, 2)], axis=0)
    parts = [
        _try_cells(odometry, drift, seen[rows], rows[:, 1:] >= 0, noise)
        for rows in np.split(table, range(_BATCH, len(table), _BATCH))
    ]
    first = seen[table[:, 0]]
    return ElevationArcs(first.views, first.values, *np.concatenate(parts, axis=1))


def _most_informative(rows: Array, odometry: Array, seen: Observations) -> Array:
    """A landmark's first observation, and those whose arcs run in the most different directions."""
    if len(rows) <= _MAX_VIEWS:
        return rows
    tangents, gaps, picked = odometry[seen.views[rows], :3, 2], np.inf, [0]
    # Views whose arcs run alike are told apart by their ranges.
    keys = np.column_stack([tangents, 0.1 * np.log(seen.values[rows, 0]), 1e-6 * rows])
    for _ in range(_MAX_VIEWS - 1):
        gaps = np.minimum(gaps, np.linalg.norm(keys - keys[picked[-1]], axis=1))
        picked.append(int(np.argmax(gaps)))
    return rows[np.sort(picked)]


def _try_cells(
    odometry: Array, drift: Array, seen: Observations, present: Array, noise: Noise
) -> Array:
    """Elevations, costs and sigmas. The axes below are landmark, cell and later view."""
    centres, width = np.linspace(-_SEARCH_SPAN, _SEARCH_SPAN, _CELLS, retstep=True)
    centres, width = centres * noise.aperture, width * noise.aperture
    anchors, views = odometry[seen.views[:, :1]], invert(odometry[seen.views[:, None, 1:]])
    on_arc = from_polar(seen.values[:, :1, 0], seen.values[:, :1, 1], centres)
    points = transform(anchors, on_arc)[:, :, None]
    in_views = transform(views, points)
    polar, mask = to_polar(in_views), present[:, None, :, None]

    # How the later echoes change with the first one's range, bearing and elevation, and with drift.
    by_point = mask[..., None] * polar_by_point(in_views)[..., :2, :] @ views[..., :3, :3]
    by_first = _stacked(by_point) @ anchors[..., :3, :3] @ point_by_polar(on_arc)
    by_drift = np.concatenate([-by_point, by_point @ skew(points)], axis=-1)
    since = drift[seen.views[:, None, 1:]] - drift[seen.views[:, None, :1]]
    # Two views share the drift up to the earlier of them.
    shared = _stacked(by_drift @ since) @ np.swapaxes(_stacked(by_drift), -1, -2)
    covariance = np.triu(shared) + np.swapaxes(np.triu(shared, 1), -1, -2)
    first = by_first[..., :2] * noise.echo
    covariance += first @ np.swapaxes(first, -1, -2)
    covariance += np.diag(np.tile(noise.echo**2, present.shape[1]))

    # One Newton step within each cell, so that a sharp minimum cannot fall between two.
    errors = _stacked((mask * (polar[..., :2] - seen.values[:, None, 1:]))[..., None])
    both = np.concatenate([errors, by_first[..., 2:]], axis=-1)
    products = np.swapaxes(both, -1, -2) @ np.linalg.solve(covariance, both)
    cost, slope, information = products[..., 0, 0], products[..., 0, 1], products[..., 1, 1] + 1e-6
    shift = np.clip(-slope / information, -width / 2, width / 2)
    elevations = centres + shift
    later = noise.beyond_aperture(polar[..., 2] + shift[..., None]) * mask[..., 0]
    outside = np.maximum(noise.beyond_aperture(elevations) ** 2, (later**2).max(axis=-1))
    cost = cost + shift * (2 * slope + shift * information) + np.minimum(outside, _OUTSIDE)
    return np.array([elevations, cost, information**-0.5])


def _stacked(blocks: Array) -> Array:
    """Blocks (…, views, 2, n) as matrices (…, 2·views, n)."""
    return blocks.reshape(*blocks.shape[:-3], -1, blocks.shape[-1])
