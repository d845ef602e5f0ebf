"""What the solver asks of a factor, and the robust loss."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array
from savor_ros.core.optimization.state import State

CAUCHY_SIGMAS = 2.5  # the residual at which the Cauchy loss halves a measurement's weight


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The whitened residuals and Jacobians of M measurements of d numbers each.

    The Jacobians are of the predictions, so of minus the residuals. `state` explains the columns.
    """

    residuals: Array  # (M, d) measured less predicted
    columns: Array  # (M, c) the dense columns that each depends on
    jacobian: Array  # (M, d, c) by those columns
    points: Array | None = None  # (M,) the point that each depends on
    point_jacobian: Array | None = None  # (M, d, 3)
    robust: bool = True  # under the Cauchy loss, or else under the plain square

    @cached_property
    def errors(self) -> Array:
        """How many sigmas each measurement lies from its prediction."""
        return np.sqrt(np.einsum("md,md->m", self.residuals, self.residuals))

    @cached_property
    def loss_scale(self) -> float:
        """It follows the median residual, or far from a solution all would be outliers."""
        return max(upper_median(self.errors), 1.0) if len(self.residuals) else 1.0

    def weights(self, loss_scale: float | None = None) -> Array:
        """Of each measurement, in a step of iteratively reweighted least squares."""
        if not self.robust:
            return np.ones(len(self.residuals))
        return cauchy_weights(self.errors**2, loss_scale or self.loss_scale)

    def cost(self, loss_scale: float = 1.0) -> float:
        squared = self.errors**2
        if self.robust:
            width = (CAUCHY_SIGMAS * loss_scale) ** 2
            squared = width * np.log1p(squared / width)
        return float(squared.sum())

    def reweighted(self, loss_scale: float | None = None) -> "Linearisation":
        """With its `weights` applied, for plain least squares."""
        if not self.robust or not len(self.residuals):
            return self
        sqrt_weights = np.sqrt(self.weights(loss_scale))[:, None]
        return replace(
            self,
            residuals=self.residuals * sqrt_weights,
            jacobian=self.jacobian * sqrt_weights[:, None],
            point_jacobian=None
            if self.point_jacobian is None
            else self.point_jacobian * sqrt_weights[:, None],
            robust=False,
        )

    def dense(self, size: int) -> Array:
        """The Jacobian (M, d, size) by all the dense columns."""
        count, rows, _ = self.jacobian.shape
        indices = size * np.arange(count * rows).reshape(count, rows, 1) + self.columns[:, None]
        summed = np.bincount(indices.ravel(), self.jacobian.ravel(), count * rows * size)
        return summed.reshape(count, rows, size)


class Factor(Protocol):
    """All the measurements of one kind."""

    def linearise(self, state: State) -> Linearisation: ...


def cauchy_weights(squared_sigmas: Array, scale: float = 1.0) -> Array:
    return 1 / (1 + squared_sigmas / (CAUCHY_SIGMAS * scale) ** 2)


def joined_columns(*parts: Array) -> Array:
    """Column indices (M, c) side by side. The first part has M rows; the others are broadcast."""
    count = len(parts[0])
    return np.concatenate([np.broadcast_to(p, (count, p.shape[-1])) for p in parts], axis=1)
