"""What the nodes give when all is well."""

from importlib.util import find_spec
from pathlib import Path

import cv2
import numpy as np
import pytest
from nav_msgs.msg import Path as PathMessage
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message, serialize_message
from savor_ros.msg import Swath
from sensor_msgs.msg import CompressedImage, Image, PointCloud2
from support.live import SCENARIO, dive, fleet, steps
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker

from savor_ros.ashore.importing.tum import read_tum
from savor_ros.core.geometry import transform
from savor_ros.core.measurements import Ping
from savor_ros.onboard.ros.messages import own
from savor_ros.onboard.ros.messages.draft import to_ros
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.topics.clouds import read_cloud
from savor_ros.onboard.sensors.messages.poses import to_stamped_pose

FILES = {"trajectory.tum", "cloud.ply", "summary.json", "report.html"}
HAS_OPEN3D = find_spec("open3d") is not None


def height_errors(points):
    world_from_odom = dive().pose_at(steps()[0][0].stamp_ns)
    return dive().scene.distance(transform(world_from_odom, points))


@pytest.fixture(scope="module")
def surveyed(tmp_path_factory):
    """A vehicle that has flown 50 images with every viewer, and the answers of `save_map`."""
    viewed = {"path": PathMessage, "cloud": PointCloud2, "map": PointCloud2, "/tf": TFMessage}
    viewed |= {"debug_image": Image, "debug_image/compressed": CompressedImage}
    limits = {"display.path_poses": 8, "display.map_points": 2000, "display.map_period": 0.2}
    with fleet(tmp_path_factory.mktemp("surveyed")) as make_vehicle:
        vehicle = make_vehicle()
        heard = vehicle.heard
        for topic, kind in (viewed | {"mesh": Marker}).items():
            vehicle.hear(kind, topic)
        vehicle.launch(limits | {"display.mesh": HAS_OPEN3D})
        vehicle.saved_early = vehicle.call("save_map")
        vehicle.survey(steps()[:50])
        vehicle.until(lambda: vehicle.count("cloud_accumulator", "poses") == 50)
        vehicle.saved = vehicle.call("save_map")

        last = heard["odom"][-1].header.stamp
        vehicle.until(lambda: all(heard[topic] for topic in viewed))
        vehicle.until(lambda: heard["path"][-1].header.stamp == last and heard["map"][-1].width)
        vehicle.until(lambda: not HAS_OPEN3D or any(marker.points for marker in heard["mesh"]))
    return vehicle


def test_each_image_gives_a_pose_and_a_status(surveyed):
    last, status = surveyed.heard["odom"][-1], surveyed.heard["status"][-1]
    assert len(surveyed.track()) == 50 and surveyed.error() < 0.02
    assert (last.header.frame_id, last.child_frame_id) == ("odom", "base_link")
    assert last.twist.twist.linear.x == pytest.approx(0.7, abs=0.1)
    assert np.linalg.eigvalsh(last.pose.covariance.reshape(6, 6)).min() > 0
    assert status.state == "tracking" and status.altitude == pytest.approx(5, abs=1)


def test_save_map_writes_the_dive_once_there_is_a_pose(surveyed):
    assert not surveyed.saved_early.success and surveyed.saved.success
    folder = Path(surveyed.saved.message.rpartition(" in ")[2])
    assert {path.name for path in folder.iterdir()} >= FILES
    assert len(read_tum(folder / "trajectory.tum")) == 50


def test_the_path_and_tf_follow_the_poses(surveyed):
    odometry, path = surveyed.heard["odom"], surveyed.heard["path"][-1].poses
    assert 4 <= len(path) <= 8
    assert (path[0].pose, path[-1].pose) == (odometry[0].pose.pose, odometry[-1].pose.pose)
    link = surveyed.heard["/tf"][-1].transforms[0]
    np.testing.assert_allclose(to_stamped_pose(link), to_stamped_pose(odometry[-1]))


def test_the_cloud_and_the_thinned_map_lie_on_the_seabed(surveyed):
    assert 1000 < surveyed.heard["map"][-1].width <= 2000
    for topic in ("cloud", "map"):
        assert np.median(height_errors(read_cloud(surveyed.heard[topic][-1])[0])) < 0.1


def test_the_debug_image_comes_whole_and_as_a_small_jpeg(surveyed):
    whole, small = (surveyed.heard[t][-1] for t in ("debug_image", "debug_image/compressed"))
    assert (whole.encoding, whole.width) == ("bgr8", 484)
    assert cv2.imdecode(np.array(small.data), 1).shape[1] == 480


@pytest.mark.skipif(not HAS_OPEN3D, reason="needs Open3D")
def test_the_mesh_lies_on_the_seabed(surveyed):
    piece = next(marker for marker in surveyed.heard["mesh"] if marker.points)
    assert piece.type == Marker.TRIANGLE_LIST and len(piece.colors) == len(piece.points) > 3000
    cleared = surveyed.heard["mesh"][0]  # as the dive began; RViz drops a marker with no frame
    assert (cleared.action, cleared.header.frame_id) == (Marker.DELETEALL, "odom")
    corners = np.array([(point.x, point.y, point.z) for point in piece.points[::50]])
    assert np.median(height_errors(corners)) < 0.1


def test_what_a_mask_and_a_crop_hide_is_tinted_and_stays_out_of_the_cloud(vehicle, tmp_path):
    mask = np.zeros((SCENARIO.height, SCENARIO.width), np.uint8)
    mask[:, : SCENARIO.width // 3] = 255
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    vehicle.hear(PointCloud2, "cloud")
    vehicle.hear(Image, "debug_image")
    vehicle.launch({"camera.mask": str(tmp_path / "mask.png"), "camera.crop_top": 20})
    vehicle.survey(steps()[:40])
    assert vehicle.error() < 0.03

    vehicle.until(lambda: vehicle.heard["cloud"] and vehicle.heard["debug_image"])
    drawn = vehicle.heard["debug_image"][-1]
    blue, _, red = np.reshape(drawn.data, (drawn.height, drawn.width, 3)).T.astype(int)
    is_red = (red - blue).T > 100
    assert is_red[:15].mean() > 0.6 and is_red[:, :150].mean() > 0.6  # depths are drawn over it
    assert is_red[40:, 200:].mean() < 0.1
    points = np.concatenate([read_cloud(cloud)[0] for cloud in vehicle.heard["cloud"]])
    assert points[:, 1].min() < -2 and points[:, 1].max() < 1.6  # the image's left is to port


def test_a_swath_carries_missing_beams_without_nan():
    directions = np.array([[0, 0.6, 0.8], [np.nan] * 3, [0, 0, 1]])
    ping = Ping(10**18 + 1, "mbes", directions, np.array([5.5, np.nan, np.nan]), 4e5)
    message = deserialize_message(serialize_message(to_ros(own.swath(ping))), Swath)
    assert np.isfinite([*message.directions, *message.ranges]).all()
    back = own.from_swath(message)
    assert (back.stamp_ns, back.frame_id, back.frequency) == (10**18 + 1, "mbes", 4e5)
    np.testing.assert_allclose(back.directions, directions, atol=1e-7)
    np.testing.assert_array_equal(back.ranges, ping.ranges)


def test_parameters_are_declared_with_their_meaning_and_are_read_only(ros):
    node = SavorNode("probe")
    assert node.get_parameter("camera.rate").value == 10.0
    assert node.describe_parameter("camera.rate").additional_constraints == "0.05 to 120 Hz"
    assert not node.set_parameters([Parameter("camera.rate", value=5.0)])[0].successful
    node.destroy_node()
