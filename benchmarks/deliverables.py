"""Measures the cloud and the pipe survey on replayed dives."""

import argparse
import json
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.ashore.deliverables.export import ExportRequest, export
from savor_ros.ashore.deliverables.finish import finish_run
from savor_ros.ashore.deliverables.ply import VERTEX
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.replay import replay
from savor_ros.core.geometry import Array, invert, make_pose, transform
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.scenario import Scenario
from savor_ros.store.dive import StoredDive, recorded_segments

CLOUD_DIVE = Scenario(length=30, width=968, height=608, camera_rate=4, colour=True, spans=1)
SMALL = Scenario(width=400, height=252, camera_rate=2, length=56)
PIPE_DIVES = [
    replace(SMALL, seed=2, pipe_diameter=0.3, spans=3),
    replace(SMALL, seed=3, pipe_diameter=0.5, spans=3, burials=1),
    replace(SMALL, seed=4, pipe_diameter=1.0, spans=4),
    replace(SMALL, seed=5, pipe_diameter=0.7, length=30),
    replace(SMALL, seed=6, pipe_diameter=0.0, length=30, relief=2.0),
]
END_TOLERANCE = 0.5


def cloud_rows() -> Iterator[list[object]]:
    source, scene = recorded(CLOUD_DIVE), Dive(CLOUD_DIVE).scene
    for density in (load_settings().cloud.density, load_settings("paper").cloud.density):
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder)
            settings = load_settings(overrides={"cloud.density": density, "camera.scale": 1.0})
            run = replay(source / "bag", settings, output)
            start = time.process_time()
            summary = finish_run(output)
            finishing = time.process_time() - start
            truth_from_map = _truth_from_map(output, source)
            points = read_vertices(output / "cloud.ply")["position"]
            errors = scene.distance(transform(truth_from_map, points[:: len(points) // 20_000]))
            yield [
                density,
                f"{summary['points_per_metre']:,}",
                *100 * np.percentile(errors, [50, 95]),
                1000 * run.cpu_seconds["mapping"] / run.duration,
                finishing,
            ]


def pipe_rows() -> Iterator[list[object]]:
    for scenario in PIPE_DIVES:
        source = recorded(scenario)
        true_pipe = json.loads((source / "truth.json").read_text())["pipe"] or {}
        pipes, found = _surveyed(source)
        spans = [span[:2] for span in true_pipe.get("spans", ())]
        span_errors = _end_errors(spans, found["free span"])
        false_spans = np.isinf(_end_errors(found["free span"], spans)).sum()
        burial_errors = _end_errors(true_pipe.get("burials", ()), found["buried"])
        yield [
            scenario.pipe_diameter or "no pipe",
            len(pipes),
            100 * (pipes[0]["diameter"] / scenario.pipe_diameter - 1) if true_pipe else None,
            f"{(span_errors <= END_TOLERANCE).sum()} of {len(spans)}",
            max(span_errors, default=None),
            false_spans,
            f"{np.isfinite(burial_errors).sum()} of {len(burial_errors)}",
            max(burial_errors, default=None),
        ]


def _surveyed(source: Path) -> tuple[list[dict[str, Any]], dict[str, list[Array]]]:
    """The pipes that an export finds, and the true x of each stretch's ends, by kind."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder)
        replay(source / "bag", load_settings(), output)
        dive = StoredDive(recorded_segments(output)[-1])
        pipes = export(dive, output, ExportRequest(skip=("laz", "mesh", "geotiff")))["pipes"]
        found: dict[str, list[Array]] = {"free span": [], "buried": [], "covered": []}
        for number, pipe in enumerate(pipes, 1):
            table = np.genfromtxt(output / "pipe.csv", delimiter=",", names=True)
            table = table[table["pipe"] == number]
            centre = np.column_stack([table[axis] for axis in "xyz"])
            x = transform(_truth_from_map(output, source), centre)[:, 0]
            for stretch in pipe["stretches"]:
                ends = np.interp([stretch["start"], stretch["end"]], table["pipe_distance"], x)
                found.setdefault(stretch["kind"], []).append(np.sort(ends))
    return pipes, found


def _end_errors(stretches: Any, others: Any) -> Array:
    """For each stretch, the larger error at the ends of one that overlaps it; inf if none does."""
    errors = [
        min(
            (max(abs(a - start), abs(b - end)) for a, b in others if a < end and b > start),
            default=np.inf,
        )
        for start, end in stretches
    ]
    return np.array(errors)


def _truth_from_map(output: Path, source: Path) -> Array:
    """The rigid alignment with the truth. It uses the attitudes, as the track is nearly a line."""
    track, truth = read_tum(output / "trajectory.tum"), read_tum(source / "truth.tum")
    true_poses = truth.at(track.times)
    left, _, right = np.linalg.svd((true_poses @ invert(track.poses))[:, :3, :3].sum(axis=0))
    rotation = left @ right
    shift = (true_poses[:, :3, 3] - track.positions @ rotation.T).mean(axis=0)
    return make_pose(rotation, shift)


def read_vertices(path: Path) -> Array:
    return np.frombuffer(path.read_bytes().partition(b"end_header\n")[2], VERTEX)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("cloud", "pipes"))
    parser.add_argument("--rendered", type=Path, metavar="DIR", help="a survey of a 0.9 m pipe")
    args = parser.parse_args()
    if args.only != "pipes":
        header = ["cloud.density", "Points a metre", "Median error (cm)", "95 % (cm)"]
        header += ["Mapping and storing (ms CPU a second)", "Finishing (s CPU)"]
        print_table("The cloud, 30 m simulated", header, cloud_rows())
    if args.only != "cloud":
        header = ["Diameter (m)", "Pipes found", "Diameter error (%)", "Spans found"]
        header += ["Worst end (m)", "False spans", "Burials found", "Worst end (m)"]
        print_table("Pipes, simulated", header, pipe_rows())
    if args.rendered:
        pipes, found = _surveyed(args.rendered)
        rows = [[pipe["diameter"], pipe["length"], len(found["free span"])] for pipe in pipes]
        print_table(args.rendered.name, ["Diameter (m)", "Length (m)", "Spans"], rows)


if __name__ == "__main__":
    main()
