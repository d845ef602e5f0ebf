"""Takes a node's messages straight from its subscriptions, as `rclpy.wait_for_message` does.

An executor builds two wait sets over every entity for each message, which at a multibeam's rate
costs more than filtering the pings. It also hides what DDS dropped from a full queue. But the calls
made here are private to rclpy, so where they differ an executor takes over.
"""

import time
from collections import Counter
from importlib import import_module
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from rclpy.utilities import get_rmw_implementation_identifier

from savor_ros.onboard.ros.messages.wire import UnreadableError, from_bytes
from savor_ros.onboard.sensors.messages.header import Message

_MAX_INTAKE = 0.2  # s of taking messages before work gets its turn
_LARGEST_RAW = 2**19  # bytes; above this, their extra copy costs more than rclpy's conversion
_DIFFERENT = ImportError, AttributeError, TypeError, ValueError  # what a changed call raises


class NotForTheExecutor(ReentrantCallbackGroup):
    def can_execute(self, entity: object) -> bool:
        return False


class _Counted(ReentrantCallbackGroup):
    """`spin_once` does not say whether it called anything."""

    calls = 0

    def beginning_execution(self, entity: object) -> bool:
        self.calls += 1
        return True


class Intake:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._subscriptions: list[Subscription] = []
        self._group: ReentrantCallbackGroup = NotForTheExecutor()
        self._wait_set: Any = None
        self._topics: dict[Subscription, str] = {}
        # Cyclone DDS gives the time of taking or none, so a message left waiting would seem late.
        self._dates_arrivals = "fastrtps" in get_rmw_implementation_identifier()
        self._awaited: list[Subscription] = []
        self._converted: set[Subscription] = set()  # by rclpy; the rest are taken as bytes
        self._numbers: dict[Subscription, int] = {}
        self._shared: set[str] = set()  # topics that had several publishers at their last gap
        self.received_ns = 0  # when DDS received the newest message, by the system's clock
        self.lost: Counter[str] = Counter()  # by topic; Humble does not number its messages

    def take(self, timeout: float) -> None:
        """Wait this long for a message, and then call back with all that have arrived."""
        if isinstance(self._group, _Counted):
            self._spin(timeout, self._group)
            return
        if self._awaited and timeout:
            self._wait(timeout, dozing=True)
            timeout = 0.0
        ready = self._wait(timeout)
        deadline = time.monotonic() + _MAX_INTAKE
        while ready and time.monotonic() < deadline:
            for subscription in ready:  # one of each, or one topic of a burst would run ahead
                self._take_one(subscription)
            ready = self._wait(0.0)

    def doze(self, topic: str) -> None:
        """Until a message comes on the topic of this full name, no other ends a wait."""
        if self._dates_arrivals:
            self._awaited = [one for one in self._subscriptions if self._topics[one] == topic]

    def has_requests(self) -> bool:
        """Whether an executor may have a service to answer. Asking it costs several times more."""
        try:
            services = list(self._node.services)
            wait_set = self._make_wait_set(services=len(services))
            for service in services:
                wait_set.add_service(service.handle)
            wait_set.wait(0)
            return bool(wait_set.get_ready_entities("service"))
        except _DIFFERENT:
            return True

    def claim(self) -> None:
        """Keep the executor off the subscriptions, including any made since the last call."""
        current = list(self._node.subscriptions)
        if current == self._subscriptions:
            return
        self._subscriptions, self._wait_set = current, None
        self._topics, self._awaited = {one: one.topic_name for one in current}, []
        self._numbers = {known: self._numbers[known] for known in current if known in self._numbers}
        self._converted.intersection_update(current)
        for subscription in current:
            subscription.callback_group = self._group

    def _wait(self, timeout: float, dozing: bool = False) -> list[Subscription]:
        self.claim()
        if not self._subscriptions or isinstance(self._group, _Counted):
            time.sleep(timeout)
            return []
        watched = self._awaited if dozing and self._awaited else self._subscriptions
        try:
            wait_set = self._wait_set = self._wait_set or self._make_wait_set(
                subscriptions=len(self._subscriptions)
            )
            wait_set.clear_entities()
            for subscription in watched:
                wait_set.add_subscription(subscription.handle)
            wait_set.wait(int(timeout * 1e9))
            ready = wait_set.get_ready_entities("subscription")
            return [one for one in watched if one.handle.pointer in ready] if ready else []
        except _DIFFERENT as error:
            self._fall_back(error)
            return []

    def _make_wait_set(self, subscriptions: int = 0, services: int = 0) -> Any:
        private = import_module("rclpy.impl.implementation_singleton").rclpy_implementation
        return private.WaitSet(subscriptions, 0, 0, 0, services, 0, self._node.context.handle)

    def _take_one(self, subscription: Subscription) -> None:
        is_raw = subscription not in self._converted
        try:
            taken = subscription.handle.take_message(subscription.msg_type, is_raw)
            if taken is None:
                return
            message, about = taken
            self.received_ns = about.get("received_timestamp") or 0
            number = about.get("publication_sequence_number")
        except _DIFFERENT as error:
            self._fall_back(error)
            return
        if subscription in self._awaited:
            self._awaited = []
        if number:
            missed = number - self._numbers.get(subscription, number) - 1
            self._numbers[subscription] = number
            if missed > 0:
                self._count_gap(subscription.topic_name, missed)
        if not is_raw or (message := self._read(subscription, message)) is not None:
            subscription.callback(message)

    def _read(self, subscription: Subscription, data: bytes) -> Message | None:
        if len(data) > _LARGEST_RAW:
            self._converted.add(subscription)
        try:
            return from_bytes(subscription.msg_type, data)
        except UnreadableError:
            self._converted.add(subscription)
        try:
            return deserialize_message(data, subscription.msg_type)
        except (RuntimeError, ValueError):
            self.lost[subscription.topic_name] += 1
            return None

    def _count_gap(self, topic: str, missed: int) -> None:
        """Each publisher numbers its own, so a gap may be the step from one to another."""
        if self._node.count_publishers(topic) != 1:
            self._shared.add(topic)
        elif topic in self._shared:
            self._shared.remove(topic)
        else:
            self.lost[topic] += missed

    def _fall_back(self, error: Exception) -> None:
        self._node.get_logger().warning(
            f"this rclpy cannot be read directly ({error!s:.80}), so an "
            "executor takes the messages: it needs more CPU, and what DDS drops is not counted",
            once=True,
        )
        self._group, self._subscriptions = _Counted(), []
        # A node holds its executor only weakly.
        self._executor = self._node.executor or SingleThreadedExecutor(context=self._node.context)
        self._executor.add_node(self._node)

    def _spin(self, timeout: float, group: _Counted) -> None:
        deadline, before = time.monotonic() + timeout + _MAX_INTAKE, -1
        while group.calls != before and time.monotonic() < deadline:
            self.claim()
            before = group.calls
            self._executor.spin_once(timeout)
            timeout = 0.0
