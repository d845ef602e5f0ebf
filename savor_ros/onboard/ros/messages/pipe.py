"""The pipe tracker's result, to and from messages. They never hold a NaN."""

import math

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import make_pose, rotation_from_quaternion
from savor_ros.onboard.pipe.track import PipeState, PipeTrack
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.onboard.sensors.messages.header import Message, stamp_ns, vector

_NUMBERS = "cross_track", "heading_error", "height", "diameter", "curvature", "unseen"


def pipe_track(track: PipeTrack, odom_frame: str) -> Draft:
    is_known = math.isfinite(track.gap)
    ahead = [dict(zip("xyz", point, strict=True)) for point in track.ahead.tolist()]
    fields = {
        **pipe_pose(track, odom_frame).fields,
        **{name: getattr(track, name) for name in _NUMBERS},
        "state": track.state.value,
        "gap": track.gap if is_known else 0.0,
        "gap_known": is_known,
        "ahead": [Draft("geometry_msgs/msg/Point", point) for point in ahead],
    }
    return Draft("savor_ros/msg/PipeTrack", fields)


def from_pipe_track(message: Message) -> PipeTrack:
    pose, turned = message.pose.pose, message.pose.pose.orientation
    quaternion = np.array([turned.x, turned.y, turned.z, turned.w])
    position, covariance = vector(pose.position), np.reshape(message.pose.covariance, (6, 6))
    ahead = np.reshape([vector(point) for point in message.ahead], (-1, 3))
    numbers = {name: float(getattr(message, name)) for name in _NUMBERS}
    parts = quaternion, position, covariance, ahead, list(numbers.values())
    is_sound = quaternion.any() and all(np.isfinite(part).all() for part in parts)
    if not is_sound or message.state not in [state.value for state in PipeState]:
        raise InputError(
            "a PipeTrack needs one of its four states, an orientation and finite numbers; "
            "correct its publisher"
        )
    return PipeTrack(
        stamp_ns(message.header),
        PipeState(message.state),
        make_pose(rotation_from_quaternion(quaternion), position),
        covariance,
        gap=message.gap if message.gap_known else math.nan,
        ahead=ahead,
        **numbers,
    )


def pipe_pose(track: PipeTrack, odom_frame: str) -> Draft:
    at = outgoing.pose_stamped(track.stamp_ns, odom_frame, track.odom_from_pipe).fields
    pose = {"pose": at["pose"], "covariance": track.covariance}
    return Draft("geometry_msgs/msg/PoseWithCovarianceStamped", at | {"pose": pose})


def pipe_path(track: PipeTrack, odom_frame: str) -> Draft:
    """Each pose heads along the pipe. It is empty while there is no pipe."""
    header, poses = outgoing.header(track.stamp_ns, odom_frame), []
    if len(track.ahead) > 1:
        east, north, _ = np.gradient(track.ahead, axis=0).T
        for point, yaw in zip(track.ahead.tolist(), np.arctan2(north, east).tolist(), strict=True):
            pose = {
                "position": dict(zip("xyz", point, strict=True)),
                "orientation": {"z": math.sin(yaw / 2), "w": math.cos(yaw / 2)},
            }
            poses.append(Draft("geometry_msgs/msg/PoseStamped", {"header": header, "pose": pose}))
    return outgoing.path(track.stamp_ns, odom_frame, poses)
