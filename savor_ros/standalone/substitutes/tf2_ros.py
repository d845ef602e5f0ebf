"""Stands in for tf2_ros, on the real /tf and /tf_static. It keeps only each link's newest value."""

import yaml
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from savor_ros.core.errors import InputError
from savor_ros.core.transforms import TransformTree
from savor_ros.messages import outgoing
from savor_ros.messages.draft import to_ros
from savor_ros.messages.poses import to_pose

_QUEUE = 100


class TransformException(Exception):
    pass


class Buffer:
    def __init__(self) -> None:
        self._tree = TransformTree()
        self._parents: dict[str, str] = {}
        self._unread: dict[str, TransformStamped] = {}

    def set_transform(self, transform: TransformStamped, authority: str) -> None:
        parent, child = transform.header.frame_id.lstrip("/"), transform.child_frame_id.lstrip("/")
        if parent and child and parent != child:
            self._parents[child], self._unread[child] = parent, transform

    set_transform_static = set_transform

    def lookup_transform(
        self, target_frame: str, source_frame: str, time: Time
    ) -> TransformStamped:
        assert time.nanoseconds == 0, "only the newest transform is kept"
        while self._unread:
            child, link = self._unread.popitem()
            try:
                self._tree.add(self._parents[child], child, to_pose(link.transform))
            except InputError:  # tf2, too, ignores a transform that is not one
                continue
        pose = self._tree.lookup(target_frame, source_frame)
        if pose is None:
            raise TransformException(f"'{target_frame}' and '{source_frame}' are not connected")
        return to_ros(outgoing.transform(0, target_frame, source_frame, pose))

    def all_frames_as_yaml(self) -> str:
        links = {child: {"parent": parent} for child, parent in self._parents.items()}
        return yaml.safe_dump(links or [])


class TransformListener:
    def __init__(self, buffer: Buffer, node: Node) -> None:
        def store(message: TFMessage) -> None:
            for transform in message.transforms:
                buffer.set_transform(transform, "default_authority")

        latched = QoSProfile(depth=_QUEUE, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(TFMessage, "/tf", store, _QUEUE)
        node.create_subscription(TFMessage, "/tf_static", store, latched)


class TransformBroadcaster:
    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(TFMessage, "/tf", _QUEUE)

    def sendTransform(self, transform: TransformStamped) -> None:
        self._publisher.publish(TFMessage(transforms=[transform]))
