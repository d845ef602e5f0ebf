"""Released ways to read TF, whose work `TransformHistory` now does."""

from typing import TYPE_CHECKING

from savor_ros.core.geometry import Array
from savor_ros.onboard.sensors.messages.header import Message
from savor_ros.onboard.sensors.messages.poses import _to_link

if TYPE_CHECKING:
    from savor_ros.ashore.bags.recorded_tf import RecordedTf


def to_links(message: Message) -> list[tuple[str, str, Array]]:
    """Parent, child and `parent_from_child` of a TFMessage. As in tf2, a bad one is left out."""
    return list(filter(None, map(_to_link, message.transforms)))


def vehicle_frame(self: "RecordedTf", sensor_frames: list[str]) -> str | None:
    return self.tree.vehicle_frame(sensor_frames)


def move_to(self: "RecordedTf", time: float) -> None:
    self.tree.move_to(time, self._followed)
