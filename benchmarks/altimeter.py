"""The `altimeter` preset on closed loops over nearly bare sand, as in Xu et al.

Other recordings can be named too: directories that hold `bag` and `truth.tum`.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.replay import replay
from savor_ros.core.estimate import TrackingState
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.simulation.scenario import Scenario

SMALL_ROV = Scenario(
    sensors="camera,altimeter,imu",
    length=20,
    speed=0.5,
    altitude=2,
    texture="sparse",
    pipe_diameter=0,
    width=752,
    height=480,
    field_of_view_deg=70,
)
_PUBLISHED = {"square": "2.3, 5.6", "triangle": "0.51, 0.90", "figure8": "3.15, 4.35"}
_HEADER = ("Closing error (%)", "ATE (%)", "Scale", "Tracked (%)", "Times real time")


def _figures(directory: Path) -> list[object]:
    settings = load_settings("altimeter", None, {"input.mbes_topic": "/altimeter/range"})
    result = replay(directory / "bag", settings)
    errors = evaluate(result.trajectory, read_tum(directory / "truth.tum"))
    tracked = sum(estimate.state is TrackingState.TRACKING for estimate in result.estimates)
    return [
        100 * errors.end_error / errors.path_length,
        errors.ate_percent,
        f"{errors.scale:.3f}",
        100 * tracked / len(result.estimates),
        result.duration / sum(result.cpu_seconds.values()),
    ]


def _loops(seeds: list[int]) -> Iterator[list[object]]:
    for path, published in _PUBLISHED.items():
        for seed in seeds:
            directory = recorded(replace(SMALL_ROV, path=path, seed=seed))
            yield [path, seed, *_figures(directory), published]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, nargs="*", help="with /altimeter/range")
    parser.add_argument("--seeds", type=int, nargs="*", default=[1, 2, 3, 4])
    args = parser.parse_args()
    header = ("Path", "Seed", *_HEADER, "Xu's closing errors (%, real)")
    print_table("Loops of 20 m (simulated)", header, _loops(args.seeds))
    if args.recordings:
        rows = ([directory.name, *_figures(directory)] for directory in args.recordings)
        print_table("Other recordings", ("Recording", *_HEADER), rows)


if __name__ == "__main__":
    main()
