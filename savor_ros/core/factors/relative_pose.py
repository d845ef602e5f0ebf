"""The pose of one node in the frame of another: a step of the odometry, or a loop.

    first_from_second = measured ⊕ by_parameters · (parameters − origin)

The six-vectors are along and about the axes of the first node.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array, invert, rotation_to_vector, skew
from savor_ros.core.optimization.factor import Linearisation, joined_columns
from savor_ros.core.optimization.state import State, pose_columns


@dataclass(frozen=True, eq=False)
class RelativePose:
    nodes: Array  # (M, 2)
    measured: Array  # (M, 4, 4)
    roots: Array  # (M, 6, 6) the inverse of the covariance's Cholesky factor
    by_parameters: Array  # (M, 6, P) how the measurement would change with each
    origin: Array  # (P,) the leading parameters, with which it was made
    robust: bool = False

    def linearise(self, state: State) -> Linearisation:
        first, second = state.poses[self.nodes].swapaxes(0, 1)
        predicted = invert(first) @ second
        turns = rotation_to_vector(self.measured[:, :3, :3] @ predicted[:, :3, :3].swapaxes(1, 2))
        residuals = np.hstack([self.measured[:, :3, 3] - predicted[:, :3, 3], turns])
        residuals += self.by_parameters @ (state.parameters[: len(self.origin)] - self.origin)

        by_poses, bent = relative_pose_jacobian(first, second), skew(turns)
        by_poses[:, 3:] = (np.eye(3) + bent / 2 + bent @ bent / 12) @ by_poses[:, 3:]
        used = np.flatnonzero(self.by_parameters.any(axis=(0, 1)))
        return Linearisation(
            (self.roots @ residuals[:, :, None])[:, :, 0],
            joined_columns(pose_columns(self.nodes).reshape(-1, 12), state.parameter_columns(used)),
            self.roots @ np.concatenate([by_poses, -self.by_parameters[:, :, used]], axis=2),
            robust=self.robust,
        )


def relative_pose_jacobian(first: Array, second: Array) -> Array:
    """The derivatives (M, 6, 12) of `first_from_second` by the steps of the two poses."""
    back, jacobian = first[:, :3, :3].swapaxes(1, 2), np.zeros((len(first), 6, 12))
    jacobian[:, :3, :3] = jacobian[:, 3:, 3:6] = -back
    jacobian[:, :3, 6:9] = jacobian[:, 3:, 9:] = back
    jacobian[:, :3, 3:6] = back @ skew(second[:, :3, 3] - first[:, :3, 3])
    return jacobian


def whitening(covariances: Array) -> Array:
    """The `roots` for these covariances."""
    return np.linalg.inv(np.linalg.cholesky(covariances))
