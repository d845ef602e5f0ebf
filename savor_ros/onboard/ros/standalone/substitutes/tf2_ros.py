"""Stands in for tf2_ros, on the real /tf."""

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

_QUEUE = 100


class TransformBroadcaster:
    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(TFMessage, "/tf", _QUEUE)

    def sendTransform(self, transform: TransformStamped) -> None:
        self._publisher.publish(TFMessage(transforms=[transform]))
