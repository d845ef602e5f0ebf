"""Looks up the sensors' mounts in TF, and holds messages back until their transforms have come."""

import math
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

from tf2_msgs.msg import TFMessage

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Stamped
from savor_ros.core.transforms import AXISLESS
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.runtime.faults import SEPARATOR
from savor_ros.onboard.ros.runtime.qos import LATCHED_HISTORY
from savor_ros.onboard.sensors import health
from savor_ros.onboard.sensors.intake.sensor_intake import Sensor
from savor_ros.onboard.sensors.intake.transform_history import LONGEST_RAMP, SETTLING
from savor_ros.onboard.sensors.messages.header import frame_id as frame_of
from savor_ros.onboard.sensors.messages.poses import record_links
from savor_ros.onboard.sensors.messages.roles import LEFT_OUT, ROLES, aid_roles, wanted_roles

T = TypeVar("T", bound=Stamped)

_DISCOVERY = 2.0  # s that /tf_static may take to arrive
_DEPTH = 100
_MAX_HELD = 4096


class _Held(NamedTuple):
    role: str
    item: Stamped
    callback: Callable[[Any, Array], None]
    since: float


class LiveMounts:
    """Finds the pose in the base frame of the sensor that sent each message.

    `rebased` is called if TF makes another frame the base after a mount has been handed out.
    """

    def __init__(self, node: SavorNode, rebased: Callable[[], object] = lambda: None) -> None:
        self._node, self._intake, self._rebased = node, node.sensors, rebased
        settings = node.settings
        self._aids = aid_roles(settings)
        self._own = {settings.odom_frame.lstrip("/"), settings.map_frame.lstrip("/")}
        self._held: deque[_Held] = deque()
        # The required sensors that have not been heard. No mount is assumed until all have.
        self._missing_roles: set[str] = set()
        self._heard: dict[str, tuple[str, float]] = {}  # by role: its frame, and since when
        self._unplaced: dict[str, object] = {}  # by role: the last lookup that failed
        self._base: str | None = None
        self._settled = math.inf
        node.listen(TFMessage, "/tf", partial(self._take_tf, False), _DEPTH)
        node.listen(TFMessage, "/tf_static", partial(self._take_tf, True), LATCHED_HISTORY)
        node.every(0.05, self.release)
        node.every(0.5, self._report_notes)

    def placing(self, role: str, callback: Callable[[T, Array], None]) -> Callable[[T], None]:
        """A callback that queues a sensor's messages. They reach `callback` in order, with their
        mounts, once TF has had time to give them. One with no mount is counted and reported.
        """
        if wanted_roles(self._node.settings).get(role):
            self._missing_roles.add(role)

        def take(item: T) -> None:
            now = time.monotonic()
            self._note_frame(role, item.frame_id, now)
            self._held.append(_Held(role, item, callback, now))
            self.release(now)

        return take

    def release(self, now: float | None = None) -> None:
        """Pass on the messages whose wait for TF is over. A `now` of infinity ends every wait."""
        now = time.monotonic() if now is None else now
        while self._held and (len(self._held) > _MAX_HELD or not self._waits(self._held[0], now)):
            role, item, callback, _ = self._held.popleft()
            if (mount := self.of(role, item.frame_id, item.time)) is not None:
                self._node.guarded(role, callback, item, mount)

    def of(self, role: str, frame_id: str, stamp: float = math.inf) -> Array | None:
        """`base_from_sensor`. None when it is not known, which is counted and reported."""
        self._note_frame(role, frame_id, -math.inf)
        asked = frame_id, self._intake.tf.revision, len(self._heard)
        if self._unplaced.get(role) != asked:  # a sensor may go unplaced all dive
            try:
                return self._placed(role, frame_id, stamp)
            except InputError as error:
                self._unplaced[role], is_aid = asked, role in self._aids
                fault = health.left_out(ROLES[role].label, str(error)) if is_aid else str(error)
                patience = max(self._heard[role][1] + _DISCOVERY - time.monotonic(), SETTLING)
                self._node.faults.report(f"{role} mount", fault, warning=is_aid, patience=patience)
        self._node.counts["messages without a transform"] += 1
        return None

    def lookup(self, target: str, source: str) -> Array | None:
        """The newest `target_from_source`."""
        tf = self._intake.tf
        tf.move_to(math.inf, tf.between(target, source) & tf.moving)
        return tf.lookup(target, source)

    def _placed(self, role: str, frame_id: str, stamp: float) -> Array:
        try:
            mount = self._intake.mount(role, frame_id, stamp)
        except InputError:
            if self._missing_roles or role in self._aids:
                raise
            self._assume()
            mount = self._intake.mount(role, frame_id, stamp)
        if self._unplaced.pop(role, None):
            self._node.faults.report(f"{role} mount", None)
        if role not in AXISLESS:  # those are placed in any base
            before, self._base = self._base, self._intake.base_frame
            if before not in (None, self._base):
                self._rebased()
        return mount

    def _assume(self) -> None:
        sources, named = self._node.sources, self._node.settings.input.image_topic
        sensors = {
            role: Sensor(*sources.get(role, ("", "")), frame)
            for role, (frame, _) in self._heard.items()
        }
        self._intake.assume(sensors, has_camera="image" in sensors or named not in ("", LEFT_OUT))

    def _note_frame(self, role: str, frame_id: str, now: float) -> None:
        known, since = self._heard.get(role, (None, now))
        if known != frame_id:
            self._heard[role] = frame_id, since
            self._missing_roles.discard(role)

    def _waits(self, held: _Held, now: float) -> bool:
        role, item = held.role, held.item
        if role in self._unplaced:
            return False
        try:
            is_early = self._intake.is_early(role, item.frame_id, item.time)
        except InputError:
            return role not in self._aids and now < self._heard[role][1] + _DISCOVERY
        return is_early and now < held.since + LONGEST_RAMP

    def _take_tf(self, is_static: bool, message: TFMessage) -> None:
        """Links to `odom` and `map` are skipped. They are most of /tf, and hold no mount."""
        links = [
            link
            for link in message.transforms
            if self._own.isdisjoint((frame_of(link.header), link.child_frame_id))
        ]
        if not links:
            return
        now = time.monotonic()
        if is_static:
            self._settled = min(self._settled, now + SETTLING)
        arrival = self._intake.clock.stamp_ns(self._node.arrival_ns()) / 1e9
        is_update = bool(arrival) and now > self._settled
        record_links(self._intake.tf, links, arrival, is_update if is_static else None)
        self.release(now)

    def _report_notes(self) -> None:
        notes = SEPARATOR.join(self._intake.notes)
        self._node.faults.report("mounts", notes or None, warning=True)
