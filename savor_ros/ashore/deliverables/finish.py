"""What every run's folder gets: trajectory.tum, cloud.ply, summary.json and report.html."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from savor_ros.ashore.deliverables.chart import SurveyChart
from savor_ros.ashore.deliverables.handover import PipeHandover
from savor_ros.ashore.deliverables.placing import own_place
from savor_ros.ashore.deliverables.ply import vertices, write_ply
from savor_ros.ashore.evaluation.accuracy import Evaluation, evaluate
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.ashore.importing.tum import write_tum
from savor_ros.ashore.report.preview import CLOUD_SAMPLE, SWATH_SAMPLE, Sample, make_preview
from savor_ros.ashore.report.report import write_report
from savor_ros.ashore.report.summary import json_ready, summarise
from savor_ros.ashore.report.title import title_figures
from savor_ros.ashore.showing import Show, quietly
from savor_ros.core.errors import InputError
from savor_ros.core.faults.fault import Fault
from savor_ros.core.faults.ledger import in_order, sentences
from savor_ros.core.trajectory import Trajectory
from savor_ros.store import formats
from savor_ros.store.atomic import write_atomically
from savor_ros.store.dive import StoredDive, chosen_segment, recorded_segments

FILES = ("trajectory.tum", "cloud.ply", "summary.json", "report.html")


def finish_run(
    directory: Path,
    truth: Trajectory | None = None,
    facts: Mapping[str, Any] | None = None,
    progress: Show | None = None,
    segment: int | None = None,
    is_live: bool = False,
) -> dict[str, Any]:
    """Write the newest segment out, or the one of this number, and give its summary.

    `facts` join the summary; their "notes" are sentences for the verdict, and their "faults" are
    records of faults beside the stored ones. Both they and the truth are kept with the segment,
    for a later export. `is_live` says that the node which records the dive asks for this, so that
    a segment that is still growing was not cut off.
    """
    dive = StoredDive(chosen_segment(recorded_segments(directory), segment))
    dive.is_finished |= is_live
    cloud, swath = Sample(CLOUD_SAMPLE, dive.cloud_size), Sample(SWATH_SAMPLE, dive.swath_size)
    facts = json_ready(facts or {})
    with writing_to(directory):
        parts = (progress or quietly)(dive.cloud(), "Writing the cloud", dive.tile_count)
        points = write_ply(directory / "cloud.ply", (vertices(*p) for p in cloud.passing(parts)))
        for part in dive.swath():
            swath.add(*part)
        if truth is not None:
            write_tum(dive.segment / formats.TRUTH, truth)
        if facts:
            write_atomically(dive.segment / formats.FACTS, json.dumps(facts, indent=1) + "\n")
        return conclude(directory, dive, points, (cloud, swath), truth, {**facts, "files": FILES})


def conclude(
    directory: Path,
    dive: StoredDive,
    points: int,
    samples: tuple[Sample, Sample],
    truth: Trajectory | None,
    facts: Mapping[str, Any],
    pipes: Sequence[Pipe] | None = None,
    handover: PipeHandover | None = None,
) -> dict[str, Any]:
    """Write the track, the report and the summary. `samples` are of the cloud and the swath."""
    write_tum(directory / "trajectory.tum", dive.track.trajectory)
    add_faults(dive, facts)
    notes = list(
        dict.fromkeys([*sentences(dive.faults), *facts.get("notes", ()), *dive.damage[:5]])
    )
    if dive.levelled_deg >= 0.05:
        turned = f"the whole dive is turned by {dive.levelled_deg:.2f}°"
        notes.append(
            f"Nothing measured the vertical, so {turned} to make the vehicle's mean attitude level."
            if dive.rig is None or dive.rig.up is None
            else f"The first pose was tilted, so {turned} to the vertical as measured."
        )
    evaluation = _evaluated(dive.track.trajectory, truth, notes)
    chart = handover.chart if handover else _own_chart(dive)
    summary = summarise(dive, points, evaluation, pipes, handover)
    summary["title"] = title_figures(chart, facts)
    summary |= {key: value for key, value in facts.items() if key not in summary}
    summary = json_ready({**summary, "notes": notes})
    preview = make_preview(*samples, dive.track.trajectory.positions, chart.place)
    write_report(
        directory / "report.html", dive, summary, preview, evaluation, pipes or (), handover, chart
    )
    write_atomically(directory / "summary.json", json.dumps(summary, indent=2) + "\n")
    return dict(summary)


def kept_facts(dive: StoredDive) -> dict[str, Any]:
    """The facts that `finish_run` stored with the segment."""
    try:
        return dict(json.loads((dive.segment / formats.FACTS).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


@contextmanager
def writing_to(directory: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write to {directory} ({error.strerror or error}); free space there or make it "
            "writable, then run `savor export` on it: the tiles are unharmed"
        ) from error


def add_faults(dive: StoredDive, facts: Mapping[str, Any]) -> None:
    """Add the faults among these facts to the dive's. If they are damaged, they are left out."""
    try:
        faults = list(map(Fault.from_record, facts.get("faults", ())))
    except (ValueError, TypeError):
        faults = []
    dive.faults = in_order([*faults, *dive.faults])


def _own_chart(dive: StoredDive) -> SurveyChart:
    """The dive on its own grid. One that cannot be projected is reported in its own frame."""
    try:
        return SurveyChart(dive, own_place(dive))
    except InputError:
        return SurveyChart(dive)


def _evaluated(track: Trajectory, truth: Trajectory | None, notes: list[str]) -> Evaluation | None:
    if truth is None:
        return None
    times, first = np.unique(track.times, return_index=True)
    try:
        return evaluate(Trajectory(times, track.poses[first]), truth)
    except InputError as error:
        notes.append(f"The errors are left out: {error}")
        return None
