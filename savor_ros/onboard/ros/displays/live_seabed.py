"""The map as squares that cover it, sent to RViz patch by patch."""

import time
from collections import deque

from visualization_msgs.msg import Marker, MarkerArray

from savor_ros.core.geometry import Array, make_pose
from savor_ros.onboard.mapping.overview import Patch, Patchwork
from savor_ros.onboard.ros.displays.markers import delete_all, filled, make_marker
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import to_ros
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.store.increment import Increment

_WAITING_POINTS = 600_000  # kept untouched while nobody watches, for a viewer that comes late
_WAITING_INCREMENTS = 2000
_PERIOD = 0.1  # s
_PATCH_POINTS = 6000
_PATCH_TIME = 0.4  # s of the rate that a patch may take; about two come in a second
_MARKER_POINTS = 5  # as long as the rest of a marker
_OVERLAP = 1.6  # a square's side over the spacing


class LiveSeabed:
    def __init__(self, node: SavorNode, frame_id: str, topic: str, rate: float = 400_000) -> None:
        """`rate` is the most points a second."""
        self._frame_id, self._rate = frame_id, rate
        self._publisher = node.advertise(MarkerArray, topic, 20)
        self._waiting: deque[Increment] = deque()
        self._viewers, self._free_at = 0, 0.0
        self.clear()
        node.every(_PERIOD, self._refresh)

    def add(self, increment: Increment) -> None:
        self._waiting.append(increment)
        self._waiting_points += len(increment.points)
        while self._waiting_points > _WAITING_POINTS or len(self._waiting) > _WAITING_INCREMENTS:
            self._waiting_points -= len(self._waiting.popleft().points)

    def clear(self) -> None:
        self._waiting.clear()
        self._waiting_points = 0
        self._patchwork = Patchwork(self._patch_points())
        self.place(make_pose())

    def set_rate(self, rate: float) -> None:
        """Patches that are made from now on are sized for the new rate too."""
        self._rate, self._free_at = rate, 0.0
        self._patchwork.patch_points = self._patch_points()

    def place(self, odom_from_track: Array) -> None:
        """Say where the increments' frame lies. Every patch is sent again."""
        self._pose = to_ros(outgoing.pose_stamped(0, self._frame_id, odom_from_track)).pose
        self._shown: set[int] | None = None  # the patches sent; None clears RViz first

    def _patch_points(self) -> int:
        return min(_PATCH_POINTS, round(self._rate * _PATCH_TIME))

    def _refresh(self) -> None:
        before, self._viewers = self._viewers, self._publisher.get_subscription_count()
        if not self._viewers:
            return
        if self._shown is None or self._viewers > before:
            self._publisher.publish(MarkerArray(markers=[delete_all(self._frame_id)]))
            self._shown = set()
        while self._waiting:
            self._patchwork.add(self._waiting.popleft())
        self._waiting_points = 0

        patches = self._patchwork.patches()
        if new := self._within_rate([one for one in patches if one.number not in self._shown]):
            merged = self._shown.difference(patch.number for patch in patches)
            markers = [*map(self._squares, new), *map(self._deletion, merged)]
            clouds = [(patch.points, patch.colours) for patch in new]
            self._publisher.publish(filled(MarkerArray(markers=markers), clouds))
            self._shown = (self._shown - merged) | {patch.number for patch in new}

    def _within_rate(self, patches: list[Patch]) -> list[Patch]:
        """As many of the newest patches as the rate allows now."""
        now, chosen = time.monotonic(), []
        self._free_at = max(self._free_at, now - _PERIOD)
        while patches and self._free_at < now:
            chosen.append(patches.pop())
            self._free_at += (len(chosen[-1].points) + _MARKER_POINTS) / self._rate
        return chosen

    def _squares(self, patch: Patch) -> Marker:
        side = _OVERLAP * patch.spacing
        marker = make_marker(self._frame_id, "seabed", Marker.POINTS, side, patch.number)
        marker.pose = self._pose
        return marker

    def _deletion(self, number: int) -> Marker:
        return Marker(ns="seabed", id=number, action=Marker.DELETE)
