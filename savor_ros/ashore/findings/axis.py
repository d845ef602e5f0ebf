"""Follows a pipe's crown station by station, and carries its axis on where it is hidden."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import diags, identity
from scipy.sparse.linalg import spsolve

from savor_ros.ashore.findings.lines import STEP, Line
from savor_ros.ashore.findings.slicing import GroundSlicer
from savor_ros.core.arrays import runs, upper_median
from savor_ros.core.geometry import Array
from savor_ros.onboard.pipe.cylinder import Crown, along, fit_crown
from savor_ros.onboard.pipe.sections import RIDER_CLEARANCE

_BESIDE = 0.35  # m from the pipe's side, of the ground that its crown must stand out of
_LEAST_EXPOSED = 0.03  # m; a lower crown is lost among ripples
_WIDTH = 0.6  # the share of the diameter that must be bare, where so much stands out of the bed
_ROUNDNESS = 0.55, 1.7  # a flat bed has 0, and a mattress over the pipe under a half
_GATE = 0.08  # m between a crown and where it was expected
_DIVE = 0.2  # m that it may lie lower, as it dips; what lies higher is a cover
_MOST_KINK = 0.25  # by which its slope may differ from what was expected
_LEAST_RUN = 3  # stations in a row; a boulder can pass for a pipe at fewer
_MOST_MISSED = 4  # stations in a row, across which the crown is still followed
_MEMORY = 6  # stations from which the next is predicted
_TAIL = 8  # stations by which a pipe that goes under cover for good is carried on
_SMOOTHING = 4.0, 1.0  # stations over which the axis is smoothed, in plan and in height
_LEVELLING = 16.0  # stations within which a pipe that dips under cover levels out


@dataclass(frozen=True, eq=False)
class PipeAxis:
    centres: Array  # (N, 3), STEP apart
    headings: Array
    is_bare: Array  # the crown was fitted here; elsewhere the centre is interpolated


def follow(line: Line, ground: GroundSlicer) -> PipeAxis:
    """The axis of the pipe that a line marks. It is that line if the crown shows nowhere."""
    slopes = np.gradient(line.stations[:, 2], STEP)
    found = [
        _sighting(ground, line, *guess)
        for guess in zip(line.stations, line.headings, slopes, strict=True)
    ]
    seeds = [run for run in runs([one is not None for one in found]) if _is_long(run)]
    seen = {i: at for a, b in seeds for i in range(a, b + 1) if (at := found[i]) is not None}
    if not seen:
        return PipeAxis(line.stations, line.headings, np.zeros(len(found), bool))
    for first, last in seeds:
        _grow(seen, last, 1, line, ground)
        _grow(seen, first, -1, line, ground)

    index = np.array(sorted(seen)) - min(seen) + _TAIL
    is_bare = np.isin(np.arange(index[-1] + _TAIL + 1), index)
    centres = np.zeros((len(is_bare), 3))
    centres[index] = [seen[station] for station in sorted(seen)]
    plan = _spline(centres[:, :2], is_bare, _SMOOTHING[0])
    height = _spline(centres[:, 2:], is_bare, _SMOOTHING[1], _LEVELLING)
    centres[~is_bare] = np.hstack([plan, height])[~is_bare]
    east, north = np.gradient(plan, axis=0).T
    return PipeAxis(centres, np.arctan2(north, east), is_bare)


def surface_over(points: Array, line: Line) -> float:
    """The height of whatever is uppermost over the axis, in a slice about that axis.

    A line that is strapped on top is no cover, so the height is then taken just beside it.
    """
    outward = np.abs(points[:, 1]) - _lane(line)
    over = points[(outward >= 0) & (outward < max(0.2 * line.radius, 0.04)), 2]
    return upper_median(over) if len(over) else np.nan


def _slope_of_top(points: Array, line: Line, expected: float) -> float:
    """The slope along the pipe of the returns near its top."""
    x, y, z = points[np.abs(points[:, 1]) < _lane(line) + 0.4 * line.radius].T
    z = z - np.sqrt(np.maximum(line.radius**2 - y**2, 0))
    behind, ahead = x < 0, x >= 0
    if min(behind.sum(), ahead.sum()) < 3:
        return expected
    run, rise = (upper_median(part[ahead]) - upper_median(part[behind]) for part in (x, z))
    return float(np.clip(rise / max(run, STEP / 4), expected - _MOST_KINK, expected + _MOST_KINK))


def _sag(line: Line) -> float:
    """How far `surface_over` a bare pipe lies below its top."""
    return line.radius - np.sqrt(max(line.radius**2 - (_lane(line) + 0.1 * line.radius) ** 2, 0))


def _lane(line: Line) -> float:
    """How far from the axis the pipe's own crown begins to show."""
    return line.rider + RIDER_CLEARANCE if line.rider else 0.0


def _is_long(run: tuple[int, int]) -> bool:
    return run[1] - run[0] + 1 >= _LEAST_RUN


def _grow(seen: dict[int, Array], start: int, way: int, line: Line, ground: GroundSlicer) -> None:
    """Add the stations beyond `start` at which the crown goes on, however it dips or turns."""
    last = start
    for station in itertools.count(start + way, way):
        if station in seen or abs(station - last) > _MOST_MISSED + 1:
            return
        behind = [i for i in range(last, last - way * _MEMORY, -way) if i in seen]
        if len(behind) < 2:
            return
        step = np.polyfit(behind, [seen[i] for i in behind], 1)[0]
        step[2] = (seen[last][2] - seen[behind[1]][2]) / (
            last - behind[1]
        )  # it dips more sharply than it turns
        step *= STEP / np.linalg.norm(step)
        guess, heading = seen[last] + (station - last) * step, np.arctan2(step[1], step[0])
        # A pipe that closes on itself would be followed for ever.
        if not 0 <= station < len(line.stations) and _meets(guess, seen, station):
            return
        found = _sighting(ground, line, guess, heading, step[2] / np.hypot(*step[:2]))
        if found is not None:
            seen[station], last = found, station


def _meets(place: Array, seen: dict[int, Array], station: int) -> bool:
    """Whether the far end of the pipe lies here."""
    far_end = seen[max(seen) if station < 0 else min(seen)]
    return bool(np.linalg.norm(place - far_end) < STEP)


def _sighting(
    ground: GroundSlicer, line: Line, guess: Array, heading: float, slope: float
) -> Array | None:
    """The centre of the pipe near the guess, if its crown is bare there."""
    radius = line.radius
    points = ground.across(guess, heading, radius + _BESIDE)
    points = points[np.abs(points[:, 1]) >= _lane(line)]
    points[:, 2] -= _slope_of_top(points, line, slope) * points[:, 0]
    top = surface_over(points, line) + _sag(line)
    if not -_DIVE < top - radius < 2 * _GATE:
        return None
    sides = [points[side * points[:, 1] > radius, 2] for side in (1, -1)]
    levels = [upper_median(side) for side in sides if len(side)]
    # One side may be a second line, so the lower tells how far the crown stands out.
    exposed = min(top - min(levels, default=-np.inf), radius)
    if exposed < _LEAST_EXPOSED:
        return None
    chord = np.sqrt(exposed * (2 * radius - exposed)) / radius
    cap = points[np.abs(points[:, 1]) < chord * radius + 0.02]
    crown = fit_crown(cap, Crown(0, top - radius, radius), unknowns=2)
    if crown is None or abs(crown.y) > _GATE or not -_DIVE < crown.z < _GATE:
        return None
    width = min(chord, _WIDTH + _lane(line) / radius / 2)
    if crown.misfit(points, width) > 1.5 * line.misfit + 0.005:
        return None
    if not _ROUNDNESS[0] < crown.roundness(points, min(chord, max(width, 0.8))) < _ROUNDNESS[1]:
        return None
    return guess + along(np.array([0, crown.y, crown.z]), np.zeros(3), -heading)


def _spline(values: Array, is_known: Array, smoothing: float, levelling: float = np.inf) -> Array:
    """The curve through the known rows of `values` that bends least, as a stiff pipe does.

    It is under tension, so that a slope at the edge of a gap dies away over `levelling` rows.
    """
    rows = identity(len(values), format="csr")
    slopes = rows[1:] - rows[:-1]
    bends = slopes[1:] - slopes[:-1]
    stiffness = smoothing**4 * (bends.T @ bends + slopes.T @ slopes / levelling**2)
    mean = values[is_known].mean(axis=0)
    system = (diags(is_known.astype(float)) + stiffness).tocsc()
    return mean + spsolve(system, (values - mean) * is_known[:, None]).reshape(values.shape)
