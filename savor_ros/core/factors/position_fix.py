"""A position from outside, of a point that the odometry ties to the two nodes around its time.

    position = Σ share · map_from_node · point + offset + wander

The offset is an error that all the fixes of one source share. The wander is an error of each fix
that is correlated in time, by the Gauss–Markov prior `Wander`.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array, rotate, skew
from savor_ros.core.optimization.factor import Linearisation, joined_columns
from savor_ros.core.optimization.state import State, pose_columns


@dataclass(frozen=True, eq=False)
class Wander:
    """A first-order Gauss–Markov process of unit variance: next = kept · last + white noise."""

    parameters: Array  # (M, A) the indices of its values, at each fix and on each of A axes
    axes: Array  # (A,)
    kept: Array  # (M, A) of the value before; zero for the first
    sigmas: Array  # (M, A) the metres that a value of one stands for

    def linearise(self, state: State) -> Linearisation:
        pairs = np.stack([np.roll(self.parameters, 1, axis=0), self.parameters], 2).reshape(-1, 2)
        kept = self.kept.ravel()
        jacobian = np.column_stack([-kept, np.ones(len(kept))]) / np.sqrt(1 - kept**2)[:, None]
        residuals = -(jacobian * state.parameters[pairs]).sum(axis=1, keepdims=True)
        columns = state.parameter_columns(pairs)
        return Linearisation(residuals, columns, jacobian[:, None], robust=False)


@dataclass(frozen=True, eq=False)
class PositionFix:
    nodes: Array  # (M, 2)
    shares: Array  # (M, 2)
    points: Array  # (M, 2, 3) in each of the two nodes
    positions: Array  # (M, 3)
    weights: Array  # (M, 3) one over the sigma; zero for an axis that is not used
    offset: slice  # among the parameters
    wander: Wander | None = None

    def residuals(self, state: State) -> Array:
        """From where the state has each point to its fix, in metres. They include the wander."""
        poses = state.poses[self.nodes]
        points = rotate(poses, self.points) + poses[:, :, :3, 3]
        predicted = (self.shares[:, :, None] * points).sum(axis=1) + state.parameters[self.offset]
        return self.positions - predicted

    def linearise(self, state: State) -> Linearisation:
        by_turn = -skew(rotate(state.poses[self.nodes], self.points))
        units = np.broadcast_to(np.eye(3), by_turn.shape)
        by_nodes = np.concatenate([units, by_turn], axis=3) * self.shares[:, :, None, None]
        jacobian = np.concatenate([by_nodes[:, 0], by_nodes[:, 1], units[:, 0]], axis=2)
        columns = [pose_columns(self.nodes).reshape(-1, 12), state.parameter_columns(self.offset)]
        residuals = self.residuals(state)
        if (wander := self.wander) is not None:
            residuals[:, wander.axes] -= wander.sigmas * state.parameters[wander.parameters]
            by_wander = np.eye(3)[:, wander.axes] * wander.sigmas[:, None]
            jacobian = np.concatenate([jacobian, by_wander], axis=2)
            columns.append(state.parameter_columns(wander.parameters))
        return Linearisation(
            residuals * self.weights,
            joined_columns(*columns),
            jacobian * self.weights[:, :, None],
            robust=False,
        )
