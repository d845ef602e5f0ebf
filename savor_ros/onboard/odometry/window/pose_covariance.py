"""The covariance of the published pose, in `odom`.

It is the smoother's marginal of its newest state, which takes in all the drift since the origin and
the calibration's effect on it (see `marginal_prior`). Three things are added:

- Corrections that the smoother has found but that `odom` does not take, since it must not jump.
- The part of the scale's error that the ranges' residuals show, summed along the track.
- What no dive shows: the errors of the camera's mount in `base_link` and of its clock.
"""

import numpy as np

from savor_ros.core.estimate import MIN_COVARIANCE
from savor_ros.core.factors import parameters as layout
from savor_ros.core.geometry import UP, Array, carry_error, cross, skew
from savor_ros.core.optimization.solver import Solution
from savor_ros.core.optimization.state import pose_columns
from savor_ros.core.settings.calibration import CalibrationSettings
from savor_ros.onboard.odometry.window.graph import Graph

_TILT_BY_UP = np.array([[0.0, 1.0], [-1.0, 0.0], [0.0, 0.0]])  # the turn that levels `odom`
_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])
_SECOND_ORDER = 0.75  # the mean square of ψ² / 2, over the fourth power of ψ's sigma


class PoseCovariance:
    """Call `update` after each solve, and `at` for each pose that is published."""

    def __init__(self, settings: CalibrationSettings, first_pose: Array) -> None:
        self._mount_sigmas = np.repeat(
            [settings.sonar_position_sigma, np.radians(settings.mount_sigma_deg)], 3
        )
        self._first_axes = first_pose[:3, :3]
        self._is_levelled = not np.array_equal(first_pose, np.eye(4))
        self._first_twist: Array | None = None  # along the axes of `odom`
        self._position = np.zeros(3)  # of the newest state's camera; the next three are there too
        self._marginal, self._unapplied = np.zeros((6, 6)), np.zeros(6)
        self._scale_error = np.zeros(3)  # m, if the scale was one sigma off all along
        self._scale_sigma = 0.0

    def update(
        self, graph: Graph, solution: Solution, excess_information: Array, scale_sigma: float
    ) -> None:
        """Take the graph's newest state, which was reached in a scale of this relative sigma.

        The rig's prior may be tighter than its nominal one by `excess_information`. That is good
        for the estimate, but the covariance does not rest on it.
        """
        state = graph.state()
        self._position, columns = state.poses[-1, :3, 3], state.parameter_columns
        by_parameters = np.zeros((6, layout.COUNT))
        by_parameters[:3, layout.POSITION_ERROR] = np.eye(3)
        by_heading = np.append(cross(UP, self._position - state.poses[0, :3, 3]), UP)
        by_parameters[:, layout.HEADING_ERROR] = by_heading[:, None]
        if self._is_levelled:
            by_parameters[:, layout.UP] = (
                np.vstack([-skew(self._position), np.eye(3)]) @ _TILT_BY_UP
            )
        jacobian, excess = np.zeros((6, state.size)), np.zeros(state.size)
        jacobian[:, columns()], excess[columns()] = by_parameters, excess_information
        jacobian[:, pose_columns(np.array(len(state.poses) - 1))] = np.eye(6)

        spread = solution.equations.loosened(excess).solved(jacobian.T)
        self._marginal = jacobian @ spread
        held_back = spread[columns()].T @ (excess_information * state.parameters)
        self._unapplied = by_parameters @ state.parameters + held_back
        step = self._position - state.poses[-2, :3, 3]
        self._scale_error, self._scale_sigma = self._scale_error + scale_sigma * step, scale_sigma

    def marginal_at(self, odom_from_base: Array) -> Array:
        """The smoother's part alone, carried from the newest state to a pose nearby."""
        lever = self._lever(odom_from_base)
        return lever @ (self._marginal + self._marginal.T) @ lever.T / 2

    def at(self, odom_from_base: Array, camera: Array, twist: Array, clock_sigma: float) -> Array:
        """Of a pose whose camera is at this position. `twist` is along the base's axes."""
        axes = odom_from_base[:3, :3]
        twist = (twist.reshape(2, 3) @ axes.T).ravel()
        if self._first_twist is None and twist.any():
            self._first_twist = twist
        errors = [
            self._lever(odom_from_base) @ self._unapplied,
            np.append(self._scale_error + self._scale_sigma * (camera - self._position), 3 * [0]),
            *(self._by_mount(odom_from_base) * self._mount_sigmas).T,
            clock_sigma * (twist - (0.0 if self._first_twist is None else self._first_twist)),
        ]
        covariance = self.marginal_at(odom_from_base) + np.transpose(errors) @ errors
        covariance += MIN_COVARIANCE
        # A wrong heading moves the pose along an arc, so a large error also shortens the track.
        across = _QUARTER_TURN @ covariance[:2, 5]
        covariance[:2, :2] += _SECOND_ORDER * np.outer(across, across)
        return covariance

    def _lever(self, odom_from_base: Array) -> Array:
        return carry_error(odom_from_base[:3, 3] - self._position)

    def _by_mount(self, odom_from_base: Array) -> Array:
        """The pose's derivative (6, 6) by the camera's mount. The first pose has the same error,
        and passes it on to the axes of `odom`; only to their heading, if an IMU has levelled it."""
        axes, jacobian = odom_from_base[:3, :3], np.zeros((6, 6))
        of_odom = self._first_axes * (UP[:, None] if self._is_levelled else 1.0)
        jacobian[:3, :3] = axes - self._first_axes
        jacobian[:3, 3:] = skew(odom_from_base[:3, 3]) @ of_odom
        jacobian[3:, 3:] = axes - of_odom
        return jacobian
