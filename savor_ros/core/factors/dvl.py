"""The DVL factor: the travel of the DVL from one state to the next.

    (1 + scale) · Exp(rotation) · shift = R₁ᵀ · (q₂ − q₁)

`shift` is the integral of the DVL's velocities, along the axes that the base had at the first
state. R₁ is the base's attitude there, and q the DVL's position. `rotation` and `scale` correct the
DVL's mount and its speed of sound.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.factors.parameters import DVL, DVL_ROTATION, DVL_SCALE, rotation_of
from savor_ros.core.factors.travel import travel
from savor_ros.core.geometry import Array, rotate, skew
from savor_ros.core.optimization.factor import Linearisation, joined_columns
from savor_ros.core.optimization.state import State, pose_columns


@dataclass(frozen=True, eq=False)
class DvlTravel:
    keyframes: Array  # (M, 2)
    camera_from_dvl: Array  # (M, 2, 4, 4) of a frame at the DVL that has the base's axes
    shifts: Array  # (M, 3)
    sigmas: Array

    def linearise(self, state: State) -> Linearisation:
        rotation, left_jacobian = rotation_of(state.parameters[DVL_ROTATION])
        turned = self.shifts @ rotation.T
        measured = (1 + state.parameters[DVL_SCALE]) * turned
        axes, shifts, by_poses = travel(state, self.keyframes, self.camera_from_dvl)
        back = axes[:, 0].swapaxes(1, 2)
        by_poses[:, :, 3:6] += skew(shifts)
        parts = [back @ by_poses, skew(measured) @ left_jacobian, -turned[:, :, None]]
        columns = pose_columns(self.keyframes).reshape(-1, 12)
        return Linearisation(
            (measured - rotate(back, shifts)) / self.sigmas[:, None],
            joined_columns(columns, state.parameter_columns(DVL)),
            np.concatenate(parts, axis=2) / self.sigmas[:, None, None],
        )
