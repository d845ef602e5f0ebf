"""The bytes of small messages are rclpy's own, and what cannot be read is left to it."""

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Image, Imu, PointCloud2
from std_msgs.msg import Byte, String

from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.geometry import pose_from_vector
from savor_ros.core.measurements import GnssFix, Ping
from savor_ros.onboard.ros.messages import outgoing, own
from savor_ros.onboard.ros.messages.draft import Draft, to_ros
from savor_ros.onboard.ros.messages.wire import UnreadableError, from_bytes, to_bytes
from savor_ros.onboard.ros.runtime.intake import Intake
from savor_ros.onboard.ros.topics.clouds import make_cloud, make_header, plain_cloud
from savor_ros.onboard.sensors.messages.calibration import content

POSE = pose_from_vector(np.arange(1, 7) / 10)
POINTS = np.arange(12.0).reshape(4, 3) / 7
LENS = Calibration(Pinhole(width=64, height=48, fx=50.0, fy=51.0, cx=31.5, cy=23.5))


def drafts(frame):
    at = 1_700_000_000_123_456_789, frame
    return [
        own.swath(Ping(*at, POINTS, POINTS[:, 0], 2e5)),
        own.swath(Ping(*at, POINTS[:0], POINTS[:0, 0], 0.0)),
        outgoing.camera_info(*at, LENS),
        outgoing.point_cloud(*at, POINTS),
        outgoing.image(*at, np.arange(15, dtype=np.uint8).reshape(3, 5)),
        outgoing.gnss(GnssFix(*at, 1.0, 2.0, None)),
        outgoing.tf([outgoing.transform(*at, child, POSE) for child in ("a", "bc")]),
        outgoing.path(*at, [outgoing.pose_stamped(*at, POSE)] * 2),
        *(
            Draft(name, {"header": outgoing.header(*at)})
            for name in (
                "nav_msgs/msg/Odometry",
                "sensor_msgs/msg/CameraInfo",
                "sensor_msgs/msg/JointState",
                "savor_ros/msg/OdometryStatus",
            )
        ),
    ]


@pytest.mark.parametrize("frame", ["", "sonar", "böje", *("x" * count for count in range(1, 9))])
def test_both_ways_agree_with_rclpy_at_every_alignment(frame):
    for draft in drafts(frame):
        message = to_ros(draft)
        assert deserialize_message(to_bytes(draft), type(message)) == message
        read = from_bytes(type(message), serialize_message(message))
        assert read == message and repr(read) == repr(message)
        assert deserialize_message(serialize_message(read), type(message)) == message


def test_a_message_that_was_read_can_be_changed():
    read = from_bytes(Imu, serialize_message(Imu()))
    read.header.frame_id, read.orientation_covariance[0] = "imu", -1.0
    assert read.header.frame_id == "imu" and read.orientation_covariance[0] == -1


def test_a_number_too_large_for_its_field_is_infinite():
    draft = Draft("sensor_msgs/msg/Range", {"range": -1e300})
    assert to_bytes(draft).find(np.float32(-np.inf).tobytes()) > 0


def test_an_array_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="3 values for an array of 9"):
        to_bytes(Draft("sensor_msgs/msg/Imu", {"orientation_covariance": np.ones(3)}))


def test_bytes_that_end_early_are_refused():
    data = to_bytes(outgoing.point_cloud(7, "odom", POINTS))
    for length in range(len(data)):
        with pytest.raises(UnreadableError):
            from_bytes(PointCloud2, data[:length])


@pytest.mark.parametrize("points", [POINTS, POINTS[:0], np.where(POINTS > 1, np.nan, POINTS)])
def test_a_plain_cloud_is_the_cloud_without_extras(points):
    cloud = deserialize_message(plain_cloud(7, "odom", points), PointCloud2)
    assert cloud == make_cloud(make_header(7, "odom"), points)


def listening(vehicle, kind, topic, heard):
    outlet = vehicle.create_publisher(kind, topic, 10)
    vehicle.create_subscription(kind, topic, heard.append, 10)
    vehicle.until(outlet.get_subscription_count)
    return outlet


@pytest.mark.parametrize(
    ("sent", "meant"),
    [
        (Byte(data=b"x"), Byte(data=b"x")),
        (b"\0\0\0\0\0\0\0\4big\0", String(data="big")),
        (Image(data=bytes(600_000)),) * 2,
    ],
    ids=["a rare type", "big-endian", "large"],
)
def test_rclpy_converts_the_rest(vehicle, sent, meant):
    heard, intake = [], Intake(vehicle)
    outlet = listening(vehicle, type(meant), "/rest", heard)
    intake.claim()
    for _ in range(2):
        outlet.publish(sent)
    vehicle.until(lambda: intake.take(0.05) or len(heard) == 2)
    assert heard == [meant, meant]


def test_a_torn_message_is_counted_and_the_next_is_taken(vehicle):
    heard, intake = [], Intake(vehicle)
    outlet = listening(vehicle, Imu, "/imu", heard)
    intake.claim()
    outlet.publish(serialize_message(Imu())[:40])
    outlet.publish(Imu())
    vehicle.until(lambda: intake.take(0.05) or heard)
    assert heard == [Imu()] and intake.lost == {"/imu": 1}


def test_a_dozing_node_still_takes_every_topic(vehicle):
    heard, intake = [], Intake(vehicle)
    awaited, other = (listening(vehicle, String, topic, heard) for topic in ("/awaited", "/other"))
    intake.claim()
    intake.doze("/awaited")
    for count, outlet in enumerate((other, awaited, other), 1):
        outlet.publish(String(data=outlet.topic_name))
        vehicle.until(lambda count=count: intake.take(0.05) or len(heard) == count)
    assert [message.data for message in heard] == ["/other", "/awaited", "/other"]


def test_a_calibration_is_read_again_when_any_field_but_the_header_changes():
    info = outgoing.camera_info(7, "camera", LENS)
    changes = {name: np.full(np.size(info.fields[name]), 2.0) for name in "kdrp"}
    changes |= dict.fromkeys(("width", "height", "binning_x", "binning_y"), 2)
    changes |= {"distortion_model": "other", "roi": {"x_offset": 2}}
    changes["header"] = outgoing.header(8, "other")
    assert changes.keys() == to_ros(info).get_fields_and_field_types().keys()
    for name, value in changes.items():
        changed = to_ros(Draft(info.type, info.fields | {name: value}))
        assert (content(changed) == content(to_ros(info))) == (name == "header")
