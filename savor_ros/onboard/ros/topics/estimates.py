"""An Estimate between the nodes: `odom`, `status`, `ground` and `features`, and the `rig`."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import tf2_ros
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import PointCloud2

from savor_ros.core.estimate import Estimate, Features
from savor_ros.core.geometry import Array, invert
from savor_ros.core.rig import RigEstimate
from savor_ros.msg import OdometryStatus, Rig
from savor_ros.onboard.ros.messages import outgoing, own
from savor_ros.onboard.ros.messages.draft import Draft, to_ros
from savor_ros.onboard.ros.messages.wire import to_bytes
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.runtime.qos import LATCHED, LATCHED_HISTORY
from savor_ros.onboard.ros.topics.clouds import make_cloud, make_header, plain_cloud, read_cloud
from savor_ros.onboard.sensors.messages.header import stamp_ns

VISUAL = "visual/"  # where the odometry node publishes when `navigation` owns `odom`

_DEPTH = 100
_PATH_PERIOD = 2.0


class RigPublisher:
    def __init__(self, node: SavorNode, topic: str, odom_frame: str) -> None:
        self._publisher, self._frame = node.advertise(Rig, topic, LATCHED), odom_frame
        self._published: RigEstimate | None = None

    def publish(self, estimate: Estimate, track_start_ns: int) -> None:
        """Publish the estimate's rig, unless it has been published already."""
        if estimate.rig is not None and estimate.rig is not self._published:
            self._published = estimate.rig
            draft = own.rig(estimate.rig, estimate.stamp_ns, self._frame, track_start_ns)
            self._publisher.publish(to_ros(draft))


class RigListener:
    def __init__(self, node: SavorNode, topic: str) -> None:
        self._heard: deque[tuple[int, int, RigEstimate]] = deque(maxlen=_DEPTH)
        node.listen(Rig, topic, self._take, LATCHED_HISTORY)

    def at(self, pose_ns: int, track_start_ns: int) -> RigEstimate | None:
        """The newest rig of this track that is no later than the pose."""
        for start_ns, since_ns, rig in reversed(self._heard):
            if start_ns == track_start_ns and since_ns <= pose_ns:
                return rig
        return None

    def _take(self, message: Rig) -> None:
        since_ns = stamp_ns(message.header)
        self._heard.append((own.track_start_ns(message), since_ns, own.from_rig(message)))


@dataclass(frozen=True)
class Received:
    """An estimate as put together from its topics."""

    estimate: Estimate
    track_start_ns: int  # another value means that `odom` has started anew
    camera_frame: str  # empty unless features were asked for


class EstimatePublisher:
    """Publishes estimates, `path`, and TF unless there is a prefix or `publish_tf` is off."""

    def __init__(self, node: SavorNode, prefix: str = "") -> None:
        self._node, settings = node, node.settings
        self._odom = settings.odom_frame.lstrip("/") + ("_visual" if prefix else "")
        self._rig = RigPublisher(node, f"{prefix}rig", self._odom)
        self._odometry = node.advertise(Odometry, f"{prefix}odom", _DEPTH)
        self._status = node.advertise(OdometryStatus, f"{prefix}status", _DEPTH)
        self._ground = node.advertise(PointCloud2, f"{prefix}ground", _DEPTH)
        self._features = node.advertise(PointCloud2, f"{prefix}features", _DEPTH)
        self.tf = tf2_ros.TransformBroadcaster(node) if settings.publish_tf and not prefix else None
        self._path, self._track_start_ns = _DecimatedPath(settings.display.path_poses), 0
        node.show(Path, f"{prefix}path", _PATH_PERIOD, self._path.path)
        node.adjustable("display.path_poses", self._path.set_limit)

    def publish(
        self, estimate: Estimate, track_start_ns: int, camera_frame: str = "", latency: float = 0.0
    ) -> None:
        if not _is_finite(estimate):
            self._node.counts["poses not finite"] += 1
            return
        self._rig.publish(estimate, track_start_ns)  # first, so that it is there for its pose
        stamp, base = estimate.stamp_ns, self._node.sensors.base_frame
        odometry = outgoing.odometry(estimate, self._odom, base)
        self._odometry.publish(to_bytes(odometry))
        if self.tf:
            self.tf.sendTransform(
                tf_link(self._node, stamp, self._odom, base, estimate.odom_from_base)
            )
        if self._ground.get_subscription_count():
            self._ground.publish(plain_cloud(stamp, self._odom, estimate.ground))
        if self._features.get_subscription_count():
            seen = estimate.features
            header, extras = make_header(stamp, camera_frame), {"depth_sigma": seen.depth_sigmas}
            self._features.publish(make_cloud(header, seen.points, id=seen.ids, **extras))
        # The status goes last, so a process that is killed has sent all of a pose that has one.
        self._status.publish(to_bytes(own.status(estimate, base, latency, track_start_ns)))
        if track_start_ns != self._track_start_ns:
            self._path.clear()
            self._track_start_ns = track_start_ns
        self._path.add(
            {"header": odometry.fields["header"], "pose": odometry.fields["pose"]["pose"]}
        )
        self._node.counts["poses"] += 1


def tf_link(
    node: SavorNode, stamp_ns: int, parent: str, child: str, parent_from_child: Array
) -> TransformStamped:
    """A link of the chain from `map` to `base_link`, which `invert_tf` turns round."""
    if node.settings.invert_tf:
        return to_ros(outgoing.transform(stamp_ns, child, parent, invert(parent_from_child)))
    return to_ros(outgoing.transform(stamp_ns, parent, child, parent_from_child))


def listen_to_estimates(
    node: SavorNode, callback: Callable[[Received], None], prefix: str = "", features: bool = False
) -> None:
    rigs = RigListener(node, f"{prefix}rig")

    def take(
        odometry: Odometry, status: OdometryStatus, ground: PointCloud2, seen: PointCloud2 = None
    ) -> None:
        estimate = own.to_estimate(odometry, status, read_cloud(ground)[0])
        track_start_ns = own.track_start_ns(status)
        estimate = replace(estimate, rig=rigs.at(estimate.stamp_ns, track_start_ns))
        if seen is not None:
            points, records = read_cloud(seen)
            ids, sigmas = records["id"].astype(np.int64), records["depth_sigma"].astype(float)
            estimate = replace(estimate, features=Features(ids, points, sigmas))
        camera_frame = "" if seen is None else seen.header.frame_id
        callback(Received(estimate, track_start_ns, camera_frame))

    topics = {"odom": Odometry, "status": OdometryStatus, "ground": PointCloud2}
    topics |= {"features": PointCloud2} if features else {}
    node.listen_together({prefix + name: kind for name, kind in topics.items()}, take, _DEPTH)


class _DecimatedPath:
    """The whole track in a bounded number of poses, evenly spread."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self.clear()

    def clear(self) -> None:
        self._poses: list[outgoing.Fields] = []
        self._count, self._stride = 0, 1

    def add(self, pose: outgoing.Fields) -> None:
        if self._count and (self._count - 1) % self._stride:
            self._poses.pop()  # it was there only as the newest
        self._poses.append(pose)
        self._count += 1
        self.set_limit(self._limit)

    def set_limit(self, limit: int) -> None:
        self._limit = limit
        while len(self._poses) > limit:
            self._poses, self._stride = [*self._poses[:-1:2], self._poses[-1]], 2 * self._stride

    def path(self) -> bytes | None:
        if not self._poses:
            return None
        fields = {"header": self._poses[-1]["header"], "poses": self._poses}
        return to_bytes(Draft("nav_msgs/msg/Path", fields))


def _is_finite(estimate: Estimate) -> bool:
    pose = estimate.odom_from_base, estimate.pose_covariance, estimate.lens
    motion = estimate.twist, estimate.twist_covariance, estimate.depth_coverage
    return all(np.isfinite(values).all() for values in (*pose, *motion))
