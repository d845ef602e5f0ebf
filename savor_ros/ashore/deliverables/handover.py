"""What a client gets about the pipe: its tables, events and stills, and the verdict on them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from savor_ros.ashore.deliverables import listings, tables
from savor_ros.ashore.deliverables.bounds import bounds_figures, tolerance_figures
from savor_ros.ashore.deliverables.chart import SurveyChart, where
from savor_ros.ashore.deliverables.comparison import DiveComparison
from savor_ros.ashore.deliverables.gridding import Gridded
from savor_ros.ashore.deliverables.routing import route_notes, route_warnings
from savor_ros.ashore.deliverables.stills import still
from savor_ros.ashore.deliverables.tables import Columns
from savor_ros.ashore.findings.cross_profiles import CrossProfiles, cross_profiles
from savor_ros.ashore.findings.joints import Joints, find_joints
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.ashore.findings.tolerance import BOUNDS, Tolerance

STILLS = "event_stills"
PIPE_FILES = "pipe.csv", "spans.csv", "events.csv", "five_point.csv", "cross_profiles.csv"

_SPAN_COLUMNS = "kp_start", "kp_end", "dcc", "length_over_diameter", "gap_over_diameter", *BOUNDS


@dataclass(eq=False)
class PipeHandover:
    chart: SurveyChart
    pipes: list[Pipe]  # in the map's frame
    comparison: DiveComparison | None
    events: Columns = field(default_factory=dict)
    five_point: Columns = field(default_factory=dict)
    profiles: list[CrossProfiles] = field(default_factory=list)  # of each pipe
    figures: dict[str, Any] = field(default_factory=dict)  # for summary.json
    warnings: list[str] = field(default_factory=list)  # they lead the verdict, and cost the grade
    sentences: list[str] = field(default_factory=list)


def hand_over(
    chart: SurveyChart,
    ground: Gridded,
    staged: Path,
    tolerance: Tolerance | None,
    comparison: DiveComparison | None,
) -> PipeHandover:
    """Write the tables and the stills to `staged`, and give what the report says about them."""
    pipes = [chart.in_map(pipe) for pipe in ground.pipes]
    handover = PipeHandover(chart, pipes, comparison)
    track, frame = chart.dive.track, chart.dive.frame
    tables.write_track(staged / "track.csv", track, frame, chart.place, chart.track_columns)
    if pipes:
        stations = [chart.pipe_columns(pipe) for pipe in pipes]
        tables.write_pipes(staged / "pipe.csv", pipes, track, chart.place, stations)
        _list_events(handover, ground, staged)
    if chart.route:
        _list_by_kp(handover, ground, staged)
    handover.figures["bounds"], sentence = bounds_figures(chart, pipes)
    handover.sentences.append(sentence)
    if tolerance:
        handover.figures["tolerance"], sentence = tolerance_figures(chart, pipes, tolerance)
        handover.sentences.append(sentence)
    if comparison:
        handover.figures["comparison"] = comparison.figures
        handover.sentences += comparison.sentences
    return handover


def _list_events(handover: PipeHandover, ground: Gridded, staged: Path) -> None:
    chart, pipes = handover.chart, handover.pipes
    joints = [find_joints(pipe, ground.rasters.colours) for pipe in ground.pipes]
    events = tables.joined(
        [listings.event_columns(chart, *both) for both in zip(pipes, joints, strict=True)]
    )
    is_stretch = events["kind"] != listings.JOINT
    more = {name: events[name][is_stretch] for name in _SPAN_COLUMNS if name in events}
    tables.write_stretches(staged / "spans.csv", pipes, chart.dive.track, more)

    keys = [events["kp_start"]] if chart.route else [events["pipe_start"], events["pipe"]]
    order = np.lexsort(keys)
    events = {"event": np.arange(len(order)) + 1} | {k: v[order] for k, v in events.items()}
    names = [_write_still(row, ground, staged) for row in tables.rows_of(events)]
    handover.events = events | {"still": np.array(names, str)}
    tables.write_columns(staged / "events.csv", handover.events)
    handover.figures["events"] = tables.rows_of(handover.events)
    handover.sentences += [_joint_sentence(one, chart) for one in joints]


def _write_still(event: dict[str, Any], ground: Gridded, staged: Path) -> str:
    pipe = ground.pipes[event["pipe"] - 1]
    if not (jpeg := still(ground.rasters, pipe, event["pipe_start"], event["pipe_end"])):
        return ""
    name = f"{STILLS}/event-{event['event']:04d}.jpg"
    (staged / STILLS).mkdir(exist_ok=True)
    (staged / name).write_bytes(jpeg)
    return name


def _list_by_kp(handover: PipeHandover, ground: Gridded, staged: Path) -> None:
    chart, five_points, points = handover.chart, [], []
    for pipe, in_grid in zip(handover.pipes, ground.pipes, strict=True):
        distances = listings.listing_distances(chart, pipe)
        handover.profiles.append(cross_profiles(in_grid, distances, ground.ground_within))
        five_points.append(listings.five_point_columns(chart, pipe, handover.profiles[-1]))
        points.append(listings.profile_columns(chart, five_points[-1], handover.profiles[-1]))
    handover.figures["route"] = passed = chart.passed(slice(None))
    if five_points:
        handover.five_point = tables.joined(five_points)
        tables.write_columns(staged / "five_point.csv", handover.five_point)
        tables.write_columns(staged / "cross_profiles.csv", tables.joined(points))
        dcc = five_points[0]["dcc"]
        found = f"the pipe at a DCC of {dcc.min():+.2f} to {dcc.max():+.2f} m"
    else:
        found = "no pipe to list in five_point.csv"
    handover.warnings += route_warnings(chart, handover.pipes)
    handover.sentences += [f"The dive covers {where(passed)}, with {found}.", *route_notes(chart)]


def _joint_sentence(joints: Joints, chart: SurveyChart) -> str:
    if not chart.dive.has_colour:
        return "Field joints were not sought, since there is no mosaic."
    if not (count := len(joints.bands)):
        return "No field joint shows in the mosaic."
    found = f"{count} field joint{'s show' if count > 1 else ' shows'} in the mosaic"
    if joints.spacing is None:
        return f"{found}, with no regular spacing to confirm {'them' if count > 1 else 'it'}."
    return f"{found}, at a spacing of {joints.spacing:.2f} m."
