"""Loop closure: `python -m benchmarks.loops [PART ...]`, about ten minutes in all.

The part `photographs` reads the Skerki Bank images from the folder that SAVOR_SKERKI names.
"""

import itertools
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import psutil

from benchmarks.dives import recorded
from benchmarks.navigation import LAWNMOWER, Row, print_endurance, run_parts
from benchmarks.tables import print_table
from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.replay.replay import replay
from savor_ros.core.estimate import Estimate
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.navigation.loops.overlap import OverlapFinder, verified
from savor_ros.onboard.sensors.enhance import even_contrast
from savor_ros.onboard.sensors.preprocessor import Preprocessor
from savor_ros.simulation import navigation_trial as trial
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.drifting_odometry import drifting_odometry
from savor_ros.simulation.scenario import Scenario

_ON = {"navigation.loop_closure": True}
_PLAIN = replace(LAWNMOWER, surface=False, blackouts="", sensors="camera,mbes")
_PIPE = replace(_PLAIN, path="line", length=150, pipe_bends=False, mattresses=False)
_DIVES = {
    **{f"lawnmower, seed {seed}": replace(_PLAIN, seed=seed) for seed in range(1, 5)},
    "lawnmower, 30 s blackout": LAWNMOWER,
    "lawnmower, 120 m": replace(_PLAIN, length=120),
    "straight pipe": _PIPE,
    "straight pipe, bare bed": replace(_PIPE, texture="sparse"),
}
_SKERKI_LEGS = [0] * 7 + [1] * 6 + [2] * 7 + [3] * 8


def rendered() -> None:
    def row(name: str, scenario: Scenario) -> Row:
        dive = Dive(scenario)
        run = replay(recorded(scenario) / "bag", load_settings(overrides=_ON))
        times, poses = zip(*((one.time, one.odom_from_base) for one in run.estimates), strict=True)
        tracks = Trajectory(np.array(times), np.array(poses)), run.trajectory
        before, after = (evaluate(track, dive.truth).ate.rmse for track in tracks)
        load = 100 * run.cpu_seconds["navigation"] / dive.duration
        return name, run.counts["loops closed"], before, after, after / before, load

    header = "Dive", "Loops", "ATE of `odom` (m)", "Corrected (m)", "Ratio", "CPU (% of a core)"
    print_table("Rendered dives, with no DVL", header, (row(*dive) for dive in _DIVES.items()))


def photographs() -> None:
    paths = sorted(Path(os.environ.get("SAVOR_SKERKI", "skerki")).glob("*.tif"))
    if len(paths) != len(_SKERKI_LEGS):
        print("\nSet SAVOR_SKERKI to the folder of the 28 Skerki Bank images.")
        return
    finder, pairs, overlaps = OverlapFinder(), Counter[int](), Counter[int]()
    greys = (np.asarray(cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)) for path in paths)
    looks = [finder.describe(even_contrast(grey)) for grey in greys]
    for (leg, one), (other_leg, other) in itertools.combinations(
        zip(_SKERKI_LEGS, looks, strict=True), 2
    ):
        pairs[other_leg - leg] += 1
        overlaps[other_leg - leg] += len(verified(one, other, finder.match(one, other))) > 0
    rows = [(apart, pairs[apart], overlaps[apart]) for apart in sorted(pairs)]
    print_table("Skerki Bank, real", ("Legs apart", "Pairs", "Verified overlaps"), rows)


def endurance() -> None:
    """Every image is far enough from the last to be a place, and the odometry is modelled."""
    imported = psutil.Process().memory_info().rss
    dive = Dive(replace(_PLAIN, length=3000, legs=60, width=320, height=200, camera_rate=0.5))
    preprocessor = Preprocessor(Settings().camera, dive.rig.calibration)

    def seen(estimate: Estimate) -> trial.Reading:
        pixels = dive.picture(estimate.stamp_ns).pixels()
        return "camera", estimate, preprocessor.process(estimate.stamp_ns, "", pixels, False)[0]

    sensed = list(map(seen, drifting_odometry(dive)))
    print_endurance("A lawnmower ten times longer", dive, sensed, _ON, imported)


if __name__ == "__main__":
    run_parts(__doc__, endurance, rendered, photographs)
