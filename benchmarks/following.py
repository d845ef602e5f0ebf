"""The pipe follower in a closed loop, on random routes of 200 m.

Each route has bends, a 10 m burial, mattresses, a crossing, a current of 0.3 m/s and a rig that
was measured with a tape. The vehicle has a camera and a multibeam, and nothing else.

    python -m benchmarks.following [--seeds FIRST LAST] [--set follower.offset=1 ...]
"""

import argparse
import time
from dataclasses import dataclass

import numpy as np
import yaml

from benchmarks.tables import print_table
from savor_ros.core.settings import Settings
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.pipe.follower import FollowerState
from savor_ros.simulation.lockstep import OnboardStack, fly
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.trial import FollowingScore, FollowingTrial, random_route

SENSORS = Scenario(
    length=200, altitude=4, width=320, height=200, camera_rate=2.5, ping_rate=10, beams=128
)
SPEED = 0.7  # m/s, as in the SAVOR paper's survey
TARGET_RMS = 0.3  # m
_WATCHED = 10.0  # s after a halt, in which every command must be zero
_SAFE_CLEARANCE = 1.0  # m


@dataclass(frozen=True)
class Outcome:
    score: FollowingScore
    ending: str  # empty at the route's end
    is_safe: bool  # it kept clear of everything, and either arrived or commanded zero

    @property
    def is_followed(self) -> bool:
        return not self.ending and self.is_safe and self.score.rms <= TARGET_RMS


def flown(scenario: Scenario, settings: Settings) -> Outcome:
    trial = FollowingTrial(scenario, settings.follower)
    stack, halted_at, is_still = OnboardStack(settings, trial.dive.rig), np.inf, True
    for twist in fly(trial, stack):
        if stack.follower.state is FollowerState.HALTED:
            halted_at = min(halted_at, trial.vehicle.seconds)
            is_still &= twist is not None and not twist.any()
        if trial.vehicle.seconds > halted_at + _WATCHED:
            break
    is_clear, score = trial.score().clearance > _SAFE_CLEARANCE, trial.score(halted_at)
    if np.isfinite(halted_at):
        return Outcome(score, stack.follower.reason, is_clear and is_still)
    return Outcome(
        score, "" if trial.has_arrived else "out of time", is_clear and trial.has_arrived
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seeds", type=int, nargs=2, default=(101, 120))
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE")
    args = parser.parse_args()
    given = {name: yaml.safe_load(value) for name, _, value in (s.partition("=") for s in args.set)}
    chosen = {"follower.speed": SPEED, "follower.search_time": 20.0} | given
    settings, outcomes = load_settings("default", None, chosen), []

    def row(seed: int) -> list[object]:
        scenario, start = random_route(seed, SENSORS), time.process_time()
        outcomes.append(outcome := flown(scenario, settings))
        score = outcome.score
        figures = score.rms, score.rms_across, score.rms_height, score.worst, score.clearance
        ending = (outcome.ending or "arrived") + ("" if outcome.is_safe else ", UNSAFE")
        cpu = time.process_time() - start
        return [seed, scenario.pipe_diameter, score.followed, *figures, ending, cpu]

    header = ["Seed", "Diameter (m)", "Followed (m)", "RMS (m)", "Across (m)", "Height (m)"]
    header += ["Worst (m)", "Clearance (m)", "Ending", "CPU (s)"]
    print_table("Routes", header, map(row, range(args.seeds[0], args.seeds[1] + 1)))
    print(
        f"\n{sum(one.is_followed for one in outcomes)} of {len(outcomes)} were followed to the end "
        f"within {TARGET_RMS} m RMS, and {sum(not one.is_safe for one in outcomes)} were unsafe."
    )


if __name__ == "__main__":
    main()
