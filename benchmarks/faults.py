"""Injects faults into short simulated dives, and judges the grade and the first message.

python -m benchmarks.faults [--seeds 1 2] [--only WORD] [--surveys DIR]
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from zlib import crc32

import numpy as np

from benchmarks.dives import jpegs, recorded
from benchmarks.fault_dives import HEALTHY, HOSTS
from benchmarks.fault_injection import CASES, Case
from benchmarks.tables import print_table
from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.replay import replay
from savor_ros.ashore.report.summary import summarise
from savor_ros.core.errors import InputError
from savor_ros.core.faults.fault import Fault
from savor_ros.core.faults.kinds import BAD_INPUT
from savor_ros.core.geometry import invert, rotation_to_vector
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.simulation.dive import Dive, Event
from savor_ros.simulation.scenario import Scenario
from savor_ros.store.dive import StoredDive, recorded_segments

_SHARE, _SIGMAS = 0.005, 3.0  # an error counts when it is over both
_TURN, _TILT = np.radians([1.0, 5.0])  # stand in for that share, for attitude
_PROMPT = 10.0  # s
_SURVEYS = {
    "village": "default",
    "tum-fr1-xyz": "default",
    "pipeline-rendered": "default",
    "snapir": "dvl",
}


@dataclass(frozen=True)
class Outcome:
    grade: str  # or `refused`
    faults: Sequence[Fault]
    error_percent: float | None = None  # the largest from the first pose, of the path
    is_wrong: bool = False
    ate_percent: float | None = None


def judged(bag: Path, preset: str, truth: Trajectory) -> Outcome:
    settings = load_settings(preset, None, {"cloud.density": 1000, "camera.colour_rate": 0.5})
    with tempfile.TemporaryDirectory() as output:
        try:
            replay(bag, settings, Path(output))
            dive = StoredDive(recorded_segments(Path(output))[-1])
        except InputError as error:
            return Outcome("refused", [BAD_INPUT.of(str(error))])
        grade = summarise(dive, dive.cloud_size, None)["grade"]
    track, sigmas = dive.track.trajectory, dive.track.records["sigmas"]
    inside = (track.times >= truth.times[0]) & (track.times <= truth.times[-1])
    poses, true, sigmas = track.poses[inside], truth.at(track.times[inside]), sigmas[inside]
    path = np.linalg.norm(np.diff(true[:, :3, 3], axis=0), axis=1).sum()
    errors = invert(invert(true[0]) @ true) @ invert(poses[0]) @ poses
    misses = np.linalg.norm(errors[:, :3, 3], axis=1)
    turns = np.linalg.norm(rotation_to_vector(errors[:, :3, :3]), axis=1)
    bounds = _SIGMAS * np.linalg.norm(sigmas.reshape(-1, 2, 3), axis=2)
    wrong = (misses > np.maximum(_SHARE * path, bounds[:, 0])) | (
        turns > np.maximum(_TURN, bounds[:, 1])
    )
    if preset in ("dvl", "altimeter"):  # these know the vertical
        wrong |= np.linalg.norm(poses[:, 2, :3] - true[:, 2, :3], axis=1) > _TILT
    if preset == "dvl":
        wrong |= abs(poses[:, 2, 3] - true[:, 2, 3]) > np.maximum(
            _SHARE * path, _SIGMAS * sigmas[:, 2]
        )
    ate = evaluate(Trajectory(track.times[inside], poses), truth).ate_percent
    return Outcome(grade, dive.faults, 100 * misses.max() / path, bool(wrong.any()), ate)


@cache
def _clean(scenario: Scenario) -> tuple[Dive, list[Event]]:
    dive = Dive(scenario)
    return dive, list(dive.events(jpegs=jpegs(scenario)))


def injected(case: Case, seed: int) -> tuple[Outcome, float]:
    """The outcome, and the stamp at which the fault began. The seed draws dive and fault."""
    random = np.random.default_rng([seed, crc32(case.name.encode())])
    dive, events = _clean(HOSTS[random.integers(len(HOSTS))])
    with tempfile.TemporaryDirectory() as folder:
        onset = case.write(Path(folder, "bag"), dive.rig, events, random)
        return judged(Path(folder, "bag"), case.preset, dive.truth), onset


def print_faults(cases: Sequence[Case], seeds: Sequence[int]) -> None:
    scores = []

    def rows() -> Iterator[tuple[object, ...]]:
        for case, seed in ((case, seed) for case in cases for seed in seeds):
            outcome, onset = injected(case, seed)
            first = outcome.faults[0] if outcome.faults else None
            is_named = first is not None and first.code in case.causes
            delay = None if first is None else (first.noticed or onset) - onset
            is_silent = outcome.is_wrong and outcome.grade == "good"
            is_prompt = is_named and (delay or 0) <= _PROMPT
            earliest = min(outcome.faults, key=lambda one: one.noticed or 0, default=first)
            scores.append((is_silent, is_named, is_prompt, is_prompt and earliest is first))
            remark = "**wrong in silence**" if is_silent else "" if is_named else "misnamed"
            code = first and first.code
            yield case.name, seed, outcome.grade, outcome.error_percent, code, delay, remark

    header = "Fault", "Seed", "Grade", "Error (% of path)", "First message", "After (s)", ""
    print_table("Injected faults", header, rows())
    silent, named, prompt, foremost = np.sum(scores, axis=0)
    print(
        f"\n{len(cases)} kinds, {len(scores)} dives: {silent} wrong and graded good; the first "
        f"message names the cause in {named}, within {_PROMPT:g} s in {prompt}, and "
        f"before any symptom is told in {foremost}."
    )


def print_healthy(surveys: Path | None) -> None:
    dives = [(f"{s.path}, {s.sensors}", preset, recorded(s)) for preset, s in HEALTHY]
    dives += [(name, preset, surveys / name) for name, preset in _SURVEYS.items() if surveys]

    def rows() -> Iterator[tuple[object, ...]]:
        for name, preset, folder in dives:
            outcome = judged(folder / "bag", preset, read_tum(folder / "truth.tum"))
            faults = ", ".join(f"{f.code} ({f.severity.value})" for f in outcome.faults) or None
            holds = "no" if outcome.is_wrong else "yes"
            yield name, preset, outcome.grade, faults, outcome.ate_percent, holds

    header = "Dive", "Preset", "Grade", "Faults", "ATE (% of path)", "Within its bound"
    print_table("Healthy dives", header, rows())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="*", default=[1], help="none skips the faults")
    parser.add_argument(
        "--only", nargs="+", metavar="WORD", help="the faults named so, and no more"
    )
    parser.add_argument("--surveys", type=Path, help="a folder of outside recordings")
    args = parser.parse_args()
    if args.seeds:
        print_faults([c for c in CASES if any(w in c.name for w in args.only or [""])], args.seeds)
    if not args.only:
        print_healthy(args.surveys)


if __name__ == "__main__":
    main()
