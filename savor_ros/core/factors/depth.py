"""Pressure factors: the depth below the surface, relative to the first keyframe's.

    depth = first_depth − (1 + scale) · up · (odom_from_camera · sensor − first camera's position)

`first_depth` is that keyframe's estimated depth, and `up` the estimated vertical in `odom`.
The scale takes up errors of the water's density and of the speed of sound, which look alike.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.factors.parameters import DEPTH_SCALE, FIRST_DEPTH, UP, up_of
from savor_ros.core.geometry import Array, cross, rotate
from savor_ros.core.optimization.factor import Linearisation, joined_columns
from savor_ros.core.optimization.state import State, pose_columns


@dataclass(frozen=True, eq=False)
class Depth:
    """A keyframe's depth, by the equation above."""

    keyframes: Array
    sensors: Array  # (M, 3) the sensor's position in the camera's frame
    depths: Array
    sigmas: Array

    def linearise(self, state: State) -> Linearisation:
        poses, (up, jac_up) = state.poses[self.keyframes], up_of(state.parameters)
        scale = 1 + state.parameters[DEPTH_SCALE]
        levers = rotate(poses, self.sensors)
        offsets = poses[:, :3, 3] + levers - state.poses[0, :3, 3]
        ups = np.broadcast_to(scale * up, levers.shape)
        parts = [-ups, cross(ups, levers), ups, -scale * offsets @ jac_up]
        jacobian = np.column_stack([*parts, np.ones(len(poses)), -offsets @ up])
        columns = [state.parameter_columns(block) for block in (UP, FIRST_DEPTH, DEPTH_SCALE)]
        predicted = state.parameters[FIRST_DEPTH] - scale * (offsets @ up)
        return Linearisation(
            ((self.depths - predicted) / self.sigmas)[:, None],
            joined_columns(pose_columns(self.keyframes), np.arange(3), *columns),
            (jacobian / self.sigmas[:, None])[:, None],
        )


@dataclass(frozen=True, eq=False)
class Climb:
    """From one node to another, in a world whose z is up: climb = (1 + scale) · (z₂ − z₁)."""

    nodes: Array  # (M, 2)
    climbs: Array
    sigmas: Array

    def linearise(self, state: State) -> Linearisation:
        rises = np.diff(state.poses[self.nodes, 2, 3], axis=1)
        scale = np.full_like(rises, 1 + state.parameters[DEPTH_SCALE][0])
        return Linearisation(
            (self.climbs[:, None] - scale * rises) / self.sigmas[:, None],
            joined_columns(pose_columns(self.nodes)[:, :, 2], state.parameter_columns(DEPTH_SCALE)),
            (np.hstack([-scale, scale, rises]) / self.sigmas[:, None])[:, None],
        )
