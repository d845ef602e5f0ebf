"""Measures a pipe against the seabed at every station."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from savor_ros.ashore.findings.axis import PipeAxis, follow, surface_over
from savor_ros.ashore.findings.beds import REACH, BedAcross, bed_across
from savor_ros.ashore.findings.diameter import true_size
from savor_ros.ashore.findings.lines import STEP, Line
from savor_ros.ashore.findings.slicing import GroundSlicer, GroundWithin
from savor_ros.ashore.findings.states import OFF_CROWN, SURE, StationHeights, Stretch, judge
from savor_ros.core.geometry import Array
from savor_ros.core.settings.export import ExportSettings

__all__ = ["SURE", "GroundWithin", "Pipe", "Stretch", "measure", "measure_along"]

_SIZING_SLICES = 9
_CROWN_BOUNDS = 0.03, 0.015  # m at 95 %, sideways and up: a crown fitted to one slice of pings
_CURVATURE_LAG = 8  # stations, over which a bend stands out of that noise
_CURVATURES = 1 / 500, 1 / 50  # 1/m: the least assumed under cover, and if too little is bare


@dataclass(frozen=True, eq=False)
class Pipe:
    """A pipe as measured against the seabed, at stations STEP apart."""

    diameter: float
    distance: Array  # (N,) along the pipe
    centre: Array  # (N, 3)
    bed: Array  # (N, 2) z on the left and on the right; NaN where it is hidden or not swept
    surface: Array  # (N,) z of whatever is uppermost over the centre line
    states: list[str]  # "resting", "unseen", or a stretch's kind other than "crossing"
    stretches: list[Stretch]
    is_bare: Array = field(default_factory=lambda: np.empty(0, bool))  # the crown was fitted
    fit_bounds: Array = field(default_factory=lambda: np.empty((0, 2)))  # 95 %, sideways and up
    floor: Array | None = None  # (N,) z of the seabed under the axis; else the mean of both sides

    @property
    def top(self) -> Array:
        return self.centre + np.array([0, 0, self.diameter / 2])

    @property
    def evidence(self) -> list[str]:
        """For each station, whether the pipe was "seen" there or its place is "inferred"."""
        return ["seen" if is_bare else "inferred" for is_bare in self.is_bare]

    @property
    def gap(self) -> Array:
        """The height of the underside over the bed, at each station."""
        sides = np.where(np.isnan(self.bed), self.bed[:, ::-1], self.bed).mean(axis=1)
        return self.centre[:, 2] - self.diameter / 2 - (sides if self.floor is None else self.floor)

    def at(self, distance: Array, values: Array) -> Array:
        """Values (N, K) of the stations, interpolated at these distances along the pipe."""
        return np.stack([np.interp(distance, self.distance, part) for part in values.T], axis=-1)

    def heading_at(self, distance: Array) -> Array:
        x, y, _ = (self.at(distance + 0.5, self.centre) - self.at(distance - 0.5, self.centre)).T
        return np.arctan2(y, x)

    def beside(self, distance: Array, right: Array) -> Array:
        """The x and y (distances, offsets, 2) of places so far to the right of the axis."""
        heading = self.heading_at(distance)[:, None]
        offsets = np.stack([right * np.sin(heading), -right * np.cos(heading)], axis=-1)
        return self.at(distance, self.centre)[:, None, :2] + offsets

    def station_at(self, distance: Array) -> Array:
        return np.clip(np.rint(distance / STEP).astype(int), 0, len(self.distance) - 1)


def measure(line: Line, ground_within: GroundWithin, settings: ExportSettings) -> Pipe:
    ground = GroundSlicer(ground_within)
    return measure_along(follow(line, ground), line, ground, settings)


def measure_along(
    axis: PipeAxis, line: Line, ground: GroundSlicer, settings: ExportSettings
) -> Pipe:
    """The pipe, once its line has been followed."""
    radius, rise = _size(axis, line, ground)
    centre = axis.centres + np.array([0, 0, rise])
    rows = []
    for place, heading in zip(centre * (1, 1, 0), axis.headings, strict=True):
        points = ground.across(place, heading, radius + REACH)
        rows.append((surface_over(points, line), *bed_across(points[:, 1], points[:, 2], radius)))
    table = np.array(rows)
    cover = table[:, 0] - centre[:, 2] - radius
    kept = _extent(axis.is_bare, cover)
    centre, is_bare = centre[kept], axis.is_bare[kept]
    surface, left, right, _, _, floor, highest, surroundings = table[kept].T

    top, is_one_sided = centre[:, 2] + radius, np.isnan(left + right)
    heights = StationHeights(
        2 * radius, top, is_bare, surface, floor, highest, surroundings, is_one_sided
    )
    states, stretches = judge(heights, settings)
    stretches = sorted([*stretches, *_loose_ends(cover, kept)], key=lambda one: one.start)
    # Whatever the ends suggest, the pipe lies no higher than the ground that the sonar saw.
    is_under = ~is_bare & np.isin(states, ("buried", "resting"))
    centre[is_under, 2] = np.fmin(top, surface)[is_under] - radius
    distance, bed = STEP * np.arange(len(centre)), np.column_stack([left, right])
    bounds = _fit_bounds(centre, is_bare)
    return Pipe(
        2 * radius, distance, centre, bed, surface, states, stretches, is_bare, bounds, floor
    )


def _size(axis: PipeAxis, line: Line, ground: GroundSlicer) -> tuple[float, float]:
    """The true radius and the rise of the axis, from slices in which most of the pipe shows."""
    bare, radius = np.flatnonzero(axis.is_bare), line.radius
    slices: list[tuple[Array, BedAcross]] = []
    for station in bare[:: len(bare) // (3 * _SIZING_SLICES) + 1]:
        points = ground.across(axis.centres[station], axis.headings[station], radius + REACH)
        bed = bed_across(points[:, 1], points[:, 2], radius)
        if np.isfinite(bed.left + bed.right) and bed.floor < 0:
            slices.append((points, bed))
    return true_size(slices[:: len(slices) // (_SIZING_SLICES + 1) + 1], radius, line.rider)


def _extent(is_bare: Array, cover: Array) -> slice:
    """The stations to keep. Those beyond the last bare one stay if the pipe goes under cover."""
    if not is_bare.any():
        return slice(None)
    first, last = np.flatnonzero(is_bare)[[0, -1]]

    def goes_under(part: Array) -> bool:
        return bool((part > -OFF_CROWN).all() and part[-1] > OFF_CROWN / 5)

    return slice(
        0 if goes_under(cover[first::-1]) else first, None if goes_under(cover[last:]) else last + 1
    )


def _loose_ends(cover: Array, kept: slice) -> Iterator[Stretch]:
    """The ends at which the pipe was lost in the open, though the sonar swept the ground beyond."""
    start, stop, _ = kept.indices(len(cover))
    length = STEP * (stop - start - 1)
    for beyond, at in ((cover[:start], 0.0), (cover[stop:], length - STEP)):
        if len(beyond) and np.isfinite(beyond).all():
            remark = "the pipe ends here in the open, or could not be followed further"
            yield Stretch("uncertain", at, at + STEP, 0.0, 0.0, remark)


def _fit_bounds(centre: Array, bare: Array) -> Array:
    """The 95 % bounds (N, 2) of the axis, sideways and up.

    A hidden pipe may bend as much as the bare pipe does. At distances a and b from the nearest bare
    places, it may then lie curvature · a · b / 2 off the chord. Beyond the last bare place, it
    may lie curvature · a² / 2 off the tangent.
    """
    index, lag = np.arange(len(bare)), _CURVATURE_LAG
    behind = index - np.maximum.accumulate(np.where(bare, index, -1))
    ahead = np.minimum.accumulate(np.where(bare, index, len(bare))[::-1])[::-1] - index
    behind, ahead = (
        np.where(behind > index, ahead, behind),
        np.where(index + ahead == len(bare), behind, ahead),
    )
    seen = lag + np.flatnonzero(bare[: -2 * lag] & bare[lag:-lag] & bare[2 * lag :])
    curvature = np.full(2, _CURVATURES[1])
    if len(seen) >= 2 * lag:
        bends = (centre[seen - lag] - 2 * centre[seen] + centre[seen + lag]) / (lag * STEP) ** 2
        usual = np.percentile([np.hypot(*bends.T[:2]), np.abs(bends[:, 2])], 95, axis=1)
        curvature = np.maximum(usual, _CURVATURES[0])
    return _CROWN_BOUNDS + np.outer(behind * ahead * STEP**2 / 2, curvature)
