"""The preset `dvl`: `python -m benchmarks.navigation [PART ...]`, about forty minutes in all."""

import argparse
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import psutil

from benchmarks.dives import recorded
from benchmarks.resets import Resets
from benchmarks.tables import print_table
from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.replay.replay import Replay, replay
from savor_ros.core.geometry import wrapped, yaw_of
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.navigation.navigator import Navigator
from savor_ros.simulation import navigation_trial as trial
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.scenario import Scenario

LAWNMOWER = Scenario(
    path="lawnmower",
    length=300,
    surface=True,
    blackouts="200+30",
    sensors="camera,mbes,imu,dvl,pressure,gnss",
    width=968,
    height=608,
    camera_rate=5,
)
MODELLED = replace(LAWNMOWER, camera_rate=1, sensors="camera,imu,dvl,pressure,gnss")
_RIGS = {
    "Dead reckoning": {"input.image_topic": "none", "input.mbes_topic": "none"},
    "With the camera": {"input.mbes_topic": "none"},
    "With camera and multibeam": {},
}

Row = tuple[object, ...]


def rendered() -> None:
    def errors(seed: int) -> list[float]:
        scenario = replace(LAWNMOWER, seed=seed)
        dive, runs = Dive(scenario), (_replayed(scenario, rig) for rig in _RIGS)
        found = [(_resurfacing(dive, run), _ate(dive, run)) for run in runs]
        return [_compass_error(dive), *np.transpose(found).ravel()]

    header = "Seed", "First heading alone", *_RIGS, *(f"{rig}, ATE" for rig in _RIGS)
    print_table("Rendered lawnmower: resurfacing error (m)", header, _by_seed(errors, 8))


def mounting() -> None:
    def row(seed: int, rig: str) -> Row:
        scenario = replace(LAWNMOWER, seed=seed, camera_error_deg=8)
        dive, run = Dive(scenario), _replayed(scenario, rig)
        summary: Any = run.navigation
        reported = summary["camera_mounting"]["differs_from_tf"]
        return seed, rig, trial.mounting_error_deg(dive, summary), reported, _resurfacing(dive, run)

    header = "Seed", "Sensors", "Error of the mounting found (°)", "Reported", "Resurfacing (m)"
    rows = (row(seed, rig) for seed in range(2, 6) for rig in list(_RIGS)[1:])
    print_table("Camera 8° off its TF, rendered", header, rows)


def resets() -> None:
    def errors(seed: int) -> list[float]:
        dive = Dive(replace(MODELLED, seed=seed))
        sensed = _sensed(dive)
        runs = _summary(dive, sensed), _summary(dive, sensed, with_resets=True)
        return [figure for run in runs for figure in trial.resurfacing_error(dive, run)]

    header = "Seed", "Marginalising (m)", "In its sigmas", "With resets (m)", "In its sigmas"
    print_table("Resurfacing error, modelled vision", header, _by_seed(errors, 20))


def consistency() -> None:
    sigmas = []
    for seed in range(100):
        sensors = MODELLED.sensors + ",mbes" * (seed % 2)
        short = replace(MODELLED, path="square", length=30, depth=6.5, blackouts="35+8")
        dive = Dive(replace(short, seed=seed, sensors=sensors, pipe_diameter=0, mattresses=False))
        sigmas.append(trial.resurfacing_error(dive, _summary(dive, _sensed(dive)))[1])
    header = "Runs", "Inside 3σ", "RMS sigmas (1.41 is exact)", "Worst"
    row = len(sigmas), np.less(sigmas, 3).sum(), np.sqrt(np.mean(np.square(sigmas))), max(sigmas)
    print_table("Consistency, modelled vision", header, [row])


def endurance() -> None:
    imported = psutil.Process().memory_info().rss
    dive = Dive(replace(MODELLED, length=3000, surface=False, blackouts=""))
    print_endurance("A dive ten times longer", dive, _sensed(dive), {}, imported, "dvl")


def print_endurance(
    title: str,
    dive: Dive,
    sensed: list[trial.Reading],
    values: Mapping[str, object],
    imported: int,
    preset: str = "default",
) -> None:
    """Memory is that of the process before it held the dive, and what the navigator then took."""
    process = psutil.Process()
    held = process.memory_info().rss - imported
    navigator, tenth = Navigator(load_settings(preset, overrides=values)), len(sensed) // 10
    costs = []
    for part in range(10):
        start = time.process_time()
        readings = sensed[part * tenth : (part + 1) * tenth]
        count = sum(1 for _ in trial.navigate(navigator, dive, readings, final=False))
        memory = process.memory_info().rss - held
        costs.append((1e3 * (time.process_time() - start) / count, memory / 1e6))
    (first_ms, first_mb), whole_ms = costs[0], np.mean(costs, axis=0)[0]
    rows = [
        ("first tenth", first_ms, first_mb),
        ("whole dive", whole_ms, costs[-1][1]),
        ("ratio", whole_ms / first_ms, costs[-1][1] / first_mb),
    ]
    print_table(title, ("", "CPU an update (ms)", "Memory (MB)"), rows)


def _sensed(dive: Dive) -> list[trial.Reading]:
    """With the IMU thinned to 5 Hz, for speed."""
    readings = trial.readings(dive)
    return [one for one in readings if one[0] != "imu" or one[1].stamp_ns % 200_000_000 == 0]


def _summary(dive: Dive, sensed: list[trial.Reading], with_resets: bool = False) -> dict[str, Any]:
    navigator = Navigator(load_settings("dvl"))
    assert navigator.fusion is not None
    resetter = Resets(navigator.fusion)
    for estimate in trial.navigate(navigator, dive, sensed):
        if with_resets:
            resetter.after(estimate)
    return navigator.summary()


def _replayed(scenario: Scenario, rig: str) -> Replay:
    return replay(recorded(scenario) / "bag", load_settings("dvl", overrides=_RIGS[rig]))


def _resurfacing(dive: Dive, run: Replay) -> float:
    return trial.resurfacing_error(dive, run.navigation)[0]


def _ate(dive: Dive, run: Replay) -> float:
    return evaluate(run.trajectory, dive.truth).ate.rmse


def _compass_error(dive: Dive) -> float:
    """Where a perfect odometry would surface, given only the IMU's heading at the start."""
    misheadings = [
        wrapped(yaw_of(sample.world_from_imu) - yaw_of(dive.sensor_at("imu", sample.stamp_ns)))
        for sample in islice(dive.stream("imu"), 100)
    ]
    way = np.diff(dive.truth.positions[[0, -1], :2], axis=0)
    return float(abs(np.mean(misheadings)) * np.linalg.norm(way))


def _by_seed(figures: Callable[[int], list[float]], count: int) -> Iterator[Row]:
    found = []
    for seed in range(1, count + 1):
        found.append(figures(seed))
        yield seed, *found[-1]
    yield "RMS", *np.sqrt(np.mean(np.square(found), axis=0))


def run_parts(description: str | None, *parts: Callable[[], None]) -> None:
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(named)}; all by default")
    for name in parser.parse_args().parts or named:
        if name not in named:
            parser.error(f"there is no part '{name}'")
        named[name]()


if __name__ == "__main__":
    run_parts(__doc__, endurance, rendered, mounting, resets, consistency)
