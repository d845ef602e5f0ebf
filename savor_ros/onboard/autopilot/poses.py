"""A pose in an autopilot's frames, and the three messages that can carry it."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import (
    Array,
    invert,
    make_pose,
    pose_to_vector,
    rotate_covariance,
    rotation_to_quaternion,
    rotation_to_rpy,
)
from savor_ros.onboard.autopilot.link import MavlinkDraft

_FLIP = make_pose(np.diag([1.0, -1.0, -1.0]))  # forward, left, up to forward, right, down, and back
_UPPER = np.triu_indices(6)
_LOCAL_FRD, _BODY_FRD = 20, 12  # of MAV_FRAME; ArduPilot drops any other pair in silence
_VIO = 3  # MAV_ESTIMATOR_TYPE_VIO; PX4 drops most other types


@dataclass(frozen=True, eq=False)
class Motion:
    """What an Odometry message holds. The twist is along the body's axes."""

    stamp_ns: int
    world_from_body: Array
    pose_covariance: Array  # (6, 6) along and about the world's axes
    twist: Array
    twist_covariance: Array


def in_frd(motion: Motion, local_from_odom: Array) -> Motion:
    """Move the world by a transform whose z is up, and then turn both frames to have z down."""
    frd_from_odom, flip = _FLIP @ local_from_odom, _FLIP[:3, :3]
    return Motion(
        motion.stamp_ns,
        frd_from_odom @ motion.world_from_body @ _FLIP,
        rotate_covariance(frd_from_odom[:3, :3], motion.pose_covariance),
        (motion.twist.reshape(2, 3) @ flip).ravel(),
        rotate_covariance(flip, motion.twist_covariance),
    )


def odometry(motion: Motion, reset_counter: int, quality: int) -> list[MavlinkDraft]:
    x, y, z, w = rotation_to_quaternion(motion.world_from_body[:3, :3]).tolist()
    fields = {
        "time_usec": _microseconds(motion),
        "frame_id": _LOCAL_FRD,
        "child_frame_id": _BODY_FRD,
        **_named("x y z", motion.world_from_body[:3, 3]),
        "q": [w, x, y, z],
        **_named("vx vy vz rollspeed pitchspeed yawspeed", motion.twist),
        "pose_covariance": motion.pose_covariance[_UPPER].tolist(),
        "velocity_covariance": motion.twist_covariance[_UPPER].tolist(),
        "reset_counter": reset_counter,
        "estimator_type": _VIO,
        "quality": quality,
    }
    return [MavlinkDraft("ODOMETRY", fields)]


def vision_estimates(motion: Motion, reset_counter: int) -> list[MavlinkDraft]:
    """The pose, and the velocity along the world's axes."""
    rotation = motion.world_from_body[:3, :3]
    shared = {"usec": _microseconds(motion), "reset_counter": reset_counter}
    pose = {
        **_named("x y z", motion.world_from_body[:3, 3]),
        **_named("roll pitch yaw", rotation_to_rpy(rotation)),
        "covariance": motion.pose_covariance[_UPPER].tolist(),
    }
    speed = {
        **_named("x y z", rotation @ motion.twist[:3]),
        "covariance": (rotation @ motion.twist_covariance[:3, :3] @ rotation.T).ravel().tolist(),
    }
    return [
        MavlinkDraft("VISION_POSITION_ESTIMATE", shared | pose),
        MavlinkDraft("VISION_SPEED_ESTIMATE", shared | speed),
    ]


def vision_delta(before: Motion, after: Motion, quality: int) -> list[MavlinkDraft]:
    """The step along the axes that the body had at its start."""
    step = pose_to_vector(invert(before.world_from_body) @ after.world_from_body).tolist()
    fields = {
        "time_usec": _microseconds(after),
        "time_delta_usec": (after.stamp_ns - before.stamp_ns) // 1000,
        "angle_delta": step[3:],
        "position_delta": step[:3],
        "confidence": quality,
    }
    return [MavlinkDraft("VISION_POSITION_DELTA", fields)]


def _microseconds(motion: Motion) -> int:
    return max(motion.stamp_ns, 0) // 1000


def _named(names: str, values: Array) -> dict[str, float]:
    return dict(zip(names.split(), values.tolist(), strict=True))
