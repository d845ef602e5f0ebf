"""States the 95 % error bounds of an export, and whether they meet the client's tolerance."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from savor_ros.ashore.deliverables.chart import SurveyChart, first_few, where
from savor_ros.ashore.findings.grade import suspect_stretches
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.ashore.findings.tolerance import BOUNDS, Tolerance
from savor_ros.core.faults import kinds


def bounds_figures(chart: SurveyChart, pipes: Sequence[Pipe]) -> tuple[dict[str, Any], str]:
    """The widest bounds, as figures for the summary and as a sentence."""
    tables = [chart.pipe_columns(pipe) for pipe in pipes] or [chart.track_columns]
    horizontal, vertical = (max(table[name].max() for table in tables) for name in BOUNDS)
    subject = "pipe" if pipes else "track"
    start = "where the bed was first seen" if pipes and chart.dive.has_blind_start else "the start"
    by_datum = chart.place.datum.accuracy
    figures = {"of": subject, "is_absolute": chart.is_absolute, "by_transformation": by_datum}
    return figures | {"horizontal": horizontal, "vertical": vertical}, (
        f"The 95 % bounds of the {subject} reach {horizontal:.2f} m horizontally and "
        f"{vertical:.2f} m vertically"
        + ("." if chart.is_absolute else f". They count from {start}, and {_leave_out(chart)}.")
        + f" The horizontal ones include {by_datum:g} m for the datum transformation."
        * bool(by_datum)
    )


def tolerance_figures(
    chart: SurveyChart, pipes: Sequence[Pipe], tolerance: Tolerance
) -> tuple[dict[str, Any], str]:
    """Whether the tolerance is met, as figures for the summary and as a sentence.

    A stretch under a fault always misses it, because no bound can be relied on there.
    """
    track = chart.dive.track
    log, is_suspect = track.log_distance, np.zeros(len(track.records), bool)
    for stretch in suspect_stretches(chart.dive.faults, track):
        is_suspect[stretch.first : stretch.last + 1] = True
    misses = []
    for number, pipe in enumerate(pipes, 1):
        columns = chart.pipe_columns(pipe)
        columns |= {"pipe": pipe.distance, "log": chart.log_at(pipe.centre)}
        suspect = np.interp(columns["log"], log, is_suspect) > 0
        misses += [{"pipe": number} | miss for miss in tolerance.misses(columns, suspect)]
    columns = {name: values[track.is_surveyed] for name, values in chart.track_columns.items()}
    columns["log"] = log[track.is_surveyed]
    of_track = tolerance.misses(columns, is_suspect[track.is_surveyed])
    misses += [{"pipe": None} | miss for miss in of_track]

    datum = chart.place.datum
    caveat = ""
    if not chart.is_absolute:
        caveat = f"count from the start and {_leave_out(chart)}"
    elif datum.doubts:
        caveat = "the error of the change of datum is not known"
    elif tolerance.vertical and any(one.code == kinds.NO_DEPTH.code for one in chart.dive.faults):
        caveat = "nothing measured the depth"
    verdict = "missed" if misses else "unproven" if caveat else "met"
    vertically = f" and {tolerance.vertical:g} m vertically" if tolerance.vertical else ""
    words = {
        "met": "is met throughout",
        "unproven": f"is not shown to be met: the bounds are within it, but {caveat}",
        "missed": "is missed: " + first_few(list(map(_miss_words, misses))),
    }[verdict]
    if datum.accuracy >= tolerance.horizontal:
        words += f". The datum transformation alone, being good to {datum.accuracy:g} m, misses it"
    figures = {**vars(tolerance), "verdict": verdict, "misses": misses}
    return figures, f"The tolerance of {tolerance.horizontal:g} m horizontally{vertically} {words}."


def _miss_words(miss: dict[str, Any]) -> str:
    subject = "the track" if miss["pipe"] is None else "the pipe"
    return f"by {subject} at {where(miss)}" + ", under a fault" * miss["is_under_fault"]


def _leave_out(chart: SurveyChart) -> str:
    """The end of a sentence that says which errors the bounds do not include."""
    if chart.is_typed:
        return "leave out any error of the typed origin, heading and depth"
    if chart.is_placed:
        return "leave out the error of the fixes that placed it"
    return "leave out where that was on the Earth, and the heading there"
