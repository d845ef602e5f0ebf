"""`odom/fast` from the real nodes, while the images come late."""

import time

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from support.live import RATE, drafts, steps

from savor_ros.onboard.sensors.messages.header import stamp_ns

ODOMETRY, LATE = "sonar_visual_odometry", 7  # images, which is 1.4 s


def test_late_images_are_named_as_late_and_the_fast_pose_stays_in_the_present(vehicle):
    vehicle.hear(Odometry, "odom/fast")
    setter = vehicle.create_publisher(PoseWithCovarianceStamped, "/savor/set_pose", 1)
    vehicle.launch()
    start = time.monotonic()
    for index, (_, pings) in enumerate(steps()[LATE:]):
        vehicle.until(lambda due=start + index / RATE: time.monotonic() > due)
        vehicle.send(drafts((steps()[index][0], pings)))
        if "after their stamps" in vehicle.said(ODOMETRY) and len(vehicle.heard["odom"]) > 15:
            break
    assert "after their stamps" in vehicle.said(ODOMETRY) and "_clock]" not in vehicle.log()
    fast, slow = vehicle.heard["odom/fast"][-1], vehicle.heard["odom"][-1]
    assert (fast.header.frame_id, fast.child_frame_id) == ("odom", "base_link")
    ahead = (stamp_ns(fast.header) - stamp_ns(slow.header)) / 1e9
    travelled = fast.pose.pose.position.x - slow.pose.pose.position.x
    assert ahead > 1.0 and abs(travelled - 0.7 * ahead) < 0.3
    assert np.diff([stamp_ns(one.header) for one in vehicle.heard["odom/fast"]]).min() > 0

    command = PoseWithCovarianceStamped()
    command.pose.pose.position.y = 100.0
    setter.publish(command)
    vehicle.survey(steps()[index + 1 : index + LATE + 6])
    vehicle.until(lambda: vehicle.heard["odom/fast"][-1].pose.pose.position.y > 90)
    assert not [one for one in vehicle.heard["odom/fast"] if 5 < one.pose.pose.position.y < 90]
