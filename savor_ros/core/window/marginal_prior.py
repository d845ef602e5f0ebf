"""The marginalisation prior of the keyframes that have left the window, with its process noise."""

from collections.abc import Iterable

import numpy as np

from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.depth import Depth
from savor_ros.core.factors.priors import FIXED_SIGMA
from savor_ros.core.geometry import Array
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.optimization.marginalisation import Gaussian, MarginalPrior
from savor_ros.core.optimization.state import State, pose_columns
from savor_ros.core.settings.odometry import OdometrySettings

# Random walks. The first is the tilt that the tracker's biases add, in radians over a distance of
# one scene depth. The others are in each parameter's unit per √s.
_TILT_WALK = 2e-4
_WALKS = np.zeros(layout.COUNT)
_WALKS[layout.FOCAL], _WALKS[layout.CENTRE] = 2e-6, 2e-6
_WALKS[layout.RADIAL], _WALKS[layout.TANGENTIAL] = 4e-6, 2e-7
_WALKS[layout.SONAR_POSITION], _WALKS[layout.SONAR_ROTATION] = 1e-5, 2e-6
_WALKS[layout.SOUND_SPEED] = 1e-5
_WALKS[layout.ATTITUDE_BIAS] = 5e-5
_WALKS[layout.FIRST_DEPTH] = 3e-3  # the tide
_GAP_TILT = np.radians(3.0)  # how far a vehicle may tilt in a dropout of a second or more
_GAP_DEPTH_SIGMA = 10.0  # m; after a dropout the first keyframe's depth is estimated anew


def random_walks(settings: OdometrySettings) -> Array:
    """The random walk of each parameter in one second."""
    sigmas = _WALKS.copy()
    sigmas[layout.GYRO_BIAS] = settings.gyro_bias_walk
    sigmas[layout.SONAR_CLOCK] = sigmas[layout.IMU_CLOCK] = settings.clock_walk
    return sigmas


def first_prior(pose: Array) -> MarginalPrior:
    """The prior that fixes the first keyframe's attitude, and so the axes of `odom`."""
    sqrt_information = np.eye(3, 3 + layout.COUNT) / (10 * FIXED_SIGMA)
    return MarginalPrior(pose[None], np.zeros(layout.COUNT), sqrt_information, np.zeros(3))


def marginal_prior(
    state: State, factors: Iterable[Factor], leaving: Array, variances: Array, travel: float
) -> MarginalPrior:
    """The prior that replaces these factors: the poses `leaving` and all points are marginalised.

    From the old first keyframe to the new one, the parameters gain the process noise `variances`,
    and the camera moves by `travel` scene depths.
    """
    gaussian, parameters = Gaussian.of(state, factors), state.parameters.copy()
    kept = np.delete(np.arange(len(state.poses)), leaving)
    if kept[0]:  # the first keyframe leaves: re-anchor `FIRST_DEPTH` at the next one
        depth = Depth(kept[:1], np.zeros((1, 3)), np.zeros(1), np.ones(1)).linearise(state)
        parameters[layout.FIRST_DEPTH] = -depth.residuals[0]
        column, old_from_new = state.parameter_columns(layout.FIRST_DEPTH)[0], np.eye(state.size)
        old_from_new[column] = 2 * old_from_new[column] - depth.dense(state.size)[0, 0]
        gaussian = gaussian.substituted(old_from_new)
    tilt = _TILT_WALK**2 * travel
    walk = np.append([tilt, tilt, 0.0], variances)
    gaussian = gaussian.without(pose_columns(leaving).ravel())
    return MarginalPrior.of(gaussian, state.poses[kept], parameters, walk)


def prior_after_gap(
    prior: MarginalPrior, pose: Array, seconds: float, gyro_walk: float | None, sigmas: Array
) -> MarginalPrior:
    """The prior on one keyframe, propagated over a gap in tracking to a new one at `pose`.

    `gyro_walk` is None if no gyro bridged the gap.
    """
    tilt = _GAP_TILT**2 * min(seconds, 1.0) if gyro_walk is None else gyro_walk**2 * seconds
    walk = np.append([tilt, tilt, 0.0], sigmas**2 * seconds)
    walk[3:][layout.FIRST_DEPTH] += _GAP_DEPTH_SIGMA**2
    state = State(prior.poses, prior.parameters, np.empty((0, 3)), np.empty(0, int))
    return MarginalPrior.of(Gaussian.of(state, [prior]), pose[None], prior.parameters, walk)
