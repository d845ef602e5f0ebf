"""The event list, the five-point listing and the cross profiles of one pipe, as columns."""

import numpy as np

from savor_ros.ashore.deliverables.chart import SurveyChart
from savor_ros.ashore.deliverables.tables import Columns, position_columns
from savor_ros.ashore.findings.cross_profiles import OFFSETS, CrossProfiles
from savor_ros.ashore.findings.joints import Joints
from savor_ros.ashore.findings.lines import STEP
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.ashore.findings.tolerance import BOUNDS
from savor_ros.core.geometry import Array

JOINT = "field joint"
_SEABED = "mean_left", "near_left", "near_right", "mean_right"
_LEAST_ADVANCE = 0.8  # m of KP for each metre of pipe; with less, the pipe crosses the route


def event_columns(chart: SurveyChart, pipe: Pipe, joints: Joints) -> Columns:
    """The pipe's stretches in their order, and then its field joints."""
    rows = [(one.kind, one.start, one.end, one.height) for one in pipe.stretches]
    rows += [(JOINT, at - width / 2, at + width / 2, np.nan) for at, width, _, _ in joints.bands]
    kind = np.array([row[0] for row in rows], str)
    start, end, height = np.array([row[1:] for row in rows], float).reshape(-1, 3).T
    per_diameter = np.where(kind == "free span", 1 / pipe.diameter, np.nan)
    is_seen = np.pad(np.isfinite(pipe.gap), 1)
    beyond = np.rint([start / STEP - 0.6, end / STEP + 0.6]).astype(int) + 1
    is_cut = ~is_seen.take(beyond, mode="clip").all(axis=0) & (kind != JOINT)
    return {
        "kind": kind,
        **chart.stretch_columns(pipe, start, end),
        "length": end - start,
        "gap_or_cover": height,
        "length_over_diameter": (end - start) * per_diameter,
        "gap_over_diameter": height * per_diameter,
        "remark": np.where(is_cut, "an end was not seen, so it may be longer", ""),
    }


def listing_distances(chart: SurveyChart, pipe: Pipe) -> Array:
    """The distances along the pipe at which KP is a whole number of metres.

    A pipe that crosses the route is listed at each metre of its own length instead.
    """
    chainage = np.maximum.accumulate(1000 * chart.located(pipe.centre)["kp"])
    if np.ptp(chainage) < _LEAST_ADVANCE * pipe.distance[-1]:
        chainage = pipe.distance
    return np.interp(np.arange(np.ceil(chainage[0]), chainage[-1]), chainage, pipe.distance)


def five_point_columns(chart: SurveyChart, pipe: Pipe, profiles: CrossProfiles) -> Columns:
    distance, stations = profiles.distance, chart.pipe_columns(pipe)
    top = pipe.at(distance, pipe.top)
    depths, depth = _depth(chart, profiles.seabed_heights), _depth(chart, top[:, 2])
    near = np.where(np.isnan(depths[:, 1:3]), depths[:, 2:0:-1], depths[:, 1:3]).mean(axis=1)
    # A slice that touches an event is part of it.
    neighbours = pipe.station_at(np.add.outer([-STEP / 2, STEP / 2], distance))
    behind, ahead = np.array(pipe.states)[neighbours]
    return {
        **chart.located(top),
        "pipe_distance": distance,
        "log_distance": chart.log_at(top),
        **position_columns(top, chart.place),
        "depth_top": depth,
        **{f"depth_{name}": depths[:, index] for index, name in enumerate(_SEABED)},
        **{f"offset_{name}": profiles.seabed_offsets[:, i] for i, name in enumerate(_SEABED)},
        "top_over_bed": near - depth,
        "state": np.where(behind == "resting", ahead, behind),
        **{name: np.interp(distance, pipe.distance, stations[name]) for name in BOUNDS},
    }


def profile_columns(chart: SurveyChart, listing: Columns, profiles: CrossProfiles) -> Columns:
    """A row for each swept bin of each profile, with the bounds of that profile's listing."""
    row, column = np.nonzero(np.isfinite(profiles.heights))
    return {
        "kp": listing["kp"][row],
        "dcc": listing["dcc"][row] + OFFSETS[column],
        "offset": OFFSETS[column],
        "depth": _depth(chart, profiles.heights[row, column]),
        **{name: listing[name][row] for name in BOUNDS},
    }


def _depth(chart: SurveyChart, z: Array) -> Array:
    return -(z + chart.place.offset[2])
