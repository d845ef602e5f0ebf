"""A position from outside, of a point that the odometry ties to the two nodes around its time.

    position = Σ share · map_from_node · point + offset

The offset is an error that all the fixes of one source share.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array, rotate, skew
from savor_ros.core.optimization.factor import Linearisation, joined_columns
from savor_ros.core.optimization.state import State, pose_columns


@dataclass(frozen=True, eq=False)
class PositionFix:
    nodes: Array  # (M, 2)
    shares: Array  # (M, 2)
    points: Array  # (M, 2, 3) in each of the two nodes
    positions: Array  # (M, 3)
    weights: Array  # (M, 3) one over the sigma; zero for an axis that is not used
    offset: slice  # among the parameters

    def residuals(self, state: State) -> Array:
        """From where the state has each point to its fix, in metres."""
        poses = state.poses[self.nodes]
        points = rotate(poses, self.points) + poses[:, :, :3, 3]
        predicted = (self.shares[:, :, None] * points).sum(axis=1) + state.parameters[self.offset]
        return self.positions - predicted

    def linearise(self, state: State) -> Linearisation:
        by_turn = -skew(rotate(state.poses[self.nodes], self.points))
        units = np.broadcast_to(np.eye(3), by_turn.shape)
        by_nodes = np.concatenate([units, by_turn], axis=3) * self.shares[:, :, None, None]
        jacobian = np.concatenate([by_nodes[:, 0], by_nodes[:, 1], units[:, 0]], axis=2)
        own = state.parameter_columns(self.offset)
        return Linearisation(
            self.residuals(state) * self.weights,
            joined_columns(pose_columns(self.nodes).reshape(-1, 12), own),
            jacobian * self.weights[:, :, None],
            robust=False,
        )
