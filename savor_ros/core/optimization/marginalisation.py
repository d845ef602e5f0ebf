"""Marginalisation: old measurements become a Gaussian prior on the remaining unknowns.

The prior is written in the first pose's rotation, the other poses relative to the first, the
parameters and the twists. So however the estimates move later, it gains no spurious information on
the global position or rotation. That is the job of first-estimate Jacobians in other estimators.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array, invert, rotation_to_vector, skew
from savor_ros.core.optimization.factor import Factor, Linearisation
from savor_ros.core.optimization.normal_equations import NormalEquations
from savor_ros.core.optimization.state import State

_ROUNDING = 1e-12  # of the information in a column; less than this is none


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A cost of xᵀ·information·x − 2·gradientᵀ·x. The information may be singular."""

    information: Array
    gradient: Array

    @classmethod
    def of(cls, state: State, factors: Iterable[Factor], loss_scale: float = 1.0) -> "Gaussian":
        """Over the steps of the dense columns, with every point marginalised.

        The robust loss does not widen with the residuals, as it does in a solve. The few
        measurements that leave a window together may all be outliers.
        """
        linearised = [factor.linearise(state).reweighted(loss_scale) for factor in factors]
        equations = NormalEquations(state, linearised)
        information = equations.information
        dense = information if isinstance(information, np.ndarray) else information.toarray()
        return cls(dense, equations.gradient)

    def without(self, columns: Array) -> "Gaussian":
        """These columns marginalised, by the Schur complement."""
        kept = np.delete(np.arange(len(self.gradient)), columns)
        reduced = self._schur_complement(columns, np.zeros(len(columns)))
        return Gaussian(reduced.information[np.ix_(kept, kept)], reduced.gradient[kept])

    def with_process_noise(self, variances: Array) -> "Gaussian":
        """With these variances added to the covariance's diagonal, in information form."""
        columns = np.flatnonzero(variances > 0)
        return self._schur_complement(columns, 1 / variances[columns])

    def substituted(self, old_from_new: Array) -> "Gaussian":
        """Over new variables, of which the old ones are this linear function."""
        information = old_from_new.T @ self.information @ old_from_new
        return Gaussian(information, old_from_new.T @ self.gradient)

    def square_root(self) -> tuple[Array, Array]:
        """The square-root information R and vector b, such that the cost is |b − R·x|² + const."""
        scale = np.sqrt(np.maximum(self.information.diagonal(), 1e-6))
        values, vectors = np.linalg.eigh(self.information / scale / scale[:, None])
        known = values > _ROUNDING
        roots, axes = np.sqrt(values[known]), vectors[:, known].T
        return roots[:, None] * axes * scale, axes @ (self.gradient / scale) / roots

    def _schur_complement(self, columns: Array, precisions: Array) -> "Gaussian":
        coupling = self.information[columns]
        block = coupling[:, columns]
        block = block + np.diag(precisions + _ROUNDING * (np.abs(block.diagonal()) + 1))
        gain = np.linalg.solve(block, coupling).T
        return Gaussian(
            self.information - gain @ coupling, self.gradient - gain @ self.gradient[columns]
        )


@dataclass(frozen=True, eq=False)
class MarginalPrior:
    """The marginalisation prior: a factor on the parameters and the first `len(poses)` states."""

    poses: Array  # where it was linearised
    parameters: Array
    twists: Array
    sqrt_information: Array
    target: Array  # `sqrt_information` times the mean

    @classmethod
    def of(cls, gaussian: Gaussian, state: State, process_noise: Array) -> "MarginalPrior":
        """From a Gaussian over the steps of this state's dense columns.

        `process_noise` has the variances of a rotation of all poses together, about the world's
        three axes, and then those of the parameters and the twists.
        """
        poses, count = state.poses, len(state.poses)
        steps_from_relative = np.eye(state.size)
        steps_from_relative[: 6 * count, 3:6] = _rigid_rotation_jacobian(poses)
        variances = np.concatenate([process_noise[:3], np.zeros(6 * count - 6), process_noise[3:]])
        relative = gaussian.substituted(steps_from_relative[:, 3:]).with_process_noise(variances)
        return cls(poses, state.parameters, state.twists, *relative.square_root())

    def linearise(self, state: State) -> Linearisation:
        count = len(self.poses)
        poses = state.poses[:count]
        then_from_now = self.poses[0] @ invert(poses[0])
        aligned, back = then_from_now @ poses[1:], then_from_now[:3, :3]
        rotations = rotation_to_vector(
            aligned[:, :3, :3] @ self.poses[1:, :3, :3].transpose(0, 2, 1)
        )
        relative = np.concatenate([aligned[:, :3, 3] - self.poses[1:, :3, 3], rotations], axis=1)
        change = np.concatenate(
            [
                rotation_to_vector(back.T),
                relative.ravel(),
                state.parameters - self.parameters,
                (state.twists[:count] - self.twists).ravel(),
            ]
        )

        rows = len(self.sqrt_information)
        first, others, rest = np.split(self.sqrt_information, [3, 6 * count - 3], axis=1)
        jac_others = (others.reshape(-1, 3) @ back).reshape(rows, 6 * count - 6)
        jac_translation = -jac_others.reshape(rows, count - 1, 6)[:, :, :3].sum(axis=1)
        jac_rotation = first - jac_others @ _rigid_rotation_jacobian(poses)[6:]
        jacobian = np.hstack([jac_translation, jac_rotation, jac_others, rest])
        twists = state.twist_columns(np.arange(len(self.twists)))
        columns = np.r_[: 6 * count, state.parameter_columns(), twists.ravel()]
        residuals = self.target - self.sqrt_information @ change
        return Linearisation(residuals[None], columns[None], jacobian[None], robust=False)


def _rigid_rotation_jacobian(poses: Array) -> Array:
    """The steps (6K, 3) of the poses per rotation of all together about the first."""
    levers = -skew(poses[:, :3, 3] - poses[0, :3, 3])
    return np.concatenate([levers, np.broadcast_to(np.eye(3), levers.shape)], axis=1).reshape(-1, 3)
