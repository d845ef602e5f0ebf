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
from rclpy.subscription import Subscription

_MAX_INTAKE = 0.2  # s of taking messages before work gets its turn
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
        self._numbers: dict[Subscription, int] = {}
        self._shared: set[str] = set()  # topics that had several publishers at their last gap
        self.received_ns = 0  # when DDS received the newest message, by the system's clock
        self.lost: Counter[str] = Counter()  # by topic; Humble does not number its messages

    def take(self, timeout: float) -> None:
        """Wait this long for a message, and then call back with all that have arrived."""
        if isinstance(self._group, _Counted):
            self._spin(timeout, self._group)
            return
        ready = self._wait(timeout)
        deadline = time.monotonic() + _MAX_INTAKE
        while ready and time.monotonic() < deadline:
            ready = [subscription for subscription in ready if self._take_one(subscription)]
            ready = ready or self._wait(0.0)  # or one topic of a burst would run ahead of the rest

    def claim(self) -> None:
        """Keep the executor off the subscriptions, including any made since the last call."""
        current = list(self._node.subscriptions)
        if current == self._subscriptions:
            return
        self._subscriptions, self._wait_set = current, None
        self._numbers = {known: self._numbers[known] for known in current if known in self._numbers}
        for subscription in current:
            subscription.callback_group = self._group

    def _wait(self, timeout: float) -> list[Subscription]:
        self.claim()
        if not self._subscriptions or isinstance(self._group, _Counted):
            time.sleep(timeout)
            return []
        try:
            wait_set = self._wait_set = self._wait_set or self._make_wait_set()
            wait_set.clear_entities()
            for subscription in self._subscriptions:
                wait_set.add_subscription(subscription.handle)
            wait_set.wait(int(timeout * 1e9))
            ready = wait_set.get_ready_entities("subscription")
            return [one for one in self._subscriptions if one.handle.pointer in ready]
        except _DIFFERENT as error:
            self._fall_back(error)
            return []

    def _make_wait_set(self) -> Any:
        private = import_module("rclpy.impl.implementation_singleton").rclpy_implementation
        return private.WaitSet(len(self._subscriptions), 0, 0, 0, 0, 0, self._node.context.handle)

    def _take_one(self, subscription: Subscription) -> bool:
        try:
            taken = subscription.handle.take_message(subscription.msg_type, False)
            if taken is None:
                return False
            message, about = taken
            self.received_ns = about.get("received_timestamp") or 0
            number = about.get("publication_sequence_number")
        except _DIFFERENT as error:
            self._fall_back(error)
            return False
        if number:
            missed = number - self._numbers.get(subscription, number) - 1
            self._numbers[subscription] = number
            if missed > 0:
                self._count_gap(subscription.topic_name, missed)
        subscription.callback(message)
        return True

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
