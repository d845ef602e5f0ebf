"""Scores the export's spans, burials, crossings and field joints on random scenes, as a detector.

Seeds under 1000 are for tuning. Each scene's stored dive is kept beside the benchmarks' bags, so a
second run repeats only the export. `benchmarks/findings_score.py` says how events are counted.
"""

import argparse
import csv
import pickle
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from benchmarks import findings_score as scoring
from benchmarks.dives import cache_folder
from benchmarks.findings_score import Corridor, Finding, ListedEvent, ListedPipe, SceneScore
from benchmarks.tables import print_table
from savor_ros.ashore.deliverables.chart import SurveyChart
from savor_ros.ashore.deliverables.export import ExportRequest, export
from savor_ros.ashore.deliverables.gridding import grid_dive, square_side
from savor_ros.ashore.deliverables.squares import Squares
from savor_ros.ashore.findings.profile import SURE
from savor_ros.ashore.replay.replay import replay
from savor_ros.ashore.showing import quietly
from savor_ros.core.geometry import Array, invert, transform
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.onboard.sensors.denoiser import Denoiser
from savor_ros.onboard.sensors.preprocessor import Preprocessor
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.drifting_odometry import drifting_odometry
from savor_ros.simulation.pipe_truth import true_pipes
from savor_ros.simulation.random_scenes import random_scenario
from savor_ros.simulation.recording import write_bag
from savor_ros.store.dive import StoredDive, recorded_segments

MODES = {
    "quick": "modelled odometry, no images and no report",
    "model": "modelled odometry",
    "real": "the real odometry",
}
SKIPPED = "laz", "mesh", "geotiff", "geopackage"


def stored_dive(seed: int, mode: str) -> Path:
    """The folder of this scene's stored dive. Its truth is written last, once it is whole."""
    folder = cache_folder() / "findings" / f"{mode}-{seed}"
    if not (folder / "truth.pickle").exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        dive, settings = (
            Dive(random_scenario(seed)),
            load_settings(overrides={"pipe.enabled": False}),
        )
        if mode == "real":
            with tempfile.TemporaryDirectory() as scratch:
                mounts = {sensor: dive.rig.mounts[sensor] for sensor in dive.scenario.fitted}
                write_bag(bag := Path(scratch) / "bag", dive.events(), mounts, dive.rig.calibration)
                replay(bag, settings, folder)
        else:
            _map_by_model(dive, settings, folder, with_images=mode == "model")
        truth = true_pipes(dive.scene, dive.scenario.length), dive.truth
        (folder / "truth.pickle").write_bytes(pickle.dumps(truth))
    return folder


def _map_by_model(dive: Dive, settings: Settings, folder: Path, with_images: bool) -> None:
    """Denoise and map the dive as a replay does, but with the simulator's drifting poses."""
    estimates = list(drifting_odometry(dive))
    times, poses = zip(*((one.time, one.odom_from_base) for one in estimates), strict=True)
    track, denoiser = Trajectory(np.array(times), np.array(poses)), Denoiser(settings.mbes)
    pings = [clean for ping in dive.stream("mbes") for clean in denoiser.add(ping, ping.time)]
    ping_times = np.array([ping.time for ping in pings])
    sonars = track.at(np.clip(ping_times, times[0], times[-1])) @ dive.rig.mounts["mbes"]
    due = np.searchsorted(times, ping_times)
    recorder = Recorder(folder, settings)
    preprocessor = Preprocessor(settings.camera, dive.rig.calibration)
    for index, estimate in enumerate(estimates):
        if with_images and index % 2 == 0:  # the mapper would keep no more
            image = dive.picture(estimate.stamp_ns)
            _, frame = preprocessor.process(image.stamp_ns, image.frame_id, image.pixels(), True)
            assert frame is not None
            recorder.add_frame(frame, dive.rig.mounts["camera"])
        ground = [transform(sonars[i], pings[i].points) for i in np.flatnonzero(due == index)]
        recorder.add_estimate(replace(estimate, ground=np.vstack([np.empty((0, 3)), *ground])))
    recorder.flush()


def scored(seed: int, mode: str) -> SceneScore:
    cv2.setNumThreads(1)
    folder = stored_dive(seed, mode)
    truth, true_track = pickle.loads((folder / "truth.pickle").read_bytes())
    dive = StoredDive(recorded_segments(folder)[-1])
    with tempfile.TemporaryDirectory() as scratch:
        pipes = list((_measured if mode == "quick" else _exported)(dive, Path(scratch)))
    pipes = [replace(one, centre=_in_world(one.centre, dive, true_track)) for one in pipes]
    corridor = Corridor(true_track.positions, random_scenario(seed).altitude)
    return scoring.score(seed, truth, pipes, corridor)


def _measured(dive: StoredDive, scratch: Path) -> Iterator[ListedPipe]:
    """The pipes as the export measures them, without its files."""
    chart, settings = SurveyChart(dive), Settings().export
    squares = Squares(scratch, square_side(dive, settings), with_mesh=False, with_pipe=True)
    for pipe in map(chart.in_map, grid_dive(chart, squares, settings, 1, quietly).pipes):
        events = [ListedEvent(s.kind, s.start, s.end, s.needs_review) for s in pipe.stretches]
        yield ListedPipe(pipe.distance, pipe.centre, events)


def _exported(dive: StoredDive, output: Path) -> Iterator[ListedPipe]:
    """The pipes as a client reads them, from pipe.csv and the list of events."""
    summary = export(dive, output, ExportRequest(skip=SKIPPED))
    for number in range(1, len(summary["pipes"]) + 1):
        with (output / "pipe.csv").open(encoding="utf-8-sig") as file:
            rows = [row for row in csv.DictReader(file) if row["pipe"] == str(number)]
        table = np.array([[row[name] for name in ("pipe_distance", *"xyz")] for row in rows], float)
        events = [
            ListedEvent(e["kind"], e["pipe_start"], e["pipe_end"], e.get("confidence", 1) < SURE)
            for e in summary["events"]
            if e["pipe"] == number
        ]
        yield ListedPipe(table[:, 0], table[:, 1:], events)


def _in_world(points: Array, dive: StoredDive, true_track: Trajectory) -> Array:
    """Each point keeps its place against the nearest pose, which takes the track's drift out."""
    track = dive.track.trajectory
    nearest = np.linalg.norm(points[:, None] - track.positions, axis=2).argmin(axis=1)
    moves = true_track.at(track.times[nearest]) @ invert(track.poses[nearest])
    return np.einsum("nij,nj->ni", moves[:, :3, :3], points) + moves[:, :3, 3]


def event_rows(scores: Sequence[SceneScore], main_only: bool) -> Iterator[list[object]]:
    def counted(findings: list[Finding], kind: str) -> list[Finding]:
        on_pipe = [one for one in findings if not (main_only and one.pipe)]
        return [one for one in on_pipe if one.kind == kind and one.counts]

    for kind in scoring.KINDS:
        true = [one for scene in scores for one in counted(scene.true, kind)]
        listed = [one for scene in scores for one in counted(scene.listed, kind)]
        hits = [(one, one.match) for one in true if one.match]
        false = [one for one in listed if not one.match]
        # Two ends are equal only where the corridor has cut both, which measures nothing.
        errors = [abs(a) for t, f in hits for a in (t.start - f.start, t.end - f.end) if a]
        yield [
            kind,
            len(true),
            len(hits),
            100 * len(hits) / len(true) if true else None,
            len(listed),
            len(false),
            100 * (1 - len(false) / len(listed)) if listed else None,
            *(np.percentile(errors, [50, 95]) if errors else (None, None)),
            sum(one.needs_review for one in listed),
            sum(one.needs_review for one in false),
            sum(_in_doubt(one, scene) for scene in scores for one in counted(scene.true, kind)),
        ]


def _in_doubt(true: Finding, scene: SceneScore) -> bool:
    """Whether a true event is missed, but lies at least in part under an uncertain stretch."""
    doubts = [
        one for one in scene.listed if one.kind == scoring.UNCERTAIN and one.pipe == true.pipe
    ]
    return not true.match and any(one.start <= true.end and one.end >= true.start for one in doubts)


def pipe_rows(scores: Sequence[SceneScore]) -> Iterator[list[object]]:
    for role in ("main", "twin", "crossing", "piggyback"):
        found = [i in s.pipes_found for s in scores for i, one in enumerate(s.roles) if one == role]
        yield [f"Pipes found: {role}", f"{sum(found)} of {len(found)}"]
    empty = [scene for scene in scores if not scene.roles]
    yield [f"False pipes in the {len(empty)} scenes with none", sum(s.false_pipes for s in empty)]
    yield ["False pipes in the other scenes", sum(s.false_pipes for s in scores if s.roles)]
    doubts = [f for s in scores for f in s.listed if f.kind == scoring.UNCERTAIN and f.counts]
    yield ["Uncertain stretches", len(doubts)]
    yield ["Their length (m)", float(sum(one.end - one.start for one in doubts))]
    yield ["Pipe in the corridor (m)", float(sum(scene.surveyed for scene in scores))]


def error_rows(scores: Sequence[SceneScore], kinds: Sequence[str]) -> Iterator[list[object]]:
    for scene in scores:
        for index in set(range(len(scene.roles))) - scene.pipes_found:
            if scene.roles[index] != "piggyback":
                yield [scene.seed, "missed", "pipe", scene.roles[index], None, None]
        yield from [[scene.seed, "false", "pipe", None, None, None]] * scene.false_pipes
        for error, findings in (("missed", scene.true), ("false", scene.listed)):
            for one in findings:
                if one.kind in kinds and one.counts and not one.match:
                    role = None if one.pipe is None else scene.roles[one.pipe]
                    yield [scene.seed, error, one.label or one.kind, role, one.start, one.end]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seeds", type=int, nargs=2, default=(1001, 1100), metavar=("FIRST", "LAST")
    )
    parser.add_argument("--mode", choices=MODES, default="model", help=str(MODES))
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--errors", action="store_true", help="list each missed or false event")
    args = parser.parse_args()
    seeds, start = range(args.seeds[0], args.seeds[1] + 1), time.perf_counter()
    with ProcessPoolExecutor(args.jobs) as pool:
        scores = list(pool.map(partial(scored, mode=args.mode), seeds))
    kinds = [kind for kind in scoring.KINDS if kind != scoring.JOINT or args.mode != "quick"]
    title = f"Seeds {seeds[0]} to {seeds[-1]}, simulated, with {MODES[args.mode]}"
    header = ["Event", "True", "Found", "Recall (%)", "Listed", "False", "Precision (%)"]
    header += ["End error, median (m)", "95 % (m)", "Listed for review", "False among those"]
    header += ["Missed, under an uncertain stretch"]
    for main_only, which in ((False, "all pipes"), (True, "the main pipe")):
        rows = [row for row in event_rows(scores, main_only) if row[0] in kinds]
        print_table(f"{title}: {which}", header, rows)
    print_table("Pipes, and the stretches left to review", ["Figure", "Value"], pipe_rows(scores))
    if args.errors:
        header = ["Seed", "Error", "Event", "Pipe", "From (m along the true pipe)", "To (m)"]
        print_table("Errors", header, error_rows(scores, kinds))
    print(f"\nIt took {time.perf_counter() - start:.0f} s.")


if __name__ == "__main__":
    main()
