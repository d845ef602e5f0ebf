"""Tells when DDS has connected every node to every other, so that a sender loses nothing.

Each pair meets in its own time, which after a kill can be several seconds. DDS announces a
process's publishers and subscriptions in the order of their making. So when a message passes from
the newest publisher of one process to the newest subscription of another, each knows all the rest.
"""

import secrets
from collections.abc import Collection

from rclpy.node import Node
from std_msgs.msg import String

from savor_ros.onboard.ros.launching.roster import in_namespace
from savor_ros.onboard.ros.runtime.qos import LATCHED, LATCHED_HISTORY


class RollCall:
    """A handshake: publishes a node's name and those it has heard. Make it after other topics."""

    def __init__(self, node: Node, namespace: str) -> None:
        self._node, self._me = node, _new_speaker(node)
        self._answers: dict[str, list[str]] = {}  # by name: the speaker, then those it has heard
        topic = in_namespace(namespace, "roll_call")
        self._publisher = node.create_publisher(String, topic, LATCHED)
        self.subscription = node.create_subscription(String, topic, self._take, LATCHED_HISTORY)
        self._announce()

    def absent(self, names: Collection[str]) -> list[str]:
        """The nodes that have not answered or, once all have, those yet to hear all the others."""
        if silent := [name for name in names if name not in self._answers]:
            return silent
        everyone = {self._me, *(self._answers[name][0] for name in names)}
        return [name for name in names if not everyone <= set(self._answers[name])]

    def call_again(self) -> None:
        """Speak under a new token. A node that repeats it has heard this very message."""
        self._me = _new_speaker(self._node)
        self._announce()

    def yet_to_hear(self, names: Collection[str]) -> list[str]:
        """Those of the named nodes that take part, and have not repeated this node's token."""
        return [name for name in names if self._me not in self._answers.get(name, [self._me])]

    def close(self) -> None:
        self._node.destroy_subscription(self.subscription)
        self._node.destroy_publisher(self._publisher)

    def _take(self, message: String) -> None:
        answer = message.data.split(" ")
        name = answer[0].partition(":")[0]
        if name == self._node.get_name():
            return
        before, self._answers[name] = self._answers.get(name), answer
        if before is None or before[0] != answer[0]:
            self._announce()

    def _announce(self) -> None:
        heard = (answer[0] for answer in self._answers.values())
        self._publisher.publish(String(data=" ".join((self._me, *heard))))


def _new_speaker(node: Node) -> str:
    return f"{node.get_name()}:{secrets.token_hex(4)}"
