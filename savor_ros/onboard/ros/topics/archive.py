"""Brings keyframes, loops, fixes and the placement to the dive that they belong to."""

from collections import deque
from typing import TypeVar

from savor_ros.core.geometry import Array
from savor_ros.core.positioning.fixes import DivePlacement
from savor_ros.msg import Placement, Tables
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.onboard.ros.messages import archive, own
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.runtime.qos import LATCHED_HISTORY
from savor_ros.store.tables import TABLES

T = TypeVar("T")

_DEPTH = 100
_MOST_WAITING = 400  # messages whose dive has not begun here, or is not yet due to be written


class ArchiveListener:
    """Keeps the messages by their track until the accumulator asks for them.

    They are not ordered with the poses, so one may come before its dive begins or after it ends.
    """

    def __init__(self, node: SavorNode, has_navigation: bool) -> None:
        self._tables: deque[tuple[int, dict[str, Array]]] = deque(maxlen=_MOST_WAITING)
        self._placements: deque[tuple[int, DivePlacement]] = deque(maxlen=_MOST_WAITING)
        node.listen(Tables, "keyframes", self._take_tables, _DEPTH)
        if has_navigation:
            node.listen(Tables, "constraints", self._take_tables, _DEPTH)
            node.listen(Placement, "placement", self._take_placement, LATCHED_HISTORY)
        node.aid_topics.update(("keyframes", "constraints", "placement"))  # the track goes on

    def deliver(self, recorder: Recorder, track_start_ns: int) -> bool:
        """Give the recorder what has come for its track, and say whether there was anything."""
        tables, placements = (_taken(q, track_start_ns) for q in (self._tables, self._placements))
        for rows in tables:
            recorder.add_tables(rows)
        if placements:
            recorder.set_placement(placements[-1])
        return bool(tables or placements)

    def _take_tables(self, message: Tables) -> None:
        self._tables.append((own.track_start_ns(message), archive.from_tables(message, TABLES)))

    def _take_placement(self, message: Placement) -> None:
        self._placements.append((own.track_start_ns(message), archive.from_placement(message)))


def _taken(queue: deque[tuple[int, T]], track_start_ns: int) -> list[T]:
    entries = list(queue)
    queue.clear()
    queue.extend(entry for entry in entries if entry[0] != track_start_ns)
    return [item for start_ns, item in entries if start_ns == track_start_ns]
