"""A stand-in vehicle that feeds the real nodes over DDS, and records what they publish.

It sends an image, and waits for its pose before the next, so no test depends on the clock.
"""

import os
import signal
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from functools import cache
from unittest.mock import patch

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from savor_ros.msg import OdometryStatus
from std_srvs.srv import Trigger
from support.forking import ForkedNode
from support.rendering import events

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.ros.launching.dds import tune_dds
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import to_ros
from savor_ros.onboard.ros.runtime.roll_call import RollCall
from savor_ros.onboard.ros.standalone.domain import private_domain
from savor_ros.onboard.ros.standalone.supervisor import Supervisor
from savor_ros.onboard.sensors.messages.header import stamp_ns
from savor_ros.onboard.sensors.messages.poses import to_stamped_pose
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.rig import FRAMES
from savor_ros.simulation.scenario import Scenario

SCENARIO = Scenario(length=21, width=484, height=304, camera_rate=5, ping_rate=20, beams=128)
RATE = 5
TOPICS = {"image": "/camera/image", "camera_info": "/camera/camera_info", "mbes": "/mbes/points"}
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
TIMEOUT = 120.0


@cache
def dive():
    return Dive(SCENARIO)


@cache
def steps():
    """Each image, with the pings since the one before."""
    grouped, pings = [], []
    for event in events(SCENARIO):
        if event.sensor == "camera":
            grouped.append((event.data, pings))
            pings = []
        else:
            pings.append(event.data)
    return grouped


def drafts(step, slash=""):
    """The messages of a step, as a list of (role, draft)."""
    picture, pings = step
    at = picture.stamp_ns, slash + picture.frame_id
    clouds = [
        outgoing.point_cloud(p.stamp_ns, slash + p.frame_id, p.directions * p.ranges[:, None])
        for p in pings
    ]
    return [
        *(("mbes", cloud) for cloud in clouds),
        ("camera_info", outgoing.camera_info(*at, dive().rig.calibration)),
        ("image", outgoing.compressed_image(*at, picture.jpeg)),
    ]


def links(base="base_link", slash=""):
    mounts = dive().rig.mounts
    return [
        outgoing.transform(0, slash + base, slash + FRAMES[sensor], mounts[sensor])
        for sensor in ("camera", "mbes")
    ]


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def ros_context(folder):
    """On loopback, in a domain that nothing else uses, and with ROS's files in this folder."""
    tune_dds()
    with private_domain(), patch.dict(os.environ, ROS_HOME=str(folder / "ros")):
        rclpy.init(args=[], signal_handler_options=rclpy.SignalHandlerOptions.NO)
        try:
            yield
        finally:
            rclpy.shutdown()


@contextmanager
def fleet(folder):
    """Gives a function that makes vehicles in one context. What they heard outlasts it, so a
    module's fixture can fly once, and return a vehicle for several tests to examine."""
    made = []
    with ros_context(folder), ExitStack() as closing:

        def make_vehicle(*args):
            made.append(Vehicle(folder, *args))
            closing.callback(made[-1].close)
            return made[-1]

        yield make_vehicle
    for vehicle in made:
        assert "Traceback" not in vehicle.log(), vehicle.log()


class ForkingSupervisor(Supervisor):
    def _spawn(self, name, environment):
        return ForkedNode(name, self._arguments, environment, self._log.name)


class Vehicle(Node):
    def __init__(self, folder, namespace="savor", prefix=""):
        super().__init__(f"vehicle_{namespace}", start_parameter_services=False)
        self.folder, self.namespace, self.prefix = folder, namespace, prefix
        self.dives, self.log_path = folder / f"{namespace}-dives", folder / f"{namespace}.log"
        self.heard, self.reports, self.outlets = defaultdict(list), {}, {}
        self.nodes = None
        self._log = self.log_path.open("a", buffering=1)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._take_reports, 100)
        self.hear(Odometry, "odom")
        self.hear(OdometryStatus, "status")

    def prepare(self, values=None, preset="default", named=True, ros_arguments=()):
        """The supervisor, with no node started yet."""
        topics = {f"input.{role}_topic": self.prefix + name for role, name in TOPICS.items()}
        stored = {"cloud.directory": str(self.dives), "cloud.save_on_exit": False}
        # No further ping comes until the pose does, so an image does not wait for those still held.
        prompt = {"odometry.range_slack": 0.25} if preset == "default" else {}
        fewer = {"pipe.enabled": False}  # one process less for the tests that do not ask for it
        chosen = (topics if named else {}) | stored | prompt | fewer | (values or {})
        settings = load_settings(preset, None, chosen)
        self.nodes = ForkingSupervisor(settings, self.namespace, ros_arguments, self._log)
        return self.nodes

    def launch(self, values=None, **options):
        """The usual start: transforms, publishers and nodes, until all have met."""
        self.send_links(links((values or {}).get("base_frame", "base_link")))
        self.advertise(drafts(steps()[1]))
        self.prepare(values, **options).__enter__()
        self.wait_until_ready()

    def advertise(self, messages, qos=100):
        for role, draft in dict(messages).items():
            topic = self.prefix + TOPICS.get(role, role)
            self.outlets[role] = self.create_publisher(type(to_ros(draft)), topic, qos)

    def send_links(self, transforms):
        message = to_ros(outgoing.tf(transforms))
        publisher = self.create_publisher(type(message), "/tf_static", LATCHED)
        publisher.publish(message)
        return publisher

    def wait_until_ready(self, names=None):
        """Until what is sent next will reach every node, and each has reported."""
        names = names or self.nodes.names
        self.until(lambda: all(outlet.get_subscription_count() for outlet in self.outlets.values()))
        roll_call = RollCall(self, self.namespace)
        self.until(lambda: not roll_call.absent(names), awaited=lambda: roll_call.absent(names))
        roll_call.close()
        for publisher in self.publishers:
            if publisher.topic_name == "/tf_static":  # a killed node holds this up for a while
                publisher.wait_for_all_acked(Duration(seconds=1))
        self.reports.clear()
        self.until(lambda: self.reports.keys() >= set(names))

    def send(self, messages):
        for role, draft in messages:
            self.outlets[role].publish(to_ros(draft))

    def survey(self, some_steps, make=drafts):
        for step in some_steps:
            before = len(self.heard["status"])
            self.send(make(step))
            self.wait_for_pose(step[0].stamp_ns, before)

    def wait_for_pose(self, stamp, since=0):
        def has(topic):
            return any(stamp_ns(message.header) == stamp for message in self.heard[topic][since:])

        self.until(lambda: has("status") and has("odom"))

    def hear(self, kind, topic, qos=100):
        name = topic if topic.startswith("/") else f"/{self.namespace}/{topic}"
        self.create_subscription(kind, name, lambda message: self.heard[topic].append(message), qos)

    def until(self, condition, meanwhile=lambda: None, awaited=lambda: "a condition"):
        deadline = time.monotonic() + TIMEOUT
        while not (result := condition()):
            assert time.monotonic() < deadline, (
                f"timed out waiting for {awaited()}; the nodes said:\n{self.log()}"
            )
            meanwhile()
            self._executor.spin_once(0.05)
            if self.nodes:
                self.nodes.poll()
        return result

    def respawn(self, *names):
        """Kill these nodes, and wait until their successors are ready."""
        expected = self.nodes.respawns + len(names)
        for name in names:
            self.nodes.processes[name].kill()
        self.until(lambda: self.nodes.respawns == expected)
        self.wait_until_ready()

    def request(self, service):
        """The future of the answer."""
        client = self.create_client(Trigger, f"/{self.namespace}/{service}")
        self.until(client.service_is_ready)
        return client.call_async(Trigger.Request())

    def call(self, service, meanwhile=lambda: None):
        answer = self.request(service)
        self.until(answer.done, meanwhile)
        return answer.result()

    def said(self, node):
        return self.reports[node].message if node in self.reports else ""

    def count(self, node, key):
        values = self.reports[node].values if node in self.reports else []
        return next((int(pair.value) for pair in values if pair.key == key), 0)

    def log(self):
        return self.log_path.read_text()

    def track(self):
        times = np.array([stamp_ns(message.header) / 1e9 for message in self.heard["odom"]])
        return Trajectory(times, np.array([to_stamped_pose(m) for m in self.heard["odom"]]))

    def error(self):
        """The track's ATE, in metres."""
        return evaluate(self.track(), dive().truth).ate.rmse

    def close(self):
        if self.nodes:
            for process in self.nodes.processes.values():  # all at once is quicker than in turn
                process.send_signal(signal.SIGINT)
            self.nodes.stop()
        self._executor.shutdown()
        self.destroy_node()
        self._log.close()

    def _take_reports(self, message):
        for status in message.status:
            namespace, _, node = status.name.rpartition("/")
            if namespace == f"/{self.namespace}":
                self.reports[node] = status
