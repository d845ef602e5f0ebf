"""The node that tracks a pipe in the multibeam's swaths."""

from collections import deque
from dataclasses import replace

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path

from savor_ros.core.estimate import Estimate
from savor_ros.msg import OdometryStatus, Swath
from savor_ros.msg import PipeTrack as PipeTrackMessage
from savor_ros.onboard.pipe.track import PipeState, PipeTrack
from savor_ros.onboard.pipe.tracker import PipeTracker
from savor_ros.onboard.ros.messages import own, pipe
from savor_ros.onboard.ros.messages.wire import to_bytes
from savor_ros.onboard.ros.runtime.base import SavorNode, run
from savor_ros.onboard.ros.runtime.mounts import LiveMounts
from savor_ros.onboard.ros.topics.anchors import AnchorListener
from savor_ros.onboard.ros.topics.estimates import RigListener

_DEPTH = 100
_PATH_PERIOD_NS = 450_000_000  # twice a second, which a slow link can carry


class PipeTrackerNode(SavorNode):
    gathering = 0.09

    def __init__(self) -> None:
        super().__init__("pipe_tracker")
        self._tracker = PipeTracker(self.settings.pipe)
        self._frame = self.settings.odom_frame.lstrip("/")
        self._estimates: deque[tuple[Estimate, int]] = deque(maxlen=_DEPTH)
        self._state, self._track_start_ns, self._path_ns = PipeState.SEARCHING, 0, 0
        self._tracks = self.advertise(PipeTrackMessage, "pipe/track", 10)
        self._poses = self.advertise(PoseWithCovarianceStamped, "pipe/pose", 10)
        self._paths = self.advertise(Path, "pipe/path", 10)

        self._anchors, self._rigs = AnchorListener(self), RigListener(self, "rig")
        place = LiveMounts(self, self._tracker.reset).placing("mbes", self._tracker.add_ping)
        self.listen(Swath, "swath", lambda swath: place(own.from_swath(swath)), 400)
        self.listen_together({"odom": Odometry, "status": OdometryStatus}, self._take, _DEPTH)

    def work(self) -> bool:
        """Takes all that has gathered at once, since only the newest track is of use."""
        while self._estimates:
            estimate, track_start_ns = self._estimates.popleft()
            if track_start_ns != self._track_start_ns:
                self._track_start_ns = track_start_ns
                self._tracker.reset()
            self._anchors.reach(estimate.stamp_ns, track_start_ns)
            estimate = replace(estimate, rig=self._rigs.at(estimate.stamp_ns, track_start_ns))
            self._tracker.add_estimate(self._anchors.unshift.of(estimate))
        if track := self._tracker.step():
            self._publish(track.moved(self._anchors.shift.pose))
        return False

    def _take(self, odometry: Odometry, status: OdometryStatus) -> None:
        estimate = own.to_estimate(odometry, status, np.empty((0, 3)))
        self._estimates.append((estimate, own.track_start_ns(status)))

    def _publish(self, track: PipeTrack) -> None:
        self.counts[f"tracks {track.state.value}"] += 1
        if is_news := track.state is not self._state:
            self._state = track.state
            size = f", {track.diameter:.2f} m in diameter" if track.has_pipe else ""
            self.get_logger().info(f"pipe: {track.state.value}{size}")
        if self._tracks.get_subscription_count():
            self._tracks.publish(to_bytes(pipe.pipe_track(track, self._frame)))
        if track.has_pipe and self._poses.get_subscription_count():
            self._poses.publish(to_bytes(pipe.pipe_pose(track, self._frame)))
        is_due = is_news or abs(track.stamp_ns - self._path_ns) >= _PATH_PERIOD_NS
        if is_due and self._paths.get_subscription_count():
            self._path_ns = track.stamp_ns
            self._paths.publish(to_bytes(pipe.pipe_path(track, self._frame)))


def main() -> int:
    return run(PipeTrackerNode)
