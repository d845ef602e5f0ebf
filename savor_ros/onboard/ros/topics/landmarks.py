"""The imaging sonar's landmarks as a PointCloud2, on the latched topic `landmarks`."""

from collections.abc import Callable

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from savor_ros.onboard.ros.launching.roster import NAMESPACE
from savor_ros.onboard.ros.runtime.qos import LATCHED
from savor_ros.onboard.ros.topics.clouds import make_cloud, make_header, read_cloud
from savor_ros.papers.structure.problem import Flag, Landmarks


def landmark_cloud(landmarks: Landmarks, stamp_ns: int, frame_id: str) -> PointCloud2:
    x, y, z = landmarks.sigmas.T
    header = make_header(stamp_ns, frame_id)
    return make_cloud(header, landmarks.points, sigma_x=x, sigma_y=y, sigma_z=z, id=landmarks.ids)


def follow_landmarks(node: Node) -> Callable[[], Landmarks]:
    """Subscribe, and give a function that returns the newest. Their own node stores nothing."""
    newest = Landmarks()

    def take(cloud: PointCloud2) -> None:
        nonlocal newest
        points, records = read_cloud(cloud)
        sigmas = np.column_stack([records[f"sigma_{axis}"] for axis in "xyz"])
        newest = Landmarks(records["id"].astype(int), points, sigmas, (Flag.OK,) * len(points))

    node.create_subscription(PointCloud2, f"/{NAMESPACE}/landmarks", take, LATCHED)
    return lambda: newest
