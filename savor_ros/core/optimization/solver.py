"""Gauss–Newton, iteratively reweighted, with a backtracking line search."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.optimization.factor import Factor, Linearisation
from savor_ros.core.optimization.normal_equations import POSE_DAMPING, NormalEquations
from savor_ros.core.optimization.state import State

_SMALL_ROTATION = 0.003  # rad; a step that rotates no pose further is nearly linear
_LINEAR_SLACK = 10.0  # times the tolerance, for such a step
_OVERSHOOT = 0.02  # of the tolerance; a step that raises the cost by less is still taken
_STEP_SHARES = 1.0, 0.5, 0.25, 0.1


@dataclass(frozen=True, eq=False)
class Solution:
    state: State
    factors: dict[str, Linearisation]  # at that state
    equations: NormalEquations  # of the last step
    cost: float
    last_factors: dict[str, Linearisation]  # as those equations were made of them
    last_step: Array  # of the dense columns, which solves those equations


def solve(
    state: State,
    factors: Mapping[str, Factor],
    tolerance: float,
    max_steps: int = 8,
    damping: float = POSE_DAMPING,
) -> Solution:
    """Iterate until a step's predicted decrease of the cost is under `tolerance` (χ²).

    A nearly linear step lands near the minimum, so it has a looser limit. A step that raises the
    cost has overshot along a weakly constrained direction. It is halved until it lowers the cost,
    and the solve ends without it if that does not help.
    """
    linearised = _linearised(factors, state)
    for _ in range(max_steps):
        before, equations = linearised, NormalEquations(state, list(linearised.values()), damping)
        step, point_steps, decrease = equations.solve()
        if not np.isfinite(decrease):
            raise np.linalg.LinAlgError("the step is not finite")
        highest = _cost(before, before) + _OVERSHOOT * tolerance
        for share in _STEP_SHARES:
            moved = state.stepped(share * step, share * point_steps)
            after = _linearised(factors, moved)
            if _cost(after, before) < highest:
                break
        else:
            break
        state, linearised = moved, after
        rotations = step[: 6 * len(state.poses)].reshape(-1, 6)[:, 3:]
        limit = tolerance * (_LINEAR_SLACK if np.abs(rotations).max() < _SMALL_ROTATION else 1.0)
        if decrease < limit and share == 1:
            break
    cost = sum(factor.cost() for factor in linearised.values())
    return Solution(state, linearised, equations, cost, before, step)


def _linearised(factors: Mapping[str, Factor], state: State) -> dict[str, Linearisation]:
    return {name: factor.linearise(state) for name, factor in factors.items()}


def _cost(factors: Mapping[str, Linearisation], before: Mapping[str, Linearisation]) -> float:
    """The cost under the losses by which the step from `before` was weighted."""
    return sum(factor.cost(before[name].loss_scale) for name, factor in factors.items())
