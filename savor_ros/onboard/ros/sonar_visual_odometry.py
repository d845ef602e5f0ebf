"""The node that estimates the vehicle's motion from frames and ranges."""

import math
import time
from collections import Counter, deque

from savor_ros.core.geometry import Array
from savor_ros.core.keyframes import KeyframeTables
from savor_ros.core.measurements import Frame, Measurement
from savor_ros.msg import Swath, Tables
from savor_ros.onboard.navigation.pressure_log import PressureLog
from savor_ros.onboard.odometry.odometer import MAX_WAITING_FRAMES, Odometer
from savor_ros.onboard.ros.displays.debug_images import DebugImages
from savor_ros.onboard.ros.messages import archive, own
from savor_ros.onboard.ros.messages.wire import to_bytes
from savor_ros.onboard.ros.runtime.aids import Aid
from savor_ros.onboard.ros.runtime.base import SavorNode, run
from savor_ros.onboard.ros.runtime.checkpoint import Checkpoint
from savor_ros.onboard.ros.runtime.feed import TopicFeed
from savor_ros.onboard.ros.runtime.mounts import LiveMounts
from savor_ros.onboard.ros.runtime.rig_watch import RigWatch
from savor_ros.onboard.ros.topics.anchors import OdomOwner
from savor_ros.onboard.ros.topics.estimates import VISUAL, EstimatePublisher
from savor_ros.onboard.ros.topics.frames import listen_to_frames
from savor_ros.onboard.ros.topics.sound_speed import SoundSpeedListener
from savor_ros.onboard.sensors.messages.roles import aid_roles, odometry_roles


class SonarVisualOdometry(SavorNode):
    def __init__(self) -> None:
        super().__init__("sonar_visual_odometry")
        self._odometer, self._pressures = Odometer(self.settings), PressureLog()
        self._mounts, self._rig = LiveMounts(self, self._reset), RigWatch(self)
        self._arrivals: deque[tuple[int, float]] = deque(maxlen=MAX_WAITING_FRAMES + 1)
        self._checkpoint = Checkpoint(self)
        self._saved, self._track_start_ns = self._checkpoint.load(), time.time_ns()

        self._owner = None if self.settings.navigation.dvl else OdomOwner(self, self._checkpoint)
        self._camera_frame, self._newest_ns = "", 0  # of the newest image
        self._frames_topic = self.resolve_topic_name("image")
        self._estimates = EstimatePublisher(self, VISUAL if self.settings.navigation.dvl else "")
        self._keyframes = self.advertise(Tables, "keyframes", 100) if self._owner else None
        self._debug_images = DebugImages(self, self._odometer)
        self.serve("reset", self._reset)
        SoundSpeedListener(self, lambda _: self._forget_sound_speed())

        self._place_frame = self._mounts.placing("image", self._add_frame)
        listen_to_frames(self, "image", self._take_frame)
        for role in odometry_roles(self.settings):
            self._listen_to(role)

    def work(self) -> bool:
        return self._step(time.monotonic())

    def finish(self) -> None:
        if self._owner:
            self._owner.fast.close()
        self._mounts.release(math.inf)
        while self._step(math.inf):
            pass
        self._publish_keyframes(self._odometer.last_keyframes())
        self._checkpoint.discard()

    def all_counts(self) -> Counter[str]:
        return self.counts + self._odometer.counts

    def frames_topic(self) -> str:
        return self._frames_topic

    def _listen_to(self, role: str) -> None:
        place = self._mounts.placing(role, self._add)
        if role == "mbes":
            self.listen(Swath, "swath", lambda swath: place(own.from_swath(swath)), 400)
        elif role in aid_roles(self.settings):
            Aid(self, role, place, self._rig.clocks)
        else:
            TopicFeed.of_measurements(self, role, place)

    def _add(self, measurement: Measurement, mount: Array) -> None:
        admitted = self._odometer.add(measurement, mount)
        if self._owner:
            self._owner.fast.add(admitted, mount)
        if len(pressures := self._pressures.add(admitted, mount)):
            self._publish_tables({"pressures": pressures})
        self._rig.add(measurement, mount)

    def _take_frame(self, frame: Frame) -> None:
        self._camera_frame, self._newest_ns = frame.frame_id, frame.stamp_ns
        self.sensors.clock.hear("image", frame.stamp_ns, self.arrival_ns())
        self._rig.hear(frame)
        self._place_frame(frame)

    def _add_frame(self, frame: Frame, mount: Array) -> None:
        if self._saved and (guess := self._saved.estimate_at(frame.stamp_ns)):
            self._odometer.resume(guess)
            self._track_start_ns = self._saved.track_start_ns
            self.get_logger().warning("respawned: carrying on from the last pose and motion")
        self._saved, now = None, time.monotonic()
        self._arrivals.append((frame.stamp_ns, now))
        self._odometer.add_frame(frame, mount, now)
        self._rig.add_frame(frame, mount)

    def _step(self, now: float) -> bool:
        estimate = self._odometer.step(now)
        if estimate is None:
            return False
        now = time.monotonic()
        latency = now - dict(self._arrivals).get(estimate.stamp_ns, now)
        published = estimate
        if self._owner:
            followed = self._owner.follow(estimate, self._track_start_ns)
            published = self._owner.shift.of(followed)
        self._estimates.publish(published, self._track_start_ns, self._camera_frame, latency)
        self._publish_keyframes(estimate.keyframes)
        self._checkpoint.save(estimate, self._track_start_ns)
        if self._odometer.frame is None:
            self.counts["poses without an image"] += 1
        else:
            self.counts.update(("frames", f"frames {estimate.state.value}"))
        self._debug_images.pair()
        self.tell(estimate.stamp_ns, lambda: self._odometer.faults)
        if estimate.stamp_ns == self._newest_ns:
            self.doze(self._frames_topic)
        return True

    def _publish_keyframes(self, tables: KeyframeTables | None) -> None:
        if tables is not None:
            self._publish_tables(vars(tables))

    def _publish_tables(self, tables: dict[str, Array]) -> None:
        """Under the preset `dvl` none are sent, as the stored track is then not the camera's."""
        if self._keyframes is not None:
            draft = archive.tables(tables, self._newest_ns, self._track_start_ns)
            self._keyframes.publish(to_bytes(draft))

    def _forget_sound_speed(self) -> None:
        self._publish_keyframes(self._odometer.last_keyframes())
        self._odometer.forget_sound_speed()

    def _reset(self) -> str:
        self._publish_keyframes(self._odometer.last_keyframes())
        self._odometer.reset()
        self._checkpoint.discard()
        self._saved, self._track_start_ns = None, time.time_ns()
        return "the next pose is the origin of a new dive"


def main() -> int:
    return run(SonarVisualOdometry)
