"""The sonar factor: the point-to-plane distance from a landmark to the surface of the returns.

    q = odom_from_base(stamp + clock) · (origin + position + Exp(rotation) · beam)
    beam = (point − origin), stretched and steered by the speed of sound
    0 = normal · (q − landmark) / (1 + sound speed)

`point` is the sonar's return at the landmark, and `origin` the sonar's position, both in the base
frame by the configured mount. `position`, `rotation`, `clock` and `sound speed` (relative) are the
estimated corrections. A ping's pose is the pose buffer's, plus the corrections of the keyframes
before and after it, interpolated linearly. Without the division, a lower speed of sound would lower
the cost just by shrinking the world, residuals and all.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.factors.parameters import (
    SONAR,
    SONAR_CLOCK,
    SONAR_POSITION,
    SONAR_ROTATION,
    SOUND_SPEED,
    rotation_of,
)
from savor_ros.core.geometry import Array, cross, invert, rotate, transform
from savor_ros.core.optimization.factor import Linearisation, joined_columns
from savor_ros.core.optimization.state import State, pose_columns
from savor_ros.core.pose_buffer import PoseBuffer, bracket


@dataclass(frozen=True, eq=False)
class SonarRange:
    landmarks: Array
    times: Array  # the sonar's stamps
    points: Array
    origins: Array
    by_sound_speed: Array  # (M, 3) the points' Jacobian by the relative speed of sound
    normals: Array  # (M, 3) in `odom`
    sigmas: Array
    pose_buffer: PoseBuffer
    keyframe_times: Array
    keyframe_poses: Array  # those that `pose_buffer` and `normals` go with

    def linearise(self, state: State) -> Linearisation:
        # Each return in `odom`, by the calibration and the pose buffer.
        parameters, speed_error = state.parameters, state.parameters[SOUND_SPEED][0]
        normals = self.normals / self.sigmas[:, None] / (1 + speed_error)
        rotation, left_jacobian = rotation_of(parameters[SONAR_ROTATION])
        times = self.times + parameters[SONAR_CLOCK]
        poses, rates = self.pose_buffer.with_rates(times)
        beams = (self.points - self.origins + speed_error * self.by_sound_speed) @ rotation.T
        in_base = self.origins + parameters[SONAR_POSITION] + beams
        returns = transform(poses, in_base)
        normals_in_base = np.einsum("mji,mj->mi", poses[:, :3, :3], normals)

        # Its distance to the landmark, as the keyframe on each side has moved it since.
        landmarks = state.points[self.landmarks]
        keyframes, weights = bracket(self.keyframe_times, times)
        corrections = (state.poses @ invert(self.keyframe_poses))[keyframes]
        weighted_normals = rotate(corrections, normals[:, None])
        offsets = transform(corrections, returns[:, None]) - landmarks[:, None]
        weighted_normals *= weights[:, :, None]
        distances = (weighted_normals * offsets).sum(axis=(1, 2))
        levers = landmarks[:, None] - state.poses[keyframes, :3, 3]
        # Columns: the two keyframes, the sonar's position, rotation and clock, the speed of sound.
        jacobian = np.column_stack(
            [
                np.concatenate([weighted_normals, cross(levers, weighted_normals)], axis=2).reshape(
                    -1, 12
                ),
                normals_in_base,
                cross(beams, normals_in_base) @ left_jacobian,
                (normals * transform(rates, in_base)).sum(axis=1),
                (normals_in_base @ rotation * self.by_sound_speed).sum(axis=1)
                - distances / (1 + speed_error),
            ]
        )
        return Linearisation(
            -distances[:, None],
            joined_columns(pose_columns(keyframes).reshape(-1, 12), state.parameter_columns(SONAR)),
            jacobian[:, None],
            self.landmarks,
            -weighted_normals.sum(axis=1)[:, None],
        )
