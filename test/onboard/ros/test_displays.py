"""What RViz is sent, and that its layouts ask for just that."""

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rclpy.duration import Duration
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CompressedImage, Image, PointCloud2
from support.commands import set_pose
from support.live import dive, steps
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from savor_ros.core.geometry import invert, transform
from savor_ros.onboard.configuration.resources import resource_dir
from savor_ros.onboard.ros.displays.markers import delete_all, filled, make_marker
from savor_ros.onboard.sensors.messages.header import stamp_ns
from savor_ros.onboard.sensors.messages.poses import to_stamped_pose

KINDS = {"MarkerArray": MarkerArray, "PointCloud2": PointCloud2, "Path": Path, "Image": Image}
KINDS["PoseWithCovariance"] = PoseWithCovarianceStamped


def layout(name):
    return yaml.safe_load((resource_dir("config") / name).read_text())["Visualization Manager"]


def enabled(name):
    """The type of each topic that the layout shows at first."""
    shown = {
        display["Topic"]["Value"]: KINDS[display["Class"].rpartition("/")[2]]
        for display in layout(name)["Displays"]
        if display["Enabled"] and "Topic" in display
    }
    return {t: CompressedImage if t.endswith("/compressed") else kind for t, kind in shown.items()}


def on_screen(arrays):
    """The markers that RViz holds after these messages."""
    held = {}
    for marker in (marker for array in arrays for marker in array.markers):
        if marker.action == Marker.ADD:
            held[marker.id] = marker
        elif marker.action == Marker.DELETE:
            del held[marker.id]
        elif marker.header.frame_id:
            held.clear()
    return list(held.values())


def corners(markers):
    return np.array([(p.x, p.y, p.z) for marker in markers for p in marker.points]).reshape(-1, 3)


def test_the_default_layout_needs_no_plugin_and_gets_latched_landmarks():
    assert CompressedImage not in enabled("savor.rviz").values()
    for name in ("savor.rviz", "savor_link.rviz"):
        topics = {one["Topic"]["Value"]: one for one in layout(name)["Displays"] if "Topic" in one}
        assert topics["landmarks"]["Topic"]["Durability Policy"] == "Transient Local"


def test_a_late_viewer_sees_the_survey_and_a_reset_clears_it(vehicle):
    vehicle.hear(TFMessage, "/tf")
    shown = {"camera.colour_rate": 5, "display.image_rate": 10, "pipe.enabled": True}
    vehicle.launch(shown | {"invert_tf": True})
    vehicle.survey(steps()[:24])
    unwatched = {link.child_frame_id for m in vehicle.heard["/tf"] for link in m.transforms}
    assert unwatched == {"odom"} and vehicle.count_subscribers("/savor/colour_image") == 1

    topics = enabled("savor.rviz") | enabled("savor_link.rviz")
    for topic in topics:
        vehicle.hear(topics[topic], topic)
    vehicle.hear(Image, "colour_image")
    vehicle.until(lambda: vehicle.count_subscribers("/savor/colour_image") == 3)
    vehicle.until(lambda: vehicle.heard["caption"])
    vehicle.survey(steps()[24:30])
    last = vehicle.heard["odom"][-1]
    pose, world_from_odom = to_stamped_pose(last), dive().pose_at(steps()[0][0].stamp_ns)
    vehicle.until(lambda: all(vehicle.heard[topic] for topic in topics))

    def reaches_the_vehicle(topic):
        ahead = corners(on_screen(vehicle.heard[topic]))[:, 0] - pose[0, 3]
        return len(ahead) and ahead.max() > -1.4 and ahead.min() < -2.5

    for topic, most in (("seabed", 6000), ("seabed/coarse", 480)):
        vehicle.until(lambda topic=topic: reaches_the_vehicle(topic))
        patches = on_screen(vehicle.heard[topic])
        assert max(len(patch.points) for patch in patches) <= most
        assert np.median(dive().scene.distance(transform(world_from_odom, corners(patches)))) < 0.1

    def newest(frame):
        links = (link for m in reversed(vehicle.heard["/tf"]) for link in m.transforms)
        return next(link for link in links if link.child_frame_id == frame)

    followed = layout("savor.rviz")["Views"]["Current"]["Target Frame"]
    vehicle.until(lambda: np.allclose(to_stamped_pose(newest(followed)), pose))
    assert abs(stamp_ns(newest(followed).header) - vehicle.get_clock().now().nanoseconds) < 600e9
    assert newest("odom").header.frame_id == "base_link"
    np.testing.assert_allclose(to_stamped_pose(newest("odom")), invert(pose), atol=1e-9)
    vehicle.until(lambda: "[topic_silent]" in vehicle.heard["caption"][-1].markers[0].text)

    vehicle.until(lambda: vehicle.heard["debug_image"][-1].header.stamp == last.header.stamp)
    drawn, plain = (vehicle.heard[topic][-1] for topic in ("debug_image", "colour_image"))
    same = np.array(drawn.data)[1::3] == np.array(plain.data)[:: plain.step // plain.width]
    assert 0.3 < same.mean() < 0.99

    command = [("/savor/set_pose", set_pose(0, (100.0, 0.0, 0.0, 0.0)))]
    vehicle.advertise(command)
    vehicle.until(vehicle.outlets["/savor/set_pose"].get_subscription_count)
    vehicle.send(command)
    vehicle.outlets["/savor/set_pose"].wait_for_all_acked(Duration(seconds=30))
    vehicle.survey(steps()[30:32])

    def has_moved_along():
        shifts = [patch.pose.position.x for patch in on_screen(vehicle.heard["seabed"])]
        return len(shifts) >= len(patches) and min(shifts) > 90

    vehicle.until(has_moved_along)

    assert vehicle.call("reset").success
    vehicle.survey(steps()[32:33])
    vehicle.until(lambda: not on_screen(vehicle.heard["seabed"]))
    vehicle.until(lambda: not vehicle.heard["map"][-1].width)


@pytest.mark.parametrize("frame", ["odom", "odom1", "a_longer/odom"])
def test_markers_filled_from_arrays_read_back(frame):
    random = np.random.default_rng(0)
    clouds = [(random.normal(size=(n, 3)), random.integers(0, 256, (n, 3))) for n in (3, 0, 1, 8)]
    markers = [make_marker(frame, "a" * n, Marker.POINTS, 0.5, n) for n in range(4)]
    sent = MarkerArray(markers=[*markers[:2], delete_all(frame), *markers[2:]])
    back = deserialize_message(filled(sent, clouds), MarkerArray).markers
    assert back.pop(2) == delete_all(frame)
    for number, (marker, (points, colours)) in enumerate(zip(back, clouds, strict=True)):
        assert (marker.id, marker.scale.x, marker.text) == (number, 0.5, "")
        np.testing.assert_array_equal(corners([marker]), points)
        shades = np.array([(c.r, c.g, c.b) for c in marker.colors]).reshape(-1, 3)
        np.testing.assert_allclose(shades, colours / 255, atol=1e-6)
