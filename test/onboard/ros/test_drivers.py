"""The nodes take what drivers really send, as a replay does."""

import numpy as np
from sensor_msgs.msg import CompressedImage, Image
from support.live import drafts, links, steps
from support.video import compressed_video, encode

from savor_ros.core.geometry import make_pose, rotation_from_rpy
from savor_ros.core.settings.declaration import updated
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.runtime.feed import TopicFeed
from savor_ros.onboard.ros.standalone.interfaces import provide
from savor_ros.onboard.sensors.messages.video import LEADING, LOST

_VIDEO = "builtin_interfaces/Time timestamp\nstring frame_id\nuint8[] data\nstring format\n"


def test_a_video_is_tracked_from_keyframe_to_loss_and_stuck_stamps_are_named(vehicle):
    provide({"foxglove_msgs/msg/CompressedVideo": _VIDEO})
    some = steps()[:14]
    packets = dict(encode([picture.pixels() for picture, _ in some]))

    def filmed(number, stamped_as=None):
        picture, _ = some[stamped_as or number]
        video = compressed_video(picture.stamp_ns, picture.frame_id, packets[number])
        return [*drafts(some[number])[:-1], ("image", video)]

    vehicle.send_links(links())
    vehicle.advertise(filmed(1))
    vehicle.prepare().__enter__()
    vehicle.wait_until_ready()
    for number in (2, 3, 4, 5, 7, 8, 9):
        vehicle.send(filmed(number))
        if number in (4, 5, 8, 9):
            vehicle.wait_for_pose(some[number][0].stamp_ns)
    vehicle.send(filmed(10, stamped_as=9))
    vehicle.until(lambda: "stick" in vehicle.said("camera_preprocessor"))
    counts = [vehicle.count("camera_preprocessor", key) for key in (LEADING, LOST, "frames")]
    assert counts == [2, 1, 4]
    assert "1 frame(s) of the video on /camera/image" in vehicle.log()


def test_the_altimeter_is_found_beside_a_scanning_sonar(vehicle):
    def sonars(step):
        header = outgoing.header(step[0].stamp_ns, "altimeter")
        scan = {"header": header, "angle_increment": np.pi / 100, "ranges": [20.0] * 200}
        return [
            ("/ping360", Draft("sensor_msgs/msg/LaserScan", scan)),
            ("/altimeter", Draft("sensor_msgs/msg/Range", {"header": header, "range": 5.0})),
        ]

    down = make_pose(rotation_from_rpy((0, np.pi / 2, 0)))
    vehicle.send_links([*links(), outgoing.transform(0, "base_link", "altimeter", down)])
    vehicle.advertise(sonars(steps()[1]))
    vehicle.prepare(named=False).__enter__()
    vehicle.until(
        vehicle.outlets["/altimeter"].get_subscription_count,
        lambda: vehicle.send(sonars(steps()[1])),
    )
    assert "/ping360 is not taken for the multibeam" in vehicle.log()


def test_a_named_camera_is_taken_from_the_transport_that_is_offered(vehicle):
    def subscribed():
        return [name for name, outlet in outlets.items() if outlet.get_subscription_count()]

    outlets = {"jpeg": vehicle.create_publisher(CompressedImage, "/down/image/compressed", 1)}
    node = SavorNode("probe")
    node.settings = updated(node.settings, {"input.image_topic": "down/image"})
    camera = TopicFeed(node, "image", print)
    vehicle.until(lambda: subscribed() == ["jpeg"], node.turn)
    assert camera.topic == "/down/image/compressed" and not node.unconnected

    outlets["raw"] = vehicle.create_publisher(Image, "/down/image", 1)  # while the other is silent
    vehicle.until(lambda: subscribed() == ["raw"], node.turn)
    node.destroy_node()
