"""The lines that a live replay prints on the terminal as it goes."""

import math
import sys

from nav_msgs.msg import Odometry

from savor_ros.msg import OdometryStatus
from savor_ros.onboard.ros.bag_player import PlayerNode
from savor_ros.onboard.ros.launching.roster import NAMESPACE


def print_progress(player: PlayerNode, duration: float) -> None:
    """Say every few seconds how the survey goes, from what the nodes publish."""
    period = 2.0 if sys.stderr.isatty() else 10.0
    due, distance = 1.0, 0.0

    def take_pose(odometry: Odometry) -> None:
        nonlocal distance
        at = odometry.pose.pose.position
        distance = math.hypot(at.x, at.y, at.z)

    def take_status(status: OdometryStatus) -> None:
        nonlocal due
        if player.played < due:
            return
        due = player.played + period
        mapped = {pair.key: int(pair.value) for pair in player.reports["cloud_accumulator"].values}
        altitude = f", altitude {status.altitude:.1f} m" if status.altitude != -1 else ""
        print(
            f"{player.played:4.0f} of {duration:.0f} s: {status.state} on {status.inliers} features"
            f"{altitude}, {distance:.1f} m from the start, {mapped.get('points', 0):,} points",
            file=sys.stderr,
        )

    player.create_subscription(Odometry, f"/{NAMESPACE}/odom", take_pose, 1)
    player.create_subscription(OdometryStatus, f"/{NAMESPACE}/status", take_status, 1)
