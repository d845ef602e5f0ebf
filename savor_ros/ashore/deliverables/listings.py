"""The event list, the five-point listing and the cross profiles of one pipe, as columns."""

from collections.abc import Sequence

import numpy as np

from savor_ros.ashore.clock import utc
from savor_ros.ashore.deliverables.chart import SurveyChart
from savor_ros.ashore.deliverables.reviewing import SPANS_AND_COVERS, ListedEvent
from savor_ros.ashore.deliverables.tables import Columns, position_columns
from savor_ros.ashore.findings.cross_profiles import OFFSETS, CrossProfiles
from savor_ros.ashore.findings.lines import STEP
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.ashore.findings.tolerance import BOUNDS
from savor_ros.core.geometry import Array

_SEABED = "mean_left", "near_left", "near_right", "mean_right"
_LEAST_ADVANCE = 0.8  # m of KP for each metre of pipe; with less, the pipe crosses the route


def event_columns(chart: SurveyChart, pipe: Pipe, events: Sequence[ListedEvent]) -> Columns:
    """What and where the events of one pipe are."""
    stretches = [event.stretch for event in events]
    kind = np.array([one.kind for one in stretches], str)
    figures = [(one.start, one.end, one.height) for one in stretches]
    start, end, height = np.array(figures, float).reshape(-1, 3).T
    per_diameter = np.where(kind == "free span", 1 / pipe.diameter, np.nan)
    is_seen = np.pad(np.isfinite(pipe.gap), 1)
    beyond = np.rint([start / STEP - 0.6, end / STEP + 0.6]).astype(int) + 1
    is_cut = ~is_seen.take(beyond, mode="clip").all(axis=0) & np.isin(kind, SPANS_AND_COVERS)
    remarks = [
        "; ".join(filter(None, (one.remark, "an end was not seen, so it may be longer" * cut)))
        for one, cut in zip(stretches, is_cut.tolist(), strict=True)
    ]
    return {
        "kind": kind,
        **chart.stretch_columns(pipe, start, end),
        "length": end - start,
        "gap_or_cover": height,
        "length_over_diameter": (end - start) * per_diameter,
        "gap_over_diameter": height * per_diameter,
        "remark": np.array(remarks, str),
    }


def judgement_columns(chart: SurveyChart, events: Sequence[ListedEvent]) -> Columns:
    """When the vehicle passed each event, how sure the software was, and who decided what."""
    times = np.array([event.time for event in events], float)
    words = {
        "decided_by": ["reviewer" if event.action else "software" for event in events],
        "decision": [event.action or "to review" * event.is_open for event in events],
        "found_as": [event.found_as for event in events],
        "reviewer": [e.decision.reviewer if e.decision else "" for e in events],
        "comment": [e.decision.comment if e.decision else "" for e in events],
    }
    return {
        "time": times,
        "utc": np.array([*map(utc, times.tolist())], str),
        "elapsed": times - chart.dive.track.trajectory.times[0],
        "confidence": np.array([event.stretch.confidence for event in events], float),
        **{name: np.array(cells, str) for name, cells in words.items()},
    }


def listing_distances(chart: SurveyChart, pipe: Pipe) -> Array:
    """The distances along the pipe at which KP is a whole number of metres.

    A pipe that crosses the route is listed at each metre of its own length instead.
    """
    chainage = np.maximum.accumulate(1000 * chart.located(pipe.centre)["kp"])
    if np.ptp(chainage) < _LEAST_ADVANCE * pipe.distance[-1]:
        chainage = pipe.distance
    return np.interp(np.arange(np.ceil(chainage[0]), chainage[-1]), chainage, pipe.distance)


def five_point_columns(
    chart: SurveyChart, pipe: Pipe, profiles: CrossProfiles, grounds: Columns
) -> Columns:
    """`grounds` are the columns that say what the state of each station rests on."""
    distance, stations = profiles.distance, chart.pipe_columns(pipe)
    top = pipe.at(distance, pipe.top)
    depths, depth = _depth(chart, profiles.seabed_heights), _depth(chart, top[:, 2])
    near = np.where(np.isnan(depths[:, 1:3]), depths[:, 2:0:-1], depths[:, 1:3]).mean(axis=1)
    # A slice that touches an event is part of it.
    neighbours = pipe.station_at(np.add.outer([-STEP / 2, STEP / 2], distance))
    states = np.array(pipe.states)
    station = np.where(states[neighbours[0]] == "resting", neighbours[1], neighbours[0])
    return {
        **chart.located(top),
        "pipe_distance": distance,
        "log_distance": chart.log_at(top),
        **position_columns(top, chart.place),
        "depth_top": depth,
        **{f"depth_{name}": depths[:, index] for index, name in enumerate(_SEABED)},
        **{f"offset_{name}": profiles.seabed_offsets[:, i] for i, name in enumerate(_SEABED)},
        "top_over_bed": near - depth,
        "state": states[station],
        **{name: np.interp(distance, pipe.distance, stations[name]) for name in BOUNDS},
        **{name: values[station] for name, values in grounds.items()},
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
