"""The measure of a pose's covariance, on tracks whose errors are drawn from a known one."""

from dataclasses import replace

import numpy as np
import pytest

from savor_ros.ashore.evaluation.consistency import (
    BOUND_95,
    POSITION_BOUND_95,
    pose_differences,
    pose_errors,
)
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import invert, make_pose, rotation_from_rpy, rotation_from_vector
from savor_ros.core.trajectory import Trajectory

TIMES = np.arange(3000.0)
TRUTH = Trajectory(
    TIMES,
    make_pose(
        rotation_from_rpy(np.sin(TIMES / 50)[:, None] * [0.1, 0.2, 1.5] + (0.05, -0.1, 2.0)),
        TIMES[:, None] * [0.01, 0.004, 0.0] + (40.0, -7.0, -12.0),
    ),
)
TILTED = invert(TRUTH.poses[0])
LEVEL = invert(make_pose(rotation_from_rpy([0, 0, 2.0]), TRUTH.positions[0]))


def modelled(odom_from_world, stated_share=1.0):
    """Errors that are correlated between the axes, and grow from nothing."""
    random = np.random.default_rng(0)
    root = np.repeat([0.1, 0.005], 3)[:, None] * random.normal(size=(6, 6))
    estimates = []
    for time, true in zip(TIMES, odom_from_world @ TRUTH.poses, strict=True):
        grown = root * np.sqrt(time / TIMES[-1])
        error = grown @ random.normal(size=6)
        pose = make_pose(rotation_from_vector(error[3:]) @ true[:3, :3], true[:3, 3] + error[:3])
        covariance, state = stated_share**2 * grown @ grown.T, TrackingState.TRACKING
        estimates.append(Estimate(int(time * 1e9), state, pose, covariance, np.zeros(6), np.eye(6)))
    return estimates


def shares_inside(estimates):
    of_positions, of_poses = pose_errors(estimates, TRUTH)
    return np.mean(of_positions < POSITION_BOUND_95), np.mean(of_poses < BOUND_95)


@pytest.mark.parametrize("odom_from_world", [TILTED, LEVEL])
def test_a_true_covariance_has_95_percent_inside_whether_odom_is_tilted_or_level(odom_from_world):
    assert shares_inside(modelled(odom_from_world)) == pytest.approx((0.95, 0.95), abs=0.012)


def test_sigmas_that_are_too_small_or_too_large_show():
    assert max(shares_inside(modelled(LEVEL, 0.7))) < 0.75
    assert min(shares_inside(modelled(LEVEL, 1.5))) > 0.995


def test_a_pose_stated_as_certain_is_outside_its_bound():
    certain = [replace(e, pose_covariance=np.zeros((6, 6))) for e in modelled(TILTED)]
    assert shares_inside(certain) == (0, 0)


def test_a_wrong_levelling_is_an_error_and_is_not_aligned_away():
    askew = make_pose(rotation_from_vector([0, 0.01, 0])) @ LEVEL @ TRUTH.poses
    pairs = zip(modelled(LEVEL), askew, strict=True)
    last = pose_differences([replace(e, odom_from_base=pose) for e, pose in pairs], TRUTH)[-1]
    assert last[2] == pytest.approx(-0.01 * askew[-1, 0, 3], rel=0.02)
    assert last[3:] == pytest.approx([0, 0.01, 0], abs=1e-3)
