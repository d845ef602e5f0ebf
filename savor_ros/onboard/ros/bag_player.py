"""The node that plays recorded messages in real time, once the other nodes are ready for them.

It reads no file. `ashore.replay.bag_player` opens a bag, and hands it over as a `Playback`.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Protocol

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from savor_ros.core.errors import InputError
from savor_ros.onboard.ros.launching.dds import tune_dds
from savor_ros.onboard.ros.launching.process import stopping
from savor_ros.onboard.ros.launching.roster import NAMESPACE, in_namespace
from savor_ros.onboard.ros.messages import commands
from savor_ros.onboard.ros.runtime.feed import message_class
from savor_ros.onboard.ros.runtime.intake import Intake
from savor_ros.onboard.ros.runtime.qos import LATCHED_HISTORY
from savor_ros.onboard.ros.runtime.roll_call import RollCall

TF_STATIC = "/tf_static"

_DEPTH = 100
_START_TIMEOUT = 90.0  # s
_SETTLING = 1.5  # s; the last image waits for ranges that will not come


class Playback(Protocol):
    """Recorded messages, serialised as CDR."""

    @property
    def types(self) -> Mapping[str, str]:
        """The name of each topic's message type."""

    def initial_transforms(self) -> Iterator[bytes]:
        """The messages of /tf_static that hold from the start, whenever they were recorded."""

    def messages(self, topics: Iterable[str]) -> Iterator[tuple[str, int, bytes]]:
        """All the others on these topics, in order: the topic, the arrival in ns, and the data."""


class PlayerNode(Node):
    """A context manager that owns the process's ROS context."""

    def __init__(
        self, playback: Playback, topics: Sequence[str], tick: Callable[[], None], namespace: str
    ) -> None:
        """`tick` is called several times a second. Commands go to the nodes in `namespace`."""
        if unknown := [topic for topic in topics if topic not in playback.types]:
            raise InputError(
                f"the recording has no topic {', '.join(unknown)}; `savor inspect` lists its topics"
            )
        tune_dds()
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        super().__init__("bag_player", start_parameter_services=False)
        self.playback, self._topics, self._tick = playback, topics, tick
        self._intake = Intake(self)
        self.reports: dict[str, DiagnosticStatus] = {}  # the newest of each node, by its name
        self._node_names: Sequence[str] = ()
        self.played = 0.0  # s
        self.create_subscription(DiagnosticArray, "/diagnostics", self._take_reports, _DEPTH)
        self._topic_publishers = {
            topic: self.create_publisher(
                message_class(playback.types[topic]),
                _played_as(topic, namespace),
                LATCHED_HISTORY if topic == TF_STATIC else _DEPTH,
            )
            for topic in {*topics, "/tf", TF_STATIC} & playback.types.keys()
        }

    def __enter__(self) -> "PlayerNode":
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy_node()
        rclpy.shutdown()

    def wait_for(self, node_names: Sequence[str], namespace: str = NAMESPACE) -> None:
        """Send the static transforms, and wait until these nodes will hear all that is played."""
        self._node_names = node_names
        for data in self.playback.initial_transforms():
            self._topic_publishers[TF_STATIC].publish(data)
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
        """Publish each message at its recorded time. `sent` is called just before."""
        start = first_ns = None
        for topic, arrival_ns, data in self.playback.messages(self._topic_publishers):
            if stopping.is_set():
                break
            if start is None or first_ns is None:
                start, first_ns = time.monotonic(), arrival_ns
            self.played = (arrival_ns - first_ns) / 1e9
            self.listen(start + self.played - time.monotonic())
            sent(topic, data)
            self.send(topic, data)
        self._wait_for_acks()

    def send(self, topic: str, data: bytes) -> None:
        """Publish one serialised message now."""
        self._topic_publishers[topic].publish(data)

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
    """The statuses of the named nodes, or all of them if no node is named.

    Other programs also publish on /diagnostics, and `settle` must not wait for their counts.
    """
    reports = {status.name.rpartition("/")[2]: status for status in message.status}
    return {name: one for name, one in reports.items() if name in node_names or not node_names}


def _played_as(topic: str, namespace: str) -> str:
    """A recorded command goes to the nodes' namespace, and any other topic keeps its name."""
    name = topic.rpartition("/")[2]
    return in_namespace(namespace, name) if name in commands.TYPES else topic


def own_arguments() -> list[str]:
    """The command line, without the program's name and without ROS's arguments."""
    return remove_ros_args()[1:]
