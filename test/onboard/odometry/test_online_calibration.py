"""The default odometry on short, small dives whose rigs and sensors are not as stated."""

from dataclasses import replace

import numpy as np
import pytest
from support.simulated import PIPELINE, ate, prepared, states

from savor_ros.ashore.evaluation.consistency import BOUND_95, motion_covariance, motion_errors
from savor_ros.core.geometry import invert, pose_to_vector, rotation_from_rpy
from savor_ros.core.measurements import Frame, ImuSample, Ping, PressureSample
from savor_ros.core.rig import QUANTITIES
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.odometry.window.estimator import WindowEstimator
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.path import START_NS

pytestmark = pytest.mark.slow

FLAWED = replace(PIPELINE, seed=12, length=24, flaws="rig", sensors="camera,mbes,imu,pressure")
AIDS = "gyro", "attitude", "pressure", "accelerometer"
NAMES = np.array([quantity.name for quantity in QUANTITIES])


def fly(scenario, aided=False, edit=lambda item: item, seconds=np.inf, overrides=None):
    """Straight into the estimator, so that no check before it corrects a sensor."""
    dive, estimates = Dive(scenario), []
    estimator = WindowEstimator(load_settings(overrides=overrides))
    for sensor, item in prepared(scenario):
        if item.time - START_NS / 1e9 >= seconds:
            break
        if sensor == "camera":
            estimates.append(estimator.track(edit(item), dive.rig.mounts[sensor]))
        elif aided or sensor == "mbes":
            estimator.add(edit(item), dive.rig.mounts[sensor])
    return dive, estimates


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
    off = {f"calibration.{name}": False for name in [*names.split(), "sonar_clock", "sound_speed"]}
    _, held = fly(FLAWED, overrides=off)
    assert np.abs(held[-1].rig.values).max() < 1e-5
    assert ate(estimates, dive.truth) < ate(held, dive.truth) / 2


def test_motions_over_a_second_lie_inside_their_bounds(alone):
    squared = motion_errors(alone[1], alone[0].truth)
    assert np.mean(squared < BOUND_95) >= 0.85 and np.median(squared) > 1.5


def test_a_flat_bed_leaves_the_sonars_yaw_at_its_prior():
    flat = replace(PIPELINE, relief=0, pipe_diameter=0, mbes_mount_error="0,0,0,1,0,0")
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
    dive, estimates = fly(replace(PIPELINE, **flaw))
    assert estimates[-1].rig.value(name) == pytest.approx(dive.rig.corrections[name], abs=tolerance)
    assert ate(estimates, dive.truth) < 0.03


def test_features_that_are_not_at_the_sonars_range_give_no_tracking_pose():
    """So it is when the camera follows marine snow. Here the sonar sees a ridge instead."""

    def ridge(item):
        if not isinstance(item, Ping):
            return item
        across = np.linspace(-1, 1, len(item.ranges))
        return replace(item, ranges=item.ranges * (1.5 - 1.3 * np.abs(across)))

    estimates = fly(PIPELINE, edit=ridge, seconds=6)[1][10:]
    assert set(states(estimates)) == {"c"}
    assert all(one.inliers > 50 and "the ranges miss" in one.note for one in estimates)


def test_a_camera_that_turns_on_the_spot_does_not_drift():
    swivel = replace(PIPELINE, path="swivel", length=6, altitude=2, camera_rate=10, readout=0.03)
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
    assert ate(estimates, dive.truth) < 0.85 * ate(alone[1], dive.truth)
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
    """The other aids remain, so the track is still better than that of no aids at all."""
    dive, estimates = fly(FLAWED, aided=True, edit=edit)
    assert set(estimates[-1].rig.aids) == set(AIDS) - aids
    assert word in estimates[-1].note and "left out" in estimates[-1].note
    assert ate(estimates, dive.truth) < ate(alone[1], dive.truth)


def test_an_imu_with_no_orientation_gives_the_vertical_by_its_accelerometer():
    dive, estimates = fly(FLAWED, True, imu_with(world_from_imu=lambda _: None), seconds=20)
    rig, last = estimates[-1].rig, estimates[-1]
    assert rig.aids == AIDS
    camera = (last.odom_from_base @ dive.rig.mounts["camera"])[:3, :3]
    true_up = (dive.pose_at(last.stamp_ns) @ dive.rig.base_from_camera)[2, :3]
    assert np.degrees(np.linalg.norm(rig.up @ camera - true_up)) < 0.5


def test_beside_a_dvl_the_aids_are_left_to_the_navigation():
    def aids(**overrides):
        return fly(FLAWED, aided=True, seconds=4, overrides=overrides)[1][-1].rig.aids

    assert aids() and not aids(**{"navigation.dvl": True})


def test_a_blackout_is_bridged_by_gyro_and_pressure_and_its_error_is_stated():
    def blacked_out(item):
        is_dark = isinstance(item, Frame) and 10 <= item.time - START_NS / 1e9 < 16
        return replace(item, pixels=0 * item.pixels) if is_dark else item

    scenario, found = replace(PIPELINE, sensors=FLAWED.sensors), {}
    for aided in (False, True):
        dive, estimates = fly(scenario, aided, blacked_out, seconds=16.5)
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
