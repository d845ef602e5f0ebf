"""What the solver asks of a factor, and the robust loss."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.optimization.state import State
from savor_ros.core.tracking.median import upper_median

CAUCHY_SIGMAS = 2.5  # the scale of the loss


@dataclass(frozen=True, eq=False)
class Linearisation:
    """M measurements of d numbers each, in sigmas. Derivatives are of the predictions."""

    residuals: Array  # (M, d) measured less predicted
    columns: Array  # (M, c) the dense columns that each depends on
    by_columns: Array  # (M, d, c)
    points: Array | None = None  # (M,) the point that each depends on
    by_point: Array | None = None  # (M, d, 3)
    robust: bool = True  # under the Cauchy loss, or else under the plain square

    @cached_property
    def errors(self) -> Array:
        """How many sigmas each measurement lies from its prediction."""
        return np.sqrt(np.einsum("md,md->m", self.residuals, self.residuals))

    @property
    def cost(self) -> float:
        squared = self.errors**2
        if self.robust:
            squared = -(CAUCHY_SIGMAS**2) * np.log(cauchy_weights(squared))
        return float(squared.sum())

    def reweighted(self) -> "Linearisation":
        """For one step of plain least squares. Far from a solution the loss is as much wider."""
        if not self.robust or not len(self.residuals):
            return self
        roots = np.sqrt(cauchy_weights(self.errors**2, max(upper_median(self.errors), 1.0)))[
            :, None
        ]
        return replace(
            self,
            residuals=self.residuals * roots,
            by_columns=self.by_columns * roots[:, None],
            by_point=None if self.by_point is None else self.by_point * roots[:, None],
            robust=False,
        )

    def dense(self, size: int) -> Array:
        """The derivatives (M, d, size) by every dense column."""
        count, rows, _ = self.by_columns.shape
        places = size * np.arange(count * rows).reshape(count, rows, 1) + self.columns[:, None]
        summed = np.bincount(places.ravel(), self.by_columns.ravel(), count * rows * size)
        return summed.reshape(count, rows, size)


class Factor(Protocol):
    """All the measurements of one kind."""

    def linearise(self, state: State) -> Linearisation: ...


def cauchy_weights(squared_sigmas: Array, scale: float = 1.0) -> Array:
    return 1 / (1 + squared_sigmas / (CAUCHY_SIGMAS * scale) ** 2)


def joined_columns(*parts: Array) -> Array:
    """Columns (M, c) side by side. The first part has a row a measurement; the rest may share."""
    count = len(parts[0])
    return np.concatenate([np.broadcast_to(p, (count, p.shape[-1])) for p in parts], axis=1)
