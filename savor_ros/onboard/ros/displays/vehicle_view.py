"""`caption`, which floats over the vehicle, and the frame by which RViz follows both.

That frame is `base_link` again, but stamped by the node's clock. RViz ignores a transform older
than the last, and so would not follow `base_link` itself through a second replay of a bag.
"""

import time
from collections.abc import Callable

import tf2_ros
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from savor_ros.core.estimate import Estimate
from savor_ros.core.faults.fault import Fault, Severity
from savor_ros.core.geometry import make_pose
from savor_ros.onboard.ros.displays.caption import caption
from savor_ros.onboard.ros.displays.markers import make_marker
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import to_ros
from savor_ros.onboard.ros.runtime.base import SavorNode

_PERIOD = 0.5  # s
_LIFETIME = 5  # s, so that no stale caption outlives the node or the link
_LETTERS, _ABOVE = 0.3, 1.6  # m
_COLOURS = {
    Severity.ADVICE: (0.55, 1.0, 0.6),
    Severity.WARNING: (1.0, 0.8, 0.2),
    Severity.ERROR: (1.0, 0.35, 0.3),
}


class VehicleView:
    def __init__(self, node: SavorNode, odom_frame: str, faults: Callable[[], list[Fault]]) -> None:
        self._node, self._odom, self._faults = node, odom_frame, faults
        self._frame = "".join(odom_frame.rpartition("/")[:2]) + "savor_view"  # a vehicle's prefix
        self._publisher = node.advertise(MarkerArray, "caption", 1)
        self._tf: tf2_ros.TransformBroadcaster | None = None
        self._estimate: Estimate | None = None
        self._heard, self._is_watched = 0.0, False
        node.every(_PERIOD, self._refresh)

    def add(self, estimate: Estimate) -> None:
        self._estimate, self._heard = estimate, time.monotonic()
        if self._is_watched:
            self._follow()

    def _refresh(self) -> None:
        is_read, age = self._publisher.get_subscription_count() > 0, time.monotonic() - self._heard
        self._is_watched = is_read or self._node.count_subscribers("path") > 0
        if self._is_watched and age > _PERIOD:
            self._follow()
        if is_read:
            self._publisher.publish(MarkerArray(markers=[self._caption(age)]))

    def _caption(self, age: float) -> Marker:
        marker = make_marker(self._frame, "caption", Marker.TEXT_VIEW_FACING, _LETTERS)
        marker.text, severity = caption(self._estimate, age, self._faults())
        marker.color = ColorRGBA(**dict(zip("rgb", _COLOURS[severity], strict=True)), a=1.0)
        marker.scale.x = 0.4 * _LETTERS  # a space's width
        marker.pose.position.z, marker.frame_locked, marker.lifetime.sec = _ABOVE, True, _LIFETIME
        return marker

    def _follow(self) -> None:
        self._tf = self._tf or tf2_ros.TransformBroadcaster(self._node)
        pose = self._estimate.odom_from_base if self._estimate else make_pose()
        now_ns = self._node.get_clock().now().nanoseconds
        self._tf.sendTransform(to_ros(outgoing.transform(now_ns, self._odom, self._frame, pose)))
