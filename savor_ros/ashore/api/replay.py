"""Turns a bag into a track and, with a folder to write to, a stored dive and its report."""

from pathlib import Path
from typing import Any

from savor_ros.ashore.api import StrPath
from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.bags.tracks import read_truth
from savor_ros.ashore.deliverables.finish import finish_run
from savor_ros.ashore.replay.landmarks import save_landmarks
from savor_ros.ashore.replay.plan import ReplayPlan, plan_replay
from savor_ros.ashore.replay.replay import Replay, run_plan
from savor_ros.ashore.showing import Show, quietly
from savor_ros.core.errors import InputError
from savor_ros.core.faults.ledger import grouped
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.store.atomic import make_directory


def replay(
    bag: StrPath,
    settings: Settings | None = None,
    output: StrPath | None = None,
    *,
    truth: StrPath | None = None,
    progress: Show = quietly,
) -> Replay:
    """Replay a bag, as `savor replay` does, and give every estimate.

    With an `output` folder, the dive is also mapped and stored there with its report. The report
    compares the track with `truth`, which is a TUM file or a topic of the bag.
    """
    if truth is not None and output is None:
        raise InputError("`truth` is for the report, which needs a folder; give `output` too")
    with Bag(Path(bag), progress) as opened:
        plan = plan_replay(opened, settings or load_settings(), progress)
        true_track = None if truth is None else checked_truth(str(truth), opened, plan)
        directory = None if output is None else make_directory(Path(output))
        result = run_plan(opened, plan, directory, progress)
    if directory is not None and result.landmarks is not None:
        save_landmarks(directory, result.landmarks)
    if directory is not None and plan.leader != "sonar":
        facts = {"bag": str(bag), "topics": plan.topics} | facts_of(result, plan)
        result.summary = finish_run(directory, true_track, facts, progress)
    return result


def checked_truth(source: str, bag: Bag, plan: ReplayPlan) -> Trajectory:
    """The true track from a file or a topic. It is checked before the replay, which may be long."""
    truth = read_truth(source, bag, plan.tf, plan.settings.base_frame)
    times = plan.streams[plan.leader].stamps_ns / 1e9
    if truth.times[-1] < times.min() or truth.times[0] > times.max():
        raise InputError(
            f"the truth {source} runs from {truth.times[0]:.1f} to {truth.times[-1]:.1f} s, but "
            f"the bag's stamps from {times.min():.1f} to {times.max():.1f} s; give the truth of "
            "this dive, on the clock of its header stamps"
        )
    return truth


def facts_of(result: Replay, plan: ReplayPlan) -> dict[str, Any]:
    """What the summary says of a replay, beyond what the stored dive holds."""
    timing = {
        "real_time_factor": round(result.duration / result.wall_seconds, 2),
        "wall_seconds": round(result.wall_seconds, 2),
        "cpu_seconds": {stage: round(value, 2) for stage, value in result.cpu_seconds.items()},
    }
    navigation = {"navigation": result.navigation} if result.navigation else {}
    # A stored dive has its faults itself, and `savor refine` may withdraw some.
    notes = result.notes[len(grouped(result.faults)) * (plan.leader != "sonar") :]
    return {"counts": dict(result.counts), "timing": timing, "notes": notes} | navigation
