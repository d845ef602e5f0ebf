"""How `set_pose` reaches all the nodes.

The node that publishes `odom` shifts its poses, and announces the shift on the topic `anchor`. The
other nodes undo the shift, so that they work in a frame that never jumps.
"""

from collections import deque

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from savor_ros.core.commands import Anchor, dated, level_pose
from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import invert
from savor_ros.msg import Anchor as AnchorMessage
from savor_ros.onboard.odometry.commands import PoseSetter
from savor_ros.onboard.odometry.shift import Shift
from savor_ros.onboard.ros.messages import commands, own
from savor_ros.onboard.ros.messages.draft import to_ros
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.runtime.checkpoint import Checkpoint
from savor_ros.onboard.ros.runtime.journal import Journal
from savor_ros.onboard.ros.runtime.qos import LATCHED_HISTORY
from savor_ros.onboard.ros.topics.fast_pose import FastPosePublisher

_DEPTH = 100


class OdomOwner:
    """Takes `set_pose`, publishes `anchor` and `odom/fast`, and keeps the journal of the track."""

    def __init__(self, node: SavorNode, checkpoint: Checkpoint) -> None:
        self._node, self._checkpoint = node, checkpoint
        self._setter, self._journal, self._track_start_ns = PoseSetter(), Journal(node), 0
        self._anchors = node.advertise(AnchorMessage, "anchor", LATCHED_HISTORY)
        self.fast = FastPosePublisher(node)
        node.listen(PoseWithCovarianceStamped, commands.SET_POSE, self._take, 10)
        node.aid_topics.add(commands.SET_POSE)  # a bad one does the track no harm

    @property
    def shift(self) -> Shift:
        """`odom` from the estimators' own frame."""
        return self._setter.shift

    def follow(self, estimate: Estimate, track_start_ns: int) -> Estimate:
        """As `PoseSetter.follow`. Call it before the estimate is published."""
        if is_new_track := track_start_ns != self._track_start_ns:
            self._track_start_ns = track_start_ns
            self._setter.restart(inherited := self._checkpoint.load_anchor(track_start_ns))
            if inherited:
                self._publish(inherited)
        estimate, anchors = self._setter.follow(estimate)
        for anchor in anchors:
            self._publish(anchor)
            self._checkpoint.save_anchor(anchor, track_start_ns)
            self._node.counts["poses set"] += 1
            x, y, z, yaw = anchor.pose
            said = f"({x:.2f}, {y:.2f}, {z:.2f}) m, yaw {np.degrees(yaw):.1f}°"
            self._node.get_logger().info(f"{commands.SET_POSE}: {said}")
        self.fast.add_estimate(self.shift.of(estimate), is_jump=is_new_track or bool(anchors))
        self._journal.add(estimate, track_start_ns)
        return estimate

    def _take(self, message: PoseWithCovarianceStamped) -> None:
        node = self._node
        command = commands.to_set_pose(message, node.settings)
        self._setter.add(dated(command, node.sensors.clock.now_ns(node.arrival_ns())))

    def _publish(self, anchor: Anchor) -> None:
        frame = self._node.settings.odom_frame.lstrip("/")
        self._anchors.publish(to_ros(commands.anchor(anchor, frame, self._track_start_ns)))


class AnchorListener:
    """Follows the shifts that `set_pose` causes. An anchor is sent before its first pose; so that
    it is also taken first, call `reach` from the node's `work`, and not from a callback.
    """

    def __init__(self, node: SavorNode) -> None:
        self._waiting: deque[tuple[int, Anchor]] = deque(maxlen=_DEPTH)
        self._track_start_ns = 0
        self.shift = self.unshift = Shift(np.eye(4))  # to `odom` from the track's frame, and back
        node.listen(AnchorMessage, "anchor", self._take, LATCHED_HISTORY)

    def reach(self, stamp_ns: int, track_start_ns: int) -> list[Anchor]:
        """Move on to this pose, and give the anchors that it passes."""
        if track_start_ns != self._track_start_ns:
            self._track_start_ns = track_start_ns
            self.shift = self.unshift = Shift(np.eye(4))
        passed = [
            entry
            for entry in self._waiting
            if entry[0] == track_start_ns and entry[1].since_ns <= stamp_ns
        ]
        for entry in passed:
            self._waiting.remove(entry)
            pose = level_pose(entry[1].shift)
            self.shift, self.unshift = Shift(pose), Shift(invert(pose))
        return [anchor for _, anchor in passed]

    def _take(self, message: AnchorMessage) -> None:
        self._waiting.append((own.track_start_ns(message), commands.to_anchor(message)))
