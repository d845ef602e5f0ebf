"""The node that maps 3D landmarks from an imaging sonar and any odometry."""

import time
from collections import Counter, deque

from nav_msgs.msg import Odometry
from rclpy.exceptions import InvalidTopicNameException
from sensor_msgs.msg import PointCloud2

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Measurement, SonarScan
from savor_ros.msg import OdometryStatus
from savor_ros.onboard.ros.messages import own
from savor_ros.onboard.ros.runtime import qos
from savor_ros.onboard.ros.runtime.base import SavorNode, run
from savor_ros.onboard.ros.runtime.feed import TopicFeed
from savor_ros.onboard.ros.runtime.mounts import LiveMounts
from savor_ros.onboard.ros.topics.anchors import AnchorListener
from savor_ros.onboard.ros.topics.landmarks import landmark_cloud
from savor_ros.onboard.sensors import health
from savor_ros.onboard.sensors.messages.header import frame_id, stamp_ns
from savor_ros.onboard.sensors.messages.poses import to_stamped_pose
from savor_ros.onboard.sensors.messages.roles import borrows_odometry
from savor_ros.papers.structure.mapper import StructureMapper

_TIMEOUT = 3.0  # s


class SonarStructure(SavorNode):
    def __init__(self) -> None:
        super().__init__("sonar_structure")
        self._mapper, self._mounts = StructureMapper(self.settings), LiveMounts(self, self._reset)
        self._landmarks = self.advertise(PointCloud2, "landmarks", qos.LATCHED)
        self._world, self._pose_ns = self.settings.odom_frame, 0
        self._heard = time.monotonic()
        self._anchors = None if borrows_odometry(self.settings) else AnchorListener(self)
        self._poses: deque[tuple[int, Array]] = deque()
        self._track_start_ns = 0
        if self._anchors:
            self.listen(OdometryStatus, "status", self._take_status, 10)
        topic = self.settings.structure.odometry_topic
        try:
            poses = self.listen(Odometry, topic, self._take_pose, qos.any_publisher(400))
            self._topic = poses.topic_name
        except InvalidTopicNameException as error:
            raise InputError(
                f"parameter 'structure.odometry_topic' is {topic!r:.60}; set it to a topic name"
            ) from error
        TopicFeed.of_measurements(self, "sonar", self._mounts.placing("sonar", self._take_scan))
        self.serve("sonar_structure/reset", self._reset)
        self.every(0.5, self._watch)

    def work(self) -> bool:
        while self._poses:
            self._add_pose(*self._poses.popleft())
        solved = self._mapper.step() is not None
        if solved:
            self._publish()
        return solved

    def finish(self) -> None:
        while self.work():
            pass

    def all_counts(self) -> Counter[str]:
        return self.counts + self._mapper.counts

    def _take_pose(self, message: Odometry) -> None:
        self._heard = time.monotonic()
        base, child = self.sensors.base_frame, message.child_frame_id.strip().lstrip("/")
        pose, world = to_stamped_pose(message), frame_id(message.header) or self.settings.odom_frame
        if not stamp_ns(message.header):
            raise InputError(health.zero_stamps(self._topic))
        if child not in ("", base):
            if (child_from_base := self._mounts.lookup(child, base)) is None:
                raise InputError(
                    f"{self._topic} gives the pose of '{child}', which TF does not link to "
                    f"'{base}'; publish that transform, or set `base_frame` to '{child}'"
                )
            pose = pose @ child_from_base
        if world != self._world:
            self._world = world
            self._mapper.reset()
        self._poses.append((stamp_ns(message.header), pose))

    def _take_status(self, status: OdometryStatus) -> None:
        self._track_start_ns = own.track_start_ns(status)

    def _add_pose(self, pose_ns: int, pose: Array) -> None:
        """The landmarks are found in a frame that `set_pose` does not move."""
        self._pose_ns = pose_ns
        if self._anchors:
            if self._anchors.reach(pose_ns, self._track_start_ns):
                self._publish()
            pose = self._anchors.unshift.pose @ pose
        self._mapper.add_pose(pose_ns / 1e9, pose)

    def _take_scan(self, scan: Measurement, base_from_sensor: Array) -> None:
        assert isinstance(scan, SonarScan)
        self._mapper.add_scan(scan, base_from_sensor)

    def _publish(self) -> None:
        landmarks = self._mapper.landmarks
        landmarks = self._anchors.shift.of_landmarks(landmarks) if self._anchors else landmarks
        self._landmarks.publish(landmark_cloud(landmarks, self._pose_ns, self._world))

    def _reset(self) -> str:
        self._mapper.reset()
        self._publish()
        return "the landmarks are forgotten"

    def _watch(self) -> None:
        silent = time.monotonic() - self._heard > _TIMEOUT
        fault = f"no odometry comes on {self._topic}; set `structure.odometry_topic`"
        self.faults.report("odometry", fault if silent else None)
        self.faults.report("mapping", self._mapper.advice, warning=True, patience=_TIMEOUT)


def main() -> int:
    return run(SonarStructure)
