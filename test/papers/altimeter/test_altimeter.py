from dataclasses import replace
from itertools import islice

import cv2
import numpy as np
import pytest
from support.simulated import odometry

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.core.camera import Pinhole
from savor_ros.core.estimate import TrackingState
from savor_ros.core.geometry import make_pose, transform
from savor_ros.core.measurements import Frame, ImuSample, Ping
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.sensors.enhance import even_contrast
from savor_ros.onboard.sensors.preprocessor import Preprocessor
from savor_ros.papers.altimeter.bed import Bed
from savor_ros.papers.altimeter.candidates import FeatureCandidates
from savor_ros.papers.altimeter.estimator import AltimeterEstimator
from savor_ros.papers.altimeter.linear import linear_translation
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.path import seconds_at
from savor_ros.simulation.scenario import Scenario

LOOKING_DOWN = np.diag([1.0, -1.0, -1.0])
SHIFT = np.array([0.05, 0.02, 0.0])


def seen_from(place, points):
    local = (points - place) @ LOOKING_DOWN
    return local / local[:, 2:]


def test_one_feature_gives_the_translation():
    point = np.array([[0.4, -0.3, -2.0]])
    shift, _ = linear_translation(point, 3 * (point - SHIFT), np.ones(1), 0.0)
    assert shift == pytest.approx(SHIFT)


def test_a_few_stones_outvote_more_flakes_that_disagree():
    random = np.random.default_rng(0)
    points = random.uniform((-1, -1, -2), (1, 1, -2), (25, 3))
    drift = random.normal(0, 0.04, (25, 3)) * (np.arange(25) >= 6)[:, None]
    shift, agreeing = linear_translation(points, points - SHIFT + drift, np.ones(25), 0.0)
    assert shift == pytest.approx(SHIFT, abs=0.001)
    assert agreeing[:6].all()


def test_a_raised_stone_stays_a_candidate_and_a_drifting_flake_does_not():
    on_plane = np.array([[0.3, 0.2, -2.0], [-0.5, 0.1, -2.0]])
    candidates, ids = FeatureCandidates(0.06), np.arange(2)
    candidates.add(ids, np.zeros(3), on_plane)
    now = on_plane * 0.92 + [(0, 0, 0), (0, 0.02, 0)]
    seen, camera = seen_from(4 * SHIFT, now)[:, :2], make_pose(LOOKING_DOWN, 4 * SHIFT)
    assert candidates.judge(ids, seen, np.full(2, 0.001), camera).tolist() == [True, False]


@pytest.mark.parametrize(
    ("first", "later"),
    [(-1.6, [-2.0] * 20), (-2.8, [-2.0] * 20), (-2.0, [-2.0] * 8 + [-1.4] * 12)],
    ids=["starts on a pipe", "starts on a wild echo", "strays onto a pipe"],
)
def test_the_scale_is_that_of_the_bed(first, later):
    points = np.random.default_rng(0).uniform((-1, -1, -2), (2, 1, -2), (40, 3))
    bed = Bed(LOOKING_DOWN, 0.0, first, 0.06)
    bed.add_features(np.arange(40), seen_from(0, points), 3e-4)
    for step, echo in enumerate(later, 1):
        seen = seen_from(step * SHIFT, points[bed.ids])[:, :2]
        guess = SHIFT * bed.level / -2
        shift, _ = bed.move(LOOKING_DOWN, 0.002, guess, seen, np.full(len(seen), 3e-4))
        bed.add_echo(np.array([0.0, 0.0, echo]))
    assert shift == pytest.approx(SHIFT, abs=0.001)


@pytest.fixture(scope="module")
def survey():
    dive = Dive(
        Scenario(
            sensors="camera,altimeter,imu",
            length=2,
            speed=0.5,
            altitude=2,
            pipe_diameter=0,
            width=376,
            height=240,
            camera_turn_deg=30,
        )
    )
    preprocessor = Preprocessor(load_settings("altimeter").camera, dive.rig.calibration)
    inputs = []
    for event in dive.events():
        data = event.data
        if event.sensor == "camera":
            data, _ = preprocessor.process(data.stamp_ns, data.frame_id, data.pixels(), False)
        inputs.append((event.sensor, data))
    return dive, inputs


def run(survey, spoil=lambda sensor, data, seconds: data, overrides=None):
    dive, inputs = survey
    estimator, estimates = AltimeterEstimator(load_settings("altimeter", None, overrides)), []
    for sensor, original in inputs:
        data = spoil(sensor, original, seconds_at(original.stamp_ns))
        if sensor == "camera":
            estimates.append(estimator.track(data, dive.rig.mounts[sensor]))
        elif data is not None:
            estimator.add(data, dive.rig.mounts[sensor])
    times, poses = zip(*((e.time, e.odom_from_base) for e in estimates), strict=True)
    return estimates, evaluate(Trajectory(np.array(times), np.array(poses)), dive.truth)


@pytest.fixture(scope="module")
def unspoilt(survey):
    return run(survey)


@pytest.mark.slow
def test_a_flat_bed_raises_no_fault(unspoilt):
    assert not any(estimate.note for estimate in unspoilt[0][2:])


@pytest.mark.slow
def test_it_is_metric_from_the_first_echo_and_maps_the_bed(survey, unspoilt):
    estimates, errors = unspoilt
    assert {estimate.state for estimate in estimates[2:]} == {TrackingState.TRACKING}
    assert errors.ate.rmse < 0.025
    assert errors.scale == pytest.approx(1, abs=0.025)
    assert estimates[-1].altitude == pytest.approx(2, abs=0.25)
    world_from_odom = survey[0].truth.poses[2] @ np.linalg.inv(estimates[1].odom_from_base)
    ground = transform(world_from_odom, np.concatenate([estimate.ground for estimate in estimates]))
    assert len(ground) > 50
    assert np.median(survey[0].scene.distance(ground)) < 0.04


@pytest.mark.slow
def test_distance_travelled_at_a_wrong_scale_widens_the_covariance(survey, unspoilt):
    def short_at_first(sensor, data, seconds):
        on_a_pipe = sensor == "altimeter" and seconds < 2.5
        return replace(data, ranges=0.6 * data.ranges) if on_a_pipe else data

    plain, misled = unspoilt[0][-1], run(survey, short_at_first)[0][-1]
    error = plain.odom_from_base[0, 3] - misled.odom_from_base[0, 3]
    assert 0.3 < error < 3 * np.sqrt(misled.pose_covariance[0, 0])
    assert error > 3 * np.sqrt(plain.pose_covariance[0, 0])


@pytest.mark.slow
def test_it_coasts_through_blank_images_and_takes_up_again(survey):
    def blind(sensor, data, seconds):
        blank = sensor == "camera" and 1.5 < seconds < 2.1
        return replace(data, pixels=np.full_like(data.pixels, 128)) if blank else data

    estimates, errors = run(survey, blind)
    assert (estimates[18].state, estimates[18].inliers) == (TrackingState.COASTING, 0)
    assert estimates[23].state is TrackingState.TRACKING
    assert errors.ate.rmse < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    "spoil",
    [
        lambda sensor, data, seconds: None if sensor == "imu" and 2 < seconds < 3 else data,
        lambda sensor, data, seconds: None if sensor == "altimeter" and seconds > 1.5 else data,
        lambda sensor, data, _: replace(data, world_from_imu=None) if sensor == "imu" else data,
    ],
    ids=["the IMU pauses", "the echoes stop", "the IMU gives no orientation"],
)
def test_it_goes_on_when(survey, spoil):
    estimates, errors = run(survey, spoil)
    assert estimates[-1].state is TrackingState.TRACKING
    assert errors.ate.rmse < 0.04


@pytest.mark.slow
@pytest.mark.parametrize(("missing", "named"), [("imu", "IMU"), ("altimeter", "echo")])
def test_it_names_the_sensor_that_it_waits_for(survey, missing, named):
    estimates, _ = run(survey, lambda sensor, data, _: None if sensor == missing else data)
    assert estimates[-1].state is TrackingState.INITIALISING
    assert named in estimates[-1].note


def over_stones(stones):
    """The estimates of twenty steps over a bed with nothing on it but these, 2 m down."""
    camera, mount = Pinhole(320, 240, 250.0, 250.0, 159.5, 119.5), make_pose(LOOKING_DOWN)
    estimator, random = AltimeterEstimator(load_settings("altimeter")), np.random.default_rng(0)
    for step in range(21):
        stamp_ns, image = (step + 1) * 10**8, np.full((240, 320), 120, np.uint8)
        for pixel in camera.project(seen_from(step * SHIFT, np.reshape(stones, (-1, 3)))):
            cv2.circle(image, np.rint(16 * pixel).astype(int), 16 * 4, 60, -1, cv2.LINE_AA, 4)
        image = np.uint8(image + random.normal(0, 2, image.shape))
        estimator.add(ImuSample(stamp_ns, "", np.eye(3), np.zeros(3), np.zeros(3)), np.eye(4))
        estimator.add(Ping(stamp_ns, "", np.array([[0.0, 0.0, 1.0]]), np.array([2.0])), mount)
        yield estimator.track(Frame(stamp_ns, "", even_contrast(image), camera), mount)


@pytest.mark.slow
def test_one_stone_on_a_bare_bed_is_enough():
    estimates = list(over_stones([0.6, 0.3, -2.0]))
    assert {estimate.state for estimate in estimates[1:]} == {TrackingState.TRACKING}
    assert estimates[-1].odom_from_base[:3, 3] == pytest.approx(20 * SHIFT, abs=0.02)


@pytest.mark.slow
def test_noise_alone_is_never_taken_for_a_stone():
    assert {estimate.state for estimate in over_stones([])} == {TrackingState.INITIALISING}


@pytest.mark.slow
def test_a_hovering_start_over_bare_sand_does_not_drift_off_with_the_snow():
    rig = {"width": 640, "height": 400, "field_of_view_deg": 70, "sensors": "camera,altimeter,imu"}
    site = {"altitude": 2, "texture": "sparse", "pipe_diameter": 0}
    dive = Dive(Scenario(seed=2, path="square", length=20, speed=0.5, **rig, **site))
    estimates = [one[0] for one in islice(odometry(dive, load_settings("altimeter")), 3, 35)]
    poses = np.array([estimate.odom_from_base for estimate in estimates])
    track = Trajectory(np.array([estimate.time for estimate in estimates]), poses)
    assert evaluate(track, dive.truth).end_error < 0.03


@pytest.mark.slow
def test_a_fish_or_a_flake_seen_through_silt_does_not_stop_the_vehicle():
    site = {"altitude": 2, "texture": "sparse", "pipe_diameter": 0, "blackouts": "2+3"}
    rig = {"width": 640, "height": 400, "field_of_view_deg": 70, "sensors": "camera,altimeter,imu"}
    dive = Dive(Scenario(seed=2, length=3, speed=0.5, **rig, **site))
    estimates = [one[0] for one in odometry(dive, load_settings("altimeter"))]
    way = estimates[-1].odom_from_base[:3, 3] - estimates[5].odom_from_base[:3, 3]
    assert np.linalg.norm(way) == pytest.approx(2.7, abs=0.3)


@pytest.mark.slow
def test_noisier_sensors_widen_the_depths_and_the_position(survey):
    dive, inputs = survey
    first_second = dive, [one for one in inputs if seconds_at(one[1].stamp_ns) < 1.0]

    def last(**noise):
        overrides = {f"altimeter.{name}": value for name, value in noise.items()}
        return run(first_second, overrides=overrides)[0][-1]

    usual = last()
    for noisier in (last(range_noise=0.2), last(pixel_noise=3.0)):
        assert noisier.features.depth_sigmas.mean() > 1.05 * usual.features.depth_sigmas.mean()
    added = np.trace(last(scale_sigma=0.2).pose_covariance - usual.pose_covariance)
    distance = np.linalg.norm(usual.odom_from_base[:3, 3])
    assert added == pytest.approx((0.2**2 - 0.005**2) * distance**2)


@pytest.mark.parametrize(("too_high", "rescaled"), [(slice(1), 0.0), (slice(None), 1 / 0.9 - 1)])
def test_echoes_rescale_the_bed_if_they_miss_it_all_and_not_for_one_raised_feature(
    too_high, rescaled
):
    bed = Bed(np.diag([1.0, -1.0, -1.0]), 0.0, -2.0, roughness=0.005)
    rays = np.array([[0.0, 0, 1], [0.1, 0, 1], [0, 0.1, 1], [-0.1, -0.1, 1]])
    bed.add_features(np.arange(4), rays, 1e-4)
    for point in bed.points[1:].copy():
        assert bed.add_echo(point) == 0
    bed.points[too_high] *= 0.9
    found = [bed.add_echo(np.array([0.0, 0.0, -2.0])) for _ in range(8)]
    assert sum(found) == pytest.approx(rescaled)


@pytest.mark.slow
def test_it_says_that_odom_is_level_so_that_a_trim_does_not_tilt_the_map(unspoilt):
    rig = unspoilt[0][-1].rig
    assert rig.up.tolist() == [0, 0, 1]
    assert not rig.values.any() and not rig.is_shown.any()
