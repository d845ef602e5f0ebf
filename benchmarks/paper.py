"""The four experiments of Coffelt et al., with the `paper` preset on the simulated dive."""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.ashore.evaluation.accuracy import Evaluation, evaluate
from savor_ros.ashore.evaluation.plots import plot_errors
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.replay import Replay, replay
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.simulation.scenario import Scenario


@dataclass(frozen=True)
class Variant:
    name: str
    settings: dict[str, object]
    published: str  # mean, RMSE and greatest ATE in metres, and the real-time factor


_EXPERIMENTS = {
    "Image interval": [
        Variant("0.75 s", {"camera.rate": 1 / 0.75}, "2.35, 2.78, 11.38; 1.47"),
        Variant("1.00 s", {}, "2.53, 2.69, 4.96; 1.61"),
        Variant("1.25 s", {"camera.rate": 1 / 1.25}, "1.58, 1.65, 2.96; 1.69"),
    ],
    "Detector": [
        Variant("AKAZE", {"paper.detector": "akaze"}, "2.90, 3.12, 7.31; 1.54"),
        Variant("ORB", {}, "2.53, 2.69, 4.96; 1.61"),
        Variant("SIFT", {"paper.detector": "sift"}, "2.51, 2.68, 5.64; 1.47"),
    ],
    "Pings and beams": [
        Variant("All MBES", {}, "2.53, 2.69, 4.96; 1.61"),
        Variant("One MBES", {"paper.pings": "one"}, "reasonable"),
        Variant("All SBES", {"paper.beams": "one"}, "breaks down"),
        Variant("One SBES", {"paper.pings": "one", "paper.beams": "one"}, "worse still"),
    ],
}
_HEADER = ("ATE mean (m)", "RMSE (m)", "Max (m)", "Scale", "Real-time factor", "Paper (real)")


class Trials:
    """The preset itself is in every experiment, and is run once."""

    def __init__(self, directory: Path) -> None:
        self._bag, self._truth = directory / "bag", read_tum(directory / "truth.tum")
        with tempfile.TemporaryDirectory() as tiles:
            self._preset = replay(self._bag, load_settings("paper"), Path(tiles))
        self.errors: dict[str, Evaluation] = {}

    def rows(self, variants: list[Variant]) -> Iterator[list[object]]:
        for variant in variants:
            result = self._preset
            if variant.settings:
                result = replay(self._bag, load_settings("paper", None, variant.settings))
            errors = self.errors[variant.name] = evaluate(result.trajectory, self._truth)
            ate, factor = errors.ate, _real_time_factor(result, without="mapping")
            scale = f"{errors.scale:.3f}"
            yield [variant.name, ate.mean, ate.rmse, ate.max, scale, factor, variant.published]

    def cloud_rows(self, scenario: Scenario) -> list[list[object]]:
        points = self._preset.counts["points"] / scenario.length
        soundings = scenario.ping_rate * scenario.beams / scenario.speed
        return [
            ["Coloured points a metre of track", points, "155,000"],
            ["Multibeam beams a metre of track", soundings, "17,200"],
            ["Real-time factor with the cloud", _real_time_factor(self._preset), "not given"],
        ]


def _real_time_factor(result: Replay, without: str = "") -> float:
    """The dive's time over the CPU time, so as on one core."""
    return result.duration / sum(s for stage, s in result.cpu_seconds.items() if stage != without)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--length", type=float, default=375.0, help="metres; less for a quick try")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plot", type=Path, help="draw the third experiment in this file")
    args = parser.parse_args()
    scenario = Scenario(seed=args.seed, length=args.length)
    trials = Trials(recorded(scenario))
    label = f"(simulated, {args.length:g} m)"
    print_table(f"The cloud {label}", ("", "Here", "Paper (real)"), trials.cloud_rows(scenario))
    for title, variants in _EXPERIMENTS.items():
        print_table(f"{title} {label}", (title, *_HEADER), trials.rows(variants))
    if args.plot:
        names = [variant.name for variant in _EXPERIMENTS["Pings and beams"]]
        plot_errors({name: trials.errors[name] for name in names}, args.plot)


if __name__ == "__main__":
    main()
