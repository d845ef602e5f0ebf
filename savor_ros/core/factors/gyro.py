"""The preintegrated gyro factor: the rotation from one keyframe to the next.

    Exp(rotation) · ((1 + scale) ∘ turn − span · bias + (clock₀ − clock) · change)
        = Log(base_from_odom(first) · odom_from_base(second))

`turn` is the rotation vector of the rates integrated over `span` seconds, and `change` the change
of angular velocity over that time. `rotation` and `clock` correct the IMU's mount and stamps, and
`scale` and `bias` the gyro's readings.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.factors.parameters import (
    GYRO_BIAS,
    GYRO_SCALE,
    IMU,
    IMU_CLOCK,
    IMU_ROTATION,
    rotation_of,
)
from savor_ros.core.factors.travel import turn
from savor_ros.core.geometry import Array, skew
from savor_ros.core.optimization.factor import Linearisation, joined_columns
from savor_ros.core.optimization.state import State, pose_columns


@dataclass(frozen=True, eq=False)
class Gyro:
    keyframes: Array  # (M, 2)
    camera_from_base: Array  # (M, 2, 3, 3)
    turns: Array  # (M, 3) in the base frame, with the IMU mounted as stated
    spans: Array  # seconds
    changes: Array  # (M, 3) rad/s
    clock: Array | float  # (M, 1) clock₀: the clock correction with which `turns` were read
    sigmas: Array

    def linearise(self, state: State) -> Linearisation:
        parameters = state.parameters
        rotation, left_jacobian = rotation_of(parameters[IMU_ROTATION])
        measured = corrected_turns(self.turns, self.spans[:, None], parameters)
        measured += (self.clock - parameters[IMU_CLOCK]) * self.changes @ rotation.T
        predicted, jac_second = turn(state.poses[self.keyframes, :3, :3] @ self.camera_from_base)
        parts = [  # by the two rotations, the IMU's mount and clock, and the gyro's bias and scale
            -jac_second,
            jac_second,
            skew(measured) @ left_jacobian,
            (self.changes @ rotation.T)[:, :, None],
            rotation * self.spans[:, None, None],
            -rotation * self.turns[:, None],
        ]
        columns = [state.parameter_columns(block) for block in (IMU, GYRO_BIAS, GYRO_SCALE)]
        return Linearisation(
            (measured - predicted) / self.sigmas[:, None],
            joined_columns(pose_columns(self.keyframes)[:, :, 3:].reshape(-1, 6), *columns),
            np.concatenate(parts, axis=2) / self.sigmas[:, None, None],
        )


def corrected_turns(turns: Array, spans: Array | float, parameters: Array) -> Array:
    """The base's rotation vectors (…, 3), once the gyro's bias, scale and mount are taken out."""
    unbiased = (1 + parameters[GYRO_SCALE]) * turns - spans * parameters[GYRO_BIAS]
    return unbiased @ rotation_of(parameters[IMU_ROTATION])[0].T
