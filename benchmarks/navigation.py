"""The preset `dvl`: `python -m benchmarks.navigation [PART ...]`, about twelve minutes in all."""

import argparse
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import psutil

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.bags.replay import replay
from savor_ros.core.evaluation import evaluate
from savor_ros.core.navigation import biases as b
from savor_ros.core.navigation.graph import Graph
from savor_ros.core.navigation.navigator import Navigator
from savor_ros.files.parameters import load_settings
from savor_ros.simulation import navigation_trial as trial
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.scenario import Scenario

SMALL = Scenario(path="lawnmower", width=400, height=250, camera_rate=2.5, ping_rate=10, beams=96)
LAWNMOWER = replace(
    SMALL, length=300, surface=True, blackouts="200+30", sensors="camera,mbes,imu,dvl,pressure,gnss"
)
MODELLED = replace(LAWNMOWER, camera_rate=1, sensors="camera,imu,dvl,pressure,gnss")
_RIGS = {
    "dead reckoning": {"input.image_topic": "none", "input.mbes_topic": "none"},
    "with the camera": {"input.mbes_topic": "none"},
    "with camera and multibeam": {},
}
_RESET_PERIOD = 60.0  # s

Row = tuple[object, ...]


def rendered() -> None:
    dive, bag = Dive(LAWNMOWER), recorded(LAWNMOWER) / "bag"

    def row(name: str, values: Mapping[str, object]) -> Row:
        run = replay(bag, load_settings("dvl", overrides=values))
        metres, sigmas = trial.resurfacing_error(dive, run.navigation)
        ate = evaluate(run.trajectory, dive.truth).ate.rmse
        load = 100 * run.cpu_seconds["navigation"] / dive.duration
        return name, metres, 100 * metres / LAWNMOWER.length, sigmas, ate, load

    header = "Sensors", "Resurfacing (m)", "% of path", "Sigmas", "ATE (m)", "CPU (% of a core)"
    print_table("Rendered lawnmower", header, (row(*rig) for rig in _RIGS.items()))


def mounting() -> None:
    scenario = replace(LAWNMOWER, length=30, surface=False, blackouts="", camera_error_deg=8)
    dive, bag = Dive(scenario), recorded(scenario) / "bag"

    def row(name: str) -> Row:
        summary: Any = replay(bag, load_settings("dvl", overrides=_RIGS[name])).navigation
        reported = summary["camera_mounting"]["differs_from_tf"]
        return name, trial.mounting_error_deg(dive, summary), reported

    header = "Sensors", "Error of the mounting found (deg)", "Reported"
    print_table("Camera 8° off its TF, rendered", header, map(row, list(_RIGS)[1:]))


def seeds() -> None:
    def row(seed: int) -> Row:
        dive = Dive(replace(MODELLED, seed=seed))
        sensed = _sensed(dive)
        blind = [reading for reading in sensed if reading[0] != "camera"]
        runs = _summary(dive, blind), _summary(dive, sensed), _summary(dive, sensed, resets=True)
        return seed, *(trial.resurfacing_error(dive, run)[0] for run in runs)

    def rows() -> Iterator[Row]:
        errors = []
        for seed in range(1, 7):
            yield (found := row(seed))
            errors.append(found[1:])
        yield "RMS", *np.sqrt(np.mean(np.square(np.array(errors, float)), axis=0))

    header = "Seed", "Dead reckoning", "With the camera", "The same, with global resets"
    print_table("Resurfacing error (m), modelled vision", header, rows())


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
    dive = Dive(replace(MODELLED, length=500, surface=False, blackouts=""))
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


def _summary(dive: Dive, sensed: list[trial.Reading], resets: bool = False) -> dict[str, Any]:
    settings = load_settings("dvl")
    navigator, due = Navigator(settings), _RESET_PERIOD
    fusion = navigator.fusion
    assert fusion is not None
    for _ in trial.navigate(navigator, dive, sensed):
        if resets and fusion.reckoner.reckoning.elapsed > due:
            # The paper's global reset: the last pose and heading go on, and vision starts anew.
            node, kept = fusion.graph.node, np.arange(b.SIZE) == b.HEADING
            priors = b.prior_sigmas(settings.navigation) ** 2
            covariance = np.diag(np.where(kept, np.diag(node.bias_covariance), priors))
            fusion.graph = Graph(
                replace(node, biases=node.biases * kept, bias_covariance=covariance)
            )
            fusion.vision.drop()
            fusion.vision.mount_known, due = False, due + _RESET_PERIOD
    return navigator.summary()


def run_parts(description: str | None, *parts: Callable[[], None]) -> None:
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(named)}; all by default")
    for name in parser.parse_args().parts or named:
        if name not in named:
            parser.error(f"there is no part '{name}'")
        named[name]()


if __name__ == "__main__":
    run_parts(__doc__, endurance, rendered, mounting, seeds, consistency)
