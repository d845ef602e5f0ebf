"""The `fls` preset on simulated wall inspections, with each way of taking the depth ratio.

About five minutes on one core, half of it rendering that later runs reuse.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.replay import replay
from savor_ros.core.estimate import TrackingState
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.simulation.scenario import WALL

_RULES = ("likelihood", "mean", "median", "central")
_DIVES = {
    "paper": WALL,
    # The sonar dips at the wall, the camera lies on its side, and their rates differ.
    "askew": replace(
        WALL,
        seed=2,
        length=9,
        altitude=2.2,
        width=640,
        height=480,
        camera_turn_deg=90,
        sonar_tilt_deg=15,
        sonar_beams=256,
        sonar_rate=7,
    ),
}
_STRIDE = 10  # images, over which the scale's steadiness is judged once it is known


def rows(folder: Path, rules: list[str]) -> Iterator[list[object]]:
    truth = read_tum(folder / "truth.tum")
    for rule in rules:
        result = replay(folder / "bag", load_settings("fls", None, {"fls.ratio": rule}))
        evaluation = evaluate(result.trajectory, truth)
        found, true = (
            np.linalg.norm(np.diff(positions[::_STRIDE], axis=0), axis=1)
            for positions in (evaluation.aligned, evaluation.reference)
        )
        tracked = np.array([one.state is TrackingState.TRACKING for one in result.estimates])
        errors = 100 * (found / true - 1)[tracked[::_STRIDE][: len(found)]]
        yield [
            rule,
            evaluation.ate.rmse,
            evaluation.scale and 100 * (evaluation.scale - 1),
            errors.std(),
            np.abs(errors).max(),
            100 * tracked.mean(),
            sum(result.cpu_seconds.values()) / result.duration,
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dives", nargs="+", choices=_DIVES, default=list(_DIVES))
    parser.add_argument("--rules", nargs="+", choices=_RULES, default=list(_RULES))
    args = parser.parse_args()
    scale = ["Scale error (%)", "Its σ by the second (%)", "Worst second (%)"]
    header = ["Depth ratio by", "ATE (m)", *scale, "Tracking (%)", "CPU over real time"]
    for name in args.dives:
        print_table(f"Wall, {name} rig", header, rows(recorded(_DIVES[name]), args.rules))


if __name__ == "__main__":
    main()
