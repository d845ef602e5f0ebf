"""Gauss–Newton, iteratively reweighted."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from savor_ros.core.optimization.factor import Factor, Linearisation
from savor_ros.core.optimization.normal_equations import NormalEquations
from savor_ros.core.optimization.state import State


@dataclass(frozen=True, eq=False)
class Solution:
    state: State
    factors: dict[str, Linearisation]  # at that state
    equations: NormalEquations  # of the last step

    @property
    def cost(self) -> float:
        return sum(factor.cost for factor in self.factors.values())


def solve(
    state: State, factors: Mapping[str, Factor], tolerance: float, max_steps: int = 8
) -> Solution:
    """Step until the cost is expected to fall by less than `tolerance`, in squared sigmas."""
    linearised = {name: factor.linearise(state) for name, factor in factors.items()}
    for _ in range(max_steps):
        equations = NormalEquations(state, list(linearised.values()))
        step, shifts, gain = equations.solve()
        if not np.isfinite(gain):
            raise np.linalg.LinAlgError("the step is not finite")
        state = state.stepped(step, shifts)
        linearised = {name: factor.linearise(state) for name, factor in factors.items()}
        if gain < tolerance:
            break
    return Solution(state, linearised, equations)
