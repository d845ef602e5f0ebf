"""Released callables whose successors name an argument differently."""

from pathlib import Path
from typing import TYPE_CHECKING

from savor_ros.ashore.showing import Show
from savor_ros.core.geometry import Array
from savor_ros.onboard.navigation.loops.track import TrackPoint

if TYPE_CHECKING:
    from savor_ros.ashore.bags.reader import Bag
    from savor_ros.ashore.replay.plan import ReplayPlan
    from savor_ros.ashore.replay.replay import Replay


class Mark(TrackPoint):
    def __init__(self, time: float, pose: Array, doubt: float, guessed: float = 0.0) -> None:
        super().__init__(time, pose, doubt, guessed)


def replay_survey(
    bag: "Bag", survey: "ReplayPlan", output: Path | None, show: Show, kept: int | None = None
) -> "Replay":
    from savor_ros.ashore.replay.replay import (
        run_plan,  # `Mark` must not need the packages that read bags
    )

    return run_plan(bag, survey, output, show, kept)
