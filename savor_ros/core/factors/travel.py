"""How a frame that is fixed to the vehicle moves from one keyframe to another."""

import numpy as np

from savor_ros.core.geometry import Array, rotate, rotation_to_vector, skew
from savor_ros.core.optimization.state import State


def travel(state: State, pairs: Array, camera_from_frame: Array) -> tuple[Array, Array, Array]:
    """For pairs of keyframes (M, 2): the frame's axes at both (M, 2, 3, 3), the shift of its origin
    in `odom` (M, 3), and the shift's derivative by the two poses (M, 3, 12)."""
    poses = state.poses[pairs]
    levers = rotate(poses, camera_from_frame[..., :3, 3])
    origins = poses[..., :3, 3] + levers
    by_poses = np.empty((len(pairs), 3, 12))
    by_poses[:, :, :3], by_poses[:, :, 3:6] = -np.eye(3), skew(levers[:, 0])
    by_poses[:, :, 6:9], by_poses[:, :, 9:] = np.eye(3), -skew(levers[:, 1])
    axes = poses[..., :3, :3] @ camera_from_frame[..., :3, :3]
    return axes, origins[:, 1] - origins[:, 0], by_poses


def turn(axes: Array) -> tuple[Array, Array]:
    """The rotation vector (M, 3) between pairs of axes (M, 2, 3, 3), along the first of each. Also
    its derivative by a rotation of the second, which is minus that by a rotation of the first."""
    back = axes[:, 0].swapaxes(1, 2)
    vectors = rotation_to_vector(back @ axes[:, 1])
    hat = skew(vectors)  # for the series of SO(3)'s inverse left Jacobian
    return vectors, (np.eye(3) - hat / 2 + hat @ hat / 12) @ back
