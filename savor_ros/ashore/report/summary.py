"""The figures of a dive, and the verdict on it."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from savor_ros.ashore.deliverables.chart import SurveyChart, where
from savor_ros.ashore.deliverables.handover import PipeHandover
from savor_ros.ashore.deliverables.placing import datum_figures, refined_place
from savor_ros.ashore.evaluation.accuracy import Evaluation
from savor_ros.ashore.findings.grade import (
    SuspectStretch,
    grade_by,
    poses_under,
    suspect_stretches,
)
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.ashore.report.commanded import command_sentences, pause_figures, set_pose_figures
from savor_ros.ashore.report.rig_table import calibration_advice, rig_figures
from savor_ros.core.arrays import runs
from savor_ros.core.estimate import TrackingState
from savor_ros.core.faults.fault import Fault
from savor_ros.core.trajectory import gap_threshold
from savor_ros.store.dive import StoredDive, Track

VERSION = 2  # 1 had neither `faults` nor `survey_again`
_GRADES = ("good", "check", "poor", "unusable")
_MOST_LISTED = 5


def summarise(
    dive: StoredDive,
    points: int,
    evaluation: Evaluation | None,
    pipes: Sequence[Pipe] | None = None,
    handover: PipeHandover | None = None,
) -> dict[str, Any]:
    """The contents of summary.json. `pipes` is None if none were looked for."""
    track, chart = dive.track, handover.chart if handover else SurveyChart(dive)
    length = float(track.log_distance[-1])
    steps = np.diff(track.trajectory.times)
    grade, verdict = _verdict(dive, points)
    grade = max(grade, grade_by(dive.faults, track), key=_GRADES.index)
    verdict += command_sentences(dive) + (dive.refinement.sentences if dive.refinement else [])
    place = chart.place if handover else refined_place(dive)
    datum, sentences = datum_figures(place)
    verdict = [*place.datum.doubts, *verdict, *sentences]
    grade = max(grade, "check" if place.datum.doubts else "good", key=_GRADES.index)
    if suspects := suspect_stretches(dive.faults, track):
        verdict.append(_survey_again(suspects, chart))
    if evaluation is not None:
        verdict.append(
            f"Against the truth, the error is {evaluation.ate.rmse:.3f} m RMS "
            f"and at most {evaluation.ate.max:.3f} m."
        )
    if pipes is not None:
        verdict += [_pipe_sentence(pipe) for pipe in pipes] or ["No pipe was found."]
    if handover is not None:
        verdict = [*handover.warnings, *verdict, *handover.sentences]
        grade = max(grade, "check" if handover.warnings else "good", key=_GRADES.index)
    if not dive.is_finished:
        verdict.insert(0, _unfinished(track))
        grade = max(grade, "check", key=_GRADES.index)
    if dive.rig is not None and (advice := calibration_advice(dive.rig)):
        verdict.append(advice)
    return {
        "version": VERSION,
        "grade": grade,
        "verdict": verdict,
        "faults": [_fault_figures(fault, chart) for fault in dive.faults],
        "survey_again": [_suspect_figures(stretch, chart) for stretch in suspects],
        "pauses": pause_figures(track),
        "poses_set": set_pose_figures(dive),
        "segment": dive.segment.name,
        "is_finished": dive.is_finished,
        "frame": dive.frame,
        "levelled_deg": dive.levelled_deg,
        "origin": dive.origin and vars(dive.origin),
        "datum": datum,
        "refinement": dive.refinement and dive.refinement.figures,
        "poses": len(track.records),
        "duration": float(steps[steps > 0].sum()),
        "log_distance": length,
        "states": {state.value: int(track.is_in(state).sum()) for state in TrackingState},
        "points": points,
        "points_per_metre": round(points / length) if length > 1 else None,
        "swath_points": dive.swath_size,
        "errors": evaluation and evaluation.summary(),
        "damage": dive.damage,
        "pipes": pipes and [_pipe_figures(pipe) for pipe in pipes],
        "rig": dive.rig and rig_figures(dive.rig),
        **(handover.figures if handover else {}),
    }


def json_ready(value: Any) -> Any:
    """The value with only JSON's types. NaN becomes None, and a path becomes a string."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): json_ready(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(member) for member in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str | None) else str(value)


def _verdict(dive: StoredDive, points: int) -> tuple[str, list[str]]:
    track = dive.track
    if not (surveyed := track.is_surveyed).any():
        return "unusable", ["The survey was paused throughout; call `resume` to map the ground."]
    tracking = track.is_in(TrackingState.TRACKING)[surveyed]
    times = track.trajectory.times[surveyed]
    if not tracking.any():
        return "unusable", [
            "No pose was tracked, so the track is not to be trusted and nothing is mapped. "
            "`savor inspect` tells whether the camera and the ranges cover the same ground."
        ]
    share = float(tracking[tracking.argmax() :].mean())
    sentences = [
        f"{math.floor(share * 1000) / 10:g} % of the poses after start-up were tracked, over "
        f"{track.log_distance[-1]:.1f} m of log distance; the cloud holds {points:,} points."
    ]
    faults = _breaks(track)
    if tracking.argmax() > max(3, 0.2 * len(tracking)):
        wait = times[tracking.argmax()] - times[0]
        faults.append(f"Tracking began only after {wait:.0f} s.")
    if dive.settings.get("odometry.method") == "monocular" and not dive.is_corrected:
        faults.append("The camera worked alone, so distances are in no known unit.")
    if not dive.has_colour and (track.records["inliers"].any() or not dive.is_corrected):
        faults.append("No frame coloured any ground" + ("; the cloud is grey." if points else "."))
    if dive.damage:
        faults.append(f"{len(dive.damage)} stored files are damaged and were left out.")
    grade = "good" if share >= 0.95 and not faults else "check" if share >= 0.5 else "poor"
    return grade, sentences + faults


def _unfinished(track: Track) -> str:
    return (
        "The run did not finish: it was cut off, or is still going. These results end after "
        f"{np.ptp(track.trajectory.times):.0f} s, at log {track.log_distance[-1]:.1f} m, and may "
        "be only part of the dive. If there is a bag, replay it again."
    )


def _breaks(track: Track) -> list[str]:
    log, steps = track.log_distance, np.diff(track.trajectory.times)
    limit = gap_threshold(float(np.median(steps))) if len(steps) else math.inf
    surveyed = track.is_surveyed
    is_lost, is_gap = track.is_in(TrackingState.LOST), steps > limit
    places = {
        "Tracking was lost": [first for first, _ in runs(is_lost & surveyed)],
        "Poses are missing": np.flatnonzero(is_gap & surveyed[1:] & surveyed[:-1]).tolist(),
        "The clock jumped back": np.flatnonzero(steps < 0).tolist(),
    }
    return [
        f"{what} at log {', '.join(f'{log[index]:.1f}' for index in indices[:_MOST_LISTED])} m"
        + (f" and {len(indices) - _MOST_LISTED} more places" * (len(indices) > _MOST_LISTED))
        + "; distances across such a break were not measured."
        for what, indices in places.items()
        if indices
    ]


def _survey_again(suspects: Sequence[SuspectStretch], chart: SurveyChart) -> str:
    log = chart.dive.track.log_distance
    codes = ", ".join(dict.fromkeys(code for stretch in suspects for code in stretch.codes))
    if (suspects[0].first, suspects[0].last) == (0, len(log) - 1):
        return (
            f"The whole track is in doubt ({codes}). Apply the fixes and replay it; if the data "
            "itself is spoilt, survey it again."
        )
    places = [f"{log[stretch.first]:.1f} to {log[stretch.last]:.1f}" for stretch in suspects]
    more = f" and {len(places) - _MOST_LISTED} more stretches" * (len(places) > _MOST_LISTED)
    listed = f"log {', '.join(places[:_MOST_LISTED])} m"
    if chart.route:
        listed = ", ".join(where(_suspect_figures(one, chart)) for one in suspects[:_MOST_LISTED])
    return (
        f"Survey again {listed}{more} ({codes}); the track beyond may be shifted by what went "
        "wrong there."
    )


def _pipe_figures(pipe: Pipe) -> dict[str, Any]:
    stretches = [vars(stretch) for stretch in pipe.stretches]
    return {"diameter": pipe.diameter, "length": pipe.distance[-1], "stretches": stretches}


def _pipe_sentence(pipe: Pipe) -> str:
    kinds = Counter(stretch.kind for stretch in pipe.stretches)
    spans = [stretch for stretch in pipe.stretches if stretch.kind == "free span"]
    buried = sum(s.end - s.start for s in pipe.stretches if s.kind == "buried")
    found = f"{len(spans)} free span{'s' * (len(spans) > 1)}" if spans else "no free span"
    if spans:
        found += f" (up to {max(s.end - s.start for s in spans):.1f} m long"
        gaps = [s.height for s in spans if not math.isnan(s.height)]  # a reviewer's span has none
        found += f" and {max(gaps):.2f} m high)" if gaps else ")"
    return (
        f"A pipe of {pipe.diameter:.3f} m diameter was followed for {pipe.distance[-1]:.1f} m, "
        f"with {found} and {f'{buried:.1f} m of' if buried else 'no'} burial."
        + f" It is covered in {_places(kinds['covered'])}." * bool(kinds["covered"])
        + f" It has a crossing in {_places(kinds['crossing'])}." * bool(kinds["crossing"])
        + f" Its state is uncertain in {_places(kinds['uncertain'])}." * bool(kinds["uncertain"])
    )


def _places(count: int) -> str:
    return f"{count} place{'s' * (count != 1)}"


def _fault_figures(fault: Fault, chart: SurveyChart) -> dict[str, Any]:
    """A fault's record, with its stretch by time, and by log and KP if it touches any pose."""
    track = chart.dive.track
    poses = poses_under(fault, track)
    times, log = track.trajectory.times, track.log_distance[poses]
    start = times[0] if fault.start is None else fault.start
    end = times[-1] if fault.end is None else fault.end
    return fault.record() | {
        "start": start,
        "end": end,
        "log_start": log[0] if len(log) else None,
        "log_end": log[-1] if len(log) else None,
        **chart.passed(poses),
    }


def _suspect_figures(stretch: SuspectStretch, chart: SurveyChart) -> dict[str, Any]:
    times, log = chart.dive.track.trajectory.times, chart.dive.track.log_distance
    return {
        "start": times[stretch.first],
        "end": times[stretch.last],
        "log_start": log[stretch.first],
        "log_end": log[stretch.last],
        "codes": stretch.codes,
        **chart.passed(slice(stretch.first, stretch.last + 1)),
    }
