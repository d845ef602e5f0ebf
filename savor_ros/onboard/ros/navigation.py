"""The node that fuses other sensors, fixes and loops, and publishes `map` to `odom`."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from functools import partial

import numpy as np
import tf2_ros
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import NavSatFix

from savor_ros.core.errors import InputError
from savor_ros.core.estimate import Estimate
from savor_ros.core.faults.fault import Fault
from savor_ros.core.faults.kinds import NOT_PLACED
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import Array, invert
from savor_ros.core.measurements import Frame, GnssFix, Measurement
from savor_ros.core.trajectory import Trajectory
from savor_ros.msg import Placement, Swath, Tables
from savor_ros.onboard.navigation.navigator import Navigator
from savor_ros.onboard.odometry.shift import Shift
from savor_ros.onboard.ros.messages import archive, outgoing
from savor_ros.onboard.ros.messages.draft import Draft, to_ros
from savor_ros.onboard.ros.messages.own import from_swath
from savor_ros.onboard.ros.messages.own import track_start_ns as start_of
from savor_ros.onboard.ros.messages.wire import to_bytes
from savor_ros.onboard.ros.runtime.base import SavorNode, run
from savor_ros.onboard.ros.runtime.checkpoint import Checkpoint
from savor_ros.onboard.ros.runtime.feed import TopicFeed
from savor_ros.onboard.ros.runtime.mounts import LiveMounts
from savor_ros.onboard.ros.runtime.qos import LATCHED
from savor_ros.onboard.ros.topics.anchors import AnchorListener, OdomOwner
from savor_ros.onboard.ros.topics.estimates import (
    VISUAL,
    EstimatePublisher,
    Received,
    listen_to_estimates,
    tf_link,
)
from savor_ros.onboard.ros.topics.frames import listen_to_frames
from savor_ros.onboard.sensors import health
from savor_ros.onboard.sensors.checks.clocks import OddClock
from savor_ros.onboard.sensors.messages.roles import clock_parameters, wanted_roles
from savor_ros.store.tables import TABLES, fixes_table

_ROLES = ("dvl", "imu", "pressure", "gnss")
_CLOCKED = ("imu", "pressure", "dvl")  # a receiver may give its fix seconds late
_MAX_FRAMES = 64  # that wait for their estimates
_CORRECTION_PERIOD = 5.0  # s
_NEWS = 30.0  # s for which a jump or a gap that is over stays on /diagnostics


class Navigation(SavorNode):
    def __init__(self) -> None:
        super().__init__("navigation")
        settings, own = self.settings, self.settings.navigation
        self._map, self._odom = settings.map_frame.lstrip("/"), settings.odom_frame.lstrip("/")
        self._mounts, self._checkpoint = LiveMounts(self, self._rebase), Checkpoint(self)
        self._frames: deque[Frame] = deque(maxlen=_MAX_FRAMES)
        self._clocks = OddClock(_CLOCKED)
        self._visual_start_ns: int | None = None

        self._estimates = EstimatePublisher(self) if own.dvl else None
        self._odom_shift = OdomOwner(self, self._checkpoint) if own.dvl else AnchorListener(self)
        self._visuals: deque[Received] = deque()
        self._in_map = self.advertise(Odometry, "navigation/odom", 100)
        self._corrections = self.advertise(Path, "corrections", LATCHED)
        self._origin = self.advertise(NavSatFix, "origin", LATCHED)
        self._constraints = self.advertise(Tables, "constraints", 100)
        self._placement = self.advertise(Placement, "placement", LATCHED)
        self._mounting = self.advertise(PoseStamped, "camera_mounting", LATCHED)
        self._tf = tf2_ros.TransformBroadcaster(self) if settings.publish_tf else None
        self._start()
        self.serve("navigation/reset", self._reset)
        self.every(_CORRECTION_PERIOD, self._publish_corrections)
        self.every(1.0, self._publish_mounting)
        self.every(1.0, self._publish_constraints)
        self.every(0.5, self._report_clocks)

        listen_to_estimates(self, self._visuals.append, VISUAL if own.dvl else "", features=True)
        if own.loop_closure:
            listen_to_frames(self, "image", self._frames.append)
        if own.dvl:
            place = self._mounts.placing("mbes", self._add)
            self.listen(Swath, "swath", lambda swath: place(from_swath(swath)), 400)
        else:
            self.listen(Tables, "keyframes", self._take_pressures, 100)
            self.aid_topics.add("keyframes")
        self._feeds = {
            role: TopicFeed.of_measurements(
                self, role, partial(self._take, role, self._mounts.placing(role, self._add))
            )
            for role in _ROLES
            if own.dvl and role in wanted_roles(settings)
        }
        for role in settings.input.position_roles or ["usbl"]:
            self._listen_to_positions(role)

    def work(self) -> bool:
        self._clocks.compare(time.monotonic())
        while self._visuals:
            self._take_visual(self._visuals.popleft())
        self._publish_due()
        self._navigator.follow_fixes()
        return False

    def finish(self) -> None:
        if isinstance(self._odom_shift, OdomOwner):
            self._odom_shift.fast.close()
        self._mounts.release(math.inf)
        self._finish_dive()

    def all_counts(self) -> Counter[str]:
        return self.counts + self._navigator.counts

    @property
    def _dive_start_ns(self) -> int:
        """The `track_start` of the poses that are stored."""
        return self._track_start_ns if self._estimates else self._visual_start_ns or 0

    def _listen_to_positions(self, role: str) -> None:
        """Positions arrive late, so unlike `_add` this does not resume a dive at their stamps."""

        def add(sample: Measurement, mount: Array) -> None:
            self._navigator.add(sample, mount)

        topic = TopicFeed.of_measurements(self, role, self._mounts.placing(role, add)).topic
        if topic in map(self.resolve_topic_name, ("odom", "navigation/odom", f"{VISUAL}odom")):
            raise InputError(
                f"{topic} is SAVOR's own output; set `input.{role}_topic` to the vehicle's topic"
            )

    def _finish_dive(self) -> None:
        self._publish_constraints()  # first, as the last solve takes a moment
        self._publish_due(final=True)
        self._publish_constraints()
        self._publish_corrections()
        self._checkpoint.discard()

    def _start(self) -> None:
        self._navigator = Navigator(self.settings)
        self._saved, self._track_start_ns = self._checkpoint.load(), time.time_ns()
        self._newest: Estimate | None = None
        self._position_faults: list[Fault] = []
        self._published: tuple[int, Trajectory] | None = None  # a revision, and its corrections

    def _reset(self) -> str:
        self._finish_dive()
        self._start()
        return "the next pose starts a new dive"

    def _rebase(self) -> None:
        """Start anew in a new base frame. With a camera, the odometry's new track does that."""
        if self._visual_start_ns is None:
            self._start()

    def _take(
        self, role: str, place: Callable[[Measurement], None], measurement: Measurement
    ) -> None:
        if role in _CLOCKED:
            self._clocks.add(role, measurement.stamp_ns, time.monotonic())
        if role not in self._clocks.odd:
            place(measurement)

    def _add(self, measurement: Measurement, mount: Array) -> None:
        self._resume(measurement.stamp_ns)
        admitted = self._navigator.add(measurement, mount)
        if isinstance(self._odom_shift, OdomOwner):
            self._odom_shift.fast.add(admitted, mount)

    def _take_pressures(self, message: Tables) -> None:
        """The odometry checks the pressure sensor, and sends its readings beside the keyframes."""
        if "pressures" in message.names and start_of(message) == self._visual_start_ns:
            records = archive.from_tables(message, TABLES)["pressures"]
            self._navigator.positioner.add_pressures(records)

    def _resume(self, stamp_ns: int) -> None:
        """At the first message: go on with the dive of a process that was killed a moment ago."""
        saved, self._saved = self._saved, None
        if saved is None or (guess := saved.guess_at(stamp_ns)) is None:
            return
        if handover := self._checkpoint.load_handover(saved.track_start_ns):
            self._navigator.take_over(handover, guess)
            self._track_start_ns = saved.track_start_ns
            self._resume_positions(saved.track_start_ns)
            self.get_logger().warning("respawned: carrying on from the last pose and motion")

    def _resume_positions(self, track_start_ns: int) -> None:
        if state := self._checkpoint.load_positions(track_start_ns):
            self._navigator.positioner.restore(state)

    def _take_visual(self, received: Received) -> None:
        if self._visual_start_ns not in (None, received.track_start_ns):
            self._reset()
        elif (
            self._visual_start_ns is None
            and not self._estimates
            and (handover := self._checkpoint.load_handover(received.track_start_ns))
        ):
            self._navigator.take_over(handover)
            self._resume_positions(received.track_start_ns)
            self.get_logger().warning("respawned: loops and fixes stand, but no place is known")
        self._visual_start_ns, estimate = received.track_start_ns, received.estimate
        if isinstance(anchors := self._odom_shift, AnchorListener):
            self._publish_due()  # by the shift that held for them
            anchors.reach(estimate.stamp_ns, received.track_start_ns)
            estimate = anchors.unshift.of(estimate)
        frame = next((one for one in self._frames if one.stamp_ns == estimate.stamp_ns), None)
        if (mount := self._mounts.of("image", received.camera_frame, estimate.time)) is not None:
            self._resume(estimate.stamp_ns)
            self._navigator.add_visual(estimate, mount, frame)

    def _publish_due(self, final: bool = False) -> None:
        estimates = self._navigator.step(final)
        if self._newest is None:  # after a respawn, so that `map` does not jump away and back
            self._navigator.follow_fixes()
        for estimate in estimates:
            self._publish(estimate)

    def _publish(self, estimate: Estimate) -> None:
        is_first, self._newest = self._newest is None, estimate
        if self._estimates and isinstance(owner := self._odom_shift, OdomOwner):
            estimate = owner.follow(estimate, self._track_start_ns)
            self._estimates.publish(owner.shift.of(estimate), self._track_start_ns)
            self._checkpoint.save(estimate, self._track_start_ns)
        # `map` goes along with a pose that is set, unless fixes hold it to the Earth.
        shift, navigator = self._odom_shift.shift, self._navigator
        along = Shift(np.eye(4)) if navigator.is_placed else shift
        in_map = along.of(navigator.in_map(estimate))
        self._in_map.publish(to_ros(outgoing.odometry(in_map, self._map, self.sensors.base_frame)))
        if self._tf:
            correction = along.pose @ navigator.map_from_odom @ invert(shift.pose)
            link = tf_link(self, estimate.stamp_ns, self._map, self._odom, correction)
            self._tf.sendTransform(link)
        self.tell(estimate.stamp_ns, lambda: self._navigator.faults, self._position_faults)
        if is_first:  # so that there is a handover from the start
            self._publish_corrections()

    def _publish_corrections(self) -> None:
        if self._newest is None:
            return
        navigator, stamp_ns = self._navigator, self._newest.stamp_ns
        if self._published is None or self._published[0] != navigator.revision:
            self._published = navigator.revision, (corrections := navigator.corrections())
            poses = map(self._stamped, corrections.times, corrections.poses)
            self._corrections.publish(to_ros(outgoing.path(stamp_ns, self._map, poses)))
            origin = navigator.origin or GeoOrigin(np.nan, np.nan)
            fix = GnssFix(stamp_ns, self._map, origin.latitude_deg, origin.longitude_deg, None)
            self._origin.publish(to_ros(outgoing.gnss(fix)))
        start_ns, positioner = self._dive_start_ns, navigator.positioner
        if positioner.sources:
            found = archive.placement(positioner.placement, stamp_ns, self._map, start_ns)
            self._placement.publish(to_bytes(found))
            self._checkpoint.save_positions(positioner.state(), start_ns)
        self._checkpoint.save_handover(navigator.handover(self._published[1]), start_ns)

    def _publish_constraints(self) -> None:
        if self._newest is None:
            return
        fixes, loops = self._navigator.positioner.take_fixes(), self._navigator.take_loops()
        pressures = self._navigator.take_pressures()
        if fixes or len(loops) or len(pressures):
            tables = {fixes_table(r, one.is_geographic): one.records for r, one in fixes.items()}
            tables |= {"loops": loops, "pressures": pressures}
            draft = archive.tables(tables, self._newest.stamp_ns, self._dive_start_ns)
            self._constraints.publish(to_bytes(draft))
        positioner, since = self._navigator.positioner, self._newest.time - _NEWS
        faults = [one for one in positioner.placement.faults if one.end is None or one.end > since]
        is_young = positioner.history.span[0] > since  # its first fixes are yet to come
        self._position_faults = [f for f in faults if not (is_young and f.code == NOT_PLACED.code)]

    def _publish_mounting(self) -> None:
        if self._newest is not None and (mount := self._navigator.base_from_camera) is not None:
            found = outgoing.pose_stamped(self._newest.stamp_ns, self.sensors.base_frame, mount)
            self._mounting.publish(to_ros(found))

    def _stamped(self, seconds: float, pose: Array) -> Draft:
        return outgoing.pose_stamped(round(seconds * 1e9), self._map, pose)

    def _report_clocks(self) -> None:
        for role in _CLOCKED:
            fault = None
            if role in self._clocks.odd:
                reference, offset = self._clocks.odd[role]
                topics = self._feeds[role].topic, self._feeds[reference].topic
                fault = health.another_clock(*topics, offset, *clock_parameters(role))
            self.faults.report(f"{role} clock", fault, patience=1.2)


def main() -> int:
    return run(Navigation)
