"""Measures a pipe against the bed at every station, and lists its free spans and burials."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import median_filter

from savor_ros.ashore.findings.lines import STEP, Line, run_ends
from savor_ros.core.arrays import runs
from savor_ros.core.geometry import Array
from savor_ros.core.settings.export import ExportSettings
from savor_ros.onboard.pipe.cylinder import Crown, along, fit_crown

GroundWithin = Callable[[Array, Array], Array]  # the least and greatest x and y, to points

SURE = 0.8  # an event with less confidence is listed for review

_BATCH = 12  # stations
_REACH = 2.0  # m from the pipe's side within which the bed is sought, beyond the pipe's shadow
_BED_WIDTH = 0.3  # m
_TOUCHING = 0.04  # m: a gap or an exposure that the sonar cannot tell from none
_OFF_CROWN = 0.15  # m: ground this near the top is still the pipe, though its fit has failed
_CROWN_BOUNDS = 0.03, 0.015  # m at 95 %, sideways and up: a crown fitted to one slice of pings
_CURVATURE_LAG = 8  # stations, over which a bend stands out of that noise
_CURVATURES = 1 / 500, 1 / 50  # 1/m: the least assumed under cover, and if too little is bare


@dataclass(frozen=True)
class Stretch:
    """One event on a pipe.

    Its kind is "free span", "buried", "covered" by something laid on it, "crossing" with another
    pipe, or "uncertain" where the returns do not settle how the pipe lies.
    """

    kind: str
    start: float  # along the pipe
    end: float
    height: float  # the greatest gap, the thickest cover, or the clearance between crossing pipes
    confidence: float = 1.0  # from 0 to 1: how well the returns support it
    remark: str = ""  # what is in doubt, or which pipe crosses

    @property
    def needs_review(self) -> bool:
        return self.confidence < SURE


@dataclass(frozen=True, eq=False)
class Pipe:
    """A pipe as measured against the seabed, at stations STEP apart."""

    diameter: float
    distance: Array  # (N,) along the pipe
    centre: Array  # (N, 3)
    bed: Array  # (N, 2) z on the left and on the right; NaN where it was not swept
    surface: Array  # (N,) z of whatever is uppermost over the centre line
    states: list[str]  # a stretch's kind, "resting" or "unseen"
    stretches: list[Stretch]
    is_bare: Array = field(default_factory=lambda: np.empty(0, bool))  # the crown was fitted
    fit_bounds: Array = field(default_factory=lambda: np.empty((0, 2)))  # 95 %, sideways and up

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
        return self.centre[:, 2] - self.diameter / 2 - _below_axis(self.bed)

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
    rows = []
    for start in range(0, len(line.stations), _BATCH):
        stations, reach = line.stations[start : start + _BATCH], line.radius + _REACH
        ground = ground_within(
            stations[:, :2].min(axis=0) - reach, stations[:, :2].max(axis=0) + reach
        )
        for station, heading in zip(stations, line.headings[start:], strict=False):
            rows.append(_cross_section(along(ground, station, heading), line))
    table = np.array(rows)
    distance = STEP * np.arange(len(table))
    bed, surface = table[:, 2:4] + line.stations[:, 2:], table[:, 4] + line.stations[:, 2]

    # Where the crown is hidden, the axis runs on between the places where it shows.
    bare = ~np.isnan(table[:, 0])
    bare &= median_filter(bare, 3)
    centre = line.stations.copy()
    if bare.any():
        left = np.interp(distance, distance[bare], table[bare, 0])
        leftward = np.stack([-np.sin(line.headings), np.cos(line.headings)], 1)
        centre[:, :2] += left[:, None] * leftward
        centre[:, 2] = np.interp(distance, distance[bare], (centre[:, 2] + table[:, 1])[bare])

    below = _below_axis(bed)
    top = centre[:, 2] + line.radius
    shows = bare | (np.abs(surface - top) < _OFF_CROWN)
    stretches = _spans(np.where(shows, top - 2 * line.radius - below, np.nan), settings)
    stretches += _covers(top - below, surface - top, bare, line.radius, settings)
    stretches.sort(key=lambda stretch: stretch.start)
    states = np.where(np.isnan(surface + below), "unseen", "resting").astype(object)
    for stretch in stretches:
        states[(distance >= stretch.start) & (distance <= stretch.end)] = stretch.kind
    bounds = _fit_bounds(centre, bare)
    return Pipe(
        2 * line.radius, distance, centre, bed, surface, list(states), stretches, bare, bounds
    )


def near_bed(outward: Array, height: Array) -> tuple[float, float]:
    """How far from the pipe's side the nearest clear strip of ground lies, and its height."""
    clear = (outward > 0.06) & (outward < _REACH)
    if clear.sum() < 3:
        return np.nan, np.nan
    strip = clear & (outward < np.partition(outward[clear], 2)[2] + _BED_WIDTH)
    return float(np.median(outward[strip])), float(np.median(height[strip]))


def _below_axis(bed: Array) -> Array:
    """The height of the bed below the axis: the mean of both sides, which holds on a slope."""
    return np.where(np.isnan(bed), bed[:, ::-1], bed).mean(axis=1)


def _fit_bounds(centre: Array, bare: Array) -> Array:
    """The 95 % bounds (N, 2) of the axis, sideways and up.

    A hidden pipe may bend as much as the bare pipe does. At distances a and b from the nearest bare
    places, it may then lie curvature · a · b / 2 off the chord.
    """
    index, lag = np.arange(len(bare)), _CURVATURE_LAG
    behind = index - np.maximum.accumulate(np.where(bare, index, -1))
    ahead = np.minimum.accumulate(np.where(bare, index, len(bare))[::-1])[::-1] - index
    seen = lag + np.flatnonzero(bare[: -2 * lag] & bare[lag:-lag] & bare[2 * lag :])
    curvature = np.full(2, _CURVATURES[1])
    if len(seen) >= 2 * lag:
        bends = (centre[seen - lag] - 2 * centre[seen] + centre[seen + lag]) / (lag * STEP) ** 2
        usual = np.percentile([np.hypot(*bends.T[:2]), np.abs(bends[:, 2])], 95, axis=1)
        curvature = np.maximum(usual, _CURVATURES[0])
    return _CROWN_BOUNDS + np.outer(behind * ahead * STEP**2 / 2, curvature)


def _cross_section(points: Array, line: Line) -> list[float]:
    """About one station: the axis's y and z, the bed's z left and right, and the surface's z."""
    radius = line.radius
    points = points[np.abs(points[:, 0]) < 0.6 * STEP]
    across, height = points[:, 1], points[:, 2]
    over = height[np.abs(across) < max(0.2 * radius, 0.04)]
    surface = float(np.median(over)) if len(over) else np.nan
    crown = fit_crown(points, Crown(0, surface - radius, radius), unknowns=2) if len(over) else None
    if crown is not None and (
        crown.misfit(points, width=0.6) > 1.5 * line.misfit + 0.005 or crown.z > 0.08
    ):
        crown = None
    axis = [crown.y, crown.z] if crown else [np.nan, np.nan]
    across = across - (crown.y if crown else 0)
    return [*axis, *(near_bed(side * across - radius, height)[1] for side in (1, -1)), surface]


def _spans(gap: Array, settings: ExportSettings) -> list[Stretch]:
    """The free spans. Each reaches from touchdown to touchdown, but counts by its highest gap."""
    gap = median_filter(np.nan_to_num(gap, nan=-1), 3)
    found = [
        _stretch("free span", first, last, gap)
        for first, last in runs(bridged(gap > min(_TOUCHING, settings.span_gap), gap == -1))
    ]
    return [
        span
        for span in found
        if span.height >= settings.span_gap and span.end - span.start >= settings.span_length
    ]


def _covers(
    exposure: Array, cover: Array, bare: Array, radius: float, settings: ExportSettings
) -> list[Stretch]:
    """The buried and the covered stretches.

    A pipe sinks into a burial by degrees, but goes under a mattress at its full height.
    """
    hidden = (~bare & (cover > _TOUCHING)) | (exposure < _TOUCHING)
    found = []
    for first, last in runs(bridged(hidden, ~bare & ~np.isnan(cover))):
        outside = exposure[np.clip([first - 2, last + 2], 0, len(exposure) - 1)]
        kind = "covered" if (outside > radius).any() else "buried"
        found.append(_stretch(kind, first, last, np.maximum(np.nan_to_num(cover), 0)))
    return [stretch for stretch in found if stretch.end - stretch.start >= settings.span_length]


def bridged(flags: Array, unsure: Array) -> Array:
    """The flags, with short unsure gaps between them set too."""
    flags = flags.copy()
    for first, last in runs(~flags):
        if first > 0 and last < len(flags) - 1 and last - first < 4:
            flags[first : last + 1] = unsure[first : last + 1].all()
    return flags


def _stretch(kind: str, first: int, last: int, heights: Array) -> Stretch:
    start, end = run_ends(first, last, len(heights))
    return Stretch(kind, start, end, float(heights[first : last + 1].max()))
