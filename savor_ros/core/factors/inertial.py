"""The preintegrated accelerometer factor: the change of velocity and position between two states.

    Exp(rotation) · Δv = R₁ᵀ · (R₂ · v₂ + g · up · T) − v₁
    Exp(rotation) · Δp = R₁ᵀ · (p₂ − p₁ + g · up · T² / 2) − v₁ · T

R and p are the base's attitude and position, v its velocity along its own axes, and T the time
between the states. Δv and Δp are `Preintegration.motion`, corrected to first order for the biases
and for the IMU's clock. The gyro's part of the preintegration is the `Gyro` factor, since many IMUs
have a gyro that can be used and an accelerometer that cannot.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.factors.parameters import (
    ACCELEROMETER_BIAS,
    GYRO_BIAS,
    IMU_CLOCK,
    IMU_ROTATION,
    UP,
    rotation_of,
    up_of,
)
from savor_ros.core.factors.travel import travel
from savor_ros.core.geometry import Array, rotate, skew
from savor_ros.core.imu import GRAVITY
from savor_ros.core.optimization.factor import Linearisation, joined_columns
from savor_ros.core.optimization.state import State, pose_columns

CORRECTIONS = np.r_[GYRO_BIAS, ACCELEROMETER_BIAS, IMU_CLOCK]  # the parameters that move Δv and Δp


@dataclass(frozen=True, eq=False)
class Inertial:
    keyframes: Array  # (M, 2)
    camera_from_base: Array  # (M, 2, 4, 4)
    spans: Array  # seconds
    motions: Array  # (M, 6) Δv and Δp, with all of `CORRECTIONS` at zero
    by_corrections: Array  # (M, 6, 7)
    roots: Array  # (M, 2, 2) whitens Δv and Δp along any one axis

    def linearise(self, state: State) -> Linearisation:
        parameters, spans, count = state.parameters, self.spans[:, None], len(self.spans)
        rotation, left_jacobian = rotation_of(parameters[IMU_ROTATION])
        measured = self.motions + self.by_corrections @ parameters[CORRECTIONS]
        measured = measured.reshape(count, 2, 3) @ rotation.T

        axes, shifts, by_poses = travel(state, self.keyframes, self.camera_from_base)
        back, (up, jac_up) = axes[:, 0].swapaxes(1, 2), up_of(parameters)
        first, second = state.twists[self.keyframes, :3].swapaxes(0, 1)
        falls = GRAVITY * np.stack([spans, spans**2 / 2], axis=1)
        velocities = rotate(axes[:, 1], second)
        in_odom = np.stack([velocities, shifts], axis=1) + falls * up
        predicted = in_odom @ axes[:, 0] - np.stack([first, first * spans], axis=1)

        # Columns: the poses 0–11, velocities 12–17, vertical 18–19, mount 20–22 and corrections.
        jacobian = np.zeros((count, 2, 3, 30))
        jacobian[:, 0, :, 9:12] = -back @ skew(velocities)
        jacobian[:, 1, :, :12] = back @ by_poses
        jacobian[:, :, :, 3:6] += back[:, None] @ skew(in_odom)
        jacobian[:, 0, :, 12:15] = -np.eye(3)
        jacobian[:, 1, :, 12:15] = -np.eye(3) * spans[:, None]
        jacobian[:, 0, :, 15:18] = back @ axes[:, 1]
        jacobian[:, :, :, 18:20] = falls[..., None] * (back @ jac_up)[:, None]
        jacobian[:, :, :, 20:23] = skew(measured) @ left_jacobian
        jacobian[:, :, :, 23:] = -rotation @ self.by_corrections.reshape(count, 2, 3, -1)
        return Linearisation(
            (self.roots @ (measured - predicted)).reshape(count, 6),
            joined_columns(
                pose_columns(self.keyframes).reshape(count, 12),
                state.twist_columns(self.keyframes)[:, :, :3].reshape(count, 6),
                state.parameter_columns(np.r_[UP, IMU_ROTATION, CORRECTIONS]),
            ),
            (self.roots @ jacobian.reshape(count, 2, -1)).reshape(count, 6, -1),
            robust=False,
        )
