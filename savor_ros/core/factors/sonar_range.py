"""A landmark lies on the surface that the sonar swept.

    q = odom_from_base(stamp + clock) · (origin + position + Exp(rotation) · beam)
    beam = (point − origin), stretched and steered by the speed of sound
    0 = normal · (q − landmark) / (1 + sound speed)

`point` is the sonar's return at the landmark, and `origin` the sonar's place, both in the base
frame as stated. The pose between two keyframes is that of the pose buffer, moved by the changes of
those two in proportion to its nearness to each. The division keeps a slower sound from
shrinking the noise along with the world.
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
from savor_ros.core.tracking.pose_buffer import PoseBuffer, bracket


@dataclass(frozen=True, eq=False)
class SonarRange:
    landmarks: Array
    times: Array  # the sonar's stamps
    points: Array
    origins: Array
    by_sound_speed: Array  # (M, 3) of the points
    normals: Array  # (M, 3) in `odom`
    sigmas: Array
    track: PoseBuffer
    keyframe_times: Array
    keyframe_poses: Array  # as they were when `track` and `normals` held

    def linearise(self, state: State) -> Linearisation:
        parameters, speed = state.parameters, state.parameters[SOUND_SPEED][0]
        normals = self.normals / self.sigmas[:, None] / (1 + speed)
        rotation, left_jacobian = rotation_of(parameters[SONAR_ROTATION])
        times = self.times + parameters[SONAR_CLOCK]
        poses, rates = self.track.with_rates(times)
        beams = (self.points - self.origins + speed * self.by_sound_speed) @ rotation.T
        in_base = self.origins + parameters[SONAR_POSITION] + beams
        returns = transform(poses, in_base)
        in_base_axes = np.einsum("mji,mj->mi", poses[:, :3, :3], normals)

        landmarks = state.points[self.landmarks]
        keyframes, shares = bracket(self.keyframe_times, times)
        changes = (state.poses @ invert(self.keyframe_poses))[keyframes]
        turned = rotate(changes, normals[:, None])
        gaps = transform(changes, returns[:, None]) - landmarks[:, None]
        turned *= shares[:, :, None]
        distances = (turned * gaps).sum(axis=(1, 2))
        levers = landmarks[:, None] - state.poses[keyframes, :3, 3]
        jacobian = np.column_stack(
            [
                np.concatenate([turned, cross(levers, turned)], axis=2).reshape(-1, 12),
                in_base_axes,
                cross(beams, in_base_axes) @ left_jacobian,
                (normals * transform(rates, in_base)).sum(axis=1),
                (in_base_axes @ rotation * self.by_sound_speed).sum(axis=1)
                - distances / (1 + speed),
            ]
        )
        return Linearisation(
            -distances[:, None],
            joined_columns(pose_columns(keyframes).reshape(-1, 12), state.parameter_columns(SONAR)),
            jacobian[:, None],
            self.landmarks,
            -turned.sum(axis=1)[:, None],
        )
