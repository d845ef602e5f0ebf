"""Gauss–Newton, iteratively reweighted."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from savor_ros.core.optimization.factor import Factor, Linearisation
from savor_ros.core.optimization.normal_equations import POSE_DAMPING, NormalEquations
from savor_ros.core.optimization.state import State

_SMALL_ROTATION = 0.003  # rad; a step that rotates no pose further is nearly linear
_LINEAR_SLACK = 10.0  # times the tolerance, for such a step
_OVERSHOOT = 0.02  # of the tolerance: what reweighting alone may add to the cost


@dataclass(frozen=True, eq=False)
class Solution:
    state: State
    factors: dict[str, Linearisation]  # at that state
    equations: NormalEquations  # of the last step
    cost: float


def solve(
    state: State,
    factors: Mapping[str, Factor],
    tolerance: float,
    max_steps: int = 8,
    damping: float = POSE_DAMPING,
) -> Solution:
    """Iterate until a step's predicted decrease of the cost is under `tolerance` (χ²).

    A nearly linear step lands near the minimum, so it has a looser limit. A step that raised the
    cost does not count as converged: it may have overshot along a weakly constrained direction.
    """
    linearised = {name: factor.linearise(state) for name, factor in factors.items()}
    cost = _cost(linearised)
    for _ in range(max_steps):
        equations = NormalEquations(state, list(linearised.values()), damping)
        step, point_steps, decrease = equations.solve()
        if not np.isfinite(decrease):
            raise np.linalg.LinAlgError("the step is not finite")
        state = state.stepped(step, point_steps)
        linearised = {name: factor.linearise(state) for name, factor in factors.items()}
        before, cost = cost, _cost(linearised)
        rotations = step[: 6 * len(state.poses)].reshape(-1, 6)[:, 3:]
        limit = tolerance * (_LINEAR_SLACK if np.abs(rotations).max() < _SMALL_ROTATION else 1.0)
        if decrease < limit and cost < before + _OVERSHOOT * tolerance:
            break
    return Solution(state, linearised, equations, cost)


def _cost(factors: Mapping[str, Linearisation]) -> float:
    return sum(factor.cost for factor in factors.values())
