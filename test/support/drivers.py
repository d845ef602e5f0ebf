"""Forms of message that drivers publish, and the product only reads."""

import numpy as np

from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft


def dvl_twist(sample):
    """This type has no flag for a lost lock, so that is told by a huge variance."""
    covariance = np.zeros((6, 6))
    if sample.velocity is None:
        covariance[:3, :3] = 1e6 * np.eye(3)
    elif sample.covariance is not None:
        covariance[:3, :3] = sample.covariance
    velocity = np.zeros(3) if sample.velocity is None else sample.velocity
    twist = {"twist": {"linear": dict(zip("xyz", velocity, strict=True))}, "covariance": covariance}
    header = outgoing.header(sample.stamp_ns, sample.frame_id)
    return Draft("geometry_msgs/msg/TwistWithCovarianceStamped", {"header": header, "twist": twist})
