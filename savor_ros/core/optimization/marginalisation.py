"""Keeps what old measurements said of the remaining unknowns, as a Gaussian prior.

The prior is written in the first pose's rotation, the other poses relative to the first, and the
parameters. However the estimates move later, it therefore says nothing of where the poses are as a
whole, and of how they are turned only what the measurements did.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array, invert, rotation_to_vector, skew
from savor_ros.core.optimization.factor import Factor, Linearisation
from savor_ros.core.optimization.normal_equations import NormalEquations
from savor_ros.core.optimization.state import State, pose_columns

_ROUNDING = 1e-12  # of the information in a column; less than this is none


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A cost of xᵀ·information·x − 2·gradientᵀ·x. The information may be singular."""

    information: Array
    gradient: Array

    @classmethod
    def of(cls, state: State, factors: Iterable[Factor]) -> "Gaussian":
        """Over the steps of the dense columns, with every point marginalised."""
        equations = NormalEquations(state, [factor.linearise(state) for factor in factors])
        information = equations.information
        dense = information if isinstance(information, np.ndarray) else information.toarray()
        return cls(dense, equations.gradient)

    def without(self, columns: Array) -> "Gaussian":
        """These columns marginalised, by the Schur complement."""
        kept = np.delete(np.arange(len(self.gradient)), columns)
        reduced = self._relaxed(columns, np.zeros(len(columns)))
        return Gaussian(reduced.information[np.ix_(kept, kept)], reduced.gradient[kept])

    def diffused(self, variances: Array) -> "Gaussian":
        """After each column has taken a random step of this variance."""
        columns = np.flatnonzero(variances > 0)
        return self._relaxed(columns, 1 / variances[columns])

    def substituted(self, old_from_new: Array) -> "Gaussian":
        """Over new variables, of which the old ones are this linear function."""
        information = old_from_new.T @ self.information @ old_from_new
        return Gaussian(information, old_from_new.T @ self.gradient)

    def square_root(self) -> tuple[Array, Array]:
        """Root and target, such that the cost is |target − root·x|² and a constant."""
        scale = np.sqrt(np.maximum(self.information.diagonal(), 1e-6))
        values, vectors = np.linalg.eigh(self.information / scale / scale[:, None])
        known = values > _ROUNDING
        roots, axes = np.sqrt(values[known]), vectors[:, known].T
        return roots[:, None] * axes * scale, axes @ (self.gradient / scale) / roots

    def _relaxed(self, columns: Array, precisions: Array) -> "Gaussian":
        coupling = self.information[columns]
        block = coupling[:, columns]
        block = block + np.diag(precisions + _ROUNDING * (np.abs(block.diagonal()) + 1))
        gain = np.linalg.solve(block, coupling).T
        return Gaussian(
            self.information - gain @ coupling, self.gradient - gain @ self.gradient[columns]
        )


@dataclass(frozen=True, eq=False)
class MarginalPrior:
    """A factor on the parameters and on the state's first poses, as many as it has itself."""

    poses: Array  # where it was linearised
    parameters: Array
    root: Array  # of the information
    target: Array  # the root times the mean

    @classmethod
    def of(
        cls, gaussian: Gaussian, poses: Array, parameters: Array, walk: Array
    ) -> "MarginalPrior":
        """From a Gaussian over the steps of these poses and parameters.

        `walk` has the variances by which the poses turn as a whole about the world's three axes,
        and by which each parameter changes, before the next measurements.
        """
        size, count = len(gaussian.gradient), len(poses)
        steps_from_relative = np.eye(size)
        steps_from_relative[: 6 * count, 3:6] = _turned_as_one(poses)
        variances = np.concatenate([walk[:3], np.zeros(6 * count - 6), walk[3:]])
        relative = gaussian.substituted(steps_from_relative[:, 3:]).diffused(variances)
        return cls(poses, parameters, *relative.square_root())

    def linearise(self, state: State) -> Linearisation:
        count = len(self.poses)
        poses = state.poses[:count]
        then_from_now = self.poses[0] @ invert(poses[0])
        aligned, back = then_from_now @ poses[1:], then_from_now[:3, :3]
        turns = rotation_to_vector(aligned[:, :3, :3] @ self.poses[1:, :3, :3].transpose(0, 2, 1))
        relative = np.concatenate([aligned[:, :3, 3] - self.poses[1:, :3, 3], turns], axis=1)
        change = np.concatenate(
            [rotation_to_vector(back.T), relative.ravel(), state.parameters - self.parameters]
        )

        rows = len(self.root)
        by_others = (self.root[:, 3 : 6 * count - 3].reshape(-1, 3) @ back).reshape(
            rows, 6 * count - 6
        )
        by_shift = -by_others.reshape(rows, count - 1, 6)[:, :, :3].sum(axis=1)
        by_turn = self.root[:, :3] - by_others @ _turned_as_one(poses)[6:]
        jacobian = np.hstack([by_shift, by_turn, by_others, self.root[:, 6 * count - 3 :]])
        columns = np.append(pose_columns(np.arange(count)), state.parameter_columns())
        residuals = self.target - self.root @ change
        return Linearisation(residuals[None], columns[None], jacobian[None], robust=False)


def _turned_as_one(poses: Array) -> Array:
    """The steps (6K, 3) of the poses when all turn together about the first."""
    levers = -skew(poses[:, :3, 3] - poses[0, :3, 3])
    return np.concatenate([levers, np.broadcast_to(np.eye(3), levers.shape)], axis=1).reshape(-1, 3)
