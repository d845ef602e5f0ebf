"""CPU a pose of this checkout against another commit, on the same bags and in the same run.

python -m benchmarks.against COMMIT
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.dives import recorded
from benchmarks.tables import print_table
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    with TemporaryDirectory() as other:
        archive = subprocess.check_output(["git", "archive", args.commit], cwd=_ROOT)
        subprocess.run(["tar", "-x", "-C", other], input=archive, check=True)
        title = f"CPU a pose over that of {args.commit}, and in ms (simulated, 1936×1216 at 10 Hz)"
        print_table(title, ("Dive", *_STAGES), _rows(Path(other), args.repeats))


def _rows(other: Path, repeats: int) -> Iterator[tuple[str, ...]]:
    for name, scenario in _DIVES.items():
        bag = recorded(scenario) / "bag"
        runs = np.array([[_cpu(tree, bag) for tree in (_ROOT, other)] for _ in range(repeats)])
        ratios, ours = np.median(runs[:, 0] / runs[:, 1], axis=0), np.median(runs[:, 0], axis=0)
        yield name, *(f"{ratio:.2f} ({ms:.1f})" for ratio, ms in zip(ratios, ours, strict=True))


def _cpu(tree: Path, bag: Path) -> list[float]:
    with TemporaryDirectory() as output:
        command = [sys.executable, "-c", _REPLAY, str(bag), output]
        environment = os.environ | {"PYTHONPATH": str(tree)}
        stages = json.loads(subprocess.check_output(command, cwd=tree, env=environment))
    return [sum(stages[stage] for stage in group) for group in _STAGES.values()]


if __name__ == "__main__":
    main()
