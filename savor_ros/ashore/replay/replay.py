"""Runs a bag through the same core objects as the nodes, as fast as it will go."""

import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.replay.feed import Feed, Tally
from savor_ros.ashore.replay.pipeline import Pipeline
from savor_ros.ashore.replay.plan import ReplayPlan, plan_replay
from savor_ros.ashore.showing import Show, quietly
from savor_ros.core.errors import InputError
from savor_ros.core.estimate import Estimate
from savor_ros.core.faults.fault import Fault
from savor_ros.core.faults.ledger import sentences
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.pipe.track import PipeTrack
from savor_ros.papers.structure.problem import Landmarks


@dataclass
class Replay:
    """The result of a replay."""

    estimates: list[Estimate]  # in `odom`, without their ground and features
    trajectory: Trajectory  # in `map`
    counts: Counter[str]
    cpu_seconds: dict[str, float]  # by stage
    wall_seconds: float
    duration: float  # of the dive
    notes: list[str]
    navigation: dict[str, object]  # empty unless it was on
    landmarks: Landmarks | None  # of the imaging sonar, with `structure.enabled`
    faults: list[Fault] = field(default_factory=list)  # each has a sentence among the notes too
    summary: dict[str, Any] = field(default_factory=dict)  # summary.json, if a report was written
    pipe_tracks: list[PipeTrack] = field(default_factory=list)  # as on `pipe/track`


def replay(
    path: Path, settings: Settings, output: Path | None = None, show: Show | None = None
) -> Replay:
    """Replay a bag. With an `output` directory, the cloud is mapped and the dive stored there."""
    show = show or quietly
    with Bag(path, show) as bag:
        return run_plan(bag, plan_replay(bag, settings, show), output, show)


def run_plan(
    bag: Bag, plan: ReplayPlan, output: Path | None, show: Show, kept: int | None = None
) -> Replay:
    """Replay a planned bag. With `kept`, only that many of the last estimates stay in memory;
    `output` has them all.
    """
    start, feed, pipeline = time.perf_counter(), Feed(bag, plan), Pipeline(plan, output, kept)
    # One process reads, preprocesses and denoises, while this one tracks and maps.
    with closing(feed.read_ahead(show)) as batches:
        for batch in batches:
            if isinstance(batch, Tally):
                tally = batch
            else:
                pipeline.take(batch)
    notes = plan.notes + tally.notes
    faults = pipeline.finish([note for note in notes if isinstance(note, Fault)])
    notes = sentences(faults) + [note for note in notes if not isinstance(note, Fault)]
    if not pipeline.estimates and plan.leader != "sonar":
        fix = "; ".join(notes) or "`savor inspect` shows what it holds"
        raise InputError(f"{bag.path} gave no pose: {fix}")
    navigator = pipeline.navigator
    return Replay(
        list(pipeline.estimates),
        pipeline.trajectory(),
        plan.counts + tally.counts + pipeline.counts(),
        tally.cpu_seconds | pipeline.stopwatch.seconds,
        time.perf_counter() - start,
        float(plan.streams[plan.leader].intervals.sum()),
        notes,
        navigator.summary() if navigator else {},
        pipeline.landmarks(),
        faults,
        pipe_tracks=list(pipeline.pipe_tracks),
    )
