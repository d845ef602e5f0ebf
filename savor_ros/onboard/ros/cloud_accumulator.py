"""The node that colours the swept ground, and stores the dive as it goes."""

import sys
import time
from collections import Counter, deque
from dataclasses import replace
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path as PathMessage
from sensor_msgs.msg import NavSatFix, PointCloud2

from savor_ros.core.errors import InputError
from savor_ros.core.faults import kinds
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Frame
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.mapping.mapper import is_placed
from savor_ros.onboard.mapping.overview import Overview
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.onboard.ros.displays.live_mesh import LiveMesh
from savor_ros.onboard.ros.displays.live_seabed import LiveSeabed
from savor_ros.onboard.ros.displays.vehicle_view import VehicleView
from savor_ros.onboard.ros.runtime.base import SavorNode, run
from savor_ros.onboard.ros.runtime.feed import watch_for_unused_usbl
from savor_ros.onboard.ros.runtime.journal import Journal
from savor_ros.onboard.ros.runtime.mounts import LiveMounts
from savor_ros.onboard.ros.runtime.qos import LATCHED
from savor_ros.onboard.ros.runtime.saving import save_dive
from savor_ros.onboard.ros.topics.anchors import AnchorListener
from savor_ros.onboard.ros.topics.archive import ArchiveListener
from savor_ros.onboard.ros.topics.clouds import coloured_cloud, make_header
from savor_ros.onboard.ros.topics.estimates import Received, listen_to_estimates
from savor_ros.onboard.ros.topics.fault_log import FaultLog
from savor_ros.onboard.ros.topics.frames import listen_to_frames
from savor_ros.onboard.ros.topics.pausing import Pausing
from savor_ros.onboard.ros.topics.sound_speed import SoundSpeedListener, SpeedChange
from savor_ros.onboard.sensors.messages.header import stamp_ns
from savor_ros.onboard.sensors.messages.poses import to_stamped_pose
from savor_ros.onboard.sensors.messages.roles import has_navigator
from savor_ros.store import formats
from savor_ros.store.increment import Increment, uncoloured

_MAX_ESTIMATES = 600
_MAX_FRAMES = 16
_COMMIT_PERIOD = 2.0


class CloudAccumulator(SavorNode):
    gathering = 0.1

    def __init__(self) -> None:
        super().__init__("cloud_accumulator")
        self._frame = self.settings.odom_frame.lstrip("/")
        self._mounts = LiveMounts(self)
        self._estimates: deque[Received] = deque(maxlen=_MAX_ESTIMATES)
        self._frames: deque[Frame] = deque(maxlen=_MAX_FRAMES)
        self._recorder: Recorder | None = None
        self._ended: tuple[Recorder, int] | None = None  # the dive before, and its track's start
        self._track_start_ns = self._newest_ns = 0
        self._corrections: Trajectory | None = None
        self._origin: GeoOrigin | None = None
        self._found_mount: Array | None = None
        self._anchors, self._journal = AnchorListener(self), Journal(self)
        self._pausing = Pausing(self)

        self._increments = self.advertise(PointCloud2, "cloud", 20)
        self._renew_map = self.show(PointCloud2, "map", self.settings.display.map_period, self._map)
        self._seabeds = (
            LiveSeabed(self, self._frame, "seabed"),
            LiveSeabed(self, self._frame, "seabed/coarse", self.settings.display.coarse_rate),
        )
        self._overview = Overview(self.settings.display.map_points)
        self._mesh = LiveMesh(self, self._frame)
        self.adjustable("display.map_period", self._renew_map.set_period)
        self.adjustable("display.map_points", self._limit_map)
        self.adjustable("display.coarse_rate", self._seabeds[1].set_rate)
        self.serve("save_map", self._save_map)
        self.every(_COMMIT_PERIOD, self._commit)

        self._fault_log = FaultLog(self)
        self._sound_speed = SoundSpeedListener(self, self._take_speed_change)
        self._view = VehicleView(
            self, self._frame, lambda: self._pausing.faults + self._fault_log.standing()
        )
        listen_to_frames(self, "colour_image", self._take_frame)
        listen_to_estimates(self, self._take_estimate)
        self._archive = ArchiveListener(self, has_navigator(self.settings))
        watch_for_unused_usbl(self)
        if self.settings.navigation.active:
            self.listen(PathMessage, "corrections", self._take_corrections, LATCHED)
            self.listen(NavSatFix, "origin", self._take_origin, LATCHED)
            self.listen(PoseStamped, "camera_mounting", self._take_mounting, LATCHED)

    def work(self) -> bool:
        if not self._estimates:
            return False
        received = self._estimates.popleft()
        if self._recorder is None or received.track_start_ns != self._track_start_ns:
            self._recorder = self._start_dive(received.track_start_ns, received.estimate.stamp_ns)
        anchors = self._anchors.reach(received.estimate.stamp_ns, received.track_start_ns)
        if anchors:
            self._recorder.add_anchors(anchors)
            self._move_displays()
        estimate = self._anchors.unshift.of(received.estimate)  # the map's frame never jumps
        paused = self._pausing.at(estimate.stamp_ns)
        self._newest_ns = estimate.stamp_ns
        self._fault_log.add_pose(estimate.time)
        while self._frames and self._frames[0].stamp_ns <= estimate.stamp_ns:
            frame = self._frames.popleft()
            if (mount := self._mounts.of("image", frame.frame_id, frame.time)) is not None:
                found = self._found_mount
                self._recorder.add_frame(frame, mount if found is None else found)
                self.counts["frames"] += 1
        self._mesh.add_position(received.estimate.odom_from_base[:3, 3])
        self._publish(self._recorder.add_estimate(estimate, paused))
        unseen = self.settings.navigation.dvl and not self.counts["frames"]  # as with no camera
        if unseen and not paused and len(estimate.ground) and is_placed(estimate):
            self._show(uncoloured(estimate.stamp_ns, estimate.ground))
        self.counts["poses"] += 1
        return True

    def finish(self) -> None:
        while self.work():
            pass
        self._mesh.close()
        if (recorder := self._recorder or self._unfinished_dive()) is None:
            return
        self._recorder = recorder
        recorder.flush()
        self._commit()
        if not self.count_publishers(self.resolve_topic_name("odom")):  # the track has ended
            self._journal.discard()
        if self.settings.cloud.save_on_exit:
            try:
                self.get_logger().info(save_dive(self._directory))
            except InputError as error:
                self.faults.report("save", str(error))

    def all_counts(self) -> Counter[str]:
        return self.counts + self._recorder.counts if self._recorder else self.counts

    def frames_topic(self) -> str:
        return self.resolve_topic_name("colour_image")

    def _take_frame(self, frame: Frame) -> None:
        self.sensors.clock.hear("image", frame.stamp_ns, self.arrival_ns())  # dates /tf_static
        if self._frames and frame.stamp_ns < self._frames[-1].stamp_ns:  # time has jumped back
            self._frames.clear()
        # With no pose to wait for, an old frame is no sign of overload.
        self.counts["frames dropped"] += len(self._frames) == _MAX_FRAMES and bool(self._estimates)
        self._frames.append(frame)

    def _take_estimate(self, received: Received) -> None:
        self.counts["poses dropped"] += len(self._estimates) == _MAX_ESTIMATES
        self._estimates.append(received)
        self._view.add(received.estimate)

    def _take_speed_change(self, change: SpeedChange) -> None:
        """The next dive clears this note, and has the new value in its settings instead."""
        fault = kinds.SOUND_SPEED_CHANGED(
            parameter=change.parameter, old=change.old, new=change.new
        )
        self._fault_log.add_event(fault, (change.stamp_ns or self._newest_ns) / 1e9)

    def _take_corrections(self, path: PathMessage) -> None:
        if path.poses:
            times = np.array([stamp_ns(pose.header) / 1e9 for pose in path.poses])
            self._corrections = Trajectory(times, np.array(list(map(to_stamped_pose, path.poses))))

    def _take_origin(self, fix: NavSatFix) -> None:
        self._origin = GeoOrigin(fix.latitude, fix.longitude) if fix.status.status >= 0 else None

    def _take_mounting(self, pose: PoseStamped) -> None:
        self._found_mount = to_stamped_pose(pose)

    def _unfinished_dive(self) -> Recorder | None:
        """The dive that a killed accumulator left, for a successor that has had no pose yet."""
        start_ns = self._journal.running_track()
        if start_ns is None or not formats.segments(self._folder_of(start_ns)):
            return None
        recorder = self._start_dive(start_ns, first_ns=None)
        recorder.add_anchors(self._anchors.reach(sys.maxsize, start_ns))
        return recorder

    def _folder_of(self, track_start_ns: int) -> Path:
        """The folder is named by the track's start, so a respawned node finds the same one."""
        seconds, rest_ns = divmod(track_start_ns, 10**9)
        name = time.strftime(f"%Y-%m-%dT%H%M%S.{rest_ns // 1000:06}Z", time.gmtime(seconds))
        return Path(self.settings.cloud.directory).expanduser().absolute() / name

    def _start_dive(self, track_start_ns: int, first_ns: int | None) -> Recorder:
        """End the current dive, and open this track's. Missed poses come from the journal."""
        if self._recorder:
            self._recorder.set_faults(self._fault_log.faults())
            self._archive.deliver(self._recorder, self._track_start_ns)
            self._publish(self._recorder.flush())
            self._ended = self._recorder, self._track_start_ns
            self._corrections = self._origin = None
        self._fault_log.clear()
        self._directory, self._track_start_ns = self._folder_of(track_start_ns), track_start_ns
        self._overview = Overview(self.settings.display.map_points)
        self._renew_map()
        for seabed in self._seabeds:
            seabed.clear()
        self._mesh.clear()
        self.get_logger().info(f"storing the dive in {self._directory}")
        recorder = Recorder(self._directory, self._sound_speed.settings(), resume=True)
        recorder.catch_up(self._journal.poses(track_start_ns, first_ns))
        self._pausing.carry_on(recorder.is_paused)
        return recorder

    def _publish(self, increments: list[Increment]) -> None:
        for increment in increments:
            self._show(increment)
            if self.settings.display.mesh:
                self._mesh.add(self._in_odom(increment))

    def _show(self, increment: Increment) -> None:
        self._overview.add(increment)
        for seabed in self._seabeds:
            seabed.add(increment)
        if self._increments.get_subscription_count():
            shown = self._in_odom(increment)
            header = make_header(increment.stamp_ns, self._frame)
            self._increments.publish(coloured_cloud(header, shown.points, shown.colours))

    def _limit_map(self, points: int) -> None:
        self._overview.set_limit(points)
        self._renew_map()

    def _move_displays(self) -> None:
        """Move the displays after `set_pose`. The mesh is deleted, as its pieces are not kept."""
        self._renew_map()
        for seabed in self._seabeds:
            seabed.place(self._anchors.shift.pose)
        self._mesh.clear()

    def _in_odom(self, increment: Increment) -> Increment:
        return replace(increment, points=self._anchors.shift.of_points(increment.points))

    def _map(self) -> PointCloud2 | None:
        if self._recorder is None:
            return None
        points, colours = self._overview.cloud()
        header = make_header(self._newest_ns, self._frame)
        return coloured_cloud(header, self._anchors.shift.of_points(points), colours)

    def _commit(self) -> None:
        if self._recorder is None:
            return
        if self._ended and self._archive.deliver(*self._ended):
            self._ended[0].commit()
        self._archive.deliver(self._recorder, self._track_start_ns)
        if self._corrections:
            self._recorder.set_corrections(self._corrections)
            self._corrections = None
        if self._origin:
            self._recorder.set_origin(self._origin)
            self._origin = None
        self._recorder.set_faults(self._fault_log.faults())
        self._recorder.commit()
        self.faults.report("disk", self._recorder.fault)

    def _save_map(self) -> str:
        if self._recorder is None:
            raise InputError("there is no pose yet, so nothing to save; see /diagnostics for why")
        self._publish(self._recorder.flush())
        self._commit()
        return save_dive(self._directory, meanwhile=self.turn)  # so the survey goes on


def main() -> int:
    return run(CloudAccumulator)
