"""Each fault is named on /diagnostics, and once in the log."""

import json
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu
from support.live import LATCHED, dive, drafts, fleet, links, steps
from tf2_msgs.msg import TFMessage

from savor_ros.core.geometry import invert, make_pose, rotation_from_rpy
from savor_ros.core.transforms import BODY_FROM_OPTICAL
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.runtime.intake import Intake
from savor_ros.onboard.ros.topics.clouds import make_header
from savor_ros.simulation.rig import FRAMES

CAMERA, DENOISER, ODOMETRY = "camera_preprocessor", "mbes_denoiser", "sonar_visual_odometry"


def expect(vehicle, faults, make=None):
    """Wait for these words from these nodes, while the dive is sent at about its own pace."""
    due = 0.0

    def feed():
        nonlocal due
        if make and time.monotonic() > due:
            due = time.monotonic() + 0.2
            vehicle.sent = getattr(vehicle, "sent", 0) + 1
            vehicle.send(make(steps()[vehicle.sent % len(steps())]))

    vehicle.until(lambda: all(words in vehicle.said(node) for node, words in faults), feed)
    for node, words in faults:
        lines = [line for line in vehicle.log().splitlines() if f"{node}]" in line]
        assert sum(words in line for line in lines) == 1, vehicle.log()
        assert vehicle.reports[node].level != DiagnosticStatus.OK


def test_faults_of_the_graph(vehicle):
    vehicle.advertise(drafts(steps()[1]))
    vehicle.create_publisher(TFMessage, "/tf_static", 10)  # not latched
    vehicle.create_publisher(Imu, "/imu", 10)
    vehicle.hear(Odometry, "odom", LATCHED)
    wrong = {"input.image_topic": "camera/imag", "input.mbes_topic": "/imu"}
    vehicle.prepare(wrong, ros_arguments=["-p", "use_sim_time:=true"]).__enter__()
    faults = [
        (CAMERA, "no camera messages on /camera/imag; set `input.image_topic` to /camera/image"),
        (CAMERA, "`use_sim_time` is set but nothing publishes /clock"),
        (DENOISER, "/imu carries sensor_msgs/msg/Imu"),
        (ODOMETRY, "asks for /savor/odom with incompatible QoS"),
        ("cloud_accumulator", "the publisher of /tf_static has incompatible QoS"),
    ]
    expect(vehicle, faults)


def test_faults_of_the_messages(vehicle):
    messages = drafts(steps()[1])
    vehicle.advertise([*messages, ("/other/points", messages[0][1])])
    vehicle.create_publisher(Clock, "/clock", 1)
    vehicle.send_links(links()[1:])
    vehicle.prepare({"input.mbes_topic": ""}).__enter__()
    expect(vehicle, [(DENOISER, "set `input.mbes_topic` to /mbes/points or /other/points")])
    vehicle.destroy_publisher(vehicle.outlets.pop("/other/points"))
    vehicle.wait_until_ready()

    def uncalibrated(step):
        picture, pings = step
        messages = drafts((picture, [replace(ping, stamp_ns=0) for ping in pings]))
        messages[-2][1].fields.update(k=np.zeros(9), p=np.zeros(12))
        return messages

    faults = [(CAMERA, "all zero"), (DENOISER, "stamps of zero"), (CAMERA, "use_sim_time:=true")]
    expect(vehicle, faults, uncalibrated)

    def unplaced(step):
        return drafts((step[0], [replace(ping, frame_id="") for ping in step[1]]))

    missing = f"to '{FRAMES['camera']}' (TF has the frames base_link, {FRAMES['mbes']})"
    expect(vehicle, [(ODOMETRY, missing), (ODOMETRY, "empty frame id")], unplaced)


def test_faults_of_the_rig(vehicle):
    mount = dive().rig.mounts["camera"]
    upward = mount @ make_pose(rotation_from_rpy((np.pi, 0, 0)))
    extra = {"camera_body": mount @ invert(BODY_FROM_OPTICAL), "upward_optical": upward}
    vehicle.send_links(outgoing.transform(0, "base_link", *link) for link in extra.items())
    vehicle.launch()

    def in_frame(frame, offset_ns=0):
        def make(step):
            pings = [replace(ping, stamp_ns=ping.stamp_ns + offset_ns) for ping in step[1]]
            return drafts((replace(step[0], frame_id=frame), pings))

        return make

    expect(vehicle, [(ODOMETRY, "'camera_body' is not optical")], in_frame("camera_body"))
    faults = [(ODOMETRY, "never in the camera's view"), (ODOMETRY, "on different clocks")]
    expect(vehicle, faults, in_frame("upward_optical", 37 * 10**9))
    offset = vehicle.said(ODOMETRY).partition("is stamped ")[2].split()[0]
    assert float(offset) == pytest.approx(37, abs=0.8)


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """A dive whose camera freezes, and whose sensors then fall silent: its summary before those
    faults and after them, and the nodes' log. Another vehicle's node complains throughout."""
    jpeg = steps()[9][0].jpeg
    frozen = [(replace(picture, jpeg=jpeg), pings) for picture, pings in steps()[10:24]]
    neighbour = DiagnosticStatus(level=DiagnosticStatus.WARN, name="/other/navigation", message="x")
    with fleet(tmp_path_factory.mktemp("troubled")) as make_vehicle:
        vehicle = make_vehicle()
        outlet = vehicle.create_publisher(DiagnosticArray, "/diagnostics", 10)
        vehicle.create_timer(0.5, lambda: outlet.publish(DiagnosticArray(status=[neighbour])))

        def saved():
            assert vehicle.call("save_map").success
            return json.loads(next(vehicle.dives.glob("*/summary.json")).read_text())

        vehicle.launch()
        vehicle.survey(steps()[:10])
        vehicle.until(lambda: vehicle.count("cloud_accumulator", "poses") == 10)
        summaries = [saved()]
        for step in frozen[:2]:  # a repeat or two gives no pose
            vehicle.send(drafts(step))
        vehicle.survey(frozen[2:])
        vehicle.until(lambda: vehicle.count(ODOMETRY, "fault camera_frozen"))
        vehicle.reports.clear()
        vehicle.until(lambda: "no multibeam" in vehicle.said(DENOISER))
        vehicle.until(
            lambda: "no multibeam" in str(summaries[-1]["notes"]), lambda: summaries.append(saved())
        )
    return summaries[0], summaries[-1], vehicle.log()


def test_the_saved_dive_tells_the_faults_of_its_own_nodes(troubled):
    notes = " ".join(troubled[1]["notes"])
    assert f"s in all, {DENOISER} reported: no multibeam" in notes and "reported: x" not in notes


def test_a_live_dive_with_a_frozen_camera_is_graded_by_its_stretch(troubled):
    before, after, log = troubled
    assert "[camera_frozen] the camera is frozen" in log
    (fault,) = [one for one in after["faults"] if one["code"] == "camera_frozen"]
    assert fault["start"] == pytest.approx(steps()[9][0].time, rel=0, abs=0.01)
    assert before["grade"] == "good" != after["grade"] and fault["severity"] != "advice"


@pytest.mark.parametrize("changed", ["WaitSet", "take_message"])
def test_an_executor_takes_over_where_rclpy_differs(vehicle, monkeypatch, changed):
    heard, node = [], SavorNode("probe")
    subscription = node.listen(Imu, "/imu", heard.append, 10)
    if changed == "WaitSet":
        monkeypatch.setattr(Intake, "_make_wait_set", lambda *_, **__: object())
    else:  # as if it had gained an argument, which rclpy's own executor passes
        real = type(subscription.handle).take_message

        def take_message(*arguments):
            if sys._getframe(1).f_globals["__name__"] == Intake.__module__:
                raise TypeError("incompatible function arguments")
            return real(*arguments)

        monkeypatch.setattr(type(subscription.handle), "take_message", take_message)
    outlet = vehicle.create_publisher(Imu, "/imu", 10)
    vehicle.until(outlet.get_subscription_count)
    for number in range(5):
        outlet.publish(Imu(header=make_header(number, "imu")))
    vehicle.until(lambda: len(heard) == 5, node.turn)
    assert [message.header.stamp.nanosec for message in heard] == [0, 1, 2, 3, 4]
    node.destroy_node()


def test_a_step_from_one_publisher_to_another_is_not_taken_for_a_loss(vehicle):
    heard, intake = [], Intake(vehicle)
    behind, ahead = (vehicle.create_publisher(Imu, "/imu", 10) for _ in range(2))
    for _ in range(50):
        ahead.publish(Imu())
    vehicle.create_subscription(Imu, "/imu", heard.append, 1)

    def send(outlet, count=1):
        for _ in range(count):
            outlet.publish(Imu())
        outlet.wait_for_all_acked(Duration(seconds=30))
        before = len(heard)
        vehicle.until(lambda: intake.take(0.05) or len(heard) > before)

    intake.claim()
    vehicle.until(lambda: behind.get_subscription_count() and ahead.get_subscription_count())
    for outlet in (behind, ahead, behind):
        send(outlet)
    vehicle.destroy_publisher(behind)
    vehicle.until(lambda: vehicle.count_publishers("/imu") == 1)
    send(ahead)
    assert not intake.lost
    send(ahead, 4)  # into a queue of one
    assert intake.lost == {"/imu": 3}


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("camera.rat:=5", "unknown parameter 'camera.rat'; did you mean 'camera.rate'?"),
        ("input.image_topic:=a b", "which is no topic name"),
        ("input.calibration_file:=/none.yaml", "/none.yaml"),
    ],
)
def test_a_node_refuses_a_bad_parameter(ros, argument, words):
    command = [
        sys.executable,
        "-m",
        "savor_ros.onboard.ros.standalone",
        CAMERA,
        "--ros-args",
        "-p",
        argument,
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2 and words in done.stderr and "Traceback" not in done.stderr
