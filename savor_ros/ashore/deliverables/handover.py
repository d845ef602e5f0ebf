"""What a client gets about the pipe: its tables, events and stills, and the verdict on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from savor_ros.ashore.deliverables import listings, tables, verdicts
from savor_ros.ashore.deliverables.bounds import bounds_figures, tolerance_figures
from savor_ros.ashore.deliverables.chart import SurveyChart, where
from savor_ros.ashore.deliverables.comparison import DiveComparison
from savor_ros.ashore.deliverables.gridding import Gridded
from savor_ros.ashore.deliverables.reviewing import JOINT, SPANS_AND_COVERS, Review
from savor_ros.ashore.deliverables.routing import route_notes, route_warnings
from savor_ros.ashore.deliverables.stills import still
from savor_ros.ashore.deliverables.tables import Columns
from savor_ros.ashore.findings.cross_profiles import CrossProfiles, cross_profiles
from savor_ros.ashore.findings.joints import Joints, find_joints
from savor_ros.ashore.findings.profile import Pipe, Stretch
from savor_ros.ashore.findings.tolerance import BOUNDS, Tolerance
from savor_ros.ashore.importing.review import EventKey, ReviewFile
from savor_ros.core.geometry import Array

STILLS = "event_stills"
PIPE_FILES = "pipe.csv", "spans.csv", "events.csv", "five_point.csv", "cross_profiles.csv"

_SPAN_COLUMNS = "kp_start", "kp_end", "dcc", "length_over_diameter", "gap_over_diameter", *BOUNDS


@dataclass(eq=False)
class PipeHandover:
    chart: SurveyChart
    pipes: list[Pipe]  # in the map's frame, as they stand after the review
    comparison: DiveComparison | None
    events: Columns = field(default_factory=dict)
    five_point: Columns = field(default_factory=dict)
    profiles: list[CrossProfiles] = field(default_factory=list)  # of each pipe
    figures: dict[str, Any] = field(default_factory=dict)  # for summary.json
    warnings: list[str] = field(default_factory=list)  # they lead the verdict, and cost the grade
    sentences: list[str] = field(default_factory=list)
    grounds: list[Columns] = field(default_factory=list)  # what each station's state rests on
    unreviewed: list[dict[str, str]] = field(default_factory=list)  # rows for a new review file


def hand_over(
    chart: SurveyChart,
    ground: Gridded,
    staged: Path,
    tolerance: Tolerance | None,
    comparison: DiveComparison | None,
    reviews: Sequence[ReviewFile] = (),
) -> PipeHandover:
    """Write the tables and the stills to `staged`, and give what the report says about them."""
    joints = [find_joints(pipe, ground.rasters.colours) for pipe in ground.pipes]
    review = _reviewed(chart, ground, joints, reviews)
    handover = PipeHandover(chart, pipes := [], comparison)
    for pipe, deciders in map(review.reviewed_pipe, range(len(review.pipes))):
        pipes.append(pipe)
        handover.grounds.append({"evidence": np.array(pipe.evidence), "decided_by": deciders})
    track, frame = chart.dive.track, chart.dive.frame
    tables.write_track(staged / "track.csv", track, frame, chart.place, chart.track_columns)
    if pipes:
        stations = [
            chart.pipe_columns(pipe) | more
            for pipe, more in zip(pipes, handover.grounds, strict=True)
        ]
        tables.write_pipes(staged / "pipe.csv", pipes, track, chart.place, stations)
        _list_events(handover, review, ground, staged)
        handover.sentences += [verdicts.joint_sentence(review, *both) for both in enumerate(joints)]
    if pipes or reviews:
        handover.figures["review"] = figures = verdicts.review_figures(review, reviews)
        handover.warnings += verdicts.review_warnings(review, handover.figures.get("events", ()))
        handover.sentences += verdicts.review_sentences(review, figures)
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


def _reviewed(
    chart: SurveyChart, ground: Gridded, joints: Sequence[Joints], files: Sequence[ReviewFile]
) -> Review:
    review = Review(chart, [chart.in_map(pipe) for pipe in ground.pipes])
    for index, (pipe, found) in enumerate(zip(review.pipes, joints, strict=True)):
        review.find(index, [*pipe.stretches, *map(_as_event, found.bands)])
    review.apply([row for file in files for row in file.rows])
    return review


def _as_event(band: Array) -> Stretch:
    middle, half = float(band["distance"]), float(band["width"]) / 2
    return Stretch(JOINT, middle - half, middle + half, np.nan, float(band["confidence"]))


def _list_events(handover: PipeHandover, review: Review, ground: Gridded, staged: Path) -> None:
    chart, pipes = handover.chart, handover.pipes
    events = sorted(review.events, key=lambda event: (event.pipe, event.stretch.start))
    places = tables.joined(
        [
            listings.event_columns(chart, pipe, [event for event in events if event.pipe == index])
            for index, pipe in enumerate(pipes)
        ]
    )
    judgements = listings.judgement_columns(chart, events)
    is_span = np.isin(places["kind"], SPANS_AND_COVERS)
    more = {name: places[name] for name in _SPAN_COLUMNS if name in places} | judgements
    spans = [
        replace(pipe, stretches=[one for one in pipe.stretches if one.kind in SPANS_AND_COVERS])
        for pipe in pipes
    ]
    tables.write_stretches(staged / "spans.csv", spans, chart.dive.track, _picked(more, is_span))

    order = np.argsort(places["kp_start"], kind="stable") if chart.route else np.arange(len(events))
    listed = {"event": np.arange(len(order)) + 1} | _picked(places, order)
    names = [_write_still(row, ground, staged) for row in tables.rows_of(listed)]
    handover.events = listed | {"still": np.array(names, str)} | _picked(judgements, order)
    tables.write_columns(staged / "events.csv", handover.events)
    handover.figures["events"] = rows = tables.rows_of(handover.events)
    handover.unreviewed = [
        _starter_row(row, review.key(events[index], row["event"]))
        for row, index in zip(rows, order, strict=True)
        if events[index].decision is None
    ]


def _picked(columns: Columns, rows: Array) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def _starter_row(event: dict[str, Any], key: EventKey) -> dict[str, str]:
    decimals = {"elapsed": 1, "kp": 5, "length": 2, "confidence": 2}
    row = {name: str(event[name]) for name in ("event", "kind", "utc", "pipe", "remark")}
    row |= {name: f"{event[name]:.{n}f}" for name, n in decimals.items() if name in event}
    return row | {"key": str(key)}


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
    for pipe, in_grid, grounds in zip(handover.pipes, ground.pipes, handover.grounds, strict=True):
        distances = listings.listing_distances(chart, pipe)
        handover.profiles.append(cross_profiles(in_grid, distances, ground.ground_within))
        five_points.append(listings.five_point_columns(chart, pipe, handover.profiles[-1], grounds))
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
