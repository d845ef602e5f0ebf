"""`set_pose`, as a vehicle sends it."""

import numpy as np

from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft


def set_pose(stamp_ns, pose, variances=(0, 0, 0, 0), frame="odom"):
    """The pose and its variances are on x, y, z and yaw."""
    *position, yaw = pose
    placed = {
        "position": dict(zip("xyz", position, strict=True)),
        "orientation": {"z": np.sin(yaw / 2), "w": np.cos(yaw / 2)},
    }
    covariance = np.diag([*variances[:3], 0.0, 0.0, variances[3]])
    fields = {"pose": placed, "covariance": covariance}
    header = outgoing.header(stamp_ns, frame)
    return Draft("geometry_msgs/msg/PoseWithCovarianceStamped", {"header": header, "pose": fields})
