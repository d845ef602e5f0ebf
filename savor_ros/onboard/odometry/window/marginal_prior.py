"""The marginalisation prior of the states that have left the window, with its process noise.

The window's first keyframe is its gauge, so no solve moves a position that was published long ago.
What a solve learns of that position goes to the parameter `POSITION_ERROR` instead. When the first
keyframe leaves, the error of the step to the next is added to that parameter. It so gathers the
drift of the whole dive, together with its correlation to the calibration.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.depth import Depth
from savor_ros.core.geometry import UP, Array, cross
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.optimization.marginalisation import Gaussian, MarginalPrior
from savor_ros.core.optimization.state import State, pose_columns
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings.odometry import OdometrySettings
from savor_ros.onboard.odometry.motion_model import UNKNOWN_TWIST
from savor_ros.onboard.odometry.window.rig_prior import OVERCONFIDENCE

# Random walks. The first is the tilt that the tracker's biases add, in radians over a distance of
# one scene depth. The others are in each parameter's unit per √s.
_TILT_WALK = 2e-4
_WALKS = np.zeros(layout.COUNT)
_WALKS[layout.FOCAL], _WALKS[layout.CENTRE] = 2e-6, 2e-6
_WALKS[layout.RADIAL], _WALKS[layout.TANGENTIAL] = 4e-6, 2e-7
_WALKS[layout.SONAR_POSITION], _WALKS[layout.SONAR_ROTATION] = 1e-5, 2e-6
_WALKS[layout.SOUND_SPEED] = _WALKS[layout.DVL_SCALE] = 1e-5
_WALKS[layout.ATTITUDE_BIAS] = 5e-5
_WALKS[layout.FIRST_DEPTH] = 3e-3  # the tide
_AXES_SIGMA, _ORIGIN_SIGMA = 1e-6, 1e-4  # rad and m, by which the first pose defines `odom`
_YAW = 5  # the column of the first pose's rotation about z


def random_walks(settings: OdometrySettings) -> Array:
    """The random walk of each parameter in one second."""
    sigmas = _WALKS.copy()
    sigmas[layout.GYRO_BIAS] = settings.gyro_bias_walk
    sigmas[layout.ACCELEROMETER_BIAS] = settings.accelerometer_bias_walk
    sigmas[layout.SONAR_CLOCK] = sigmas[layout.IMU_CLOCK] = settings.clock_walk
    return sigmas


def first_prior(pose: Array, rig: RigEstimate | None = None) -> MarginalPrior:
    """The prior that makes the first state define `odom`. It also holds what an earlier estimator
    of the same dive had measured of the `rig`, beyond the rig's own prior."""
    state = _state(pose[None], np.zeros(layout.COUNT), np.zeros((1, 6)))
    information, gradient = np.zeros((2, state.size))
    information[3:6] = _AXES_SIGMA**-2
    information[state.parameter_columns(layout.POSITION_ERROR)] = _ORIGIN_SIGMA**-2
    information[state.parameter_columns(layout.HEADING_ERROR)] = _AXES_SIGMA**-2
    information[state.twist_columns(np.array(0))] = UNKNOWN_TWIST**-2
    if rig is not None:
        shown = np.flatnonzero((rig.sigmas > 0) & (rig.sigmas < rig.prior_sigmas))
        columns, prior = state.parameter_columns(shown), rig.prior_sigmas[shown] ** -2
        state.parameters[shown] = rig.values[shown]
        # The reported sigmas were widened by `OVERCONFIDENCE`, and this undoes that.
        information[columns] = OVERCONFIDENCE * (rig.sigmas[shown] ** -2 - prior)
        gradient[columns] = prior * rig.values[shown]  # it balances the pull of the rig's prior
    return MarginalPrior.of(
        Gaussian(np.diag(information), gradient), state, np.zeros(state.size - 3)
    )


def marginal_prior(
    state: State, factors: Iterable[Factor], leaving: Array, variances: Array, travel: float
) -> MarginalPrior:
    """The prior that replaces these factors: the states `leaving` and all points are marginalised.

    The parameters gain the process noise `variances`. From the old first keyframe to the new one,
    the camera has moved by `travel` scene depths.
    """
    gaussian, parameters = Gaussian.of(state, factors), state.parameters.copy()
    kept = np.delete(np.arange(len(state.poses)), leaving)
    if kept[0]:
        gaussian = gaussian.substituted(_move_anchor(state, kept[0], parameters))
    gaussian = gaussian.without(np.r_[pose_columns(leaving), state.twist_columns(leaving)].ravel())
    tilt = _TILT_WALK**2 * travel
    walk = np.r_[tilt, tilt, 0.0, variances, np.zeros(6 * len(kept))]
    return MarginalPrior.of(
        gaussian, _state(state.poses[kept], parameters, state.twists[kept]), walk
    )


def restarted_prior(prior: MarginalPrior, speed_sigma: float) -> MarginalPrior:
    """A prior on one state, made ready to start a new window.

    Its heading is fixed as it was published, and the doubt about it goes to `HEADING_ERROR`. A
    later solve would otherwise turn the track while the ground is being mapped. Its speed gains
    this relative sigma, for the scale in which it was measured.
    """
    state = _state(prior.poses, prior.parameters, prior.twists)
    old_from_new, variances = np.eye(state.size), np.zeros(state.size)
    old_from_new[state.parameter_columns(layout.HEADING_ERROR), _YAW] = -1.0
    variances[_YAW] = np.inf
    variances[-6:-3] = speed_sigma**2 * prior.twists[0, :3] @ prior.twists[0, :3]
    gaussian = Gaussian.of(state, [prior]).substituted(old_from_new).with_process_noise(variances)
    gaussian.information[_YAW, _YAW] += _AXES_SIGMA**-2
    return MarginalPrior.of(gaussian, state, np.zeros(state.size - 3))


def unscaled_prior(prior: MarginalPrior, speed_sigma: float) -> MarginalPrior:
    """The prior on the first state alone, since what it says of the others is in a wrong scale."""
    state = _state(prior.poses, prior.parameters, prior.twists)
    later = np.arange(1, len(prior.poses))
    first = marginal_prior(state, [prior], later, np.zeros(layout.COUNT), 0.0)
    return restarted_prior(first, speed_sigma)


def with_origin_moved(prior: MarginalPrior, shift: Array) -> MarginalPrior:
    """The same prior, once this much of `POSITION_ERROR` has been applied to the poses."""
    parameters = prior.parameters.copy()
    parameters[layout.POSITION_ERROR] -= shift
    return replace(prior, parameters=parameters)


def _move_anchor(state: State, first: int, parameters: Array) -> Array:
    """Make `FIRST_DEPTH` and `POSITION_ERROR` those of a new first keyframe. Updates their values
    in `parameters`, and gives the old steps as a linear function of the new ones."""
    old_from_new, keyframes = np.eye(state.size), np.array([first])
    depth = Depth(keyframes, np.zeros((1, 3)), np.zeros(1), np.ones(1)).linearise(state)
    parameters[layout.FIRST_DEPTH] = -depth.residuals[0]
    column = state.parameter_columns(layout.FIRST_DEPTH)[0]
    old_from_new[column] = 2 * old_from_new[column] - depth.dense(state.size)[0, 0]

    by_heading = cross(UP, state.poses[first, :3, 3] - state.poses[0, :3, 3])
    parameters[layout.POSITION_ERROR] += by_heading * parameters[layout.HEADING_ERROR]
    rows = state.parameter_columns(layout.POSITION_ERROR)
    old_from_new[rows, np.arange(3)], old_from_new[rows, 6 * first + np.arange(3)] = 1.0, -1.0
    old_from_new[rows, state.parameter_columns(layout.HEADING_ERROR)] = -by_heading
    return old_from_new


def _state(poses: Array, parameters: Array, twists: Array) -> State:
    return State(poses, parameters, np.empty((0, 3)), np.empty(0, int), twists)
