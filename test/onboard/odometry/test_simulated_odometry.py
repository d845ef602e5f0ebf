"""Whole methods on short, small simulated dives. The long dives are in benchmarks/."""

import re
from dataclasses import replace
from itertools import islice, takewhile

import numpy as np
import pytest
from support import rendering
from support.simulated import PIPELINE, ate, odometry, states, track

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.evaluation.consistency import BOUND_95, step_errors
from savor_ros.core.geometry import invert, rotation_to_rpy, transform
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.scenario import Scenario

pytestmark = pytest.mark.slow


def fly(preset="default", overrides=None, seconds=np.inf, **options):
    """A test that can use the images of `PIPELINE` shortens it by `seconds`, not by `length`."""
    dive = Dive(replace(PIPELINE, **options))
    events = rendering.events(dive.scenario)
    events = takewhile(lambda event: event.arrival_ns - START_NS < seconds * 1e9, events)
    settings = load_settings(preset, overrides=overrides)
    return dive, [estimate for estimate, _, _ in odometry(dive, settings, events)]


@pytest.fixture(scope="module")
def plain():
    return fly()


def test_the_default_follows_a_pipeline_to_a_centimetre(plain):
    dive, estimates = plain
    assert set(states(estimates)[2:]) == {"t"}
    assert ate(estimates, dive.truth) < 0.01


def test_twist_and_altitude_are_those_of_base_link(plain):
    _, estimates = plain
    assert np.median([e.twist for e in estimates], axis=0)[:3] == pytest.approx(
        (0.7, 0, 0), abs=0.1
    )
    assert 3.5 < np.median([estimate.altitude for estimate in estimates]) < 5.5


def test_the_stated_bounds_hold_most_steps_and_are_not_slack(plain):
    dive, estimates = plain
    squared = step_errors(estimates, dive.truth)
    assert np.mean(squared < BOUND_95) > 0.85
    assert np.median(squared) > 1.5


def test_a_good_rig_is_left_alone(plain):
    rig = plain[1][-1].rig
    assert np.abs(rig.values / np.maximum(rig.prior_sigmas, 1e-3)).max() < 0.1


def test_the_pings_are_placed_on_the_true_ground(plain):
    dive, estimates = plain
    world_from_odom = dive.pose_at(estimates[0].stamp_ns) @ invert(estimates[0].odom_from_base)
    ground = transform(world_from_odom, np.concatenate([e.ground for e in estimates])[::20])
    assert len(ground) > 1500
    assert np.median(dive.scene.distance(ground)) < 0.015


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({"mbes_ahead": -1.0, "range_delay": 0.35, "seconds": 10}, 0.015),
        ({"camera_turn_deg": 120.0, "camera_tilt_deg": 25.0, "length": 7}, 0.015),
        ({"camera_tilt_deg": 65.0, "altitude": 2.5, "length": 10}, 0.1),
        ({"path": "hover", "length": 4}, 0.015),
        ({"camera_rate": 1.0, "length": 7}, 0.02),
        ({"camera_rate": 30.0, "length": 2.5}, 0.01),
        ({"water": "murky", "caustics": 0.5, "outliers": 0.1, "altitude": 3.0, "length": 7}, 0.03),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, dict) else "",
)
def test_other_rigs_rates_and_waters_need_no_tuning(options, limit):
    dive, estimates = fly(overrides={"camera.rate": 30}, **options)
    assert states(estimates).lstrip("i").replace("t", "") == ""
    assert ate(estimates, dive.truth) < limit


def test_a_blackout_is_coasted_then_lost_and_recovered_without_a_jump():
    _, estimates = fly(length=9, blackouts="3+5")
    runs = "".join(dict.fromkeys(states(estimates)))
    assert runs == "itcl" and states(estimates).endswith("t" * 15)
    steps = np.linalg.norm(np.diff(track(estimates).positions, axis=0), axis=1)
    assert steps.max() < 1.3 * 0.7 / 5
    assert not any(len(e.ground) for e in estimates if e.state.value == "lost")


def test_flakes_in_a_blackout_are_not_taken_for_the_bed():
    dive = Dive(Scenario(length=40, blackouts="10+40", width=968, height=608, camera_rate=5))
    estimates = [one[0] for one in islice(odometry(dive, load_settings()), 52, 125)]
    assert not any(estimate.inliers for estimate in estimates)


def test_bare_sand_is_followed_and_not_the_snow_over_it():
    bare = {"texture": "sparse", "pipe_diameter": 0, "altitude": 2, "width": 752, "height": 480}
    dive, estimates = fly(seed=7, length=8, camera_rate=10, **bare)
    assert states(estimates).count("t") > 100
    assert ate(estimates, dive.truth) < 0.04


def test_few_features_are_reported():
    _, estimates = fly(overrides={"camera.crop_left": 430}, seconds=4.3)
    tracked = [estimate for estimate in estimates if estimate.state.value == "tracking"]
    assert len(tracked) > 10 and any("few features" in estimate.note for estimate in tracked)


def test_a_camera_askew_of_the_sonar_is_named_and_does_not_turn_the_track():
    dive, estimates = fly(camera_mount_error="0,0,0,3,0,0")
    ends = [estimates[0], estimates[-1]]
    seen = np.array([one.odom_from_base for one in ends]) @ dive.rig.mounts["camera"]
    true = dive.pose_at([one.stamp_ns for one in ends]) @ dive.rig.base_from_camera
    error = invert(invert(true[0]) @ true[1]) @ invert(seen[0]) @ seen[1]
    assert abs(np.degrees(rotation_to_rpy(error[:3, :3])[2])) < 0.2
    assert float(re.search(r"([\d.]+)° askew", estimates[-1].note)[1]) == pytest.approx(3, abs=0.6)


def test_the_scale_is_carried_through_a_sonar_gap():
    dive, estimates = fly(seconds=14.3, sonar_gaps="4+7")
    assert "c" in states(estimates) and states(estimates).endswith("t" * 5)
    assert ate(estimates, dive.truth) < 0.02


def test_with_no_ranges_the_scale_is_never_claimed():
    _, estimates = fly(seconds=4.3, sensors="camera")
    assert set(states(estimates)) == {"i"}
    assert "scale is unknown" in estimates[-1].note


def test_an_imu_makes_odom_level():
    dive, estimates = fly(
        overrides={"odometry.level": "imu"}, seconds=5.7, sensors="camera,mbes,imu"
    )
    tilts = [
        rotation_to_rpy(poses[:, :3, :3])[:, :2]
        for poses in (track(estimates).poses, dive.truth.at(track(estimates).times))
    ]
    assert np.degrees(np.abs(tilts[0] - tilts[1]).max()) < 0.4


@pytest.mark.parametrize("detector", ["orb", "sift", "akaze"])
def test_the_papers_method_follows_a_pipeline_with_each_detector(detector):
    if detector == "akaze" and not hasattr(pytest.importorskip("cv2"), "AKAZE_create"):
        pytest.skip("this OpenCV has no AKAZE")
    dive, estimates = fly(
        "paper", {"paper.detector": detector}, length=7, camera_rate=1.0, ping_rate=45
    )
    assert set(states(estimates)[1:]) == {"t"}
    result = evaluate(track(estimates), dive.truth)
    assert result.ate.rmse < 0.25 and result.scale == pytest.approx(1, abs=0.06)
