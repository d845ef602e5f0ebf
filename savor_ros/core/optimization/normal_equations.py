"""The normal equations, with the points eliminated by the Schur complement."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from savor_ros.core.geometry import Array
from savor_ros.core.optimization.factor import Linearisation
from savor_ros.core.optimization.state import State

_MOST_DENSE_POSES = 27  # a window has fewer; a dive is solved with sparse matrices
_LEAST_DAMPING = 1e-7  # of the usual
POSE_DAMPING, _POINT_DAMPING = 1e-3, 1e-6  # added to the diagonal, for unconstrained directions


class NormalEquations:
    """The reduced camera system `information` · step = `gradient`, over poses and parameters."""

    def __init__(
        self, state: State, factors: Sequence[Linearisation], damping: float = POSE_DAMPING
    ) -> None:
        factors = [factor.reweighted() for factor in factors if len(factor.residuals)]
        self._damping = damping * (np.arange(state.size) < 6 * len(state.poses))
        self._is_dense, count = len(state.poses) <= _MOST_DENSE_POSES, len(state.points)
        jacobian, residuals = self._stacked([f for f in factors if f.points is None], state.size)
        self.information: Any = jacobian.T @ jacobian
        self.gradient: Array = jacobian.T @ residuals

        # The many factors on points reach only the leading columns, so the rest are left out.
        factors = [factor for factor in factors if factor.points is not None]
        last = max((int(factor.columns.max()) for factor in factors), default=0)
        self._leading = slice(last + 1 if self._is_dense else state.size)
        jacobian, residuals = self._stacked(factors, self._leading.stop)

        # The Schur complement. Each point is whitened by its own 3×3 block of the Hessian.
        rows, point_jacobian = _point_rows(factors)
        products = (point_jacobian[:, :, None] * point_jacobian[:, None]).reshape(-1, 9)
        blocks = np.stack([np.bincount(rows, column, count) for column in products.T], axis=1)
        hessians = blocks.reshape(-1, 3, 3) + _POINT_DAMPING * np.eye(3)
        self._inverse_factors = _inverse_cholesky(hessians)
        whitened = np.einsum("mij,mj->mi", self._inverse_factors[rows], point_jacobian)
        starts = 3 * np.arange(len(residuals) + 1)
        columns = (3 * rows[:, None] + np.arange(3)).ravel()
        gather = sparse.csc_matrix((whitened.ravel(), columns, starts), (3 * count, len(residuals)))
        self._coupling, self._point_gradient = gather @ jacobian, gather @ residuals

        reduced = jacobian.T @ jacobian - self._coupling.T @ self._coupling
        if self._is_dense:
            self.information[self._leading, self._leading] += reduced
        else:
            self.information = self.information + reduced
        self.gradient[self._leading] += jacobian.T @ residuals
        self.gradient[self._leading] -= self._coupling.T @ self._point_gradient

    @property
    def point_covariances(self) -> Array:
        """(N, 3, 3), conditional on the poses and parameters."""
        return self._inverse_factors.transpose(0, 2, 1) @ self._inverse_factors

    def solve(self) -> tuple[Array, Array, float]:
        """The step of the dense columns, that of the points, and the fall in cost expected."""
        step = self.solved(self.gradient)
        remaining = (self._point_gradient - self._coupling @ step[self._leading]).reshape(-1, 3)
        point_steps = np.einsum("nji,nj->ni", self._inverse_factors, remaining)
        return (
            step,
            point_steps,
            float(step @ self.gradient + self._point_gradient @ self._point_gradient),
        )

    def covariance(self, columns: Array) -> Array:
        """The marginal covariance of these dense columns."""
        units = np.zeros((len(self.gradient), len(columns)))
        units[columns, np.arange(len(columns))] = 1.0
        return self.solved(units)[columns]

    @property
    def log_determinant(self) -> float:
        """Of the information."""
        if self._is_dense:
            scaled = np.linalg.slogdet(self._scaled)[1]
        else:
            scaled = np.log(np.abs(self._factored.U.diagonal())).sum()
        return float(scaled - 2 * np.log(self._preconditioner).sum())

    def loosened(self, information: Array) -> "NormalEquations":
        """The same equations with this much taken off the information's diagonal, and with next to
        no damping, which would cap the sigma of a pose."""
        other = copy(self)
        other._damping = _LEAST_DAMPING * self._damping - information
        for name in ("_preconditioner", "_scaled", "_factored"):
            vars(other).pop(name, None)
        return other

    def _stacked(self, factors: Sequence[Linearisation], width: int) -> tuple[Any, Array]:
        """The Jacobian by the first `width` dense columns, and the residuals."""
        jacobian = _stacked_jacobian(factors, width) if factors else sparse.csr_matrix((0, width))
        residuals = np.concatenate([[], *(factor.residuals.ravel() for factor in factors)])
        return jacobian.toarray() if self._is_dense else jacobian, residuals

    def solved(self, right: Array) -> Array:
        """The inverse of the information, times these columns."""
        scaled = (right.T * self._preconditioner).T
        if self._is_dense:
            return (np.linalg.solve(self._scaled, scaled).T * self._preconditioner).T
        return (self._factored.solve(scaled).T * self._preconditioner).T

    @cached_property
    def _preconditioner(self) -> Array:
        """Jacobi scaling to a unit diagonal, since the columns' units differ by far."""
        return np.maximum(self.information.diagonal() + self._damping, 1e-12) ** -0.5

    @cached_property
    def _scaled(self) -> Any:
        scale = self._preconditioner
        if self._is_dense:
            return (self.information + np.diag(self._damping)) * scale * scale[:, None]
        scaling = sparse.diags(scale)
        return (scaling @ (self.information + sparse.diags(self._damping)) @ scaling).tocsc()

    @cached_property
    def _factored(self) -> Any:
        """Sparse LU in minimum-degree order, which limits the fill-in of loop closures."""
        try:
            return splu(self._scaled, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error


def _stacked_jacobian(factors: Sequence[Linearisation], size: int) -> sparse.csr_matrix:
    shapes = [factor.jacobian.shape for factor in factors]
    values = np.concatenate([factor.jacobian.ravel() for factor in factors])
    columns = np.concatenate(
        [np.repeat(factor.columns, factor.residuals.shape[1], axis=0).ravel() for factor in factors]
    )
    widths = np.repeat([c for _, _, c in shapes], [m * d for m, d, _ in shapes])
    return sparse.csr_matrix((values, columns, np.append(0, widths.cumsum())), (len(widths), size))


def _point_rows(factors: Sequence[Linearisation]) -> tuple[Array, Array]:
    """For each scalar residual that depends on a point: which point, and the derivative."""
    rows, point_jacobian = [np.empty(0, int)], [np.empty((0, 3))]
    for factor in factors:
        if factor.points is not None and factor.point_jacobian is not None:
            rows.append(np.repeat(factor.points, factor.residuals.shape[1]))
            point_jacobian.append(factor.point_jacobian.reshape(-1, 3))
    return np.concatenate(rows), np.concatenate(point_jacobian)


def _inverse_cholesky(matrices: Array) -> Array:
    """L⁻¹ of each 3×3 matrix L·Lᵀ, written out: LAPACK's overhead is most of such a small job."""
    (xx, _, _), (yx, yy, _), (zx, zy, zz) = matrices.transpose(1, 2, 0)
    floor = 1e-14 * (xx + yy + zz)  # what rounding leaves of a direction that nothing fixes
    a = xx**-0.5
    b, d = yx * a, zx * a
    c = np.maximum(yy - b * b, floor) ** -0.5
    e = (zy - b * d) * c
    f = np.maximum(zz - d * d - e * e, floor) ** -0.5
    zero = np.zeros_like(a)
    rows = [[a, zero, zero], [-a * b * c, c, zero], [a * f * (b * c * e - d), -c * e * f, f]]
    return np.ascontiguousarray(np.array(rows).transpose(2, 0, 1))
