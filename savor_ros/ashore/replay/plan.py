"""Works out how to replay a bag, and names what stands in the way, before any work is done."""

from collections.abc import Callable

import numpy as np

from savor_ros.ashore.bags.commands import Commands, read_commands
from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.bags.recorded_tf import RecordedTf
from savor_ros.ashore.bags.timeline import Stream, Streams, by_arrival
from savor_ros.ashore.bags.tracks import read_track
from savor_ros.ashore.replay import clocks
from savor_ros.ashore.replay.discovery import (
    find_topic,
    missing,
    other_sonars,
    possible_topics,
    samples,
)
from savor_ros.ashore.replay.pictures import open_pictures
from savor_ros.ashore.replay.positions import find_usbl
from savor_ros.ashore.replay.problems import PlanProblems
from savor_ros.ashore.replay.samples import (
    footprint,
    read_calibration,
    sample_measurements,
    usual_frame,
)
from savor_ros.ashore.showing import Show, quietly
from savor_ros.core.calibration import fitted
from savor_ros.core.camera import Calibration
from savor_ros.core.errors import InputError
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Severity
from savor_ros.core.geometry import transform
from savor_ros.core.measurements import Measurement
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated
from savor_ros.core.trajectory import Trajectory
from savor_ros.core.transforms import Mounts
from savor_ros.onboard.sensors import health
from savor_ros.onboard.sensors.intake.sensor_intake import Sensor, SensorIntake, restamped
from savor_ros.onboard.sensors.messages.positions import FORMS, form_of
from savor_ros.onboard.sensors.messages.roles import (
    LEFT_OUT,
    ROLES,
    VIDEO_TYPES,
    aid_roles,
    borrows_odometry,
    topic_of,
    topic_parameter,
    wanted_roles,
    why_unplaceable,
)


class ReplayPlan:
    """A bag's topics, frames, clocks and calibration, as found for some settings.

    The bag can be replayed if `faults` is empty.
    """

    def __init__(self, streams: Streams, tf: RecordedTf, settings: Settings) -> None:
        self._bag, self.tf = streams.bag, tf
        self.settings = settings  # with the topics and the base frame as found
        self.intake = SensorIntake(settings, aid_roles(settings), tf.tree)
        self._problems = found = PlanProblems(
            notes=list(map(kinds.BAG_DAMAGED.of, self._bag.damage))
        )
        self.faults, self.notes, self.counts = found.faults, found.notes, found.counts
        self.topics: dict[str, str] = {}  # this and the following are by role
        self.frames: dict[str, str] = {}
        self.streams: dict[str, Stream] = {}
        self.restamped: set[str] = set()
        self.calibration: Calibration | None = None
        self.odometry: Trajectory | None = None  # the vehicle's own, to place sonar landmarks by
        self.commands = Commands()
        self.share_in_view: float | None = None
        self._samples: dict[str, list[Measurement]] = {}

        self._find_topics()
        self._read_samples()
        self._place_in_time(streams)
        self._find_frames()
        if not self.faults:
            self._check_view()
        if "image" in self.streams:
            for role in aid_roles(self.settings):
                self._add_optional(role, streams, self._take_aid, bool(topic_of(settings, role)))
        for role in self.settings.input.position_roles if self.leader in self.streams else ():
            is_named = role in settings.input.position_roles
            self._add_optional(role, streams, self._take_positions, is_named)
        if self.leader != "sonar" and self.leader in self.streams:
            with self._problems.catching():
                lead = self.streams[self.leader].lead
                self.commands = read_commands(self._bag, settings, lead, self.notes)
        if borrows_odometry(settings):
            with self._problems.catching("`structure.odometry_topic`"):
                topic, base = settings.structure.odometry_topic, self.settings.base_frame
                self.odometry = read_track(topic, self._bag, tf, base)
                self._set("structure.odometry_topic", "/" + topic.strip("/"))

    @property
    def leader(self) -> str:
        """The role whose stamps the poses take."""
        return next((role for role in ("image", "dvl") if role in self.topics), "sonar")

    @property
    def range_role(self) -> str:
        """The role that gives the camera its scale."""
        return "sonar" if self.settings.odometry.method == "fls" else "mbes"

    @property
    def played(self) -> list[str]:
        """The topics that the nodes take from the bag, beside TF."""
        borrowed = [] if self.odometry is None else [self.settings.structure.odometry_topic]
        return [*self.topics.values(), *borrowed, *self.commands.topics]

    def mounts(self) -> Mounts:
        return Mounts(self.settings, self.tf.tree.lookup, self.tf.tree.frames)

    def _find_topics(self) -> None:
        may_do_without = borrows_odometry(self.settings) and not self.settings.navigation.dvl
        if may_do_without and not possible_topics(self._bag, "image", self.settings, []):
            self._set(topic_parameter("image"), LEFT_OUT)
        if not topic_of(self.settings, "usbl"):  # first, as it may have the type of a GNSS's
            usbl = find_usbl(self._bag, self.settings, self.notes)
            self._set(topic_parameter("usbl"), usbl or LEFT_OUT)
        aids = aid_roles(self.settings)
        roles = {r: needed for r, needed in wanted_roles(self.settings).items() if r not in aids}
        for role, required in roles.items():
            if role == "camera_info" and "image" not in self.topics:
                continue
            with self._problems.catching():
                topic = find_topic(self._bag, role, self.settings, self.notes)
                if topic is not None:
                    self.topics[role] = topic
                    self._set(topic_parameter(role), topic)
                elif required or role == "camera_info":
                    raise InputError(missing(self._bag, role, self.notes))

    def _read_samples(self) -> None:
        for role, topic in self.topics.items():
            with self._problems.catching(topic):
                if role == "image":
                    self._read_camera(topic)
                elif role != "camera_info":
                    self._read_sensor(role, topic)

    def _read_sensor(self, role: str, topic: str) -> None:
        self._samples[role] = sample_measurements(self._bag, role, topic, self.settings.input)
        self.frames[role] = usual_frame(self._samples[role])

    def _read_camera(self, topic: str) -> None:
        picture = open_pictures(self._bag, topic, self._bag.topics[topic].rows).first()
        self.frames["image"], info = picture.frame_id, self.topics.get("camera_info")
        self.calibration = read_calibration(
            self._bag, topic, info, self.settings.input, self._problems
        )
        if self.calibration is not None:
            self.calibration = fitted(self.calibration, picture.size)

    def _place_in_time(self, streams: Streams) -> None:
        by_topic = streams.of(self.topics[role] for role in self.frames)
        raw = {role: by_topic[self.topics[role]] for role in self.frames}
        stamped = {role: self._shifted(role, one) for role, one in raw.items() if one.stamped}
        for role, stream in raw.items():
            if role in stamped:
                stream = stamped[role]
            elif self.intake.may_restamp(role) and stamped.keys() - {"gnss", *clocks.SONARS}:
                stream = by_arrival(stream, stamped)
                self.restamped.add(role)
                self.notes.append(restamped(stream.topic))
            else:
                self.faults.append(health.zero_stamps(stream.topic))
                continue
            with self._problems.catching(stream.topic):
                self.streams[role] = self._clean(role, stream)
        if self.leader in self.streams:
            max_wait = self.settings.odometry.max_wait
            is_video = self._bag.topics[self.streams[self.leader].topic].type in VIDEO_TYPES
            clocks.check_clocks(self.streams, self.leader, max_wait, self._problems, is_video)

    def _clean(self, role: str, stream: Stream) -> Stream:
        return clocks.usable_messages(self._bag, role, stream, self._problems)

    def _shifted(self, role: str, stream: Stream) -> Stream:
        return clocks.with_time_offset(role, stream, self.settings.input)

    def _find_frames(self) -> None:
        sensors = {
            role: Sensor(self.topics[role], self._bag.topics[self.topics[role]].type, frame)
            for role, frame in self.frames.items()
        }
        self.tf.require([self.intake.base_frame, *self.intake.frames_to_place(sensors)])
        self.intake.assume(sensors, has_camera="image" in self.topics)
        for role, sensor in sensors.items():
            with self._problems.catching(sensor.topic):
                self.intake.mount(role, sensor.frame_id, 0.0)
        self.settings = updated(self.settings, self.intake.assumed)
        self.notes += self.intake.notes

    def _check_view(self) -> None:
        role = self.range_role
        if role not in self.frames or self.calibration is None:
            return
        mounts, camera = self.mounts(), self.calibration.pinhole
        base_from_camera = mounts.of("image", self.frames["image"])
        in_sensor = np.concatenate([footprint(sample) for sample in self._samples[role]])
        points = transform(mounts.of(role, self.frames[role]), in_sensor)
        if not len(points):
            self.notes.append(f"the pings sampled from {self.topics[role]} hold no valid return")
            return
        self.share_in_view = health.share_in_view(points, base_from_camera, camera)
        fault = health.out_of_view(points, base_from_camera, camera, self.frames["image"])
        # A mount that moves may turn into view later, and the altimeter method needs only a plane.
        fixed = not self.tf.tree.between(self.frames["image"], self.frames[role]) & self.tf.moving
        needs_view = self.settings.odometry.method != "altimeter" or "not optical" in (fault or "")
        if fault:
            fault = fault.but(fix=fault.fix + other_sonars(self._bag, role, self.topics[role]))
            if fixed and needs_view:
                self.faults.append(fault)
            else:
                self.notes.append(fault.at_most(Severity.ADVICE))

    def _add_optional(
        self, role: str, streams: Streams, take: Callable[[str, Stream], Stream], is_named: bool
    ) -> None:
        """Add an aid or positions. An unusable one is a fault only if the settings named it."""
        topic = None
        try:
            if topic := find_topic(self._bag, role, self.settings, self.notes):
                self.streams[role] = take(role, streams.of([topic])[topic])
                self.topics[role] = topic
                self._set(topic_parameter(role), topic)
        except InputError as error:
            fault = health.about(topic or "", str(error))
            self.frames.pop(role, None)
            if is_named:
                self.faults.append(fault)
            else:
                self.notes.append(health.left_out(ROLES[role].label, fault))
                self._set(topic_parameter(role), LEFT_OUT)

    def _take_aid(self, role: str, stream: Stream) -> Stream:
        self._read_sensor(role, stream.topic)
        if not stream.stamped:  # arrival times would give another track live
            raise InputError(health.zero_stamps(stream.topic))
        self.mounts().of(role, self.frames[role])
        stream = self._clean(role, self._shifted(role, stream))
        clocks.require_same_clock(role, stream, self.streams["image"])
        return stream

    def _take_positions(self, role: str, stream: Stream) -> Stream:
        if why := why_unplaceable(self.settings):
            raise InputError(why)
        self._read_sensor(role, topic := stream.topic)
        if not stream.stamped:  # they come too late for their arrivals to stand in
            raise InputError(health.zero_stamps(topic))
        stream = self._clean(role, self._shifted(role, stream))
        clocks.require_fixes_within(role, stream, self.streams[self.leader])
        mounts = self.mounts()
        mounts.of(role, self.frames[role])
        self.notes += mounts.notes
        forms = {form_of(role, one, self.settings.input) for one in samples(self._bag, topic, 4)}
        self.notes += [f"{topic} is read as {FORMS[one]}" for one in sorted(forms & FORMS.keys())]
        return stream

    def _set(self, name: str, value: str) -> None:
        self.settings = updated(self.settings, {name: value})


def plan_replay(bag: Bag, settings: Settings, show: Show = quietly) -> ReplayPlan:
    """The plan for this bag. Raises InputError with every fault that stands in its way."""
    if not len(bag):
        cause = "; ".join(bag.damage) or "check that the drivers ran while it was recorded"
        raise InputError(f"{bag.path} holds no messages; {cause}")
    plan = ReplayPlan(Streams(bag, show), RecordedTf(bag), settings)
    if plan.faults:
        every = "\n".join([*plan.faults, *bag.damage])
        raise InputError(kinds.BAD_INPUT.of(plan.faults[0]).but(cause=every, fix=""))
    return plan
