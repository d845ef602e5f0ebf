"""What the nodes expect of tf2_ros, cv_bridge, message_filters and sensor_msgs_py.

These run against whichever is installed: the real package, or its substitute.
"""

import cv_bridge
import message_filters
import numpy as np
import pytest
import tf2_ros
from sensor_msgs.msg import CameraInfo, Image, PointField
from tf2_msgs.msg import TFMessage

from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import to_ros
from savor_ros.onboard.ros.topics.clouds import coloured_cloud, make_cloud, make_header, read_cloud
from savor_ros.onboard.sensors.messages.clouds import cloud_points


def test_the_broadcaster_sends_on_tf(vehicle):
    link = to_ros(outgoing.transform(5, "odom", "base", np.eye(4)))
    broadcaster = tf2_ros.TransformBroadcaster(vehicle)
    vehicle.hear(TFMessage, "/tf")
    vehicle.until(lambda: vehicle.heard["/tf"], lambda: broadcaster.sendTransform(link))
    assert vehicle.heard["/tf"][0].transforms == [link]


@pytest.mark.parametrize(
    ("encoding", "shape", "kind"),
    [("mono8", (3, 5), "u1"), ("bgr8", (3, 5, 3), "u1"), ("mono16", (3, 5), "u2")],
)
def test_images_survive_the_bridge(encoding, shape, kind):
    pixels = np.random.default_rng(0).integers(0, np.iinfo(kind).max, shape, kind)
    image = cv_bridge.CvBridge().cv2_to_imgmsg(pixels, encoding)
    assert (image.height, image.width, image.step) == (3, 5, pixels[0].nbytes)
    assert bytes(image.data) == pixels.tobytes()
    np.testing.assert_array_equal(cv_bridge.CvBridge().imgmsg_to_cv2(image), pixels)


def test_the_bridge_drops_padding_and_refuses_a_wrong_encoding():
    padded = Image(height=2, width=2, step=3, encoding="mono8", data=[1, 2, 0, 3, 4, 0])
    assert cv_bridge.CvBridge().imgmsg_to_cv2(padded).tolist() == [[1, 2], [3, 4]]
    with pytest.raises(cv_bridge.CvBridgeError):
        cv_bridge.CvBridge().cv2_to_imgmsg(np.zeros((2, 2), np.uint8), "bgr8")


def test_the_synchronizer_pairs_equal_stamps_once_and_forgets_the_oldest():
    first, second, pairs = message_filters.SimpleFilter(), message_filters.SimpleFilter(), []
    synchronizer = message_filters.TimeSynchronizer([first, second], 2)
    synchronizer.registerCallback(lambda a, b: pairs.append((a.header.stamp.nanosec, type(b))))
    for stamp in (1, 2, 3):
        first.signalMessage(Image(header=make_header(stamp, "")))
    for stamp in (1, 3, 3):
        second.signalMessage(CameraInfo(header=make_header(stamp, "")))
    assert pairs == [(3, CameraInfo)]


def test_clouds_keep_their_fields_and_lose_their_nans():
    points = np.array([[1, 2, 3], [np.nan, 0, 0], [4, 5, 6.5]])
    cloud = make_cloud(make_header(7, "odom"), points, id=np.array([10, 11, 2**31]))
    read, records = read_cloud(cloud)
    assert read.tolist() == cloud_points(cloud).tolist() == [[1, 2, 3], [4, 5, 6.5]]
    assert records["id"].tolist() == [10, 2**31]
    assert read_cloud(make_cloud(cloud.header, points[:0]))[0].shape == (0, 3)


def test_colour_is_packed_as_rviz_reads_it():
    cloud = coloured_cloud(make_header(7, "odom"), np.ones((1, 3)), np.array([[255, 2, 3]], "u1"))
    assert (cloud.fields[3].name, cloud.fields[3].datatype) == ("rgb", PointField.FLOAT32)
    assert int.from_bytes(bytes(cloud.data)[12:16], "little") == 0xFF0203
