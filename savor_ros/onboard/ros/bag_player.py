"""Plays a bag's topics in real time, once the nodes are ready for its first message."""

import argparse
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.bags.recorded_tf import RecordedTf
from savor_ros.core.errors import InputError
from savor_ros.onboard.ros.launching.process import stopping, tune_dds
from savor_ros.onboard.ros.launching.roster import NAMESPACE
from savor_ros.onboard.ros.messages import commands
from savor_ros.onboard.ros.runtime.feed import message_class
from savor_ros.onboard.ros.runtime.intake import Intake
from savor_ros.onboard.ros.runtime.roll_call import RollCall

_DEPTH = 100
_STATIC = "/tf_static"
_START_TIMEOUT = 90.0
_SETTLING = 1.5  # s; the last image waits for ranges that will not come


class BagPlayer(Node):
    """A context manager that owns the process's ROS context."""

    def __init__(
        self, bag: Bag, topics: Sequence[str], tick: Callable[[], None], namespace: str = NAMESPACE
    ) -> None:
        """`tick` is called several times a second. Commands go to the nodes in `namespace`."""
        tune_dds()
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        super().__init__("bag_player", start_parameter_services=False)
        self._bag, self._topics, self._tick = bag, topics, tick
        self._intake, self._tf = Intake(self), RecordedTf(bag)
        self.reports: dict[str, DiagnosticStatus] = {}  # the newest of each node, by its name
        self._node_names: Sequence[str] = ()
        self.played = 0.0  # s
        self.create_subscription(DiagnosticArray, "/diagnostics", self._take_reports, _DEPTH)
        latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._topic_publishers = {
            topic: self.create_publisher(
                message_class(bag.topics[topic].type),
                _in_namespace(topic, namespace),
                latched if topic == _STATIC else _DEPTH,
            )
            for topic in {*topics, "/tf", _STATIC} & bag.topics.keys()
        }

    def __enter__(self) -> "BagPlayer":
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy_node()
        rclpy.shutdown()

    def wait_for(self, node_names: Sequence[str], namespace: str = NAMESPACE) -> None:
        self._node_names = node_names
        for _, arrival_ns, data in self._bag.serialised([_STATIC]):
            if not self._tf.is_update(arrival_ns):
                self._topic_publishers[_STATIC].publish(data)
        roll_call, deadline = RollCall(self, namespace), time.monotonic() + _START_TIMEOUT
        while not stopping.is_set() and (
            absent := roll_call.absent(node_names)
            or [name for name in node_names if name not in self.reports]
            or [
                name
                for name in self._topics
                if not self._topic_publishers[name].get_subscription_count()
            ]
        ):
            if time.monotonic() > deadline:
                raise InputError(
                    f"the nodes did not get ready (waiting for {', '.join(absent)}); "
                    + (self.complaints() or "see their messages above")
                    + ", and check that no firewall blocks UDP on loopback" * (not self.reports)
                )
            self.listen(0.1)
        self._wait_for_acks()

    def play(self, sent: Callable[[str, bytes], None] = lambda *_: None) -> None:
        start = first_ns = None
        for topic, arrival_ns, data in self._bag.serialised(self._topic_publishers):
            if stopping.is_set():
                break
            if topic == _STATIC and not self._tf.is_update(arrival_ns):
                continue
            if start is None or first_ns is None:
                start, first_ns = time.monotonic(), arrival_ns
            self.played = (arrival_ns - first_ns) / 1e9
            self.listen(start + self.played - time.monotonic())
            if self._bag.topics[topic].type == "sensor_msgs/msg/Range":
                data += bytes(4)  # `variance` came after Humble; where it is surplus it is ignored
            sent(topic, data)
            self._topic_publishers[topic].publish(data)
        self._wait_for_acks()

    def settle(self) -> None:
        """Wait until the nodes' counts stand still, which is when they have caught up."""
        deadline, before = time.monotonic() + _START_TIMEOUT, None
        names = set(self.reports)
        while time.monotonic() < deadline and not stopping.is_set():
            self.listen(_SETTLING)
            if self.reports.keys() >= names:
                counts = {name: report.values for name, report in self.reports.items()}
                if counts == before:
                    return
                before, self.reports = counts, {}

    def complaints(self) -> str:
        """What the nodes last said was wrong."""
        said = {name: report.message for name, report in self.reports.items()}
        return " | ".join(f"{name}: {words}" for name, words in said.items() if words != "ok")

    def listen(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not stopping.is_set():
            self._intake.take(min(max(deadline - time.monotonic(), 0.0), 0.1))
            self._tick()
            if time.monotonic() >= deadline:
                break

    def _wait_for_acks(self) -> None:
        for publisher in self._topic_publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=5))

    def _take_reports(self, message: DiagnosticArray) -> None:
        self.reports.update(reports_of(self._node_names, message))


def reports_of(node_names: Sequence[str], message: DiagnosticArray) -> dict[str, DiagnosticStatus]:
    """Other programs report there too, and their counts never stand still. No names take all."""
    reports = {status.name.rpartition("/")[2]: status for status in message.status}
    return {name: one for name, one in reports.items() if name in node_names or not node_names}


def _in_namespace(topic: str, namespace: str) -> str:
    name = topic.rpartition("/")[2]
    return f"/{namespace.strip('/')}/{name}".replace("//", "/") if name in commands.TYPES else topic


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bag", type=Path)
    parser.add_argument("--topics", nargs="+", required=True)
    parser.add_argument("--nodes", nargs="*", default=[], help="wait for these")
    parser.add_argument("--namespace", default=NAMESPACE, help="of those nodes")
    args = parser.parse_args(remove_ros_args()[1:])
    try:
        with (
            Bag(args.bag) as bag,
            BagPlayer(bag, args.topics, lambda: None, args.namespace) as player,
        ):
            player.wait_for(args.nodes, args.namespace)
            player.play()
            player.settle()  # launch stops all the nodes at once, when this process ends
    except InputError as error:
        parser.exit(2, f"savor: {error}\n")
    return 0
