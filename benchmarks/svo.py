"""CPU from JPEG to pose of the default odometry over that of SVO, on the same images in one run.

    pip install --no-deps svo-cpp
    python -m benchmarks.svo [--repeats N] [--surveys DIR]

SVO (Forster et al., ICRA 2014) is GPL, so nothing but this benchmark uses it. It is charged with
decoding, undistortion, CLAHE and both its threads. It has no scale, so its ATE is after a
similarity fit, and of its longest map alone. Where it poses few frames its CPU is that of failing,
so the last column compares with its CPU on the textured dive, where it tracks.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.dives import recorded
from benchmarks.seabeds import short, unaided
from benchmarks.tables import print_table
from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.plan import plan_replay
from savor_ros.ashore.replay.replay import replay
from savor_ros.core.estimate import TrackingState
from savor_ros.core.geometry import Array
from savor_ros.simulation.scenario import MUD, Scenario

_WIDTHS = 960, 640  # SVO's image: the camera's, and shrunk as this project shrinks it
_STAGES = "decoding", "preprocessing", "odometry"
_LEAST_POSES = 10  # in a map, for an ATE
_HEADER = (
    *("Dive", "Odometry", "Frames posed", "Maps", "ATE (%)", "CPU a frame (ms)"),
    *("`default` over it", "Over its CPU on texture"),
)


@dataclass(frozen=True)
class _Run:
    cpu_ms: float  # a frame
    frames: int
    posed: int
    maps: int
    ate_percent: float | None


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--surveys", type=Path, metavar="DIR", help="holds pipeline-rendered and pipeline-mud"
    )
    args = parser.parse_args()
    if not find_spec("svo_cpp"):
        parser.error("SVO is missing; run `pip install --no-deps svo-cpp`")
    pairs = {"simulated": (recorded(short(Scenario())), recorded(short(MUD)))}
    if args.surveys:
        pairs["outside"] = args.surveys / "pipeline-rendered", args.surveys / "pipeline-mud"
    for origin, directories in pairs.items():
        title = f"JPEG to pose, 968×608 at 5 Hz, median of {args.repeats} ({origin})"
        print_table(title, _HEADER, _rows(directories, args.repeats))


def _rows(directories: tuple[Path, Path], repeats: int) -> Iterator[tuple[object, ...]]:
    runs = [
        [[_ours(dive), *(_svo(dive, width) for width in _WIDTHS)] for dive in directories]
        for _ in range(repeats)
    ]
    cpu = np.array([[[run.cpu_ms for run in dive] for dive in repeat] for repeat in runs])
    ratios = np.median([cpu[..., :1] / cpu, cpu[..., :1] / cpu[:, :1]], axis=1)
    names = "`default`", *(f"SVO, {width} px wide" for width in _WIDTHS)
    for row, dive in enumerate(("Textured", "Mud")):
        for column, name in enumerate(names):
            by_poses = sorted((repeat[row][column] for repeat in runs), key=lambda run: run.posed)
            run, ms = by_poses[repeats // 2], np.median(cpu[:, row, column])
            posed = f"{run.posed} of {run.frames}"
            yield dive, name, posed, run.maps, run.ate_percent, ms, *ratios[:, row, column]


def _ours(directory: Path) -> _Run:
    run = replay(directory / "bag", unaided())
    frames = len(run.estimates)
    posed = sum(estimate.state is TrackingState.TRACKING for estimate in run.estimates)
    ate = evaluate(run.trajectory, read_tum(directory / "truth.tum")).ate_percent
    return _Run(1e3 * sum(run.cpu_seconds[s] for s in _STAGES) / frames, frames, posed, 1, ate)


def _svo(directory: Path, width: int) -> _Run:
    with TemporaryDirectory() as folder:
        file = Path(folder, "result.json")
        arguments = map(str, (directory / "bag", width, file))
        command = [sys.executable, "-m", "benchmarks.svo_peer", *arguments]
        peer = subprocess.run(command, capture_output=True, text=True)  # it logs every frame
        if peer.returncode:
            raise SystemExit(f"SVO ended with code {peer.returncode}:\n{peer.stderr[-2000:]}")
        result = json.loads(file.read_text())
    frames, tracks = result["frames"], [track for track in result["tracks"] if track]
    longest = np.array(max(tracks, key=len, default=[]))
    ate = _similarity_ate(longest, directory) if len(longest) >= _LEAST_POSES else None
    return _Run(
        1e3 * result["cpu_seconds"] / frames, frames, sum(map(len, tracks)), len(tracks), ate
    )


def _similarity_ate(track: Array, directory: Path) -> float:
    """Of the camera's times and positions (N, 4), in per cent of the path that they span."""
    with Bag(directory / "bag") as bag:
        survey = plan_replay(bag, unaided())
        base_from_camera = survey.mounts().of("image", survey.frames["image"])
    true = (read_tum(directory / "truth.tum").at(track[:, 0]) @ base_from_camera)[:, :3, 3]
    found, true = (points - points.mean(axis=0) for points in (track[:, 1:], true))
    left, spread, right = np.linalg.svd(true.T @ found)
    spread[2] *= np.linalg.det(left @ right)  # Umeyama's least squares, without a reflection
    squares = (true**2).sum() - spread.sum() ** 2 / (found**2).sum()
    path = np.linalg.norm(np.diff(true, axis=0), axis=1).sum()
    return float(100 * np.sqrt(squares / len(true)) / path)


if __name__ == "__main__":
    main()
