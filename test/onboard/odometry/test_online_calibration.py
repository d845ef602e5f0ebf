"""The default odometry on short, small dives whose rigs and sensors are not as stated."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.evaluation.consistency import BOUND_95, motion_covariance, motion_errors
from savor_ros.core.geometry import invert, pose_to_vector, rotation_from_rpy
from savor_ros.core.measurements import ImuSample, Ping, PressureSample
from savor_ros.core.rig import QUANTITIES
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.odometry.window.estimator import WindowEstimator
from savor_ros.onboard.sensors.denoiser import Denoiser
from savor_ros.onboard.sensors.preprocessor import Preprocessor
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.scenario import Scenario

SMALL = Scenario(seed=11, length=14, width=484, height=304, camera_rate=5, ping_rate=20, beams=128)
FLAWED = replace(SMALL, seed=12, length=24, flaws="rig", sensors="camera,mbes,imu,pressure")
AIDS = "gyro", "attitude", "pressure", "accelerometer"
NAMES = np.array([quantity.name for quantity in QUANTITIES])


@cache
def recorded(scenario):
    """The dive, and its frames and denoised measurements with their sensors, in order of stamp."""
    dive, settings, items = Dive(scenario), load_settings(), []
    preprocessor, denoiser = (
        Preprocessor(settings.camera, dive.rig.calibration),
        Denoiser(settings.mbes),
    )
    for event in dive.events():
        data = event.data
        if event.sensor == "camera":
            data = preprocessor.process(data.stamp_ns, data.frame_id, data.pixels(), False)[0]
        given = denoiser.add(data, data.time) if isinstance(data, Ping) else [data]
        items += [(event.sensor, one) for one in given]
    return dive, sorted(items, key=lambda item: item[1].stamp_ns)


def fly(scenario, aided=False, edit=None, **overrides):
    """Straight into the estimator, so that no check before it corrects a sensor."""
    dive, items = recorded(scenario)
    settings = load_settings(
        overrides={name.replace("__", "."): v for name, v in overrides.items()}
    )
    estimator, estimates = WindowEstimator(settings), []
    for sensor, data in items:
        if sensor == "camera":
            estimates.append(estimator.track(data, dive.rig.mounts[sensor]))
        elif aided or sensor == "mbes":
            estimator.add(edit(data) if edit else data, dive.rig.mounts[sensor])
    return dive, estimates


def ate(dive, estimates):
    times, poses = zip(*((one.time, one.odom_from_base) for one in estimates), strict=True)
    return evaluate(Trajectory(np.array(times), np.array(poses)), dive.truth).ate.rmse


def errors(dive, rig):
    return rig.values - [dive.rig.corrections[name] for name in NAMES]


@pytest.fixture(scope="module")
def alone():
    return fly(FLAWED)


def test_a_flawed_rig_is_found_within_its_sigmas_and_the_track_gains_by_it(alone):
    dive, estimates = alone
    rig = estimates[-1].rig
    free = rig.prior_sigmas > 0
    assert (np.abs(errors(dive, rig))[free] < 3 * rig.sigmas[free]).all()
    assert {"focal_length", "k1", "sonar_roll", "sonar_yaw", "sonar_clock"} <= set(
        NAMES[rig.is_shown]
    )
    assert not any(name.startswith("imu") for name in NAMES[free])
    names = "focal_length principal_point distortion readout sonar_rotation sonar_position"
    off = {f"calibration__{name}": False for name in [*names.split(), "sonar_clock", "sound_speed"]}
    _, held = fly(FLAWED, **off)
    assert np.abs(held[-1].rig.values).max() < 1e-5
    assert ate(dive, estimates) < ate(dive, held) / 2


def test_motions_over_a_second_lie_inside_their_bounds(alone):
    squared = motion_errors(alone[1], alone[0].truth)
    assert np.mean(squared < BOUND_95) >= 0.85 and np.median(squared) > 1.5


def test_a_good_rig_is_left_alone():
    rig = fly(SMALL)[1][-1].rig
    assert np.abs(rig.values / np.maximum(rig.prior_sigmas, 1e-3)).max() < 0.1


def test_a_flat_bed_leaves_the_sonars_yaw_at_its_prior():
    flat = replace(SMALL, relief=0, pipe_diameter=0, mbes_mount_error="0,0,0,1,0,0")
    dive, estimates = fly(flat)
    rig = estimates[-1].rig
    assert rig.value("sonar_roll") == pytest.approx(np.radians(-1), abs=np.radians(0.15))
    assert not rig.is_shown[np.isin(NAMES, ["sonar_yaw", "sonar_x"])].any()
    assert (np.abs(errors(dive, rig)) <= 2 * rig.sigmas + 1e-6).all()


@pytest.mark.parametrize(
    ("flaw", "name", "tolerance"),
    [({"readout": 0.03}, "readout", 0.003), ({"sound_speed_error": 0.02}, "sound_speed", 0.004)],
    ids=["shutter", "sound"],
)
def test_a_rolling_shutter_and_a_wrong_speed_of_sound_are_found(flaw, name, tolerance):
    dive, estimates = fly(replace(SMALL, **flaw))
    assert estimates[-1].rig.value(name) == pytest.approx(dive.rig.corrections[name], abs=tolerance)
    assert ate(dive, estimates) < 0.03


def test_a_camera_that_turns_on_the_spot_does_not_drift():
    swivel = replace(SMALL, path="swivel", length=6, altitude=2, camera_rate=10, readout=0.03)
    dive, estimates = fly(replace(swivel, ping_rate=30))
    true = dive.pose_at([one.stamp_ns for one in estimates])
    offsets = invert(invert(true[0]) @ true) @ [one.odom_from_base for one in estimates]
    error = np.median([pose_to_vector(offset) for offset in offsets[-10:]], axis=0)
    assert np.linalg.norm(error[:3]) < 0.02 and np.degrees(np.linalg.norm(error[3:])) < 0.7


def test_an_imu_and_pressure_are_used_with_no_setting_and_give_the_vertical(alone):
    dive, estimates = fly(FLAWED, aided=True)
    rig, last = estimates[-1].rig, estimates[-1]
    assert rig.aids == AIDS
    assert rig.value("imu_clock") == pytest.approx(dive.rig.corrections["imu_clock"], abs=0.015)
    assert ate(dive, estimates) < ate(*alone) + 0.01
    climb = np.diff(dive.truth.at([estimates[0].time, last.time])[:, 2, 3]).item()
    assert rig.up @ last.odom_from_base[:3, 3] == pytest.approx(climb, abs=0.05)


def imu_with(**change):
    def edit(data):
        is_imu = isinstance(data, ImuSample)
        return (
            replace(data, **{k: f(getattr(data, k)) for k, f in change.items()}) if is_imu else data
        )

    return edit


def in_a_swell(data):
    if isinstance(data, PressureSample):
        return replace(data, pressure=data.pressure + 5000 * np.sin(data.time))
    return data


@pytest.mark.parametrize(
    ("edit", "aids", "word"),
    [
        (imu_with(angular_velocity=np.degrees), {"gyro", "accelerometer"}, "gyro"),
        (
            imu_with(world_from_imu=lambda r: rotation_from_rpy((np.pi, 0, 0)) @ r),
            {"attitude"},
            "IMU",
        ),
        (in_a_swell, {"pressure"}, "pressure"),
    ],
    ids=["degrees", "upside down", "swell"],
)
def test_a_sensor_that_contradicts_is_left_out_and_named(alone, edit, aids, word):
    dive, estimates = fly(FLAWED, aided=True, edit=edit)
    assert set(estimates[-1].rig.aids) == set(AIDS) - aids
    assert word in estimates[-1].note and "left out" in estimates[-1].note
    assert ate(dive, estimates) < ate(*alone) + 0.01


def test_an_imu_with_no_orientation_gives_the_vertical_by_its_accelerometer():
    dive, estimates = fly(FLAWED, aided=True, edit=imu_with(world_from_imu=lambda _: None))
    rig, last = estimates[-1].rig, estimates[-1]
    assert rig.aids == AIDS
    camera = (last.odom_from_base @ dive.rig.mounts["camera"])[:3, :3]
    true_up = (dive.pose_at(last.stamp_ns) @ dive.rig.base_from_camera)[2, :3]
    assert np.degrees(np.linalg.norm(rig.up @ camera - true_up)) < 0.5


def test_beside_a_dvl_the_aids_are_left_to_the_navigation():
    assert fly(replace(FLAWED, length=6), aided=True, navigation__dvl=True)[1][-1].rig.aids == ()


def test_a_blackout_is_bridged_by_gyro_and_pressure_and_its_error_is_stated():
    dark = replace(FLAWED, flaws="none", length=13, blackouts="10+6")
    found = {}
    for aided in (False, True):
        dive, estimates = fly(dark, aided)
        span = [one for one in estimates if 9.7 < one.time - estimates[0].time < 16.1]
        first, last = dive.truth.at([span[0].time, span[-1].time])
        motion = invert(span[0].odom_from_base) @ span[-1].odom_from_base
        found[aided] = error = pose_to_vector(invert(invert(first) @ last) @ motion)
        sigmas = np.sqrt(motion_covariance(span).diagonal())
        # With no gyro the bound must also hold a turn that begins in the dark.
        assert (np.abs(error) < 3 * sigmas).all()
        assert np.linalg.norm(sigmas[:3]) < (0.35 if aided else 1.0)
    assert (
        np.degrees(np.linalg.norm(found[True][3:]))
        < 0.2
        < np.degrees(np.linalg.norm(found[False][3:]))
    )
    assert abs(found[True][2]) < 0.05
