"""Single released names whose successors take other arguments, or that have none."""

from pathlib import Path
from typing import TYPE_CHECKING

from savor_ros.ashore.showing import Show
from savor_ros.core.geometry import Array
from savor_ros.onboard.navigation.loops.track import TrackPoint
from savor_ros.onboard.sensors.messages.header import Message
from savor_ros.onboard.sensors.messages.poses import _to_link
from savor_ros.onboard.tracking.patches import RADIUS

SIDE = 2 * RADIUS + 1
if TYPE_CHECKING:
    from savor_ros.ashore.bags.reader import Bag
    from savor_ros.ashore.replay.plan import ReplayPlan
    from savor_ros.ashore.replay.replay import Replay
if TYPE_CHECKING:
    from savor_ros.ashore.bags.recorded_tf import RecordedTf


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


def to_links(message: Message) -> list[tuple[str, str, Array]]:
    """Parent, child and `parent_from_child` of a TFMessage. As in tf2, a bad one is left out."""
    return list(filter(None, map(_to_link, message.transforms)))


def vehicle_frame(self: "RecordedTf", sensor_frames: list[str]) -> str | None:
    return self.tree.vehicle_frame(sensor_frames)


def move_to(self: "RecordedTf", time: float) -> None:
    self.tree.move_to(time, self._followed)
