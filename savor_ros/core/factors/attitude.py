"""Gravity-direction factors on roll and pitch: from the IMU, or from a vehicle's mean attitude.

    up = odom_from_base · Exp(rotation) · (measured_up + up_rate · (clock − clock₀) + bias)

`up` is the estimated vertical in `odom`. `rotation` and `clock` correct the IMU's mount and stamps.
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
    """The IMU's vertical, rotated to `odom` by a keyframe's pose, is `up`."""

    keyframes: Array
    camera_from_base: Array  # (M, 3, 3)
    measured_up: Array  # (M, 3) the vertical in the base frame, with the IMU mounted as stated
    rates: Array  # (M, 3) the base's angular velocity
    clock: Array | float  # (M, 1) clock₀: the clock correction with which `measured_up` was read
    sigmas: Array

    def linearise(self, state: State) -> Linearisation:
        parameters = state.parameters
        rotation, left_jacobian = rotation_of(parameters[IMU_ROTATION])
        up_rate = cross(self.rates, self.measured_up)
        measured_up = self.measured_up + up_rate * (parameters[IMU_CLOCK] - self.clock)
        measured_up = (measured_up + np.append(parameters[ATTITUDE_BIAS], 0.0)) @ rotation.T
        odom_from_base = state.poses[self.keyframes, :3, :3] @ self.camera_from_base
        jac_parameters = [
            -odom_from_base @ skew(measured_up) @ left_jacobian,
            rotate(odom_from_base, up_rate @ rotation.T)[:, :, None],
            odom_from_base @ rotation[:, :2],
        ]
        columns = np.append(state.parameter_columns(IMU), state.parameter_columns(ATTITUDE_BIAS))
        return _up_residual(
            state,
            self.keyframes,
            rotate(odom_from_base, measured_up),
            self.sigmas,
            columns,
            jac_parameters,
        )


@dataclass(frozen=True, eq=False)
class SteadyAttitude:
    """A prior for when no IMU gives attitude: the base's z is `up`, but for a constant trim."""

    keyframes: Array
    camera_from_base: Array
    sigmas: Array

    def linearise(self, state: State) -> Linearisation:
        odom_from_base = state.poses[self.keyframes, :3, :3] @ self.camera_from_base
        measured_up = odom_from_base @ np.append(state.parameters[TRIM], 1.0)
        columns, jac_trim = state.parameter_columns(TRIM), odom_from_base[:, :, :2]
        return _up_residual(state, self.keyframes, measured_up, self.sigmas, columns, [jac_trim])


@dataclass(frozen=True, eq=False)
class SteadyTilt:
    """A smoothness prior on roll and pitch: the base's z axis is alike at consecutive keyframes.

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


def _up_residual(
    state: State,
    keyframes: Array,
    measured_up: Array,
    sigmas: Array,
    columns: Array,
    jac_parameters: list[Array],
) -> Linearisation:
    """up − `measured_up`, in `odom`. `jac_parameters` are the latter's Jacobians by `columns`."""
    up, jac_up = up_of(state.parameters)
    parts = [
        -skew(measured_up),
        np.broadcast_to(-jac_up, (len(measured_up), 3, 2)),
        *jac_parameters,
    ]
    return Linearisation(
        (up - measured_up) / sigmas[:, None],
        joined_columns(pose_columns(keyframes)[:, 3:], state.parameter_columns(UP), columns),
        np.concatenate(parts, axis=2) / sigmas[:, None, None],
    )
