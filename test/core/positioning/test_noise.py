"""The noise of the fixes and of the odometry is learnt, on tracks with known errors."""

import numpy as np
import pytest
from support.drifting import fixes, odometry, rms, true_track, wander

from savor_ros.core.geometry import invert, rotation_from_rpy
from savor_ros.core.positioning.bounds import bounds_95
from savor_ros.core.positioning.chain import AS_PUBLISHED, COARSE, Chain
from savor_ros.core.positioning.fixes import FIX
from savor_ros.core.positioning.placement import place
from savor_ros.core.positioning.pose_graph import PoseGraph
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory

pytestmark = pytest.mark.slow

NONE = np.empty(0, FIX)
TRUTH = true_track()


def placed(track, usbl=NONE, navigation=NONE, drift=AS_PUBLISHED):
    graph = PoseGraph(Chain.of(track, np.ones(len(track), bool), drift))
    graph.keep_level(drift is COARSE, Settings())
    return graph, place(graph, usbl, navigation).sources[0]


def errors_and_bounds(graph):
    times, covariances = graph.covariances()
    errors = np.hypot(*(graph.track.at(times) - TRUTH.at(times))[:, :2, 3].T)
    return errors, bounds_95(covariances[:, :3, :3])[:, 0]


@pytest.mark.parametrize("noise, stated", [(0.15, 3.0), (1.5, 0.1)])
@pytest.mark.parametrize("worse", [1, 20])
def test_a_wrongly_stated_sigma_does_as_well_as_the_true_one(noise, stated, worse):
    random = np.random.default_rng(0)
    track, usbl = odometry(TRUTH, random, worse=worse), fixes(TRUTH, random, noise=noise)
    honest = placed(track, usbl)[0]
    usbl["sigma"] = stated
    graph, source = placed(track, usbl)
    assert source.sigma == pytest.approx(noise, rel=0.25)
    of_one_fix = np.sqrt(3) * noise
    assert rms(graph.track, TRUTH) < min(1.1 * rms(honest.track, TRUTH), 0.7 * of_one_fix)
    errors, bounds = errors_and_bounds(graph)
    assert np.mean(errors < bounds) > 0.8 and np.median(bounds) < 1.5 * noise


@pytest.mark.parametrize("worse, least, most", [(0.3, 0.1, 0.4), (30, 2, 8)])
def test_the_drift_of_the_odometry_is_learnt_whether_less_or_more_than_modelled(worse, least, most):
    """The model's random walk is 7.5 times that of `odometry`."""
    random = np.random.default_rng(1)
    track, usbl = odometry(TRUTH, random, worse=worse), fixes(TRUTH, random, noise=0.1)
    graph, _ = placed(track, usbl, drift=COARSE)
    assert least < graph.inflation[0] < most
    errors, bounds = errors_and_bounds(graph)
    assert np.mean(errors < bounds) > 0.8


def test_fixes_that_wander_unstated_do_not_bend_a_good_track_and_widen_its_bounds():
    inside, wanders = [], []
    for seed in range(4):
        random = np.random.default_rng(seed)
        track, usbl = odometry(TRUTH, random), fixes(TRUTH, random, noise=0.1)
        usbl["place"] += wander(usbl["time"], random, sigma=1.0, seconds=60)
        graph, source = placed(track, usbl)
        assert graph.inflation[0] < 3
        wanders.append(source.noise[0].wander)
        inside.append(np.less(*errors_and_bounds(graph)).mean())
    assert np.mean(wanders) == pytest.approx(1.0, rel=0.25) and np.mean(inside) > 0.8


def test_a_smooth_navigation_keeps_the_error_that_it_states_and_no_residual_can_show():
    random = np.random.default_rng(2)
    ins = fixes(TRUTH, random, 1.0, 0.01, wild=0)
    ins["place"], ins["sigma"] = ins["place"] + (3, -2), 3.0
    graph, source = placed(odometry(TRUTH, random), navigation=ins)
    assert source.sigma < 0.3
    assert np.less(*errors_and_bounds(graph)).all()


def test_a_dvl_that_is_mounted_askew_does_not_climb_away_from_its_fixes():
    random = np.random.default_rng(3)
    steps, poses = invert(TRUTH.poses[:-1]) @ TRUTH.poses[1:], [np.eye(4)]
    steps[:, :3, 3] = steps[:, :3, 3] @ rotation_from_rpy((0, 0.06, 0)).T
    for step in steps:
        poses.append(poses[-1] @ step)
    graph, _ = placed(Trajectory(TRUTH.times, np.array(poses)), fixes(TRUTH, random), drift=COARSE)
    assert rms(graph.track, TRUTH) < 0.2 and graph.inflation[1] < 2
    assert np.abs(graph.track.poses[:, 2, 0]).max() < 0.015
