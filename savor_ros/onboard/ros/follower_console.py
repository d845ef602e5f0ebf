"""The vehicle's and the pilot's ends of the follower's topics and services, for a simulator."""

from collections.abc import Callable

from geometry_msgs.msg import TwistStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from savor_ros.core.geometry import Array
from savor_ros.msg import OdometryStatus, PipeTrack
from savor_ros.onboard.ros.launching.roster import NAMESPACE, in_namespace
from savor_ros.onboard.ros.pipe_follower import COMMANDS, START
from savor_ros.onboard.sensors.messages.header import Message, stamp_ns, twist_vector


class FollowerConsole:
    """Keeps the newest message that a node hears of `cmd_vel`, `status` and `pipe/track`."""

    def __init__(self, node: Node, namespace: str = NAMESPACE) -> None:
        self._newest: dict[str, Message] = {}
        self._command: Array | None = None
        topics = {COMMANDS: TwistStamped, "status": OdometryStatus, "pipe/track": PipeTrack}
        for topic, kind in topics.items():
            node.create_subscription(kind, in_namespace(namespace, topic), self._keeper(topic), 1)
        self._client = node.create_client(Trigger, in_namespace(namespace, START))
        self._executor = node.executor or SingleThreadedExecutor()
        self._executor.add_node(node)
        self._request: Future | None = None
        self.answer = ""  # the last one to a request to start
        self.is_started = False

    def state(self, topic: str) -> str:
        """Of `status` or of `pipe/track`."""
        return self._newest[topic].state if topic in self._newest else "silent"

    def oldest_ns(self) -> int | None:
        """The stamp up to which all of the topics that have begun have come."""
        return min((stamp_ns(message.header) for message in self._newest.values()), default=None)

    def new_command(self) -> Array | None:
        """The twist (6,) that has come since the last call."""
        command, self._command = self._command, None
        return command

    def press_start(self) -> None:
        """Ask the follower to start, without waiting. Call it again until `is_started`."""
        if self._request is None and self._client.service_is_ready():
            self._request = self._client.call_async(Trigger.Request())
        self._executor.spin_once(0.0)
        if self._request is not None and self._request.done():
            response, self._request = self._request.result(), None
            self.is_started, self.answer = response.success, response.message

    def _keeper(self, topic: str) -> Callable[[Message], None]:
        def keep(message: Message) -> None:
            self._newest[topic] = message
            if topic == COMMANDS:
                self._command = twist_vector(message.twist)
                if not self._command.any():  # it may be the last, so no later one is awaited
                    del self._newest[topic]

        return keep
