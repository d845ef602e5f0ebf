"""CPU of this checkout against another commit, on the same bags and in the same run.

python -m benchmarks.against COMMIT [--live]
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks import live
from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.core.geometry import Array
from savor_ros.simulation.scenario import Scenario

_ROOT = Path(__file__).parents[1]
_DIVES = {
    "Perfect rig": Scenario(length=70),
    "Flawed rig": Scenario(length=70, flaws="rig"),
    "Flawed rig, with IMU and pressure": Scenario(
        length=70, flaws="rig", sensors="camera,mbes,imu,pressure"
    ),
}
_STAGES = {
    "Whole replay": ("reading", "denoising", "decoding", "preprocessing", "odometry", "mapping"),
    "Image to pose": ("decoding", "preprocessing", "odometry"),
    "Odometry alone": ("odometry",),
}
_REPLAY = """
import json, pathlib, sys
from savor_ros.tuning import tune_process
tune_process()
from savor_ros.bags.replay import replay
from savor_ros.files.parameters import load_settings
run = replay(pathlib.Path(sys.argv[1]), load_settings(), pathlib.Path(sys.argv[2]))
print(json.dumps({stage: 1e3 * s / len(run.estimates) for stage, s in run.cpu_seconds.items()}))
"""
_LIVE = """
import json, pathlib, sys
from benchmarks.live import measure
print(json.dumps(measure(pathlib.Path(sys.argv[1]), 20.0)))
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--live", action="store_true", help="the four nodes, in place of a replay")
    args = parser.parse_args()
    with TemporaryDirectory() as other:
        archive = subprocess.check_output(["git", "archive", args.commit], cwd=_ROOT)
        subprocess.run(["tar", "-x", "-C", other], input=archive, check=True)
        over = f"over that of {args.commit}"
        if args.live:
            title = f"Live CPU {over}, and in cores (simulated, 1936×1216 at 20 Hz)"
            header = "Run", *live.NODES, "All four", "Poses", f"Poses of {args.commit}"
            print_table(title, header, _live_rows(Path(other), args.repeats))
        else:
            title = f"CPU a pose {over}, and in ms (simulated, 1936×1216 at 10 Hz)"
            print_table(title, ("Dive", *_STAGES), _rows(Path(other), args.repeats))


def _rows(other: Path, repeats: int) -> Iterator[tuple[str, ...]]:
    for name, scenario in _DIVES.items():
        bag = recorded(scenario) / "bag"
        runs = np.array([[_cpu(tree, bag) for tree in (_ROOT, other)] for _ in range(repeats)])
        yield name, *_medians(runs, ".1f")


def _live_rows(other: Path, repeats: int) -> Iterator[tuple[object, ...]]:
    """A node that drops images saves CPU by it, so the poses of both stand beside the ratio."""
    bag, runs = recorded(live.DIVE) / "bag", []
    for repeat in range(1, repeats + 1):
        rows = [_run_in(tree, _LIVE, bag) for tree in (_ROOT, other)]
        runs.append([row[4:-1] for row in rows])
        yield repeat, *_medians(np.array(runs[-1:]), ".2f"), *(row[1] for row in rows)
    yield "Median", *_medians(np.array(runs), ".2f"), None, None


def _medians(runs: Array, form: str) -> Iterator[str]:
    """For runs (repeats, ours and theirs, figures), each ratio with our own figure."""
    ratios, ours = np.median(runs[:, 0] / runs[:, 1], axis=0), np.median(runs[:, 0], axis=0)
    return (f"{ratio:.2f} ({own:{form}})" for ratio, own in zip(ratios, ours, strict=True))


def _cpu(tree: Path, bag: Path) -> list[float]:
    with TemporaryDirectory() as output:
        stages = _run_in(tree, _REPLAY, bag, Path(output))
    return [sum(stages[stage] for stage in group) for group in _STAGES.values()]


def _run_in(tree: Path, script: str, *paths: Path) -> Any:
    """What a script prints last, as JSON, when it imports from that tree."""
    command = [sys.executable, "-c", script, *map(str, paths)]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return json.loads(subprocess.check_output(command, cwd=tree, env=environment).splitlines()[-1])


if __name__ == "__main__":
    main()
