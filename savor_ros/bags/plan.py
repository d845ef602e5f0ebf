"""Works out how to replay a bag, and names what stands in the way, before any work is done."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from savor_ros.bags._pictures import open_pictures
from savor_ros.bags.commands import Commands, read_commands
from savor_ros.bags.discovery import find_topic, missing, possible_topics, samples
from savor_ros.bags.positions import find_usbl
from savor_ros.bags.reader import Bag
from savor_ros.bags.recorded_tf import RecordedTf
from savor_ros.bags.timeline import Stream, Streams, by_arrival, cleaned, clock_offset, clock_steps
from savor_ros.bags.tracks import read_track
from savor_ros.core import health
from savor_ros.core.calibration import fitted
from savor_ros.core.camera import Calibration
from savor_ros.core.errors import InputError
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault, Severity
from savor_ros.core.geometry import Array, transform
from savor_ros.core.intake.sensor_intake import Sensor, SensorIntake, restamped
from savor_ros.core.measurements import Measurement, Ping, PositionSample, SonarScan
from savor_ros.core.positioning.alignment import LEAST_FIXES
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated
from savor_ros.core.trajectory import Trajectory
from savor_ros.core.transforms import Mounts
from savor_ros.files.calibration import given_calibration
from savor_ros.files.showing import Show, quietly
from savor_ros.messages.calibration import calibration_for, trusted_name
from savor_ros.messages.header import Message
from savor_ros.messages.incoming import to_measurement
from savor_ros.messages.positions import is_ned
from savor_ros.messages.roles import (
    LEFT_OUT,
    ROLES,
    STAMPED_APART,
    aid_roles,
    borrows_odometry,
    clock_parameters,
    stuck_stamps,
    topic_of,
    topic_parameter,
    wanted_roles,
    why_unplaceable,
)

T = TypeVar("T")

_SONARS = ("mbes", "sonar")
_MAX_DELAY = 5.0  # s; a receiver may give its fix this late


class ReplayPlan:
    """A bag's topics, frames, clocks and calibration, as found for some settings. With no `faults`,
    it can be replayed.
    """

    def __init__(self, streams: Streams, tf: RecordedTf, settings: Settings) -> None:
        self._bag, self.tf = streams.bag, tf
        self.settings = settings  # with the topics and the base frame as found
        self.intake = SensorIntake(settings, aid_roles(settings), tf.tree)
        self.faults: list[str] = []
        # What was assumed or skipped, and as a `Fault` what is wrong but does not stop a replay.
        self.notes: list[str] = list(map(kinds.BAG_DAMAGED.of, self._bag.damage))
        self.counts: Counter[str] = Counter()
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
            for role in aid_roles(settings):
                self._add_aid(role, streams)
        for role in self.settings.input.position_roles if self.leader in self.streams else ():
            self._add_positions(role, streams, is_named=role in settings.input.position_roles)
        if self.leader != "sonar" and self.leader in self.streams:
            with self._noting_faults():
                lead = self.streams[self.leader].lead
                self.commands = read_commands(self._bag, settings, lead, self.notes)
        if borrows_odometry(settings):
            with self._noting_faults("`structure.odometry_topic`"):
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

    @contextmanager
    def _noting_faults(self, about: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults.append(health.about(about, str(error)))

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
            with self._noting_faults():
                topic = find_topic(self._bag, role, self.settings, self.notes)
                if topic is not None:
                    self.topics[role] = topic
                    self._set(topic_parameter(role), topic)
                elif required or role == "camera_info":
                    raise InputError(missing(self._bag, role, self.notes))

    def _read_samples(self) -> None:
        for role, topic in self.topics.items():
            with self._noting_faults(topic):
                if role == "image":
                    self._read_camera(topic)
                elif role != "camera_info":
                    self._read_sensor(role, topic)

    def _read_sensor(self, role: str, topic: str) -> None:
        def convert(message: Message) -> Measurement:
            return to_measurement(role, message, self.settings.input)

        self._samples[role] = list(
            self._converted_samples(topic, 40 if role == "mbes" else 4, convert)
        )
        [(self.frames[role], _)] = Counter(m.frame_id for m in self._samples[role]).most_common(1)

    def _read_camera(self, topic: str) -> None:
        picture = open_pictures(self._bag, topic, self._bag.topics[topic].rows).first()
        self.frames["image"], given = picture.frame_id, self.settings.input
        with self._noting_faults():
            self.calibration = given_calibration(given, topic)
        if given.calibration_file and given.camera_calibration:
            self.notes.append(
                f"{given.calibration_file} is used, and `input.camera_calibration` is not; "
                "give only the one that is meant"
            )
        if info := self.topics.get("camera_info"):
            with self._noting_faults(info):
                (self.calibration, caveat), *later = self._converted_samples(
                    info,
                    8,
                    lambda m: (calibration_for(m, topic, given), trusted_name(m, topic, given)),
                )
                self.notes += filter(None, [caveat])
                if any(other != self.calibration for other, _ in later):
                    changes = f"{info} changes during the bag; the first is used"
                    self.notes.append(kinds.CAMERA_CALIBRATION.of(changes))
        if self.calibration is not None:
            self.calibration = fitted(self.calibration, picture.size)

    def _converted_samples(
        self, topic: str, count: int, convert: Callable[[Message], T]
    ) -> Iterator[T]:
        """Converted samples. A bad message here and there is no fault, but all of them are."""
        errors, tried = [], 0
        for message in samples(self._bag, topic, count):
            tried += 1
            try:
                converted = convert(message)
            except InputError as error:
                errors.append(error)
            else:
                yield converted
        if len(errors) == tried:
            raise errors[0]

    def _place_in_time(self, streams: Streams) -> None:
        by_topic = streams.of(self.topics[role] for role in self.frames)
        raw = {role: by_topic[self.topics[role]] for role in self.frames}
        stamped = {role: self._shifted(role, one) for role, one in raw.items() if one.stamped}
        for role, stream in raw.items():
            if role in stamped:
                stream = stamped[role]
            elif self.intake.may_restamp(role) and stamped.keys() - {"gnss", *_SONARS}:
                stream = by_arrival(stream, stamped)
                self.restamped.add(role)
                self.notes.append(restamped(stream.topic))
            else:
                self.faults.append(health.zero_stamps(stream.topic))
                continue
            with self._noting_faults(stream.topic):
                self.streams[role] = self._clean(role, stream)
        if self.leader in self.streams:
            self._check_clocks(self.streams[self.leader])

    def _clean(self, role: str, stream: Stream) -> Stream:
        count = len(stream.rows)
        if fault := health.too_fast(count, stream.intervals.sum()):
            raise InputError(fault)
        stream, dropped = cleaned(self._bag, stream)
        for cause, number in dropped.items():
            self.counts[f"{role} messages left out"] += number
            left_out = f"{number} of {count} messages on {stream.topic} {cause}"
            self.notes.append(kinds.MESSAGES_LEFT_OUT.of(left_out))
        if not len(stream.rows):
            raise InputError("no message has a usable stamp; check the driver")
        if role in STAMPED_APART and (stuck := stream.stuck):
            self.counts[f"{role} messages with a stuck stamp"] += stuck
            self.notes.append(stuck_stamps(stream.topic, stuck))
        return stream

    def _shifted(self, role: str, stream: Stream) -> Stream:
        given = self.settings.input
        offsets = dict.fromkeys(_SONARS, given.range_time_offset)
        offsets |= {"imu": given.imu_time_offset, "image": given.camera_time_offset}
        offsets |= {"dvl": given.dvl_time_offset, "pressure": given.pressure_time_offset}
        offsets |= {"usbl": given.usbl_time_offset, "navigation": given.navigation_time_offset}
        return stream.shifted(offsets.get(role, 0.0))

    def _check_clocks(self, leader: Stream) -> None:
        if steps := clock_steps(leader):
            stamp = leader.stamps_ns[steps[0] - 1] / 1e9
            cause = f"the clock of {leader.topic} is set back {len(steps)} time(s)"
            step = kinds.CLOCK_SET_BACK.worded(
                f"{cause}, first after stamp {stamp:.3f}", "keep it from stepping during a dive"
            )
            self.notes.append(step.but(start=float(stamp), end=float(stamp)))
        offsets = {role: clock_offset(stream, leader) for role, stream in self.streams.items()}
        others = [role for role in ("imu", "pressure") if role in offsets]
        if self.leader == "dvl" and others and all(offsets[role] for role in others):
            reference = self.streams[others[0]]  # the leader is the odd one out
            self.faults.append(_another_clock("dvl", leader, reference, -offsets[others[0]]))
            return
        for role, offset in offsets.items():
            stream = self.streams[role]
            if role in _SONARS:
                max_wait = self.settings.odometry.max_wait
                if fault := health.different_clocks(leader.topic, stream.topic, offset, max_wait):
                    self.faults.append(fault)
            elif offset:
                fault = _another_clock(role, stream, leader, offset)
                if role == "gnss" and abs(offset) <= _MAX_DELAY:
                    self.notes.append(fault.at_most(Severity.ADVICE))
                else:
                    self.faults.append(fault)

    def _find_frames(self) -> None:
        sensors = {
            role: Sensor(self.topics[role], self._bag.topics[self.topics[role]].type, frame)
            for role, frame in self.frames.items()
        }
        self.tf.require([self.intake.base_frame, *self.intake.frames_to_place(sensors)])
        self.intake.assume(sensors, has_camera="image" in self.topics)
        for role, sensor in sensors.items():
            with self._noting_faults(sensor.topic):
                self.intake.mount(role, sensor.frame_id, 0.0)
        self.settings = updated(self.settings, self.intake.assumed)
        self.notes += self.intake.notes

    def _check_view(self) -> None:
        role = self.range_role
        if role not in self.frames or self.calibration is None:
            return
        mounts, camera = self.mounts(), self.calibration.pinhole
        base_from_camera = mounts.of("image", self.frames["image"])
        in_sensor = np.concatenate([_footprint(sample) for sample in self._samples[role]])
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
            fault = fault.but(fix=fault.fix + self._other_sonars(role))
            if fixed and needs_view:
                self.faults.append(fault)
            else:
                self.notes.append(fault.at_most(Severity.ADVICE))

    def _other_sonars(self, role: str) -> str:
        """The sonar that was taken may be one that looks elsewhere, such as ahead for obstacles."""
        topics = self._bag.topics.values()
        others = [t.name for t in topics if t.count and t.type in ROLES["mbes"].types]
        others = [name for name in others if role == "mbes" and name != self.topics[role]]
        fix = f"set `{topic_parameter(role)}` to {' or '.join(others)}"
        return f"; if {self.topics[role]} does not look at the bed, {fix}" if others else ""

    def _add_aid(self, role: str, streams: Streams) -> None:
        """Add an optional sensor. One that is unusable is a fault only if the settings name it."""
        topic = None
        try:
            if topic := find_topic(self._bag, role, self.settings, self.notes):
                self._take_aid(role, streams.of([topic])[topic])
        except InputError as error:
            fault = health.about(topic or "", str(error))
            self.frames.pop(role, None)
            if topic_of(self.settings, role):
                self.faults.append(fault)
            else:
                self.notes.append(health.left_out(ROLES[role].label, fault))
                self._set(topic_parameter(role), LEFT_OUT)

    def _take_aid(self, role: str, stream: Stream) -> None:
        self._read_sensor(role, stream.topic)
        if not stream.stamped:  # arrival times would give another track live
            raise InputError(health.zero_stamps(stream.topic))
        self.mounts().of(role, self.frames[role])
        stream, camera = self._clean(role, self._shifted(role, stream)), self.streams["image"]
        if offset := clock_offset(stream, camera):
            raise InputError(_another_clock(role, stream, camera, offset))
        self.topics[role], self.streams[role] = stream.topic, stream
        self._set(topic_parameter(role), stream.topic)

    def _add_positions(self, role: str, streams: Streams, is_named: bool) -> None:
        """A USBL that was found, and is unusable, is only told of."""
        topic = ""
        try:
            topic = find_topic(self._bag, role, self.settings, self.notes) or ""
            self._take_positions(role, streams.of([topic])[topic])
        except InputError as error:
            fault = health.about(topic, str(error))
            self.frames.pop(role, None)
            if is_named:
                self.faults.append(fault)
            else:
                self.notes.append(health.left_out(ROLES[role].label, fault))
                self._set(topic_parameter(role), LEFT_OUT)

    def _take_positions(self, role: str, stream: Stream) -> None:
        if why := why_unplaceable(self.settings):
            raise InputError(why)
        self._read_sensor(role, topic := stream.topic)
        if not stream.stamped:  # they come too late for their arrivals to stand in
            raise InputError(health.zero_stamps(topic))
        stream, leader = self._clean(role, self._shifted(role, stream)), self.streams[self.leader]
        stamps_ns, span_ns = stream.stamps_ns, (leader.stamps_ns.min(), leader.stamps_ns.max())
        within = ((stamps_ns >= span_ns[0]) & (stamps_ns <= span_ns[1])).sum()
        if within < LEAST_FIXES and abs(offset := clock_offset(stream, leader)) > _MAX_DELAY:
            raise InputError(_another_clock(role, stream, leader, offset))
        mounts, sample = self.mounts(), self._samples[role][0]
        mounts.of(role, self.frames[role])
        self.notes += mounts.notes
        assert isinstance(sample, PositionSample)
        if not sample.is_geographic and is_ned(
            role, next(samples(self._bag, topic, 4)), self.settings.input
        ):
            self.notes.append(f"{topic} is read as north, east and down")
        self.topics[role], self.streams[role] = topic, stream
        self._set(topic_parameter(role), topic)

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


def _another_clock(role: str, stream: Stream, leader: Stream, offset: float) -> Fault:
    return health.another_clock(stream.topic, leader.topic, offset, *clock_parameters(role))


def _footprint(sample: Measurement) -> Array:
    if isinstance(sample, Ping):
        return sample.points
    assert isinstance(sample, SonarScan)
    ranges = np.linspace(sample.ranges[0], sample.ranges[-1], 8)[1:, None, None]
    bearings = np.linspace(sample.bearings[0], sample.bearings[-1], 32)
    fan = np.column_stack([np.cos(bearings), np.sin(bearings), np.zeros(len(bearings))])
    return transform(sample.sensor_from_fan, (ranges * fan).reshape(-1, 3))
