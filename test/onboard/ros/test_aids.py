"""The IMU and the pressure sensor on a vehicle, and the rig that the odometry finds."""

import time
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.serialization import deserialize_message, serialize_message
from savor_ros.msg import Rig
from support.live import LATCHED, SCENARIO, dive, drafts, links, steps
from support.mapped import estimate
from support.rigs import found_rig

from savor_ros.core.calibration import calibration_text
from savor_ros.core.measurements import ImuSample, PressureSample
from savor_ros.core.rig import QUANTITIES
from savor_ros.onboard.ros.messages import outgoing, own
from savor_ros.onboard.ros.messages.draft import to_ros
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.topics.estimates import EstimatePublisher, listen_to_estimates
from savor_ros.onboard.sensors.messages.header import stamp_ns
from savor_ros.simulation.dive import Dive

ODOMETRY, SECOND = "sonar_visual_odometry", 10**9


def imu(stamp, frame="imu"):
    return outgoing.imu(ImuSample(stamp, frame, None, np.zeros(3), np.array([0, 0, 9.8])))


def pressure(stamp):
    return outgoing.pressure(PressureSample(stamp, "gauge", 2e5))


def start(vehicle, messages, values=None):
    vehicle.send_links([*links(), outgoing.transform(0, "base_link", "imu", np.eye(4))])
    vehicle.advertise(drafts(steps()[1]))
    vehicle.prepare(values).__enter__()
    vehicle.wait_until_ready()  # before any aid is there
    vehicle.advertise(messages)


def survey_until_warned(vehicle, aids, phrases):
    """Every image gets its pose, and the odometry warns, with never an error."""
    for step in steps():
        vehicle.send(aids(step[0].stamp_ns))
        vehicle.survey([step])
        assert vehicle.reports[ODOMETRY].level != DiagnosticStatus.ERROR, vehicle.log()
        if all(phrase in vehicle.said(ODOMETRY) for phrase in phrases):
            break
        time.sleep(0.1)
    assert [phrase for phrase in phrases if phrase not in vehicle.said(ODOMETRY)] == []
    assert "[ERROR]" not in vehicle.log() and not vehicle.nodes.respawns
    assert vehicle.error() < 0.03


FAULTS = {
    "unplaced IMU, two gauges": (
        lambda at: [("/imu", imu(at, "lost")), ("/a", pressure(at)), ("/b", pressure(at))],
        [
            "the IMU is left out: no transform from 'base_link' to 'lost'",
            "`input.pressure_topic` to /a or /b",
        ],
    ),
    "clocks": (
        lambda at: [("/imu", imu(at + 18 * SECOND)), ("/a", pressure(0))],
        [
            "the IMU is left out: /imu is stamped +1",
            "`input.imu_time_offset`",
            "/a have stamps of zero",
        ],
    ),
    "flood": (
        lambda at: [("/imu", imu(steps()[0][0].stamp_ns + count)) for count in range(60)],
        ["the IMU is left out: /imu:", "over the limit of 5000 Hz"],
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_aid_is_only_a_warning(vehicle, fault):
    aids, phrases = FAULTS[fault]
    start(vehicle, aids(SECOND))
    survey_until_warned(vehicle, aids, phrases)


def test_a_rig_carries_no_nan():
    rig = found_rig(aids=("gyro",), k1=(np.nan, np.inf, 0.02), sonar_yaw=(0.01, 0.002, 0.03))
    message = deserialize_message(serialize_message(to_ros(own.rig(rig, 5, "odom", 7))), Rig)
    assert np.isfinite([*message.values, *message.sigmas, *message.up]).all()
    back = own.from_rig(message)
    assert (back.up, back.aids, own.track_start_ns(message)) == (None, ("gyro",), 7)
    assert (back.value("k1"), back.value("sonar_yaw")) == (0, 0.01)
    assert back.sigmas[back.prior_sigmas > 0].tolist() == [0.02, 0.002]


def test_a_rig_holds_from_its_stamp_on_and_for_its_track_alone(ros):
    node, heard, published = SavorNode("probe"), [], []
    publisher = EstimatePublisher(node)
    listen_to_estimates(node, lambda received: heard.append(received.estimate.rig))
    node.listen(Rig, "rig", published.append, 10)
    first, second = found_rig(k1=0.1), found_rig(k1=0.2, up=(0.6, 0, 0.8))
    sent = [(None, 1), (first, 1), (first, 1), (second, 1), (second, 1), (None, 2)]
    deadline = time.monotonic() + 30
    for second_of_dive, (rig, track_start_ns) in enumerate(sent):
        publisher.publish(replace(estimate(second_of_dive), rig=rig), track_start_ns)
    while (len(heard) < len(sent) or len(published) < 2) and time.monotonic() < deadline:
        node.turn()
    node.destroy_node()
    assert [rig and rig.value("k1") for rig in heard] == [None, 0.1, 0.1, 0.2, 0.2, None]
    assert heard[1] is heard[2] and heard[3].up.tolist() == [0.6, 0, 0.8]
    assert [stamp_ns(message.header) for message in published] == [
        estimate(t).stamp_ns for t in (1, 3)
    ]


def test_aids_are_found_and_the_rig_is_latched_with_a_calibration_as_text(vehicle):
    aided = Dive(replace(SCENARIO, sensors="imu,pressure"))
    waiting = [
        (f"/{e.sensor}", getattr(outgoing, e.sensor)(e.data), e.data) for e in aided.events()
    ]

    def make(step):
        due = [entry for entry in waiting if entry[2].stamp_ns <= step[0].stamp_ns]
        waiting[:] = [entry for entry in waiting if entry[2].stamp_ns > step[0].stamp_ns]
        return [entry[:2] for entry in due] + [m for m in drafts(step) if m[0] != "camera_info"]

    mounts = [
        outgoing.transform(0, "base_link", name, aided.rig.mounts[name])
        for name in ("imu", "pressure")
    ]
    vehicle.send_links([*links(), *mounts])
    vehicle.advertise(
        [
            *(entry[:2] for entry in waiting),
            *(m for m in drafts(steps()[1]) if m[0] != "camera_info"),
        ]
    )
    vehicle.prepare(
        {"input.camera_calibration": calibration_text(dive().rig.calibration)}
    ).__enter__()
    vehicle.wait_until_ready()
    vehicle.survey(steps()[:60], make)
    assert (
        vehicle.error() < 0.02
        and "[ERROR]" not in vehicle.log()
        and "left out" not in vehicle.log()
    )

    vehicle.hear(Rig, "rig", LATCHED)
    (rig,) = vehicle.until(lambda: vehicle.heard["rig"])
    assert list(rig.names) == [quantity.name for quantity in QUANTITIES]
    assert {"gyro", "attitude"} <= set(rig.aids) and rig.header.frame_id == "odom"
    assert 0 <= steps()[59][0].stamp_ns - stamp_ns(rig.header) < 3 * SECOND
    world_from_odom = dive().pose_at(steps()[0][0].stamp_ns)
    assert rig.up == pytest.approx(world_from_odom[2, :3], abs=np.radians(0.5))
