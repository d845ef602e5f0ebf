"""The unknowns, and how a step changes them.

A pose is perturbed by a six-vector: along the world's axes, then about them through its own
origin. Points and parameters are perturbed by addition. The dense columns of a problem are those of
the poses, six each, followed by those of the parameters.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array, make_pose, orthonormalised, rotation_from_vector

_POSE = np.arange(6)


@dataclass(frozen=True, eq=False)
class State:
    poses: Array  # (K, 4, 4) world_from_body
    parameters: Array  # (P,)
    points: Array  # (N, 3)
    hosts: Array  # (N,) the pose from which each point is stepped in inverse range

    @property
    def size(self) -> int:
        """The number of dense columns."""
        return 6 * len(self.poses) + len(self.parameters)

    def parameter_columns(self, which: slice | Array = slice(None)) -> Array:
        return np.arange(6 * len(self.poses), self.size)[which]

    def stepped(self, step: Array, shifts: Array) -> "State":
        """After a step of the dense columns, and of the points (N, 3)."""
        motions = step[: 6 * len(self.poses)].reshape(-1, 6)
        poses = orthonormalised(perturbed(self.poses, motions))
        offsets = self.points - self.poses[self.hosts, :3, 3]
        offsets = _in_inverse_range(offsets, shifts - motions[self.hosts, :3])
        parameters = self.parameters + step[motions.size :]
        return State(poses, parameters, poses[self.hosts, :3, 3] + offsets, self.hosts)


def pose_columns(poses: Array) -> Array:
    """The columns (…, 6) of the poses with these indices."""
    return 6 * poses[..., None] + _POSE


def perturbed(world_from_body: Array, motion: Array) -> Array:
    rotation = rotation_from_vector(motion[..., 3:]) @ world_from_body[..., :3, :3]
    return make_pose(rotation, world_from_body[..., :3, 3] + motion[..., :3])


def _in_inverse_range(offsets: Array, shifts: Array) -> Array:
    """The same step to first order, but one in which a far point's image moves linearly."""
    squared = (offsets * offsets).sum(axis=1, keepdims=True) + 1e-18
    outward = (offsets * shifts).sum(axis=1, keepdims=True) / squared
    return (offsets * (1 - outward) + shifts) / np.clip(1 - outward, 0.5, 2.0)
