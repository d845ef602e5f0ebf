"""The pose graph under fixes, the vehicle's navigation and loops, on tracks with known errors."""

import numpy as np
import pytest
from support.drifting import START, fixes, odometry, rms, true_track

from savor_ros.core.factors.priors import PosePrior
from savor_ros.core.geometry import invert, make_pose, rotation_from_rpy
from savor_ros.core.positioning.blunders import clock_offset, is_swapped
from savor_ros.core.positioning.bounds import bounds_95
from savor_ros.core.positioning.chain import Chain
from savor_ros.core.positioning.fixes import FIX
from savor_ros.core.positioning.placement import place
from savor_ros.core.positioning.pose_graph import LOOP, PoseGraph
from savor_ros.core.positioning.source import NAVIGATION, USBL
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory

NONE = np.empty(0, FIX)
TRUTH = true_track()


def chain_of(track, is_measured=None):
    return Chain.of(track, np.ones(len(track), bool) if is_measured is None else is_measured)


def placed(track, usbl=NONE, navigation=NONE, is_measured=None):
    graph = PoseGraph(chain_of(track, is_measured))
    graph.keep_level(False, Settings())
    return graph, place(graph, usbl, navigation)


def codes(placement):
    return sorted({fault.code for fault in placement.faults})


def largest_step(graph, track):
    """By how much the motion from one pose to the next has changed."""
    new, old = (invert(one.poses[:-1]) @ one.poses[1:] for one in (graph.track, track))
    return np.abs(new - old)[:, :3, 3].max()


@pytest.mark.slow
def test_wild_fixes_at_any_heading_place_a_drifting_track_within_honest_bounds():
    inside = []
    for seed in range(8):
        random = np.random.default_rng(seed)
        truth = true_track(heading=random.uniform(-np.pi, np.pi))
        graph, placement = placed(odometry(truth, random), fixes(truth, random, wild=0.2))
        assert rms(graph.track, truth) < 0.25
        assert not placement.faults
        times, covariances = graph.covariances()
        errors = (graph.track.at(times) - truth.at(times))[:, :3, 3]
        sizes = np.column_stack([np.hypot(*errors.T[:2]), abs(errors[:, 2])])
        inside.append(np.mean(sizes < bounds_95(covariances[:, :3, :3])))
    assert 0.9 < np.mean(inside) < 0.995


def test_a_transponder_off_the_base_is_allowed_for_and_no_depth_leaves_the_heights():
    random = np.random.default_rng(1)
    usbl = fixes(TRUTH, random, noise=0.1, lever=(-1.5, 0.5, 0.8))
    usbl["depth"] = np.nan
    graph, placement = placed(odometry(TRUTH, random), usbl)
    assert not placement.has_depth
    assert np.abs(graph.track.positions - TRUTH.positions)[:, :2].max() < 0.15
    assert abs(graph.track.positions[0, 2]) < 1e-3


@pytest.mark.slow
def test_the_track_is_joined_across_a_blind_turn_and_is_not_bent_beside_it():
    random = np.random.default_rng(2)
    track, is_measured = odometry(TRUTH, random), np.ones(len(TRUTH), bool)
    slip = track.poses[400] @ make_pose(rotation_from_rpy((0, 0, 0.9)), (6, -4, 0.5))
    track.poses[440:] = slip @ invert(track.poses[400]) @ track.poses[440:]
    is_measured[401:441] = False
    graph, _ = placed(track, fixes(TRUTH, random), is_measured=is_measured)
    assert rms(Trajectory(TRUTH.times[is_measured], graph.track.poses[is_measured]), TRUTH) < 0.3


@pytest.mark.slow
def test_a_minute_of_multipath_is_rejected_and_named():
    random = np.random.default_rng(3)
    usbl = fixes(TRUTH, random)
    usbl["place"][90:120] += (4, -5)
    graph, placement = placed(odometry(TRUTH, random), usbl)
    assert rms(graph.track, TRUTH) < 0.25
    assert codes(placement) == ["fixes_disagree"]


@pytest.mark.slow
def test_an_odometry_far_worse_than_its_model_widens_the_bounds():
    random, worse = np.random.default_rng(4), 40
    graph, _ = placed(odometry(TRUTH, random, worse=worse), fixes(TRUTH, random))
    times, covariances = graph.covariances()
    errors = np.hypot(*(graph.track.at(times) - TRUTH.at(times))[:, :2, 3].T)
    assert graph.inflation[0] > worse / 2
    assert np.mean(errors < bounds_95(covariances[:, :3, :3])[:, 0]) > 0.8


@pytest.mark.slow
def test_fixes_noisier_than_they_state_and_a_hovering_vehicle_are_named():
    random = np.random.default_rng(5)
    usbl = fixes(TRUTH, random, noise=2.5)
    usbl["sigma"] = 0.3
    assert codes(placed(odometry(TRUTH, random), usbl)[1]) == ["fixes_scatter"]
    short = true_track(seconds=8)
    assert "heading_unfixed" in codes(placed(odometry(short, random), fixes(short, random, 1))[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "seconds, ramp, expected",
    [
        ((300, 400), 0, ["navigation_ambiguous", "navigation_gap", "navigation_jump"]),
        ((0, 50), 4, ["navigation_ambiguous", "navigation_gap", "navigation_jump"]),
        ((160, 400 - 160), 0, ["navigation_gap", "navigation_jump"]),
    ],
)
def test_a_jump_and_a_gap_in_the_navigation_are_bridged_and_named(seconds, ramp, expected):
    random = np.random.default_rng(6)
    track, ins = odometry(TRUTH, random), fixes(TRUTH, random, 0.2, 0.01, wild=0)
    since = ins["time"] - START
    share = (since >= seconds[0]) * np.clip((seconds[1] + 1 - since) / (ramp + 1e-9), 0, 1)
    ins["place"] += share[:, None] * (3, 4)
    graph, placement = placed(track, navigation=ins[(since < 100) | (since > 160)])
    assert codes(placement) == expected
    assert rms(graph.track, TRUTH) < 0.3
    assert largest_step(graph, track) < 0.01


@pytest.mark.slow
def test_a_frozen_navigation_is_a_gap_and_a_usbl_says_which_side_of_a_jump_is_right():
    random = np.random.default_rng(7)
    ins = fixes(TRUTH, random, 0.2, 0.01, wild=0)
    ins["place"][400:] += (3, 4)
    ins["place"][1000:1300] = ins["place"][1000]
    graph, placement = placed(odometry(TRUTH, random), fixes(TRUTH, random, 10), ins)
    assert codes(placement) == ["navigation_gap", "navigation_jump"]
    assert rms(graph.track, TRUTH) < 0.4


@pytest.mark.slow
def test_a_navigation_in_a_frame_of_its_own_does_not_turn_the_map():
    random = np.random.default_rng(8)
    own = fixes(odometry(TRUTH, random), random, 0.2, 0.01, wild=0)
    graph, placement = placed(odometry(TRUTH, random), fixes(TRUTH, random), own)
    assert codes(placement) == ["navigation_frame"]
    assert rms(graph.track, TRUTH) < 0.25


@pytest.mark.slow
def test_nor_does_one_on_a_grid_whose_north_is_two_degrees_off():
    random = np.random.default_rng(8)
    turned = Trajectory(TRUTH.times, make_pose(rotation_from_rpy((0, 0, 0.035))) @ TRUTH.poses)
    own = fixes(turned, random, 0.2, 0.01, wild=0)
    graph, placement = placed(odometry(TRUTH, random), fixes(TRUTH, random), own)
    assert codes(placement) == ["navigation_frame"]
    assert rms(graph.track, TRUTH) < 0.25


@pytest.mark.parametrize("turn_deg", [1, -25, -90, 180])
def test_a_compass_that_the_fixes_contradict_is_named_and_does_not_turn_the_map(turn_deg):
    random, truth = np.random.default_rng(11), true_track(seconds=60)
    stated = make_pose(rotation_from_rpy((0, 0, np.radians(turn_deg)))) @ truth.poses[0]
    compass = PosePrior(stated, np.array([*[1e4] * 5, np.radians(2)]))
    graph = PoseGraph(chain_of(odometry(truth, random)))
    placement = place(graph, fixes(truth, random, noise=0.2), NONE, compass=compass)
    assert rms(graph.track, truth) < 0.2
    assert codes(placement) == ["imu_heading"] * (turn_deg != 1)
    assert ("zero to the north" in str(placement.faults)) == (turn_deg == -90)


def test_a_compass_gives_a_hovering_vehicle_its_heading():
    still = Trajectory(TRUTH.times[:60], TRUTH.poses[:1].repeat(60, axis=0))
    random = np.random.default_rng(12)
    compass = PosePrior(still.poses[0], np.array([*[1e4] * 5, np.radians(2)]))
    graph = PoseGraph(chain_of(odometry(still, random)))
    assert not place(graph, fixes(still, random), NONE, compass=compass).faults
    np.testing.assert_allclose(graph.track.poses[0, :2, :2], still.poses[0, :2, :2], atol=0.02)


def test_a_loop_takes_out_the_drift_between_its_ends():
    track = odometry(TRUTH, np.random.default_rng(9), scale=1.0, curvature=2e-4)
    loops, (then, now) = np.zeros(1, LOOP), TRUTH.poses[[3, -4]]
    loops[0] = TRUTH.times[[3, -4]], invert(then) @ now, 1e-6 * np.eye(6)
    graph = PoseGraph(chain_of(track))
    graph.add_loops(loops)
    graph.solve()
    before, after = (
        np.linalg.norm((invert(one.poses[3]) @ one.poses[-4] - invert(then) @ now)[:3, 3])
        for one in (track, graph.track)
    )
    assert before > 3
    assert after < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("kind, period, noise", [(USBL, 2.0, 0.5), (NAVIGATION, 0.5, 0.01)])
def test_a_wrong_clock_and_swapped_axes_are_found_and_right_ones_left(kind, period, noise):
    random = np.random.default_rng(10)
    day = true_track(seconds=9000, start=-4000)
    dive = Trajectory(day.times[8000:8800], day.poses[8000:8800])
    chain = chain_of(odometry(dive, random))
    for track in (dive, day):
        records = fixes(track, random, period, noise, wild=0.1 * (kind is USBL))
        times, places = records["time"], records["place"]
        assert clock_offset(chain, kind, times, places) == 0
        assert clock_offset(chain, kind, times + 3600, places) == -3600
        assert clock_offset(chain, kind, times + 18, places) == pytest.approx(-18, abs=1)
        assert not is_swapped(chain, kind, times, places, places[:, ::-1])
        assert is_swapped(chain, kind, times, places[:, ::-1], places)


@pytest.mark.parametrize("ratio", [0.0, 0.3, 0.6, 1.0])
def test_the_bounds_hold_95_in_100_of_any_ellipse(ratio):
    axes = rotation_from_rpy((0, 0, 0.7)) * (2.0, 2 * ratio, 0.5)
    errors = np.random.default_rng(0).normal(size=(100_000, 3)) @ axes.T
    radius, height = bounds_95((axes @ axes.T)[None])[0]
    assert np.mean(np.hypot(*errors.T[:2]) < radius) == pytest.approx(0.95, abs=0.004)
    assert np.mean(abs(errors[:, 2]) < height) == pytest.approx(0.95, abs=0.004)
