"""A dive that is placed as it goes, by fixes that are late, out of order and wild."""

import numpy as np
import pytest
from support.drifting import START, fixes, odometry, pressures, rms, true_track

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import invert, make_pose, pose_from_vector
from savor_ros.core.measurements import PositionSample
from savor_ros.core.positioning.pose_graph import LOOP
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.navigation import history, positioner
from savor_ros.onboard.navigation.navigator import Navigator
from savor_ros.papers.dvl import gtsam_backend

TRUTH = true_track(seconds=160)
TRACK = odometry(TRUTH, np.random.default_rng(0))
USBL = fixes(TRUTH, np.random.default_rng(1), lever=(-1.0, 0.3, 0.6))
INS = fixes(TRUTH, np.random.default_rng(2), period=0.1, noise=0.005, wild=0)
INS["sigma"] = 0.2
UTM = np.array([612_345.0, 6_655_432.0])
SITE = GeoOrigin(60.5, 3.0)


@pytest.fixture(autouse=True)
def rare_solves(monkeypatch):
    monkeypatch.setattr(positioner, "_SOLVE_PERIODS", (20.0, 20.0))


def make(source="usbl", **values):
    values = {f"input.{name}": value for name, value in values.items()}
    return Navigator(load_settings(overrides={f"input.{source}_topic": "/named", **values}))


def changed(records, **fields):
    records = records.copy()
    for name, value in fields.items():
        records[name] = value
    return records


def survey(
    navigator,
    records,
    source="usbl",
    delays=0.0,
    live=False,
    rows=slice(None),
    track=TRACK,
    stall=(0, 0),
    in_degrees=False,
):
    """The estimates in `map`, as they were published."""
    arrivals, published = records["time"] + delays, []
    motion = np.zeros((6, 6)), np.zeros(6), np.eye(6)
    for time, pose in zip(track.times[rows], track.poses[rows], strict=True):
        for at, place, depth, sigma, lever in records[(arrivals > time - 0.5) & (arrivals <= time)]:
            sample = PositionSample(round(at * 1e9), "", source, place, depth, sigma, in_degrees)
            navigator.add(sample, make_pose(translation=lever))
        is_stalled = stall[0] < time - START <= stall[1]
        state = TrackingState.COASTING if is_stalled else TrackingState.TRACKING
        estimate = Estimate(round(time * 1e9), state, pose, *motion)
        navigator.add_visual(estimate, np.eye(4))
        assert navigator.step() == [estimate]  # `odom` is left alone
        if live:
            navigator.follow_fixes()
            published.append(navigator.in_map(estimate))
    return published


def ended(navigator, track=TRACK):
    navigator.step(final=True)
    found = navigator.positioner.placement
    poses = navigator.corrections().at(track.times) @ track.poses
    return Trajectory(track.times, poses), found, sorted({fault.code for fault in found.faults})


@pytest.mark.slow
def test_late_and_shuffled_fixes_move_map_and_end_where_prompt_ones_do(monkeypatch):
    monkeypatch.setattr(gtsam_backend, "require", lambda: pytest.fail("GTSAM is not needed"))
    late, prompt, usbl = make(), make(), USBL[:-5]
    delays = np.random.default_rng(3).uniform(1, 8, len(usbl))
    published = survey(late, usbl, delays=delays, live=True)
    survey(prompt, usbl)
    (track, _, codes), (other, _, _) = ended(late), ended(prompt)
    assert rms(track, TRUTH) < 0.25 and not codes
    np.testing.assert_allclose(track.poses, other.poses, atol=1e-9)
    assert len(late.positioner.take_fixes()["usbl"]) == len(usbl)

    poses = np.array([one.odom_from_base for one in published])
    sigmas = np.sqrt([one.pose_covariance.diagonal() for one in published])
    assert rms(Trajectory(TRUTH.times[80:], poses[80:]), TRUTH) < 0.6
    assert np.mean(np.abs(poses - TRUTH.poses)[:, :2, 3] < 3 * sigmas[:, :2]) > 0.97
    turns = poses @ invert(TRUTH.poses)
    assert (np.abs(np.arctan2(turns[:, 1, 0], turns[:, 0, 0])) < 3 * sigmas[:, 5]).all()
    assert sigmas[0, 5] > 1 and sigmas[-1, 5] < 0.03


def test_a_vehicle_that_hovers_is_shifted_but_not_turned_and_that_is_told():
    still = Trajectory(TRUTH.times[:60], TRUTH.poses[:1].repeat(60, axis=0))
    track, navigator = odometry(still, np.random.default_rng(0)), make()
    last = survey(navigator, fixes(still, np.random.default_rng(1)), live=True, track=track)[-1]
    np.testing.assert_allclose(last.odom_from_base[:3, :3], np.eye(3), atol=1e-9)
    np.testing.assert_allclose(last.odom_from_base[:3, 3], still.positions[0], atol=0.5)
    assert last.pose_covariance[5, 5] > 3
    assert ended(navigator, track)[2] == ["heading_unfixed"]


@pytest.mark.slow
def test_navigation_on_a_grid_keeps_small_numbers_and_its_jump_and_gap_are_bridged(monkeypatch):
    monkeypatch.setitem(history._SIZES, "navigation", (40, 3))
    monkeypatch.setitem(history._SIZES, "track", (40, 5))
    seconds, navigator = INS["time"] - START, make("navigation")
    places = INS["place"] + UTM + np.outer(seconds > 130, (3, 4))
    survey(navigator, changed(INS, place=places)[(seconds < 40) | (seconds > 70)], "navigation")
    track, found, _ = ended(navigator)
    assert np.abs(track.positions).max() < 200
    assert rms(track, TRUTH, np.append(found.grid_origin - UTM, 0)) < 0.1
    told = {
        fault.code: (fault.start - START, fault.end - START) for fault in found.faults if fault.end
    }
    assert told == {
        "navigation_gap": pytest.approx((40, 70), abs=1.1),
        "navigation_jump": pytest.approx((130, 130), abs=1.1),
    }
    assert len(navigator.positioner.history.tables["navigation"]) <= 40
    assert len(navigator.positioner.take_fixes()["navigation"]) == pytest.approx(4 * 130, abs=5)


@pytest.mark.slow
@pytest.mark.parametrize("start, jump", [(61, 0), (77, 0), (61, 5)])
def test_the_pose_follows_the_navigation_through_a_turn_while_the_camera_stalls(start, jump):
    """The vehicle turns 90° in the ten seconds for which the odometry coasts straight on.

    One of the solves, which come every 20 s, falls early in that time or else late.
    """
    steps = np.zeros((260, 6))
    steps[:, 0] = 0.35
    ahead = [np.eye(4)]
    turning = [make_pose(translation=(0, 0, -20))]
    for index, step in enumerate(steps):
        ahead.append(ahead[-1] @ pose_from_vector(step))
        step[5] = np.pi / 40 * (start <= index / 2 < start + 10)
        turning.append(turning[-1] @ pose_from_vector(step))
    track, truth = (Trajectory(TRUTH.times[:261], np.array(one)) for one in (ahead, turning))
    ins = changed(fixes(truth, np.random.default_rng(2), 0.1, 0.005, wild=0), sigma=0.2)
    ins["place"][ins["time"] > START + start + 4] += (jump, 0)
    navigator = make("navigation")
    stall = start, start + 10
    published = survey(navigator, ins, "navigation", live=True, track=track, stall=stall)
    poses = np.array([one.odom_from_base for one in published])
    assert np.linalg.norm(poses[:, :3, 3] - truth.positions, axis=1)[40:].max() < 0.5 + 0.2 * jump
    np.testing.assert_allclose(poses[-1, :3, :3], truth.poses[-1, :3, :3], atol=0.03)
    ended_track, _, codes = ended(navigator, track)
    assert rms(ended_track, truth) < 0.15 + 0.2 * jump
    assert ("navigation_jump" in codes) == bool(jump)


@pytest.mark.slow
def test_positions_from_before_an_alignment_do_not_set_the_origin():
    navigator = make("navigation")
    places = INS["place"] + np.outer(INS["time"] > START + 10, UTM)
    survey(navigator, changed(INS, place=places), "navigation")
    track, found, _ = ended(navigator)
    assert np.abs(track.positions).max() < 200
    assert rms(track, TRUTH, np.append(found.grid_origin - UTM, 0)) < 0.15


@pytest.mark.parametrize(
    "depth, why",
    [(-INS["depth"], "mirror"), (np.nan, "mirror"), (-INS["depth"], "above the water")],
)
def test_north_east_down_is_named_and_does_not_place_the_dive(depth, why):
    navigator, places = make("navigation"), INS["place"][:, :: -1 if why == "mirror" else 1]
    survey(navigator, changed(INS, place=places, depth=depth), "navigation")
    _, found, codes = ended(navigator)
    assert codes == ["position_axes"] and not navigator.is_placed
    assert why in found.faults[0] and "input.navigation_axes" in found.faults[0]


@pytest.mark.parametrize(
    "records, code, words",
    [
        (USBL[:0], "not_placed", "0 position"),
        (USBL[:40], "usbl_gap", "81 s"),
        (changed(USBL, place=USBL["place"][np.minimum(range(80), 39)]), "usbl_gap", "81 s"),
        (changed(USBL, time=USBL["time"] - 3600), "another_clock", "add 3599"),
    ],
    ids=["never heard", "falls silent", "repeats itself", "an hour off"],
)
def test_a_usbl_that_is_of_no_use_is_reported(records, code, words):
    navigator = make()
    survey(navigator, records, delays=USBL["time"][: len(records)] - records["time"])
    _, found, codes = ended(navigator)
    assert codes == [code] and words in found.faults[0]


@pytest.mark.slow
def test_a_successor_carries_on_with_the_same_origin_and_all_the_fixes():
    first, second, usbl = make(), make(), changed(USBL, place=USBL["place"] + UTM)
    survey(first, usbl, rows=slice(200))
    second.positioner.restore(first.positioner.state())
    soon = survey(second, usbl, live=True, rows=slice(206, 207))[0].odom_from_base[:3, 3]
    survey(second, usbl, rows=slice(207, None))
    track, found, codes = ended(second)
    offset = np.append(found.grid_origin - UTM, 0)
    assert found.grid_origin == ended(first)[1].grid_origin and not codes
    assert rms(track, TRUTH, offset) < 0.35
    assert np.linalg.norm(soon + offset - TRUTH.positions[206]) < 0.7


@pytest.mark.slow
def test_a_navigation_in_degrees_over_the_ellipsoid_places_the_dive_at_the_pressures_depth(
    monkeypatch,
):
    monkeypatch.setitem(history._SIZES, "navigation", (40, 3))
    places = SITE.off_plane(INS["place"] + np.outer(INS["time"] > START + 50, (3, 4)))
    ins, navigator = changed(INS, place=places, depth=INS["depth"] - 45), make("navigation")
    navigator.positioner.add_pressures(pressures(TRUTH, np.random.default_rng(3)))
    survey(navigator, ins, "navigation", rows=slice(130), in_degrees=True)
    track, found, codes = ended(navigator, Trajectory(TRACK.times[:130], TRACK.poses[:130]))
    assert codes == ["altitude_offset", "navigation_ambiguous", "navigation_jump"]
    assert rms(track, TRUTH, np.append(SITE.onto_plane(found.origin.degrees), 0)) < 0.1


def test_degrees_that_are_given_as_metres_are_named_and_do_not_place_the_dive():
    navigator = make("navigation")
    survey(navigator, changed(INS, place=SITE.off_plane(INS["place"])), "navigation")
    _, found, codes = ended(navigator)
    assert codes == ["position_degrees"] and not navigator.is_placed
    assert "`input.navigation_axes` to lat_lon" in found.faults[0]


def test_the_published_covariance_covers_fixes_that_have_moved_to_one_side():
    navigator = make()
    usbl = changed(USBL, place=USBL["place"] + np.outer(USBL["time"] > START + 140, (0, 5)))
    survey(navigator, usbl, rows=slice(-1))
    (last,) = survey(navigator, usbl, rows=slice(-1, None), live=True)
    assert np.linalg.norm(last.odom_from_base[:3, 3] - TRUTH.positions[-1]) < 1
    assert 2 * last.pose_covariance[1, 1] ** 0.5 > 5


def test_a_loop_holds_in_the_placed_dive():
    then, now = TRUTH.poses[[10, -10]]
    loop = np.array((TRUTH.times[[10, -10]], invert(then) @ now, 1e-6 * np.eye(6)), LOOP)
    navigator = make()
    survey(navigator, USBL)
    navigator.positioner.history.add_loop(loop, TRACK.poses[[10, -10]])
    first, second = ended(navigator)[0].poses[[10, -10]]
    np.testing.assert_allclose(invert(first) @ second, invert(then) @ now, atol=0.03)


@pytest.mark.slow
def test_few_or_senseless_fixes_and_a_clock_set_back_never_raise():
    for seed in range(4):
        random, navigator = np.random.default_rng(seed), make(usbl_axes="enu")
        records = USBL[: random.integers(1, 9)].copy()
        records["place"] += random.normal(0, 10.0 ** random.integers(-1, 7), (len(records), 2))
        records["depth"][random.random(len(records)) < 0.5] = np.nan
        survey(navigator, records, rows=slice(36))
        survey(navigator, records, rows=slice(random.integers(30), 36))
        track, _, codes = ended(navigator)
        assert np.isfinite(track.poses).all()
        assert codes or rms(Trajectory(track.times[:30], track.poses[:30]), TRUTH) < 3
