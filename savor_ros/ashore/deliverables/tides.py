"""Reduces a dive's depths to a datum by a table of tides."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from savor_ros.ashore.clock import utc
from savor_ros.ashore.deliverables.chart import SurveyChart
from savor_ros.ashore.importing.tide import TideTable
from savor_ros.core.errors import InputError
from savor_ros.core.faults import kinds
from savor_ros.core.geometry import Array, transform
from savor_ros.store.dive import StoredDive
from savor_ros.store.tables import StoredGraph

_LONGEST_GAP = 3700.0  # s: an hourly table will do, but not one of high and low waters
_STEP = 10.0  # s between the heights that are applied, in which no tide bends by a millimetre
_ZONES = np.arange(-12, 14.5, 0.5)  # hours by which the world's clocks are ahead of UTC
_PASCALS_A_METRE = 1025 * 9.81  # of sea water; it only has to tell a share of the tide
_FIRST_POSES, _SUBMERGED = 5, 0.5  # m, which no vehicle descends within so few poses
_STILL = 1e-3  # m of tide in a whole dive that make no difference


@dataclass(frozen=True, eq=False)
class Reduction:
    dive: StoredDive  # its z counts from the datum as it did from the sea's surface
    datum: str
    figures: dict[str, Any]  # for summary.json
    sentence: str


def reduced(chart: SurveyChart, table: TideTable, datum: str | None = None) -> Reduction:
    """The dive with each pose and each point raised by the tide at its own time."""
    dive, stamps = chart.dive, chart.dive.track.trajectory.times
    if not knows_the_surface(chart):
        raise InputError(
            "--tide needs depths below the sea's surface, and this dive's count from its start; "
            "refine it by fixes with depths, or give the start's --depth, with --origin if unplaced"
        )
    times = np.linspace(stamps.min(), stamps.max(), int(np.ptp(stamps) / _STEP) + 2)
    heights = _heights(table, times, chart)
    # A typed depth holds at the start. Fixes and the pressure set the mean depth of the dive.
    level = heights.mean() if _has_measured_depth(chart) else heights[0]
    rises = level + _share_followed(chart, times, heights) * (heights - level)
    datum = datum or f"the datum of {table.path.name}"
    figures = {"file": table.path, "datum": datum, "least": rises.min(), "most": rises.max()}
    sentence = (
        f"All depths are reduced to {datum}, by a tide of {rises.min():.2f} to {rises.max():.2f} m"
        + ("" if table.has_zone else f", taking the times in {table.path.name} as UTC")
        + ". The bounds leave out any error of that tide."
    )
    return Reduction(dive.raised(times, rises), datum, figures, sentence)


def knows_the_surface(chart: SurveyChart) -> bool:
    """Whether the depths count from the sea's surface, and not from the start of the dive."""
    return _has_measured_depth(chart) or bool(chart.place.offset[2])


def _has_measured_depth(chart: SurveyChart) -> bool:
    dive = chart.dive
    if dive.is_placed:
        return all(fault.code != kinds.NO_DEPTH.code for fault in dive.faults)
    # The preset `dvl` takes z from the pressure if it has any, and otherwise starts at zero.
    first_z = np.median(dive.track.records["position"][:_FIRST_POSES, 2])
    return bool(dive.recorded_settings.navigation.dvl and first_z < -_SUBMERGED)


def _heights(table: TideTable, times: Array, chart: SurveyChart) -> Array:
    """The tide at these times. A straight line would cut the peaks of an hourly table short."""
    first, last = table.times[[0, -1]]
    if times[0] < first or times[-1] > last:
        raise InputError(
            f"the tides in {table.path} run from {utc(first)} to {utc(last)}, but the dive from "
            f"{utc(times[0])} to {utc(times[-1])}; {_likely_zone(table, times, chart)}"
        )
    runs = np.split(
        np.arange(len(table.times)), np.flatnonzero(np.diff(table.times) > _LONGEST_GAP) + 1
    )
    run = next(rows for rows in runs if table.times[rows[-1]] >= times[0])
    if table.times[run[0]] > times[0] or table.times[run[-1]] < times[-1] or len(run) < 2:
        before = run[0] - 1 if table.times[run[0]] > times[0] else run[-1]
        gap = " to ".join(map(utc, table.times[before : before + 2]))
        raise InputError(
            f"{table.path} has no tide from {gap}, during the dive; give a height for each hour"
        )
    return np.asarray(CubicSpline(table.times[run] - first, table.heights[run])(times - first))


def _likely_zone(table: TideTable, times: Array, chart: SurveyChart) -> str:
    """The end of a message: the time zone in which the table would cover the dive, if any."""
    least, most = (table.times[[0, -1]] - times[[0, -1]]) / 3600
    fitting = _ZONES[(least <= _ZONES) & (most >= _ZONES)]
    if (fitting % 1 == 0).any():
        fitting = fitting[fitting % 1 == 0]
    if not len(fitting):
        return "give a table that covers the whole dive"
    origin = chart.place.origin
    guess = (origin.longitude_deg + 180) % 360 / 15 - 12 if origin else (least + most) / 2
    likeliest, *ends = map(_zone, (fitting[np.abs(fitting - guess).argmin()], *fitting[[0, -1]]))
    others = f" (any zone from {ends[0]} to {ends[1]} would fit)" * (len(fitting) > 1)
    if table.has_zone:
        return f"give a table that covers it, or see if this one is in truth in {likeliest}{others}"
    return (
        f"if the table is in local time, it is likely {likeliest}{others}: head its times "
        f"'time ({likeliest})'. Otherwise give a table that covers the dive"
    )


def _zone(hours: float) -> str:
    return f"UTC{'-' if hours < 0 else '+'}{int(abs(hours)):02d}:{round(abs(hours) % 1 * 60):02d}"


def _share_followed(chart: SurveyChart, times: Array, heights: Array) -> float:
    """How much of the tide's change during the dive has got into the track's z, from 0 to 1.

    A track that goes by the pressure sinks as the tide rises. One that goes by the camera and the
    sonar stays with the seabed, and would be bent by taking the tide out. Most lie between, and
    the stored pressures show where.
    """
    dive = chart.dive
    read = StoredGraph(dive.segment).pressures
    tide = np.interp(read["time"], times, heights)
    if len(read) and np.ptp(tide) > _STILL:
        sensor = transform(dive.track.trajectory.at(read["time"]), read["lever"])[:, 2]
        surface = sensor + read["pressure"] / _PASCALS_A_METRE
        return float(np.clip(1 - np.polyfit(tide, surface, 1)[0], 0, 1))
    has_pressure = dive.rig is not None and "pressure" in dive.rig.aids
    return float(has_pressure or _has_measured_depth(chart))
