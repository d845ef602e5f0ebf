"""The rig as found, between the nodes: a latched topic that holds until its next message."""

from collections import deque

from rclpy.qos import QoSProfile

from savor_ros.core.estimate import Estimate
from savor_ros.core.rig import RigEstimate
from savor_ros.msg import Rig
from savor_ros.onboard.ros.messages import own
from savor_ros.onboard.ros.messages.draft import to_ros
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.runtime.qos import LATCHED
from savor_ros.onboard.sensors.messages.header import stamp_ns

_DEPTH = 100


class RigPublisher:
    def __init__(self, node: SavorNode, topic: str, odom_frame: str) -> None:
        self._publisher, self._frame = node.advertise(Rig, topic, LATCHED), odom_frame
        self._published: RigEstimate | None = None

    def publish(self, estimate: Estimate, track_start_ns: int) -> None:
        """Its rig, if that is a new one."""
        if estimate.rig is not None and estimate.rig is not self._published:
            self._published = estimate.rig
            draft = own.rig(estimate.rig, estimate.stamp_ns, self._frame, track_start_ns)
            self._publisher.publish(to_ros(draft))


class RigListener:
    def __init__(self, node: SavorNode, topic: str) -> None:
        self._heard: deque[tuple[int, int, RigEstimate]] = deque(maxlen=_DEPTH)
        node.listen(Rig, topic, self._take, QoSProfile(depth=_DEPTH, durability=LATCHED.durability))

    def at(self, pose_ns: int, track_start_ns: int) -> RigEstimate | None:
        """The newest rig of this track that is no later than the pose."""
        for start_ns, since_ns, rig in reversed(self._heard):
            if start_ns == track_start_ns and since_ns <= pose_ns:
                return rig
        return None

    def _take(self, message: Rig) -> None:
        since_ns = stamp_ns(message.header)
        self._heard.append((own.track_start_ns(message), since_ns, own.from_rig(message)))
