"""A true track, an odometry that drifts from it, and fixes of it."""

import numpy as np

from savor_ros.core.geometry import invert, make_pose, pose_from_vector, rotation_from_rpy
from savor_ros.core.positioning.fixes import FIX, PRESSURE
from savor_ros.core.trajectory import Trajectory

START = 1_700_000_000.0


def true_track(seconds=400, heading=1.0, start=0.0):
    """Along a pipe that bends, at a speed that varies, 20 m down."""
    times = np.arange(start, start + seconds, 0.5)
    yaws = heading + 0.25 * np.sin(times / 31) + 0.1 * np.sin(times / 7.3)
    speeds = 0.7 + 0.15 * np.sin(times / 13)
    steps = 0.5 * speeds[:, None] * np.column_stack([np.cos(yaws), np.sin(yaws), 0 * yaws])
    rotations = rotation_from_rpy(np.column_stack([0 * yaws, 0 * yaws, yaws]))
    return Trajectory(START + times, make_pose(rotations, steps.cumsum(axis=0) - (0, 0, 20)))


def odometry(truth, random, scale=1.01, curvature=1e-4, worse=1.0):
    """From the origin, along x."""
    steps = invert(truth.poses[:-1]) @ truth.poses[1:]
    metres = np.linalg.norm(steps[:, :3, 3], axis=1)[:, None]
    errors = (
        worse * random.normal(0, [4e-3] * 3 + [1e-4, 1e-4, 4e-4], (len(steps), 6)) * metres**0.5
    )
    errors[:, 5:] += curvature * metres
    steps[:, :3, 3] *= scale
    poses = [np.eye(4)]
    for step in steps @ pose_from_vector(errors):
        poses.append(poses[-1] @ step)
    return Trajectory(truth.times, np.array(poses))


def fixes(truth, random, period=2.0, noise=0.5, wild=0.1, lever=(0, 0, 0)):
    times = np.arange(truth.times[0] + 0.3, truth.times[-1], period)
    positions = (truth.at(times) @ make_pose(translation=lever))[:, :3, 3]
    positions += random.normal(0, noise, positions.shape)
    positions += random.normal(0, 12, positions.shape) * (random.random((len(times), 1)) < wild)
    records = np.zeros(len(times), FIX)
    records["time"], records["sigma"], records["lever"] = times, noise, lever
    records["place"], records["depth"] = positions[:, :2], -positions[:, 2]
    return records


def pressures(truth, random, surface=101_325.0, lever=(0.0, 0.0, 0.4)):
    """Once a second, in sea water, and good to a centimetre."""
    records = np.zeros(len(truth.times[1::2]), PRESSURE)
    records["time"], records["lever"] = truth.times[1::2], lever
    depths = -(truth.poses[1::2] @ make_pose(translation=lever))[:, 2, 3]
    records["pressure"] = surface + 1025 * 9.80665 * random.normal(depths, 0.01)
    return records


def rms(track, truth, offset=(0, 0, 0)):
    errors = track.positions + offset - truth.at(track.times)[:, :3, 3]
    return float(np.sqrt((errors**2).sum(axis=1).mean()))


def wander(times, random, sigma, seconds):
    """A Gauss–Markov error of east and north, with this correlation time."""
    errors = random.normal(0, sigma, (len(times), 2))
    for index, kept in enumerate(np.exp(-np.diff(times) / seconds), 1):
        errors[index] = kept * errors[index - 1] + np.sqrt(1 - kept**2) * errors[index]
    return errors
