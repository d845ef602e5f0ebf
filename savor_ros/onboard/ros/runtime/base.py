"""What every node shares: settings, diagnostics, and one loop that keeps up or says so."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import cv2
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import SetParametersResult
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.subscription import Subscription
from std_srvs.srv import Trigger

from savor_ros.core.errors import InputError
from savor_ros.core.faults.fault import Fault
from savor_ros.core.faults.ledger import PERIOD_NS
from savor_ros.core.measurements import TIME_JUMP_NS
from savor_ros.onboard.configuration.parameters import is_ros_own
from savor_ros.onboard.ros.launching import dds, roster
from savor_ros.onboard.ros.launching.process import refuse, stopping
from savor_ros.onboard.ros.runtime import qos
from savor_ros.onboard.ros.runtime.faults import Faults, to_message
from savor_ros.onboard.ros.runtime.intake import Intake, NotForTheExecutor
from savor_ros.onboard.ros.runtime.parameters import Adjustments
from savor_ros.onboard.ros.runtime.roll_call import RollCall
from savor_ros.onboard.ros.runtime.synchroniser import Synchroniser
from savor_ros.onboard.sensors import health
from savor_ros.onboard.sensors.intake.sensor_intake import SensorIntake
from savor_ros.onboard.sensors.intake.transform_history import TransformHistory
from savor_ros.onboard.sensors.messages.header import Message
from savor_ros.onboard.sensors.messages.roles import aid_roles

_IDLE = 0.05  # s; the longest sleep, and so how late a wait can end
_LINGER = 1.0  # s that a node waits at its end for its last messages to be received
_UPSTREAM_WAIT = 1.0  # s that a stopping node waits for each of those before it to end
_TF_MEMORY = 30.0  # s
_FAULT_MEMORY = 5.0  # s that a bad message stays on /diagnostics
_SAVING_PERIOD = 5.0  # s between two writes of the changed parameters


@dataclass
class _PeriodicTask:
    period: float
    action: Callable[[], None]
    due: float = 0.0


class Showing:
    """A topic for viewers. Calling it has the next message sent at once."""

    def __init__(self, publisher: Publisher, period: float, make: Callable[[], Message]) -> None:
        self._publisher, self._make, self._viewers = publisher, make, 0
        self.task = _PeriodicTask(0.0, self._refresh)
        self.set_period(period)

    def __call__(self) -> None:
        self._due = 0.0

    def set_period(self, period: float) -> None:
        self._period, self._due = period, 0.0
        self.task.period = min(period / 4, 0.25)

    def _refresh(self) -> None:
        before, self._viewers = self._viewers, self._publisher.get_subscription_count()
        now = time.monotonic()
        is_due = self._viewers and (self._viewers > before or now >= self._due)
        if is_due and (message := self._make()) is not None:
            self._publisher.publish(message)
            self._due = now + self._period


class SavorNode(Node):
    """The base of every node. Callbacks only queue messages, and `work` does what is slow.

    So under overload the queues that fill are the node's own, which drop the oldest and count it.
    Periodic tasks run by the steady clock, and go on when /clock stands still.
    """

    # An idle node sleeps this many seconds between turns, as waking for each message costs CPU.
    gathering = 0.0

    def __init__(self, name: str) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self._adjustments = Adjustments(self)
        self.settings = self._adjustments.settings
        self.faults = Faults(self)
        aids = aid_roles(self.settings)
        self.sensors = SensorIntake(self.settings, aids, TransformHistory(_TF_MEMORY))
        self.sources: dict[str, tuple[str, str]] = {}  # by role: its topic, and that one's type
        # With "frames" and "frames dropped" among the counts, falling behind is reported.
        self.counts: Counter[str] = Counter()
        self._counts_at_check: Counter[str] = Counter()
        self._tasks: list[_PeriodicTask] = []
        self._busy = False
        self.unconnected: set[str] = set()  # the roles of sensors that it cannot start without
        self.aid_topics: set[str] = set()  # what is wrong with these is at most a warning
        self._roll_call: RollCall | None = None
        self._roll_call_subscriptions: list[Subscription] | None = None
        self._intake = Intake(self)
        # QoS events only log what `qos.mismatch` reports, so the executor need not wait on them.
        self._bypass_group = NotForTheExecutor()
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self)
        self._diagnostics = self.advertise(DiagnosticArray, "/diagnostics", 10)
        self._fault_publisher = self.advertise(DiagnosticArray, "faults", 100)
        self._faults_sent_ns = 0
        self._inherited = self._adjustments.load()
        self.every(_SAVING_PERIOD, self._adjustments.save)
        self.every(0.2, self._answer_services)
        self.every(0.2, self._answer_roll_call)
        self.every(2.0, self._check)
        self.every(0.5, self._publish_diagnostics)

    def work(self) -> bool:
        """Do one piece of slow work, and say whether there was any."""
        return False

    def finish(self) -> None:
        """Give out and save whatever is still held. The process ends next."""

    def all_counts(self) -> Counter[str]:
        return self.counts

    def frames_topic(self) -> str:
        """The full name of the topic on which a message lost in DDS is a dropped frame."""
        return ""

    def arrival_ns(self) -> int:
        """In a callback: when DDS received its message, by the steady clock."""
        waited_ns = time.time_ns() - self._intake.received_ns
        return time.monotonic_ns() - (waited_ns if 0 < waited_ns < TIME_JUMP_NS else 0)

    def doze(self, topic: str) -> None:
        """Wake only for the next message on this topic. The other topics are read then too."""
        self._intake.doze(topic)

    def advertise(self, kind: type, topic: str, depth: int | QoSProfile) -> Publisher:
        return self.create_publisher(kind, topic, depth, callback_group=self._bypass_group)

    def listen(
        self, kind: type, topic: str, callback: Callable[[Any], None], depth: int | QoSProfile
    ) -> Subscription:
        """Subscribe. An InputError from the callback is counted and reported, and no more."""
        take = partial(self.guarded, topic, callback)
        return self.create_subscription(kind, topic, take, depth, callback_group=self._bypass_group)

    def listen_together(
        self, topics: Mapping[str, type], callback: Callable[..., None], depth: int
    ) -> None:
        """Call back with one message of each topic, whenever they share a stamp."""
        synchroniser = Synchroniser(
            len(topics), depth, lambda *group: self.guarded(next(iter(topics)), callback, *group)
        )
        for index, (topic, kind) in enumerate(topics.items()):
            self.listen(kind, topic, synchroniser.input_callback(index), depth)

    def show(self, kind: type, topic: str, period: float, make: Callable[[], Message]) -> Showing:
        """Publish what `make` gives each period, while somebody subscribes. None is skipped.

        A new subscriber gets a message at once.
        """
        showing = Showing(self.advertise(kind, topic, 1), period, make)
        self._tasks.append(showing.task)
        return showing

    def serve(self, name: str, action: Callable[[], str]) -> None:
        """Offer a Trigger service. The action says what it did, or raises InputError."""

        def answer(_: Message, response: Message) -> Message:
            try:
                response.success, response.message = True, action()
            except InputError as error:
                response.success, response.message = False, str(error)
            self.get_logger().info(f"{name}: {response.message}")
            return response

        # In a group of its own, a slow action can keep the node going by calling `turn`.
        self.create_service(Trigger, name, answer, callback_group=MutuallyExclusiveCallbackGroup())

    def adjustable(self, name: str, action: Callable[[Any], object] = lambda _: None) -> None:
        """Let `ros2 param set` change a parameter whose declaration names this node.

        `settings` is replaced, and then the action gets the new value. It can refuse the value by
        raising InputError. Code that reads `settings` each time needs no action.
        """

        def act(value: object) -> None:
            self.settings = self._adjustments.settings
            action(value)

        self._adjustments.allow(name, act)

    def set_parameters(self, parameter_list: list[Parameter]) -> list[SetParametersResult]:
        return [self.set_parameters_atomically([parameter]) for parameter in parameter_list]

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """The parameter services call this.

        A callback would come after rclpy's own checks, which refuse 1480 for 1480.0, and do not
        say what to do about a read-only parameter.
        """
        given = {one.name: one.value for one in parameter_list if not is_ros_own(one.name)}
        ros_own = [one for one in parameter_list if one.name not in given]
        try:
            if given and ros_own:
                raise InputError(f"set '{ros_own[0].name}' in a request of its own")
            values = self._adjustments.apply(given) if given else {}
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        finally:
            self.settings = self._adjustments.settings
        for name, value in values.items():
            self.get_logger().info(f"{name} is now {value}")
        checked = [Parameter(name, value=value) for name, value in values.items()]
        return super().set_parameters_atomically(checked or ros_own)

    def every(self, period: float, action: Callable[[], None]) -> None:
        self._tasks.append(_PeriodicTask(period, action))

    def guarded(self, subject: str, action: Callable[..., object], *args: object) -> None:
        """Run an action. An InputError from it is counted and reported, and not raised."""
        try:
            action(*args)
        except InputError as error:
            self.counts["bad messages"] += 1
            is_aid = subject in self.aid_topics
            self.faults.report(f"bad {subject}", str(error), warning=is_aid, lasting=_FAULT_MEMORY)

    def tell(
        self, stamp_ns: int, faults: Callable[[], list[Fault]], passing: Sequence[Fault] = ()
    ) -> None:
        """Publish the estimator's faults, at the same stamps at which a replay samples them.

        The `passing` faults may be withdrawn later. They are shown on /diagnostics, but do not
        count towards the dive's grade.
        """
        if abs(stamp_ns - self._faults_sent_ns) >= PERIOD_NS:
            self._faults_sent_ns, found = stamp_ns, faults()
            self.faults.found([*found, *passing])
            self._fault_publisher.publish(to_message(self.get_name(), found, stamp_ns))

    def turn(self) -> None:
        """One pass of the loop: take all messages, do one piece of work, and run the due tasks."""
        if self._inherited:
            self._restore_parameters()
        if self.gathering and not self._busy:
            time.sleep(self.gathering)
        self._intake.take(0.0 if self._busy or self.gathering else _IDLE)
        self._busy = self.work()
        now = time.monotonic()
        for task in self._tasks:
            if now >= task.due:
                task.due = now + task.period
                task.action()

    def close(self) -> None:
        """Finish what has arrived, and see that it reaches the next node.

        Nodes that are all stopped at once thus end in the order that data flows.
        """
        earlier = set(roster.before(self.get_name())) & self._running()
        deadline = time.monotonic() + _UPSTREAM_WAIT * len(earlier)
        while earlier and time.monotonic() < deadline:
            self.turn()
            earlier &= self._running()
        deadline = time.monotonic() + 2.0
        self.turn()
        while self._busy and time.monotonic() < deadline:
            self.turn()
        self.finish()
        self._adjustments.discard()
        self._publish_diagnostics()
        self._linger()

    def _linger(self) -> None:
        """Stay until the nodes that follow have this node's last messages.

        DDS acknowledges each message, but Zenoh only pretends to. Zenoh keeps the order of what one
        process sends to another, though, so there an answer to a last roll call shows the same.
        """
        deadline = time.monotonic() + _LINGER
        for publisher in self.publishers:
            if (left := deadline - time.monotonic()) > 0:
                publisher.wait_for_all_acked(Duration(seconds=left))
        if (roll_call := self._roll_call) is None:
            return
        for subscription in list(self.subscriptions):  # no callback may run after `finish`
            if subscription is not roll_call.subscription:
                self.destroy_subscription(subscription)
        roll_call.call_again()
        deadline = time.monotonic() + _LINGER
        later = {name for name in self._running() if self.get_name() in roster.before(name)}
        while roll_call.yet_to_hear(later & self._running()) and time.monotonic() < deadline:
            self._intake.take(_IDLE)

    def _running(self) -> set[str]:
        """The names of the nodes in this namespace."""
        nodes = self.get_node_names_and_namespaces()
        return {name for name, namespace in nodes if namespace == self.get_namespace()}

    def _restore_parameters(self) -> None:
        """Take over the changes that were made before a respawn, ahead of the first message."""
        inherited, self._inherited = self._inherited, {}
        for name, value in inherited.items():
            result = self.set_parameters_atomically([Parameter(name, value=value)])
            outcome = "is kept" if result.successful else f"is lost: {result.reason}"
            self.get_logger().warning(f"respawned: the change to {name} {outcome}")

    def _answer_services(self) -> None:
        self._intake.claim()
        if self._intake.has_requests():
            self._executor.spin_once(0.0)

    def _answer_roll_call(self) -> None:
        """Answer again after each new subscription: an answer covers only the earlier ones."""
        if self.unconnected or list(self.subscriptions) == self._roll_call_subscriptions:
            return
        if self._roll_call:
            self._roll_call.close()
        self._roll_call = RollCall(self, self.get_namespace())
        self._roll_call_subscriptions = list(self.subscriptions)

    def _counts_with_losses(self) -> Counter[str]:
        counts = self.all_counts().copy()
        for topic, lost in self._intake.lost.items():
            is_frame = topic == self.frames_topic()
            counts["frames dropped" if is_frame else f"messages lost on {topic}"] += lost
        return counts

    def _check(self) -> None:
        self.faults.report("qos", qos.mismatch(self, self.aid_topics), patience=1.0)
        counts = self._counts_with_losses()
        recent, self._counts_at_check = counts - self._counts_at_check, counts
        behind = health.falling_behind(recent["frames dropped"], recent["frames"])
        if behind:
            self.faults.report("load", behind, warning=True, lasting=_FAULT_MEMORY)

    def _publish_diagnostics(self) -> None:
        message = DiagnosticArray(status=[self.faults.status(self._counts_with_losses())])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
        self._fault_publisher.publish(to_message(self.get_name(), self.faults.reported()))


def run(make_node: Callable[[], SavorNode]) -> int:
    """Run a node until it is stopped, and give its exit code."""
    cv2.setNumThreads(1)
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        return refuse(f"ROS refuses the arguments or the parameter file: {error}")
    try:
        node = make_node()
        if warning := dds.small_sockets(rclpy.get_rmw_implementation_identifier()):
            node.get_logger().warning(warning)
        while not stopping.is_set():
            node.turn()
        node.close()
        node.destroy_node()
    except InputError as error:
        return refuse(str(error))
    finally:
        rclpy.shutdown()
    return 0
