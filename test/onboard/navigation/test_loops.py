"""Loop closure over a flat picture of a seabed, with an odometry that veers."""

import itertools
import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.rigs import found_rig

from savor_ros.core.camera import Pinhole
from savor_ros.core.errors import InputError
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import invert, make_pose, pose_from_vector, rotation_from_rpy
from savor_ros.core.measurements import Frame
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.navigation import history, live_graph
from savor_ros.onboard.navigation.loops.overlap import OverlapFinder, verified
from savor_ros.onboard.navigation.navigator import Navigator
from savor_ros.onboard.sensors.enhance import even_contrast
from savor_ros.papers.dvl import gtsam_backend

CAMERA = Pinhole(160, 120, 160.0, 160.0, 79.5, 59.5)
DOWN = make_pose(rotation_from_rpy([np.pi, 0, -np.pi / 2]))
ALTITUDE, PIXELS_A_METRE = 4.0, 40


def seabed(length, seed=0):
    """Ground that repeats exactly, every `length` metres along x."""
    noise = np.random.default_rng(seed).normal(size=(12 * PIXELS_A_METRE, length * PIXELS_A_METRE))
    return np.clip(128 + 250 * cv2.GaussianBlur(noise, (0, 0), 1.6), 0, 255).astype(np.uint8)


def picture(ground, pose):
    camera = pose @ DOWN
    to_ground = ALTITUDE * camera[:2, :3] @ np.linalg.inv(CAMERA.matrix)
    to_ground[:, 2] += camera[:2, 3]
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    size = CAMERA.width, CAMERA.height
    return cv2.warpAffine(ground, to_ground * PIXELS_A_METRE, size, None, flags, cv2.BORDER_WRAP)


def leg(start, end, y):
    yaw = 0.0 if end > start else np.pi
    places = np.linspace(start, end, round(abs(end - start) / 0.85))
    return [make_pose(rotation_from_rpy([0, 0, yaw]), (x, y, 0)) for x in places]


def survey(truth, ground, veer=0.0, slip_at=None, values=None, stated=CAMERA, rig=None, stall=()):
    """The navigator, and the errors of the track before and after its corrections."""
    navigator = Navigator(
        load_settings(overrides={"navigation.loop_closure": True, **(values or {})})
    )
    poses = [truth[0]]
    for index, (before, after) in enumerate(itertools.pairwise(truth), 1):
        error = pose_from_vector(np.array([0, 2.5 * (index == slip_at), 0, 0, 0, veer]))
        poses.append(poses[-1] @ invert(before) @ after @ error)
    for index, (true, pose) in enumerate(zip(truth, poses, strict=True)):
        state = TrackingState.LOST if index == slip_at else TrackingState.TRACKING
        stamp_ns = (index + 1) * 2 * 10**9
        motion = np.eye(6), np.zeros(6), np.eye(6)
        estimate = Estimate(stamp_ns, state, pose, *motion, altitude=ALTITUDE, rig=rig)
        frame = Frame(stamp_ns, "", picture(ground, true), stated)
        if index in stall:
            estimate, frame = replace(estimate, state=TrackingState.COASTING), None
        navigator.add_visual(estimate, DOWN, frame)
        assert navigator.step() == [estimate]  # `odom` is left alone
    corrected = navigator.corrections().at(2.0 * np.arange(1, len(poses) + 1)) @ poses
    errors = ((np.array(track) - truth)[:, :3, 3] for track in (poses, corrected))
    live = (navigator.map_from_odom @ poses[-1] - truth[-1])[:3, 3]
    return navigator, *(np.linalg.norm(error, axis=-1) for error in (*errors, live))


THERE_AND_BACK = leg(0, 16, 0) + leg(16, 0, 1.5)


@pytest.fixture(scope="module")
def veering():
    """There and back with an odometry that veers, where GTSAM cannot be imported."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "gtsam", None)
        patch.setattr(gtsam_backend.gtsam, "__dict__", {})  # what other tests have looked up
        return survey(THERE_AND_BACK, seabed(30), veer=0.0015)


@pytest.fixture(scope="module")
def thinned():
    """The same, with room for only a few places, loops and nodes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(history._SIZES, "loops", (4, 1))
        patch.setattr(live_graph, "_MOST_NODES", 6)
        patch.setattr(history, "_NODES", (6, 1))
        return survey(THERE_AND_BACK, seabed(30), veer=0.0015, values={"navigation.max_places": 16})


@pytest.mark.slow
def test_a_return_over_the_same_ground_takes_out_the_drift_with_no_gtsam(veering):
    navigator, before, after, live = veering
    assert navigator.counts["loops closed"] >= 5
    assert before[-1] > 0.3
    assert max(after[-1], live) < 0.05


@pytest.mark.slow
def test_each_loop_is_given_once_to_be_stored_though_the_graph_thins_them(thinned):
    navigator = thinned[0]
    loops = navigator.take_loops()
    assert len(loops) == navigator.counts["loops closed"] > 4
    then, now = np.array(THERE_AND_BACK)[(loops["times"].T / 2 - 1).astype(int)]
    np.testing.assert_allclose(loops["then_from_now"], invert(then) @ now, atol=0.05)
    assert len(navigator.take_loops()) == 0


@pytest.mark.slow
def test_places_are_measured_through_the_lens_of_the_rig():
    stated = Pinhole(160, 120, 150.0, 150.0, 81.0, 61.0)
    rig = found_rig(focal_length=10 / 150, principal_x=-0.01, principal_y=-0.01)
    found, unfound = (
        survey(THERE_AND_BACK, seabed(30), veer=0.0015, stated=stated, rig=one)[2][-1]
        for one in (rig, None)
    )
    assert found < 0.05 < 0.1 < unfound


@pytest.mark.slow
def test_the_place_is_found_again_after_the_odometry_was_lost():
    _, before, after, _ = survey(THERE_AND_BACK, seabed(30), slip_at=20)
    assert before[-1] == pytest.approx(2.5)
    assert after[-10:].max() < 0.05


@pytest.mark.slow
def test_loops_close_across_a_stall_whose_estimates_have_no_image():
    _, before, after, live = survey(
        THERE_AND_BACK, seabed(30), veer=0.0015, slip_at=20, stall=range(18, 23)
    )
    assert before[-1] > 2
    assert max(after[-10:].max(), live) < 0.05


@pytest.mark.slow
def test_a_new_navigator_keeps_the_corrections_that_it_inherits(veering):
    first = veering[0]
    second = Navigator(load_settings(overrides={"navigation.loop_closure": True}))
    second.take_over(first.handover(earlier := first.corrections()))
    assert second.corrections() is earlier
    motion = np.eye(6), np.zeros(6), np.eye(6)
    second.add_visual(Estimate(10**12, TrackingState.TRACKING, np.eye(4), *motion), DOWN)
    second.step()
    np.testing.assert_allclose(second.corrections().at(earlier.times), earlier.poses, atol=1e-9)
    np.testing.assert_allclose(second.map_from_odom, earlier.poses[-1])
    assert np.linalg.norm(second.map_from_odom[:3, 3]) > 0.3


@pytest.mark.slow
def test_ground_that_repeats_along_a_line_closes_no_loop():
    navigator, _, after, _ = survey(leg(0, 45, 0), seabed(12))
    assert navigator.counts["loops closed"] == 0
    assert after.max() < 1e-9


@pytest.mark.slow
def test_ground_that_repeats_does_not_mislead_a_doubtful_odometry():
    values = {"navigation.odometry_drift": 0.1}
    _, _, after, _ = survey(leg(0, 24, 0) + leg(24, 0, 1.5), seabed(6), values=values)
    assert after.max() < 0.1


@pytest.mark.slow
def test_full_memories_are_thinned_and_loops_still_close(thinned):
    navigator, _, after, _ = thinned
    assert len(navigator.corrections()) <= 6
    assert len(navigator._detector._places) == 16
    assert after[-1] < 0.06


def test_a_pipe_alone_or_a_blank_image_proves_no_overlap():
    finder, pipe = OverlapFinder(), np.full((300, 400), 128, np.uint8)
    blank = finder.describe(pipe)
    pipe[140:160] = seabed(10)[:20]
    look = finder.describe(pipe)
    assert len(finder.match(look, look)) > 30
    assert len(verified(look, look, finder.match(look, look))) == 0
    assert len(verified(look, blank, finder.match(look, blank))) == 0


def test_an_unscaled_track_is_refused():
    values = {"navigation.loop_closure": True, "odometry.method": "monocular"}
    with pytest.raises(InputError, match="track in metres"):
        Navigator(load_settings(overrides=values))


def test_real_photographs_overlap_between_neighbouring_legs_only(shared_data):
    paths, finder = sorted((shared_data / "images" / "skerki").glob("*.tif")), OverlapFinder()
    looks = {
        index: finder.describe(even_contrast(cv2.imread(str(paths[index]), cv2.IMREAD_GRAYSCALE)))
        for index in (2, 11, 16, 24)  # one of each leg
    }
    overlaps = {
        (a, b)
        for a, b in itertools.combinations(looks, 2)
        if len(verified(looks[a], looks[b], finder.match(looks[a], looks[b])))
    }
    assert overlaps == {(2, 11), (16, 24)}
