"""Gauss–Newton, iteratively reweighted."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from savor_ros.core.optimization.factor import Factor, Linearisation
from savor_ros.core.optimization.normal_equations import POSE_DAMPING, NormalEquations
from savor_ros.core.optimization.state import State

_LINEAR_TURN, _LINEAR_GAIN = 0.003, 10.0  # rad, and times the tolerance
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
    """Step until one gains less than `tolerance`, in squared sigmas.

    A step that hardly turns a pose was all but linear, and may gain more and still be the last. One
    that raised the cost never is: a long step in a direction that little holds may overshoot.
    """
    linearised = {name: factor.linearise(state) for name, factor in factors.items()}
    cost = _cost(linearised)
    for _ in range(max_steps):
        equations = NormalEquations(state, list(linearised.values()), damping)
        step, shifts, gain = equations.solve()
        if not np.isfinite(gain):
            raise np.linalg.LinAlgError("the step is not finite")
        state = state.stepped(step, shifts)
        linearised = {name: factor.linearise(state) for name, factor in factors.items()}
        before, cost = cost, _cost(linearised)
        turns = step[: 6 * len(state.poses)].reshape(-1, 6)[:, 3:]
        enough = tolerance * (_LINEAR_GAIN if np.abs(turns).max() < _LINEAR_TURN else 1.0)
        if gain < enough and cost < before + _OVERSHOOT * tolerance:
            break
    return Solution(state, linearised, equations, cost)


def _cost(factors: Mapping[str, Linearisation]) -> float:
    return sum(factor.cost for factor in factors.values())
