"""The node that sends `odom/fast` to an autopilot, and publishes the autopilot's sensors."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.publisher import Publisher
from sensor_msgs.msg import FluidPressure, Imu, Range
from tf2_msgs.msg import TFMessage

from savor_ros.core.estimate import TrackingState
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.geometry import make_pose
from savor_ros.core.measurements import ImuSample, Ping, PressureSample
from savor_ros.core.transforms import mount_text
from savor_ros.msg import Anchor, OdometryStatus
from savor_ros.onboard.autopilot.poses import Motion
from savor_ros.onboard.autopilot.sensors import BASE_FROM_RANGEFINDER, RANGEFINDER_FRAME, Reading
from savor_ros.onboard.autopilot.session import AutopilotSession
from savor_ros.onboard.configuration.parameters import NODE_NAMES
from savor_ros.onboard.ros.messages import outgoing, own
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.onboard.ros.messages.wire import to_bytes
from savor_ros.onboard.ros.runtime.base import SavorNode, run
from savor_ros.onboard.ros.runtime.checkpoint import state_path
from savor_ros.onboard.ros.runtime.qos import LATCHED
from savor_ros.onboard.sensors.messages.header import stamp_ns, twist_vector
from savor_ros.onboard.sensors.messages.poses import to_stamped_pose
from savor_ros.onboard.sensors.messages.roles import (
    AUTOPILOT_TOPICS,
    candidates,
    topic_of,
    topic_parameter,
    why_unplaceable,
)

_DEPTH = 100
_MAX_RANGE = 655.35  # m; the most that MAVLink can state
_OUTPUTS: dict[type, tuple[str, type, Callable[[Any], Draft]]] = {
    ImuSample: ("imu", Imu, outgoing.imu),
    PressureSample: ("pressure", FluidPressure, outgoing.pressure),
    Ping: ("mbes", Range, lambda ping: outgoing.altimeter_range(ping, _MAX_RANGE)),
}


class Autopilot(SavorNode):
    gathering = 0.004  # DDS cannot wait on the link too, so both are polled

    def __init__(self) -> None:
        super().__init__("autopilot")
        self._base = self.settings.base_frame.lstrip("/")
        self._resets_path = state_path(self, self.get_fully_qualified_name(), "resets")
        self._saved_resets = self._load_resets()
        self._session = AutopilotSession(
            self.settings.autopilot, self._base, time.monotonic(), self._saved_resets
        )
        self._outlets: dict[str, Publisher] = {}  # by role; a sensor that is absent has no topic
        self._is_met = False
        self._is_metric = why_unplaceable(self.settings) is None
        self._sensor_faults: list[Fault] = []
        self.listen(OdometryStatus, "status", self._take_status, _DEPTH)
        self.listen(Anchor, "anchor", lambda _: self._session.relay.take_jump(), _DEPTH)
        if self._is_metric:
            # An old pose is of no use to a controller, so only the newest waits.
            self.listen(Odometry, "odom/fast", self._take_pose, 1)
        self.every(0.5, self._report)
        self.every(5.0, self._check_sensors)

    def work(self) -> bool:
        for reading in self._session.poll(
            time.monotonic(), lambda: self.get_clock().now().nanoseconds
        ):
            self._publish(reading)
        return False

    def finish(self) -> None:
        self._session.close()

    def all_counts(self) -> Counter[str]:
        return self.counts + self._session.counts + Counter(resets=self._session.relay.resets)

    def _take_status(self, message: OdometryStatus) -> None:
        known = {state.value: state for state in TrackingState}
        state = known.get(message.state, TrackingState.LOST)
        self._session.relay.take_status(state, own.track_start_ns(message), time.monotonic())

    def _take_pose(self, message: Odometry) -> None:
        motion = Motion(
            stamp_ns(message.header),
            to_stamped_pose(message),
            np.reshape(message.pose.covariance, (6, 6)),
            twist_vector(message.twist.twist),
            np.reshape(message.twist.covariance, (6, 6)),
        )
        self._session.send_pose(motion, time.monotonic())
        self._save_resets()

    def _publish(self, reading: Reading) -> None:
        role, kind, convert = _OUTPUTS[type(reading)]
        if role not in self._outlets:
            if role == "mbes":
                mount = make_pose(BASE_FROM_RANGEFINDER)
                link = outgoing.transform(reading.stamp_ns, self._base, RANGEFINDER_FRAME, mount)
                transforms = self.advertise(TFMessage, "/tf_static", LATCHED)
                transforms.publish(to_bytes(outgoing.tf([link])))
            self._outlets[role] = self.advertise(kind, AUTOPILOT_TOPICS[role], _DEPTH)
        self._outlets[role].publish(to_bytes(convert(reading)))
        self.counts[f"messages on {AUTOPILOT_TOPICS[role]}"] += 1

    def _report(self) -> None:
        """These faults do the survey no harm, so they do not count towards its grade."""
        found = self._session.faults(time.monotonic()) + self._sensor_faults
        self.faults.found(found if self._is_metric else [*found, kinds.AUTOPILOT_NO_SCALE()])
        if self._session.setup and not self._is_met:
            self._is_met = True
            self.get_logger().info(f"autopilot: heard on {self.settings.autopilot.url}")

    def _check_sensors(self) -> None:
        """Say where the odometry has taken a sensor of the autopilot for want of a better one."""
        self._sensor_faults = []
        graph = {topic: types[0] for topic, types in self.get_topic_names_and_types() if types}
        for role in self._outlets:
            topic = self.resolve_topic_name(AUTOPILOT_TOPICS[role])
            users = {end.node_name for end in self.get_subscriptions_info_by_topic(topic)}
            if users.isdisjoint(NODE_NAMES):
                continue
            better = [one for one in candidates(role, graph, self.settings) if one != topic]
            if better and not topic_of(self.settings, role):
                fault = kinds.AUTOPILOT_SENSOR(
                    topic=topic, other=" or ".join(better), parameter=topic_parameter(role)
                )
                self._sensor_faults.append(fault.but(subject=role))
            if role == "mbes" and not mount_text(self.settings, role):
                self._sensor_faults.append(kinds.AUTOPILOT_RANGEFINDER())

    def _load_resets(self) -> int:
        """The counter goes on from the last run's, so that a restart always changes it."""
        try:
            return int(self._resets_path.read_bytes()) % 256
        except (OSError, ValueError):
            return 0

    def _save_resets(self) -> None:
        if (resets := self._session.relay.resets) != self._saved_resets:
            self._saved_resets = resets
            with suppress(OSError):
                self._resets_path.parent.mkdir(parents=True, exist_ok=True)
                self._resets_path.write_text(str(resets))


def main() -> int:
    return run(Autopilot)
