from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.core.estimate import Estimate, Features, TrackingState
from savor_ros.core.fan import from_polar
from savor_ros.core.geometry import invert, make_pose, rotation_from_rpy, transform
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.odometry.window.estimator import WindowEstimator
from savor_ros.onboard.sensors.preprocessor import Preprocessor
from savor_ros.papers.fls.arcs import Arcs, Matches, match
from savor_ros.papers.fls.estimator import FlsEstimator
from savor_ros.papers.fls.rescaler import DepthRatio, Rescaler, fit_normal
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.scenario import WALL

SETTINGS = load_settings("fls", None, {"odometry.features": 200})
OPTICAL_FROM_LINK = make_pose(rotation_from_rpy(np.radians([-90, 0, -90])).T)
SMALL = replace(
    WALL, length=1.8, width=480, height=270, camera_rate=5, sonar_rate=5, sonar_beams=128
)


def facing(plane, mount):
    """Features on the plane n·p = 1, and the arcs of a sonar mounted so in the camera's frame."""
    rays = np.random.default_rng(0).uniform((-0.7, -0.5, 1), (0.7, 0.5, 1), (300, 3))
    bearings, aperture = np.linspace(-0.6, 0.6, 256), np.radians(20)
    beams = from_polar(1.0, bearings[:, None], np.linspace(-0.5, 0.5, 41) * aperture)
    ranges = (1 - plane @ mount[:3, 3]) / (beams @ mount[:3, :3].T @ plane).max(axis=1)
    return rays / (rays @ plane)[:, None], Arcs(ranges, bearings, aperture, mount)


@pytest.mark.parametrize("seed", range(8))
def test_the_ratio_is_exact_for_any_mounting_tilt_and_scale(seed):
    rng = np.random.default_rng(seed)
    turn = rotation_from_rpy(rng.uniform(-1, 1, 3) * (np.pi, 0.25, 0.25))
    mount = OPTICAL_FROM_LINK @ make_pose(turn, rng.uniform(-0.3, 0.3, 3))
    points, arcs = facing(np.r_[rng.uniform(-0.15, 0.15, 2), 0.5], mount)
    scale = 10 ** rng.uniform(-1, 1)
    matches = match(arcs, points / scale)
    assert len(matches.rows) > 30
    assert matches.ratios == pytest.approx(scale, rel=0.003)


def test_a_sonar_that_looks_away_matches_nothing():
    points, arcs = facing(np.array([0, 0, 0.5]), OPTICAL_FROM_LINK)
    astern = OPTICAL_FROM_LINK @ make_pose(rotation_from_rpy((0, 0, np.pi)))
    assert len(match(replace(arcs, camera_from_fan=astern), points).rows) == 0


def test_the_likelihood_finds_the_normal_part_of_contaminated_ratios():
    rng = np.random.default_rng(0)
    mean, sigma = fit_normal(np.r_[rng.normal(2, 0.02, 1500), rng.uniform(1, 1.9, 500)])
    assert mean == pytest.approx(2, abs=0.002)
    assert sigma == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize(
    ("rule", "expected"), [("likelihood", 2.015), ("mean", 1.812), ("median", 2.01), ("central", 2)]
)
def test_each_rule_forgets_the_ratios_from_far_back(rule, expected):
    ratio, rows = DepthRatio(rule), np.arange(5)
    ratio.update(Matches(rows, np.full(5, 9.0), rows - 2.0), travelled=0.0)
    ratio.update(Matches(rows, np.array([1, 2.01, 2, 2.02, 2.03]), rows - 2.0), travelled=3.0)
    assert ratio.value == pytest.approx(expected)


def test_near_features_are_corrected_and_wild_ones_rejected():
    points, arcs = facing(np.array([0, 0, 0.5]), OPTICAL_FROM_LINK)
    seen = points / 4 * np.random.default_rng(1).normal(1, 0.003, (len(points), 1))
    on_arcs = match(arcs, seen).rows
    seen[on_arcs[0]] *= 1.02
    features = Features(np.arange(len(seen)), seen, np.full(len(seen), 0.01))
    visual = Estimate(0, TrackingState.TRACKING, np.eye(4), np.eye(6), np.zeros(6), np.eye(6))
    rescaler = Rescaler(SETTINGS)
    for stamp_ns in (1, 10**8):
        result = rescaler.rescale(
            replace(visual, stamp_ns=stamp_ns, features=features), np.eye(4), arcs, ""
        )
    kept = result.features
    assert on_arcs[0] not in kept.ids
    assert len(result.ground) == len(kept.ids) > 0.95 * len(points)
    errors, matched = np.abs(kept.points[:, 2] - 2), np.isin(kept.ids, on_arcs)
    assert errors[matched].mean() < 0.7 * errors[~matched].mean()


@cache
def small_dive():
    dive = Dive(SMALL)
    preprocessor = Preprocessor(SETTINGS.camera, dive.rig.calibration)
    frames = [
        preprocessor.process(picture.stamp_ns, "", picture.pixels(), False)[0]
        for picture in dive.stream("camera")
    ]
    return dive, frames, list(dive.stream("sonar"))


def survey(scan_of=lambda index, scan: scan, frame_of=lambda index, frame: frame, count=None):
    dive, frames, scans = small_dive()
    estimator, estimates = FlsEstimator(SETTINGS), []
    for index, (frame, scan) in enumerate(zip(frames[:count], scans, strict=False)):
        if given := scan_of(index, scan):
            estimator.add(given, dive.rig.mounts["sonar"])
        estimates.append(estimator.track(frame_of(index, frame), dive.rig.mounts["camera"]))
    return estimator, estimates


def judged(estimates):
    times, poses = zip(*((one.time, one.odom_from_base) for one in estimates), strict=True)
    return evaluate(Trajectory(np.array(times), np.array(poses)), small_dive()[0].truth)


@pytest.mark.slow
def test_track_and_ground_come_out_in_metres():
    dive, (estimator, estimates) = small_dive()[0], survey()
    assert estimates[1].state is TrackingState.INITIALISING
    assert "the scale is not yet known" in estimates[1].note
    assert not any(len(one.ground) for one in estimates if one.state is TrackingState.INITIALISING)
    assert {one.state for one in estimates[10:]} == {TrackingState.TRACKING}
    assert judged(estimates).scale == pytest.approx(1, abs=0.02)

    start, end = dive.pose_at([estimates[0].stamp_ns, estimates[-1].stamp_ns])
    ground = transform(start, np.concatenate([one.ground for one in estimates]))
    assert len(ground) > 200
    assert np.median(dive.scene.distance(ground)) < 0.02
    error = np.linalg.norm((invert(start) @ end - estimates[-1].odom_from_base)[:3, 3])
    assert error < 3 * np.sqrt(np.trace(estimates[-1].pose_covariance[:3, :3])) < 1.0

    arcs = estimator.overlay().arcs
    assert len(arcs) > 30
    assert (np.ptp(arcs[:, :, 1], axis=1) > 3 * np.ptp(arcs[:, :, 0], axis=1)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scan_of", "cause"),
    [
        (lambda _, scan: None, "no sonar scans are coming"),
        (lambda _, scan: replace(scan, stamp_ns=scan.stamp_ns - 10**10), "fls.max_offset"),
        (lambda _, scan: replace(scan, intensity=0 * scan.intensity), "no strong return"),
        (lambda _, scan: replace(scan, sensor_from_fan=np.eye(4)), "outside the image"),
    ],
)
def test_without_usable_scans_the_note_says_why_there_is_no_scale(scan_of, cause):
    _, estimates = survey(scan_of, count=12)
    assert {one.state for one in estimates} == {TrackingState.INITIALISING}
    assert cause in estimates[-1].note


@pytest.mark.slow
def test_the_scale_is_carried_on_when_the_sonar_stops():
    _, estimates = survey(lambda index, scan: scan if index < 15 else None)
    assert estimates[-1].state is TrackingState.COASTING
    assert estimates[-1].note == "no sonar scans are coming; the scale is carried on"
    assert judged(estimates).scale == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_the_scale_is_found_again_after_a_blackout():
    def darkened(index, frame):
        return replace(frame, pixels=0 * frame.pixels) if 12 <= index < 17 else frame

    _, estimates = survey(frame_of=darkened)
    assert estimates[15].state is TrackingState.COASTING
    assert estimates[-1].state is TrackingState.TRACKING
    assert judged(estimates[20:]).scale == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_the_monocular_scale_stays_when_the_scene_turns_out_to_have_another_slope():
    dive = Dive(
        replace(SMALL, seed=19, path="ladder", length=5, altitude=2.5, width=640, height=360)
    )
    settings, depths = load_settings("fls"), []
    preprocessor = Preprocessor(settings.camera, dive.rig.calibration)
    estimator = WindowEstimator(settings)
    for picture in islice(dive.stream("camera"), 12):
        frame = preprocessor.process(picture.stamp_ns, "", picture.pixels(), False)[0]
        estimate = estimator.track(frame, make_pose(dive.rig.mounts["camera"][:3, :3]))
        if estimate.inliers:
            depths.append(np.median(estimate.features.points[:, 2]))
    assert max(depths) < 1.3 * min(depths)


def test_no_agreement_of_the_matches_beats_the_sonars_own_scale_error():
    ratio, rows = DepthRatio("likelihood", bias=0.05), np.arange(50)
    ratio.update(Matches(rows, np.full(50, 2.0), rows / 50), travelled=0.0)
    assert ratio.sigma == pytest.approx(0.05, rel=1e-3)


@pytest.mark.slow
def test_the_vertical_of_an_imu_is_passed_on_so_that_a_trim_does_not_tilt_the_map():
    dive, frames, _ = small_dive()
    with_imu = Dive(replace(SMALL, sensors="camera,sonar,imu"))
    trim, estimator = make_pose(rotation_from_rpy((0.05, 0, 0))), FlsEstimator(SETTINGS)
    for sample in with_imu.stream("imu"):
        estimator.add(sample, trim @ with_imu.rig.mounts["imu"])
    first, *_, last = (estimator.track(one, trim @ dive.rig.mounts["camera"]) for one in frames)
    assert first.rig is None and "attitude" in last.rig.aids
    world_from_base = dive.truth.at(np.array([last.time]))[0] @ invert(trim)
    assert last.rig.up @ last.odom_from_base[:3, :3] == pytest.approx(
        world_from_base[2, :3], abs=0.01
    )
    assert not last.rig.values.any()
