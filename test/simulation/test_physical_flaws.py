"""Each flaw is held against geometry that is worked out here, with OpenCV's lens model and flow."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import invert, rotation_to_rpy, transform
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.flaws import Flaws
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.rig import Rig
from savor_ros.simulation.scenario import Scenario

CLEAR = Scenario(length=8, width=640, height=400, water="clear", caustics=0, fish=False)
FLAT = Scenario(length=2, relief=0, pipe_diameter=0, outliers=0, beams=65)
NOW = START_NS + 10**9
STILL = np.zeros(3), np.zeros(3)


def lens_of(calibration):
    return calibration.pinhole.matrix, np.array(calibration.distortion)


def rays_of(calibration, pixels):
    stop = cv2.TERM_CRITERIA_COUNT, 50, 0
    plane = cv2.undistortPointsIter(pixels[:, None], *lens_of(calibration), None, None, stop)[:, 0]
    rays = np.column_stack([plane, np.ones(len(plane))])
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def detail(dive):
    grey = dive.picture(NOW).pixels().astype(np.float32)
    ratio = cv2.GaussianBlur(grey, (0, 0), 0.8) / cv2.GaussianBlur(grey, (0, 0), 5)
    return np.clip(128 + 400 * (ratio - 1), 0, 255).astype(np.uint8)


def errors_against_a_perfect_camera(scenario, flaw, rays_at):
    """Where the flawed image's corners are in the perfect one, less where `rays_at` puts them."""
    flawed, perfect = Dive(replace(scenario, **flaw)), Dive(scenario)
    first, second = detail(flawed), detail(perfect)
    corners = cv2.goodFeaturesToTrack(first, 400, 0.02, 12, blockSize=9)
    origins, rays = rays_at(perfect, corners[:, 0].astype(float))
    points = origins + rays * perfect.scene.cast(origins, rays)[:, None]
    points = transform(invert(perfect.sensor_at("camera", NOW)), points)
    true = cv2.projectPoints(points, *STILL, *lens_of(perfect.rig.calibration))[0]
    astray = np.random.default_rng(0).choice([-0.7, 0.7], true.shape)
    guess, flags = (true + astray).astype(np.float32), cv2.OPTFLOW_USE_INITIAL_FLOW
    found = cv2.calcOpticalFlowPyrLK(first, second, corners, guess, maxLevel=0, flags=flags)[0]
    return (found - true)[:, 0], (true - corners)[:, 0]


@pytest.mark.slow
@pytest.mark.parametrize("width", [640, 1936])
def test_a_rolling_shutter_takes_each_row_from_its_own_pose(width):
    scenario = replace(CLEAR, speed=2, width=width, height=width * 5 // 8)

    def rays_at(dive, pixels):
        delays_ns = np.rint(80e6 * (pixels[:, 1] / (scenario.height - 1) - 0.5)).astype(np.int64)
        poses = dive.sensor_at("camera", NOW + delays_ns)
        rays = rays_of(dive.rig.calibration, pixels)
        return poses[:, :3, 3], np.einsum("nij,nj->ni", poses[:, :3, :3], rays)

    errors, shifts = errors_against_a_perfect_camera(scenario, {"readout": 0.08}, rays_at)
    assert np.median(np.linalg.norm(shifts, axis=1)) > 3
    assert np.abs(np.median(errors, axis=0)).max() < 0.05
    assert np.median(np.linalg.norm(errors, axis=1)) < 0.25
    assert Rig(Scenario(readout=0.08)).corrections["readout"] == 0.08


@pytest.mark.slow
def test_a_flat_port_bends_rays_by_snells_law():
    distance, index = 0.2, 1.34

    def rays_at(dive, pixels):
        air = rays_of(
            Rig(replace(CLEAR, flat_port=0.2, calibrated_in_air=True)).calibration, pixels
        )
        incidence, azimuth = np.arccos(air[:, 2]), np.arctan2(air[:, 1], air[:, 0])
        refraction = np.arcsin(np.sin(incidence) / index)
        outward = np.column_stack([np.cos(azimuth), np.sin(azimuth)])
        on_port = np.insert(outward * distance * np.tan(incidence)[:, None], 2, index * distance, 1)
        water = np.column_stack([outward * np.sin(refraction)[:, None], np.cos(refraction)])
        pose = dive.sensor_at("camera", NOW)
        return transform(pose, on_port), water @ pose[:3, :3].T

    near = replace(CLEAR, altitude=2, pipe_diameter=0)  # where the rays' origins matter
    errors, shifts = errors_against_a_perfect_camera(near, {"flat_port": distance}, rays_at)
    assert np.linalg.norm(shifts, axis=1).max() > 15
    assert np.abs(np.median(errors, axis=0)).max() < 0.03
    assert np.median(np.linalg.norm(errors, axis=1)) < 0.2


def test_a_port_is_calibrated_under_water_to_a_fraction_of_a_pixel_or_in_air_a_quarter_short():
    wet, dry = (Rig(Scenario(flat_port=0.02, calibrated_in_air=air)) for air in (False, True))
    pixels = np.random.default_rng(0).uniform(0, (1935, 1215), (2000, 2))
    across = rays_of(dry.calibration, pixels)[:, :2] / 1.34
    water = np.column_stack([across, np.sqrt(1 - (across**2).sum(axis=1))])
    errors = cv2.projectPoints(water, *STILL, *lens_of(wet.calibration))[0][:, 0] - pixels
    assert 0.1 < np.sqrt((errors**2).sum(axis=1).mean()) < 0.3
    assert wet.corrections["focal_length"] == pytest.approx(0, abs=5e-3)  # it trades against k3
    assert dry.corrections["focal_length"] == pytest.approx(0.34, abs=0.005)


@pytest.mark.slow
def test_motion_blur_is_the_mean_of_the_sharp_images_over_the_exposure():
    def grey(dive, delay=0.0):
        pixels = dive.picture(NOW + round(delay * 1e9)).pixels()
        return cv2.GaussianBlur(pixels.astype(np.float32), (0, 0), 1.5)  # against the noise

    sharp = Dive(replace(CLEAR, speed=3))
    blurred = grey(Dive(replace(CLEAR, speed=3, exposure=0.04)))
    steps = (np.arange(15) - 7) / 15
    misfits = {
        (span, middle): np.std(
            blurred - np.mean([grey(sharp, middle + span * s) for s in steps], 0)
        )
        for span, middle in ((0.04, 0), (0.03, 0), (0.05, 0), (0.04, 0.003), (0.04, -0.003))
    }
    assert min(misfits, key=misfits.get) == (0.04, 0)
    assert misfits[0.04, 0] < np.std(blurred - grey(sharp)) / 4


def mean_range_ratios(scenario, sensor, expected):
    """Of each beam of the wide pings: its range over the one that `expected` gives."""
    dive = Dive(scenario)
    pings = list(dive.stream(sensor))[::2]
    poses = dive.sensor_at(sensor, [ping.stamp_ns for ping in pings])
    ranges = np.array([ping.ranges for ping in pings])
    return np.nanmean(ranges / expected(pings[0].directions, poses), axis=0)


def to_the_flat_bed(directions, poses):
    return (-FLAT.depth - poses[:, 2, 3:]) / (poses[:, 2, :3] @ directions.T)


def test_a_speed_of_sound_set_too_high_stretches_ranges_and_swings_steered_beams_out():
    def expected(stated, poses):
        angles = np.arcsin(stated[:, 1] / 1.03)
        true = np.column_stack([0 * angles, np.sin(angles), np.cos(angles)])
        return 1.03 * to_the_flat_bed(true, poses)

    fast = replace(FLAT, sound_speed_error=0.03)
    assert mean_range_ratios(fast, "mbes", expected) == pytest.approx(1, abs=1e-3)
    assert mean_range_ratios(fast, "altimeter", to_the_flat_bed) == pytest.approx(1.03, abs=2e-3)


def test_a_wide_beam_gives_the_mean_range_of_its_footprint():
    # To second order, the mean of 1/cos over a round Gaussian beam is 1 + σ²/cos² times its axis's.
    def expected(directions, poses):
        cosines = poses[:, 2, :3] @ directions.T
        return to_the_flat_bed(directions, poses) * (1 + (np.radians(10) / 2.355 / cosines) ** 2)

    ratios = mean_range_ratios(replace(FLAT, beam_width_deg=10), "mbes", expected)
    assert ratios == pytest.approx(1, abs=1.5e-3)


def test_a_wide_beam_puts_soundings_between_the_pipe_and_the_bed():
    def adrift(width):
        dive = Dive(Scenario(length=0.5, outliers=0, beam_width_deg=width))
        points = [
            transform(dive.sensor_at("mbes", p.stamp_ns), p.points) for p in dive.stream("mbes")
        ]
        return np.concatenate(points)[dive.scene.distance(np.concatenate(points)) > 0.05], dive

    assert len(adrift(0)[0]) == 0
    points, dive = adrift(2)
    assert len(points) > 50
    assert np.abs(points[:, 1] - dive.scene.pipe.route(points[:, 0])) == pytest.approx(0.5, abs=0.2)


def test_vibration_adds_its_rms_to_the_imu_and_no_bias():
    calm, shaken = (list(Dive(Scenario(length=40, vibration=v)).stream("imu")) for v in (0, 0.4))
    for field, rms in (("acceleration", 0.4), ("angular_velocity", 0.012)):
        added = np.subtract(*([getattr(s, field) for s in run] for run in (shaken, calm)))
        assert added.std(axis=0) == pytest.approx(rms, rel=0.1)
        assert np.abs(added.mean(axis=0)).max() < 0.1 * rms


@pytest.mark.parametrize("slope", [0.15, -0.15])
def test_bed_pipe_and_vehicle_run_from_the_level_onto_a_slope(slope):
    level, sloped = (Dive(Scenario(length=70, depth=20, slope=one)) for one in (0, slope))
    x = level.truth.positions[:, 0]
    falls = (
        level.scene.ground.height(x, 0 * x + 4) - sloped.scene.ground.height(x, 0 * x + 4),
        level.scene.pipe.elevation(x) - sloped.scene.pipe.elevation(x),
        level.truth.positions[:, 2] - sloped.truth.positions[:, 2],
    )
    before, on = x < 14.5, x > 20.5
    for fall in falls:
        assert fall[before] == pytest.approx(0, abs=1e-4)
        assert fall[on] == pytest.approx(slope * (x[on] - 17.5), abs=1e-3)
    pitches = [rotation_to_rpy(dive.truth.poses[:, :3, :3])[:, 1] for dive in (sloped, level)]
    assert np.subtract(*pitches)[before] == pytest.approx(0, abs=1e-4)
    assert np.subtract(*pitches)[on] == pytest.approx(np.arctan(slope), abs=0.003)  # nose down


def test_a_slope_that_rises_out_of_the_water_is_refused_with_the_depth_it_needs():
    with pytest.raises(InputError, match="raise depth to 14 m"):
        Dive(Scenario(length=70, slope=-0.15))
    assert -2 < Dive(Scenario(length=70, slope=-0.15, depth=14)).truth.positions[:, 2].max() < 0


def test_all_flaws_are_those_of_the_rig_and_the_physical_ones():
    physical = [
        "readout",
        "exposure",
        "flat_port",
        "sound_speed_error",
        "beam_width_deg",
        "vibration",
    ]
    every = Flaws.of(Scenario(flaws="all"))
    assert all(getattr(every, name) for name in physical)
    assert replace(every, **dict.fromkeys(physical, 0.0)) == Flaws.of(Scenario(flaws="rig"))
