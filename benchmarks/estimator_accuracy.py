"""The accuracy tables of `benchmarks.estimator`."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.ashore.evaluation.accuracy import Evaluation, evaluate
from savor_ros.ashore.evaluation.consistency import BOUND_95, motion_errors
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.replay import Replay, replay
from savor_ros.core.errors import InputError
from savor_ros.core.estimate import TrackingState
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.simulation.scenario import Scenario

COLUMNS = ("ATE (m)", "% of path", "Scale", "Tracking (%)", "Motions in 95 % bound (%)")


@dataclass(frozen=True)
class Score:
    evaluation: Evaluation
    tracking: float
    inside_bound: float

    @classmethod
    def of(cls, result: Replay, truth: Trajectory) -> "Score":
        return cls(
            evaluate(result.trajectory, truth),
            float(np.mean([e.state is TrackingState.TRACKING for e in result.estimates])),
            float(np.mean(motion_errors(result.estimates, truth) < BOUND_95)),
        )

    @property
    def cells(self) -> tuple[object, ...]:
        result = self.evaluation
        shares = (f"{100 * share:.1f}" for share in (self.tracking, self.inside_bound))
        return result.ate.rmse, result.ate_percent, f"{result.scale:.4f}", *shares


def _score(directory: Path, preset: str = "default") -> Score:
    result = replay(directory / "bag", load_settings(preset))
    return Score.of(result, read_tum(directory / "truth.tum"))


def print_dives(seeds: Sequence[int], length: float, rate: float, plot: Path | None) -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        percents = []
        for seed in seeds:
            dive = recorded(Scenario(seed=seed, length=length, camera_rate=rate))
            default, paper = _score(dive), _score(dive, "paper").evaluation
            if plot and seed == seeds[0]:
                _draw({"paper": paper, "default": default.evaluation}, plot)
            percents.append(np.array([default.evaluation.ate_percent, paper.ate_percent], float))
            yield seed, *default.cells, paper.ate_percent, percents[-1][1] / percents[-1][0]
        ours, theirs = np.median(percents, axis=0)
        yield "median", None, ours, None, None, None, theirs, theirs / ours

    header = ("Seed", *COLUMNS, "`paper`, % of path", "Times better")
    print_table(f"The simulated {length:g} m dive, images at {rate:g} Hz", header, rows())


def print_hard_cases(length: float) -> None:
    cases = {
        "Murky, strong caustics, 10 % outliers, camera tilted 10°": Scenario(
            seed=6, length=length, water="murky", caustics=0.6, outliers=0.1, camera_tilt_deg=10
        ),
        "Sonar 1 m behind the camera, 0.35 s late, images at 5 Hz": Scenario(
            seed=7, length=length, mbes_ahead=-1, range_delay=0.35, camera_rate=5
        ),
    }
    rows = ((name, *_score(recorded(scenario)).cells) for name, scenario in cases.items())
    print_table(f"Harder simulated dives of {length:g} m", ("Case", *COLUMNS), rows)


def print_outside(surveys: Path) -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        for truth in sorted(surveys.glob("*/truth.tum")):
            try:
                default, paper = _score(truth.parent), _score(truth.parent, "paper")
            except InputError as error:  # such as a survey by DVL alone
                print(f"Left out {truth.parent.name}: {error}", file=sys.stderr)
                continue
            ends = default.evaluation.start_to_end_ratio
            yield truth.parent.name, *default.cells, ends, paper.evaluation.ate.rmse

    header = ("Survey", *COLUMNS, "Start to end, over truth", "`paper` ATE (m)")
    print_table("Outside recordings", header, rows())


def _draw(results: dict[str, Evaluation], path: Path) -> None:
    figure = Figure(figsize=(9, 6), layout="constrained")
    above, side, errors = figure.subplots(3)
    truth = results["default"].reference
    for axes, axis, label in ((above, 1, "north (m)"), (side, 2, "up (m)")):
        axes.plot(truth[:, 0], truth[:, axis], color="0.75", linewidth=4, label="truth")
        for name, result in results.items():
            axes.plot(result.aligned[:, 0], result.aligned[:, axis], linewidth=1, label=name)
        axes.set(xlabel="east (m)", ylabel=label)
    for result in results.values():
        errors.semilogy(result.log_distance, result.errors, linewidth=1)
    errors.set(xlabel="log distance (m)", ylabel="error (m)", ylim=(1e-3, None))
    above.set_title("Both presets on one simulated dive, after rigid alignment")
    above.legend(ncol=3)
    figure.savefig(path, dpi=100)
