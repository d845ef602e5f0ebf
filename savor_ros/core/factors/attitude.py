"""Roll and pitch, as the vertical in the base: from the IMU, or a steady vehicle's mean attitude.

    up = odom_from_base · Exp(rotation) · (measured_up + change · (clock − clock₀) + bias)

The IMU's heading is not used: it drifts more than the camera's, and steel pipes turn a compass.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.factors.parameters import (
    ATTITUDE_BIAS,
    IMU,
    IMU_CLOCK,
    IMU_ROTATION,
    TRIM,
    UP,
    rotation_of,
    up_of,
)
from savor_ros.core.geometry import Array, cross, rotate, skew
from savor_ros.core.optimization.factor import Linearisation, joined_columns
from savor_ros.core.optimization.state import State, pose_columns


@dataclass(frozen=True, eq=False)
class Attitude:
    keyframes: Array
    camera_from_base: Array  # (M, 3, 3)
    measured_up: Array  # (M, 3) the vertical in the base frame, with the IMU mounted as stated
    rates: Array  # (M, 3) the base's rate of turn
    clock: (
        Array | float
    )  # (M, 1) the correction of the IMU's clock with which `measured_up` was read
    sigmas: Array

    def linearise(self, state: State) -> Linearisation:
        parameters = state.parameters
        rotation, left_jacobian = rotation_of(parameters[IMU_ROTATION])
        change = cross(self.rates, self.measured_up)
        measured_up = self.measured_up + change * (parameters[IMU_CLOCK] - self.clock)
        measured_up = (measured_up + np.append(parameters[ATTITUDE_BIAS], 0.0)) @ rotation.T
        axes = state.poses[self.keyframes, :3, :3] @ self.camera_from_base
        by_own = [
            -axes @ skew(measured_up) @ left_jacobian,
            rotate(axes, change @ rotation.T)[:, :, None],
            axes @ rotation[:, :2],
        ]
        own = np.append(state.parameter_columns(IMU), state.parameter_columns(ATTITUDE_BIAS))
        return _against_up(
            state, self.keyframes, rotate(axes, measured_up), self.sigmas, own, by_own
        )


@dataclass(frozen=True, eq=False)
class SteadyAttitude:
    """`measured_up` is the base's own z, and the bias is the vehicle's trim."""

    keyframes: Array
    camera_from_base: Array
    sigmas: Array

    def linearise(self, state: State) -> Linearisation:
        axes = state.poses[self.keyframes, :3, :3] @ self.camera_from_base
        measured_up, own = (
            axes @ np.append(state.parameters[TRIM], 1.0),
            state.parameter_columns(TRIM),
        )
        return _against_up(state, self.keyframes, measured_up, self.sigmas, own, [axes[:, :, :2]])


@dataclass(frozen=True, eq=False)
class SteadyTilt:
    """A steady vehicle's z axis is much the same at two keyframes in a row.

    Over a flat bed, this is most of what tells radial distortion from a steady change of pitch.
    """

    keyframes: Array  # (M, 2)
    z_axes: Array  # (M, 2, 3) of the base, in the camera's frame
    sigmas: Array

    def linearise(self, state: State) -> Linearisation:
        axes = rotate(state.poses[self.keyframes], self.z_axes) / self.sigmas[:, None, None]
        jacobian = np.concatenate([skew(axes[:, 0]), -skew(axes[:, 1])], axis=2)
        columns = pose_columns(self.keyframes)[:, :, 3:].reshape(-1, 6)
        return Linearisation(axes[:, 0] - axes[:, 1], columns, jacobian)


def _against_up(
    state: State,
    keyframes: Array,
    measured_up: Array,
    sigmas: Array,
    own: Array,
    by_own: list[Array],
) -> Linearisation:
    """`measured_up` is in `odom` here, and `by_own` are its derivatives by the columns `own`."""
    up, by_up = up_of(state.parameters)
    parts = [-skew(measured_up), np.broadcast_to(-by_up, (len(measured_up), 3, 2)), *by_own]
    return Linearisation(
        (up - measured_up) / sigmas[:, None],
        joined_columns(pose_columns(keyframes)[:, 3:], state.parameter_columns(UP), own),
        np.concatenate(parts, axis=2) / sigmas[:, None, None],
    )
