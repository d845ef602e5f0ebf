"""Setting the pose, and fitting a dive to the poses that were set."""

from dataclasses import replace

import numpy as np
import pytest

from savor_ros.core.commands import SetPose, dated, on_axes
from savor_ros.core.geometry import make_pose, rotation_from_rpy, rotation_to_rpy
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.odometry.commands import PoseSetter
from savor_ros.onboard.odometry.motion_model import MotionModel
from savor_ros.store.anchoring import anchored

SECOND, FREE = 10**9, np.inf


def command(time, pose, sigmas=(0, 0, 0, 0)):
    return SetPose(round(time * SECOND), "odom", np.array(pose, float), np.diag(np.square(sigmas)))


def dive(*commands, lost=()):
    """A metre a second along x, rolled, for 100 s. Gives what is published and what is stored."""
    model, setter, published, own, anchors = MotionModel(3.0), PoseSetter(), [], [], []
    model.pose = make_pose(rotation_from_rpy((0.1, 0, 0)), (-1, 0, 0))
    for one in commands:
        setter.add(one)
    for time in range(101):
        variances = [1.0 if time in lost else 1e-4] * 3 + [1e-10] * 3
        step = make_pose(translation=(1, 0, 0))
        estimate, new = setter.follow(model.advance(time * SECOND, step, np.diag(variances)))
        own.append(estimate)
        published.append(setter.shift.of(estimate))
        anchors += new
    poses = np.array([estimate.odom_from_base for estimate in own])
    sigmas = np.sqrt([estimate.pose_covariance.diagonal() for estimate in own])
    corrections, fits = anchored(Trajectory(np.arange(101.0), poses), sigmas, anchors)
    return published, (corrections @ poses)[:, :3, 3], fits


def test_the_pose_jumps_and_its_covariance_grows_from_the_one_that_was_set():
    published, _, _ = dive(command(10, (5, 6, -7, np.pi / 2), (0.3, 0.4, 0.5, 0.01)))
    assert on_axes(published[9].odom_from_base) == pytest.approx([9, 0, 0, 0])
    assert on_axes(published[30].odom_from_base) == pytest.approx([5, 26, -7, np.pi / 2])
    assert rotation_to_rpy(published[30].odom_from_base[:3, :3])[0] == pytest.approx(0.1)
    assert published[10].twist == pytest.approx(published[9].twist)
    variances = [one.pose_covariance.diagonal()[:3] for one in published]
    assert variances[10] == pytest.approx([0.09, 0.16, 0.25])
    swung = (20 * 0.01) ** 2  # by the heading's error
    assert variances[30] - 20e-4 == pytest.approx([0.09 + swung, 0.16, 0.25], abs=1e-5)


def test_a_late_pose_is_set_at_its_own_stamp_and_free_axes_stay():
    model, setter = MotionModel(3.0), PoseSetter()
    for time in range(1, 12):
        if time == 11:
            setter.add(command(6.5, (0, 3, 99, 99), (1, 1, FREE, FREE)))
        step = make_pose(translation=(1, 0, -0.1))
        estimate, _ = setter.follow(
            model.advance(time * SECOND, step, 1e-4 * np.diag([1, 1, 1, 0, 0, 0]))
        )
    assert on_axes(setter.shift.of(estimate).odom_from_base) == pytest.approx([4.5, 3, -1.1, 0])
    assert estimate.pose_covariance[2, 2] == pytest.approx(11e-4)


@pytest.mark.parametrize(("stamp", "meant"), [(0, 100), (95, 95), (5, 100), (500, 100)])
def test_a_command_with_no_stamp_or_on_another_clock_means_now(stamp, meant):
    given = replace(command(0, np.zeros(4)), stamp_ns=stamp * SECOND)
    assert dated(given, 100 * SECOND).stamp_ns == meant * SECOND


def test_the_first_pose_names_the_frame_and_a_later_miss_is_spread_as_drift():
    _, track, fits = dive(command(20, (0, 0, 0, np.pi / 2)), command(80, (0.6, 60, 0, np.pi / 2)))
    expected = [[0, -20, 0], [0, 0, 0], [0.3, 30, 0], [0.6, 60, 0], [0.6, 80, 0]]
    np.testing.assert_allclose(track[[0, 20, 50, 80, 100]], expected, atol=0.005)
    assert [fit.is_new_frame for fit in fits] == [True, False]
    assert fits[1].distance == pytest.approx(0.6)


def test_a_miss_goes_to_where_tracking_was_lost():
    _, track, _ = dive(command(0, np.zeros(4)), command(80, (80, 9, 0, 0)), lost=range(41, 61))
    assert track[[40, 50, 60, 100], 1] == pytest.approx([0, 4.5, 9, 9], abs=0.01)


def test_a_jump_that_no_drift_explains_moves_the_dive_unbent():
    _, track, fits = dive(command(0, np.zeros(4)), command(80, (0, 0, 0, 0)))
    assert fits[1].is_new_frame and track[:, 0] == pytest.approx(np.arange(-80, 21))


def test_noisy_fixes_move_the_published_pose_but_do_not_tear_the_dive():
    noise = np.random.default_rng(1).normal(0, 0.5, 50)
    fixes = [command(2 * n, (2 * n, y, 0, 0), (0.5, 0.5, FREE, FREE)) for n, y in enumerate(noise)]
    published, track, _ = dive(*fixes)
    assert [one.odom_from_base[1, 3] for one in published[:100:2]] == pytest.approx(noise)
    assert np.ptp(track[:, 1]) < 0.15 and abs(track[:, 1].mean() - noise.mean()) < 0.03
