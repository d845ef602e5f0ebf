"""The unknowns, and how a step changes them.

A pose is perturbed by a six-vector: along the world's axes, then about them through its own
origin. Points, parameters and twists are perturbed by addition. The dense columns of a problem are
what is left of the Jacobian once the Schur complement has eliminated the points. They are six for
each pose, then the parameters, and then six for each twist.
"""

from dataclasses import dataclass, field

import numpy as np

from savor_ros.core.geometry import Array, make_pose, orthonormalised, rotation_from_vector

_POSE = np.arange(6)
_MAX_RANGE_RATIO = 2.0  # by which one step may change a point's range; it cannot pass infinity


@dataclass(frozen=True, eq=False)
class State:
    poses: Array  # (K, 4, 4) world_from_body
    parameters: Array  # (P,)
    points: Array  # (N, 3)
    hosts: Array  # (N,) the index of each point's anchor pose, for its inverse-range update
    # (K, 6) the velocity and rate of turn at each pose, along the base's axes; or none at all.
    twists: Array = field(default_factory=lambda: np.empty((0, 6)))

    @property
    def size(self) -> int:
        """The number of dense columns."""
        return 6 * len(self.poses) + len(self.parameters) + self.twists.size

    def parameter_columns(self, which: slice | Array = slice(None)) -> Array:
        return 6 * len(self.poses) + np.arange(len(self.parameters))[which]

    def twist_columns(self, poses: Array) -> Array:
        """The columns (…, 6) of the twists at the poses with these indices."""
        return self.size - self.twists.size + pose_columns(poses)

    def scaling(self) -> Array:
        """The step of the dense columns that doubles the scale, about the first pose."""
        shifts = self.poses[:, :3, 3] - self.poses[0, :3, 3]
        parts = np.hstack([shifts, 0 * shifts]), 0 * self.parameters, self.twists * (_POSE < 3)
        return np.concatenate(parts, axis=None)

    def stepped(self, step: Array, point_steps: Array) -> "State":
        """The retraction: the state after a step of the dense columns, and of the points (N, 3)."""
        motions = step[: 6 * len(self.poses)].reshape(-1, 6)
        poses = orthonormalised(perturbed(self.poses, motions))
        offsets = self.points - self.poses[self.hosts, :3, 3]
        offsets = _in_inverse_range(offsets, point_steps - motions[self.hosts, :3])
        first_twist = self.size - self.twists.size
        parameters = self.parameters + step[motions.size : first_twist]
        twists = self.twists + step[first_twist:].reshape(-1, 6)
        return State(poses, parameters, poses[self.hosts, :3, 3] + offsets, self.hosts, twists)


def pose_columns(poses: Array) -> Array:
    """The columns (…, 6) of the poses with these indices."""
    return 6 * poses[..., None] + _POSE


def perturbed(world_from_body: Array, motion: Array) -> Array:
    rotation = rotation_from_vector(motion[..., 3:]) @ world_from_body[..., :3, :3]
    return make_pose(rotation, world_from_body[..., :3, 3] + motion[..., :3])


def _in_inverse_range(offsets: Array, point_steps: Array) -> Array:
    """The points' offsets from their hosts, after a step taken in inverse range. It is the same to
    first order, but a far point's projection is linear in it."""
    squared = (offsets * offsets).sum(axis=1, keepdims=True) + 1e-18
    outward = (offsets * point_steps).sum(axis=1, keepdims=True) / squared
    inverse_ratio = np.clip(1 - outward, 1 / _MAX_RANGE_RATIO, _MAX_RANGE_RATIO)
    return (offsets * (1 - outward) + point_steps) / inverse_ratio
