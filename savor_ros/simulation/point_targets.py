"""Huang and Kaess's experiment: three views of fifteen points, with their noise and their sonar."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.fan import from_polar, to_polar
from savor_ros.core.geometry import (
    Array,
    invert,
    make_pose,
    pose_from_vector,
    rotation_from_rpy,
    transform,
)
from savor_ros.papers.structure.problem import Noise, Observations

# Each pose is x, y, z, yaw, pitch, roll.
MOTIONS = {
    "general": [(0, 0, -1, 0, -0.4, 0), (-1, 0, 0, 0, 0, 0.3), (-0.5, 2, 2, -0.4, 0.4, 0)],
    "pitch and z": [(0, 0, -2, 0, -0.4, 0), (0, 0, 0, 0, 0, 0), (0, 0, 3, 0, 0.5, 0)],
    "roll": [(0, 0, 0, 0, 0, 0), (0, 0, 0, 0, 0, 0.4), (0, 0, 0, 0, 0, 0.8)],
    "forward": [(0, 0, 0, 0, 0, 0), (1, 0, 0, 0, 0, 0), (2, 0, 0, 0, 0, 0)],
    "yaw and sway": [(0, 0, 0, 0, 0, 0), (0, 2, 0, -0.3, 0, 0), (0, 4, 0, -0.4, 0, 0)],
}
NOISE = Noise(
    echo=np.array([0.005, np.radians(0.2)]),
    steps=np.repeat([0.01, np.radians(1.0)], 3),
    aperture=np.radians(28.0),
)
_NEAREST, _FARTHEST = 0.375, 9.375
_HALF_VIEW = np.radians(28.8) / 2, NOISE.aperture / 2


@dataclass(frozen=True, eq=False)
class Trial:
    poses: Array
    points: Array
    odometry: Array
    observations: Observations


def motion_poses(name: str) -> Array:
    rows = np.array(MOTIONS[name], dtype=float)
    return make_pose(rotation_from_rpy(rows[:, :2:-1]), rows[:, :3])


def draw_trial(
    poses: Array, rng: np.random.Generator, count: int = 15, noise: Noise = NOISE
) -> Trial:
    points = _points_in_view(poses, rng, count)
    views, ids = np.indices((len(poses), count)).reshape(2, -1)
    echoes = to_polar(transform(invert(poses)[views], points[ids]))[:, :2]
    echoes += rng.normal(size=echoes.shape) * noise.echo
    odometry = [poses[0]]
    for step in invert(poses[:-1]) @ poses[1:]:
        odometry.append(odometry[-1] @ step @ pose_from_vector(rng.normal(size=6) * noise.steps))
    return Trial(poses, points, np.array(odometry), Observations(views, ids, echoes))


def _points_in_view(poses: Array, rng: np.random.Generator, count: int) -> Array:
    """Evenly through the volume that every pose sees."""
    low = _NEAREST**3, -_HALF_VIEW[0], -np.sin(_HALF_VIEW[1])
    high = _FARTHEST**3, _HALF_VIEW[0], np.sin(_HALF_VIEW[1])
    points = np.empty((0, 3))
    while len(points) < count:
        cubes, bearings, sines = rng.uniform(low, high, (20 * count, 3)).T
        drawn = transform(poses[0], from_polar(np.cbrt(cubes), bearings, np.arcsin(sines)))
        polar = to_polar(transform(invert(poses)[:, None], drawn))
        inside = (np.abs(polar[..., 1:]) < _HALF_VIEW).all(axis=-1)
        inside &= (polar[..., 0] > _NEAREST) & (polar[..., 0] < _FARTHEST)
        points = np.concatenate([points, drawn[inside.all(axis=0)]])
    return points[:count]
