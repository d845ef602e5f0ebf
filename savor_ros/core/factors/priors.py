"""Priors, and the constraints that fix the gauge."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array, rotation_to_vector
from savor_ros.core.optimization.factor import Linearisation
from savor_ros.core.optimization.state import State, pose_columns

RANGE_GUESS_SIGMA = 0.3  # how far a landmark may be from its guessed range, as a fraction
# A landmark's damping, as a relative sigma, at these baselines over its range.
_BASELINES, _RANGE_DAMPINGS = (0.02, 0.05), (RANGE_GUESS_SIGMA, 1.0)
FIXED_SIGMA = 1e-7  # the sigma that fixes a variable
_FIXED_SCALE_SIGMA = 1e-5  # relative; fixes the scale while no range does
_ROTATION_DAMPING = 3.0  # rad; for a window that its prior no longer ties to `odom`


@dataclass(frozen=True, eq=False)
class ParameterPrior:
    """An independent Gaussian prior on each parameter. A sigma of zero fixes it at its mean."""

    means: Array
    sigmas: Array

    def linearise(self, state: State) -> Linearisation:
        weights = 1 / np.maximum(self.sigmas, FIXED_SIGMA)[:, None]
        residuals = (self.means - state.parameters)[:, None] * weights
        columns = state.parameter_columns()[:, None]
        return Linearisation(residuals, columns, weights[:, None], robust=False)


@dataclass(frozen=True, eq=False)
class ParameterEvidence:
    """A marginalisation prior on the leading parameters, in square-root information form.

    root · (parameters − origin) = target
    """

    origin: Array
    root: Array
    target: Array

    def linearise(self, state: State) -> Linearisation:
        leading = slice(len(self.origin))
        residuals = self.target - self.root @ (state.parameters[leading] - self.origin)
        columns = state.parameter_columns(leading)
        return Linearisation(residuals[None], columns[None], self.root[None], robust=False)


@dataclass(frozen=True, eq=False)
class PosePrior:
    """A prior on the first pose, with sigmas along and about the world's axes."""

    pose: Array
    sigmas: Array

    def linearise(self, state: State) -> Linearisation:
        first = state.poses[0]
        rotation = rotation_to_vector(self.pose[:3, :3] @ first[:3, :3].T)
        residuals = np.append(self.pose[:3, 3] - first[:3, 3], rotation) / self.sigmas
        jacobian = np.diag(1 / self.sigmas)[None]
        return Linearisation(residuals[None], np.arange(6)[None], jacobian, robust=False)


class RangeDamping:
    """Damping of each landmark's range from its host keyframe, which parallax may not yet fix.

    The residual is always zero: it shortens steps, and does not pull toward the first guess. Until
    the camera has moved, the guess is all that tells a shift from a turn. After that the damping is
    weakened, since that of many landmarks together resists any change of the scale.
    """

    def linearise(self, state: State) -> Linearisation:
        offsets = state.points - state.poses[state.hosts, :3, 3]
        squared = (offsets * offsets).sum(axis=1, keepdims=True) + 1e-18
        baselines = np.linalg.norm(state.poses[:, :3, 3] - state.poses[-1, :3, 3], axis=1)
        sigmas = np.interp(baselines[state.hosts, None] / squared**0.5, _BASELINES, _RANGE_DAMPINGS)
        along = (offsets / squared / sigmas)[:, None]
        columns, points = pose_columns(state.hosts)[:, :3], np.arange(len(offsets))
        return Linearisation(np.zeros_like(squared), columns, -along, points, along, robust=False)


@dataclass(frozen=True)
class Gauge:
    """Fixes the gauge: the first keyframe's position, and the monocular scale, as the spread of the
    first `scaled` keyframes about it. The residuals are always zero, so it only constrains steps.
    """

    scaled: int  # zero if a sensor measures the scale

    def linearise(self, state: State) -> Linearisation:
        count = max(self.scaled, 1)
        jacobian = np.zeros((7, count, 6))
        jacobian[:6, 0] = np.diag(np.repeat([1 / FIXED_SIGMA, 1 / _ROTATION_DAMPING], 3))
        offsets = state.poses[:count, :3, 3] - state.poses[0, :3, 3]
        jacobian[6, :, :3] = offsets / ((offsets**2).sum() + 1e-4) / _FIXED_SCALE_SIGMA
        jacobian[6, 0] = -jacobian[6].sum(axis=0)
        columns = pose_columns(np.arange(count)).reshape(1, -1)
        return Linearisation(np.zeros((1, 7)), columns, jacobian.reshape(1, 7, -1), robust=False)
