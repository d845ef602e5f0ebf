"""The vehicle's commands, and the anchors that come of them, to and from messages."""

import numpy as np

from savor_ros.core.commands import AXES, Anchor, Pause, SetPose, on_axes
from savor_ros.core.errors import InputError
from savor_ros.core.settings import Settings
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.onboard.ros.messages.outgoing import header, stamp
from savor_ros.onboard.sensors.messages.header import Message, frame_id, stamp_ns
from savor_ros.onboard.sensors.messages.poses import to_stamped_pose

SET_POSE, PAUSED = "set_pose", "paused"  # the topics, in the nodes' namespace
TYPES = {SET_POSE: "geometry_msgs/msg/PoseWithCovarianceStamped", PAUSED: "savor_ros/msg/Pause"}

_UNSET_VARIANCE = 1e6  # m² or rad²; from here up, an axis is left as it is
_FARTHEST = 20e3  # m; a cloud's float32 still resolves 2 mm there


def to_set_pose(message: Message, settings: Settings) -> SetPose:
    frame, pose = frame_id(message.header), on_axes(to_stamped_pose(message))
    odom = settings.odom_frame.lstrip("/")
    if frame not in ("", odom, settings.map_frame.lstrip("/")):
        raise InputError(f"{SET_POSE} is in the frame '{frame:.60}'; give the pose in '{odom}'")
    stated = np.reshape(message.pose.covariance, (6, 6))[np.ix_(AXES, AXES)]
    is_set = ~(stated.diagonal() >= _UNSET_VARIANCE)
    used = np.where(np.outer(is_set, is_set), (stated + stated.T) / 2, 0.0)
    if not (is_set.any() and np.isfinite(used).all() and np.linalg.eigvalsh(used)[0] > -1e-9):
        raise InputError(
            f"the covariance of {SET_POSE} is not finite and positive, or sets nothing; give "
            f"variances from 0 up, and {_UNSET_VARIANCE:g} only for an axis that is to stay"
        )
    if np.abs(pose * is_set).max() > _FARTHEST:
        raise InputError(
            f"{SET_POSE} lies over {_FARTHEST / 1000:g} km from the origin, where a cloud's "
            "points lose their precision; give it from an origin near the site, not in UTM"
        )
    covariance = np.where(np.diag(~is_set), np.inf, np.where(np.eye(4), np.abs(used), used))
    return SetPose(stamp_ns(message.header), frame, pose, covariance)


def to_pause(message: Message) -> Pause:
    return Pause(stamp_ns(message.header), "", bool(message.paused))


def pause(command: Pause) -> Draft:
    fields = {"header": header(command.stamp_ns, ""), "paused": command.paused}
    return Draft(TYPES[PAUSED], fields)


def anchor(found: Anchor, odom_frame: str, track_start_ns: int) -> Draft:
    fields = {
        "header": header(found.since_ns, odom_frame),
        "set_at": stamp(found.stamp_ns),
        "pose": found.pose,
        "sigmas": np.where(np.isfinite(found.sigmas), found.sigmas, -1.0),
        "shift": found.shift,
        "track_start": stamp(track_start_ns),
    }
    return Draft("savor_ros/msg/Anchor", fields)


def to_anchor(message: Message) -> Anchor:
    pose, sigmas, shift = values = np.array([message.pose, message.sigmas, message.shift])
    if not np.isfinite(values).all():
        raise InputError(f"an Anchor is not finite; set the pose on `{SET_POSE}` instead")
    set_ns = message.set_at.sec * 10**9 + message.set_at.nanosec
    return Anchor(
        set_ns, stamp_ns(message.header), pose, np.where(sigmas < 0, np.inf, sigmas), shift
    )
