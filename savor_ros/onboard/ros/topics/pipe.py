"""The topic `pipe/track`, for a program outside the nodes' namespace."""

from collections.abc import Callable

from rclpy.node import Node

from savor_ros.msg import PipeTrack as PipeTrackMessage
from savor_ros.onboard.pipe.track import PipeTrack
from savor_ros.onboard.ros.launching.roster import NAMESPACE
from savor_ros.onboard.ros.messages.pipe import from_pipe_track


def follow_pipe(node: Node, callback: Callable[[PipeTrack], None]) -> None:
    topic = f"/{NAMESPACE}/pipe/track"
    node.create_subscription(PipeTrackMessage, topic, lambda m: callback(from_pipe_track(m)), 100)
