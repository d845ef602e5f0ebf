"""A sensor's topic: found in the graph, subscribed to as it is offered, and watched for silence."""

import time
from collections.abc import Callable
from dataclasses import replace

from rclpy.exceptions import InvalidTopicNameException
from rclpy.subscription import Subscription
from rclpy.validate_full_topic_name import validate_full_topic_name

from savor_ros.core.errors import InputError
from savor_ros.core.faults import kinds
from savor_ros.core.measurements import Measurement
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated
from savor_ros.core.settings.inputs import POSITION_ROLES
from savor_ros.onboard.configuration.parameters import NODE_NAMES
from savor_ros.onboard.ros.messages.installed import message_class
from savor_ros.onboard.ros.runtime import qos
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.sensors import health
from savor_ros.onboard.sensors.intake.sensor_intake import restamped
from savor_ros.onboard.sensors.messages.header import Message, header_of, stamp_ns
from savor_ros.onboard.sensors.messages.impostors import impostor
from savor_ros.onboard.sensors.messages.incoming import to_measurement
from savor_ros.onboard.sensors.messages.roles import (
    ROLES,
    STAMPED_APART,
    VIDEO_TYPES,
    aid_roles,
    candidates,
    is_left_out,
    stuck_stamps,
    topic_of,
    topic_parameter,
    wanted_roles,
    why_unplaceable,
)
from savor_ros.onboard.sensors.messages.transports import carrying_topic

_TIMEOUT = 3.0  # s
_FIRST_TIMEOUT = 10.0  # s; a driver or a player advertises before it is ready to send
_SETTLING = 1.0  # s for which a topic must be the only candidate, as discovery comes in pieces
_DEPTHS = {"image": 10, "camera_info": 10, "sonar": 10}
_VIDEO_DEPTH = 200  # packets are small, and one that is lost costs all up to the next keyframe
_STUCK_MEMORY = 5.0  # s
_USBL_PERIOD = 10.0  # s between two looks for an unused USBL


class TopicFeed:
    """One sensor's subscription. `beside` is the camera's, whose topic picks the CameraInfo."""

    def __init__(
        self,
        node: SavorNode,
        role: str,
        callback: Callable[[Message], None],
        beside: "TopicFeed | None" = None,
    ) -> None:
        self._node, self._role, self._callback, self._beside = node, role, callback, beside
        self._named = _absolute(node.settings, role)  # empty if the topic is to be found
        self.topic = self._named  # empty until it is found
        is_needed = wanted_roles(node.settings).get(role, role not in POSITION_ROLES)
        self._required = bool(self.topic) or is_needed
        self._is_aid = role in (*aid_roles(node.settings), *POSITION_ROLES)
        self._resting_until = 0.0
        self._subscription: Subscription | None = None
        self._subscribed_as: object = None
        self._heard, self._has_heard = time.monotonic() + _SETTLING, False
        self._found: list[str] = []
        self._found_since = 0.0
        self._impostors: dict[str, str] = {}  # why each of these topics is passed over
        self._previous: Message = None
        self.newest: Message = None  # the last message that was taken without an error
        if is_left_out(node.settings, role):
            return
        if self._required:
            node.unconnected.add(role)
        node.every(0.25, self._watch)

    @classmethod
    def of_measurements(
        cls, node: SavorNode, role: str, callback: Callable[[Measurement], None]
    ) -> "TopicFeed":
        """A feed that converts each message, and stamps those that came without a stamp."""

        def take(message: Message) -> None:
            measurement = to_measurement(role, message, node.settings.input)
            if not (stamp := feed._stamp_ns(measurement.stamp_ns)):
                node.counts[f"{role} messages before any stamp"] += 1
            elif stamp == measurement.stamp_ns:
                callback(measurement)
            else:
                callback(replace(measurement, stamp_ns=stamp))

        feed = cls(node, role, take)
        return feed

    def rest(self, seconds: float) -> None:
        """Unsubscribe for this long."""
        self._unsubscribe()
        self._resting_until = self._heard = time.monotonic() + seconds

    def left_out(self, fault: str) -> str:
        return health.left_out(ROLES[self._role].label, fault)

    def _take(self, message: Message) -> None:
        if not self.topic:  # the rest of an impostor's queue
            return
        if not (self._named or self._has_heard) and (why := impostor(self._role, message)):
            self._reject_topic(why)
            return
        self._heard, self._has_heard = time.monotonic(), True
        if self._role == "image":  # the rest come by `of_measurements`
            self._stamp_ns(stamp_ns(header_of(message)))
        if self._role in STAMPED_APART:
            self._check_stamp(message)
        self._callback(message)
        self.newest = message

    def _stamp_ns(self, given_ns: int) -> int:
        node = self._node
        taken_ns = node.sensors.stamp_ns(self._role, self.topic, given_ns, node.arrival_ns())
        if not given_ns:
            fault = restamped(self.topic) if taken_ns else health.zero_stamps(self.topic)
            node.faults.report(
                f"{self._role} stamps", fault, patience=_SETTLING, lasting=_STUCK_MEMORY
            )
        return taken_ns

    def _reject_topic(self, why: str) -> None:
        note = f"{self.topic} is not taken for the {ROLES[self._role].label}: {why}"
        self._node.get_logger().info(note)
        self._impostors[self.topic], self.topic = note, ""
        self._heard = time.monotonic()

    def _check_stamp(self, message: Message) -> None:
        previous, self._previous, stamp = self._previous, message, stamp_ns(header_of(message))
        if previous is None or not stamp or stamp_ns(header_of(previous)) != stamp:
            return
        if previous != message:  # a message that is merely doubled loses nothing
            node, key = self._node, f"{self._role} messages with a stuck stamp"
            node.counts[key] += 1
            fault = stuck_stamps(self.topic, node.counts[key])
            node.faults.report(f"{self._role} stamps", fault, warning=True, lasting=_STUCK_MEMORY)

    def _watch(self) -> None:
        if time.monotonic() < self._resting_until:
            return
        quiet = time.monotonic() - self._heard
        fault = None
        if quiet > 0.25 or not self._has_heard:  # a flowing topic needs no look at the graph
            try:
                self._connect()
                fault = self._silence_fault() if quiet > self._timeout() else None
            except InputError as error:
                fault = self.left_out(str(error)) if self._is_aid else str(error)
        self._node.faults.report(self._role, fault, warning=self._is_aid)

    def _timeout(self) -> float:
        """The seconds of silence that make a fault.

        Some silences never do: a calibration may be sent only once, and GNSS ends under water.
        Missing USBL or INS positions are reported by the navigator, which knows their rate.
        """
        if self._role in POSITION_ROLES:
            is_absent = self._named and not self._node.count_publishers(self.topic)
            return _FIRST_TIMEOUT if is_absent and not self._has_heard else float("inf")
        is_expected = self._required or (self._is_aid and self._has_heard)
        if not is_expected or (self._has_heard and self._role in ("camera_info", "gnss")):
            return float("inf")
        starting = not self._has_heard and self.topic and self._node.count_publishers(self.topic)
        return _FIRST_TIMEOUT if starting else _TIMEOUT

    def _silence_fault(self) -> str:
        label, parameter = ROLES[self._role].label, topic_parameter(self._role)
        silence = health.silent_topic(label, parameter, self.topic, self._candidates())
        silence = silence.but(fix="; ".join([silence.fix, *self._impostors.values()]))
        return self.left_out(silence) if self._role in POSITION_ROLES else silence

    def _connect(self) -> None:
        if self._named:
            self._choose_transport()
        elif not self.topic:
            self._unsubscribe()
            self.topic = self._find()
        if not self.topic:
            return
        accepted = ROLES[self._role].types
        offers = self._node.get_publishers_info_by_topic(self.topic)
        usable = [offer for offer in offers if offer.topic_type in accepted]
        if offers and not usable:
            raise InputError(
                f"{self.topic} carries {offers[0].topic_type}, which cannot serve as the "
                f"{ROLES[self._role].label}; set `{topic_parameter(self._role)}` to a topic of "
                f"{', '.join(accepted)}"
            )
        if usable or (len(accepted) == 1 and self._subscription is None):
            self._subscribe(usable[0].topic_type if usable else accepted[0], usable)

    def _subscribe(self, type_name: str, offers: list[Message]) -> None:
        profiles = [offer.qos_profile for offer in offers]
        depth = _VIDEO_DEPTH if type_name in VIDEO_TYPES else _DEPTHS.get(self._role, 400)
        profile = qos.fitting(profiles, depth, self._role == "camera_info")
        wanted = type_name, profile.reliability, profile.durability
        if wanted == self._subscribed_as:
            return
        kind = message_class(type_name)
        self._unsubscribe()
        if self._is_aid:
            self._node.aid_topics.add(self.topic)
        self._subscription = self._node.listen(kind, self.topic, self._take, profile)
        self._subscribed_as, self._node.sources[self._role] = wanted, (self.topic, type_name)
        self._node.unconnected.discard(self._role)
        self._node.get_logger().info(f"{ROLES[self._role].label}: {self.topic} ({type_name})")

    def _unsubscribe(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription = self._subscribed_as = None

    def _choose_transport(self) -> None:
        """Take the named topic's compressed copy or its video, while it has no publisher itself."""
        offered = carrying_topic(self._role, self._named, self._offered_type)
        if offered is None or offered == self.topic:
            self._found = []
        elif self._has_settled([offered]):
            self._unsubscribe()
            self.topic = offered

    def _offered_type(self, topic: str) -> str | None:
        offers = self._node.get_publishers_info_by_topic(topic)
        return offers[0].topic_type if offers else None

    def _has_settled(self, found: list[str]) -> bool:
        now = time.monotonic()
        if found != self._found:
            self._found, self._found_since = found, now
            self._heard = now if found else self._heard
        return bool(found) and now - self._found_since >= _SETTLING

    def _find(self) -> str:
        if not self._has_settled(found := self._candidates()):
            return ""
        if len(found) > 1:
            label, parameter = ROLES[self._role].label, topic_parameter(self._role)
            raise InputError(health.several_topics(label, parameter, found))
        return found[0]

    def _candidates(self) -> list[str]:
        """The topics that could be this sensor's. The outputs of any SAVOR node are left out, but
        for the sensors that the autopilot node passes on.
        """
        node, settings = self._node, self._node.settings
        if self._beside:
            settings = updated(settings, {"input.image_topic": self._beside.topic})
        graph, topics = {}, node.get_topic_names_and_types()
        relevant = set(ROLES[self._role].types)
        if all(relevant.isdisjoint(types) for _, types in topics):
            return []  # an absent aid is looked for all through a dive
        relevant.update(ROLES["camera_info"].types)
        for topic, types in topics:
            if relevant.isdisjoint(types):
                continue
            for offer in node.get_publishers_info_by_topic(topic)[:1]:
                is_own = offer.node_name in NODE_NAMES and offer.node_name != "autopilot"
                if not is_own and topic not in self._impostors:
                    graph[topic] = offer.topic_type
        return candidates(self._role, graph, settings)


def watch_for_unused_usbl(node: SavorNode) -> None:
    """Warn of a USBL whose topic is not named, as only the name starts the node that uses it."""
    settings = node.settings

    def look() -> None:
        graph = {topic: types[0] for topic, types in node.get_topic_names_and_types() if types}
        found = candidates("usbl", graph, settings)
        fault = kinds.USBL_UNUSED(topic=" or ".join(found)) if found else None
        node.faults.report("usbl", fault, warning=True)

    is_sought = settings.navigation.active and not settings.input.position_roles
    if not (topic_of(settings, "usbl") or is_sought or why_unplaceable(settings)):
        node.every(_USBL_PERIOD, look)


def _absolute(settings: Settings, role: str) -> str:
    """A driver's topic is never inside this node's namespace, so a missing slash is supplied."""
    topic = topic_of(settings, role).strip()
    if not topic:
        return ""
    try:
        validate_full_topic_name(topic := "/" + topic.strip("/"))
    except InvalidTopicNameException as error:
        raise InputError(
            f"parameter '{topic_parameter(role)}' is {topic!r:.60}, which is no topic name; "
            "use letters, digits, underscores and slashes"
        ) from error
    return topic
