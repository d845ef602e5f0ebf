"""The default odometry on small simulated dives whose sensors stall, or whose IMU is a poor one."""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest
from support.simulated import ate, odometry, prepared, track

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.evaluation.consistency import POSITION_BOUND_95, pose_differences, pose_errors
from savor_ros.core.estimate import TrackingState
from savor_ros.core.measurements import DvlSample, ImuSample, PressureSample
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.odometry.odometer import Odometer
from savor_ros.onboard.odometry.window.estimator import WindowEstimator
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.scenario import Scenario

pytestmark = pytest.mark.slow

SMALL = {"width": 400, "height": 252, "camera_rate": 4, "ping_rate": 20, "beams": 96}
# Its first corner, with a stop and a quarter turn, lasts from about 9 to 15 s.
SQUARE = Scenario(
    seed=21, path="square", length=20, sensors="camera,mbes,imu,pressure,dvl", **SMALL
)
LINE = replace(SQUARE, path="line", length=14, flaws="rig")
ALONE, IMU, DVL = ("mbes",), ("mbes", "imu", "pressure"), ("mbes", "imu", "pressure", "dvl")
FLICKER = (4, 6), (8, 10), (12, 14), (16, 17.5)  # several blackouts, so that luck averages out


def frames(scenario):
    return [item for sensor, item in prepared(scenario) if sensor == "camera"]


def fly(scenario, sensors, stall=(0, 0), dark=(), edit=lambda item: item, seconds=19.0):
    """The first `seconds` of a dive. `stall` and each of `dark` are the two ends of a period."""
    dive, start = Dive(scenario), frames(scenario)[0].time
    odometer, estimates = Odometer(load_settings()), []
    for sensor, item in prepared(scenario):
        elapsed = item.time - start
        if elapsed >= seconds:
            break
        if sensor == "camera" and not stall[0] <= elapsed < stall[1]:
            is_dark = any(first <= elapsed < end for first, end in dark)
            item = edit(replace(item, pixels=item.pixels * (not is_dark)))
            odometer.add_frame(item, dive.rig.mounts[sensor], item.time)
        elif sensor in sensors:
            item = edit(item)
            odometer.add(item, dive.rig.mounts[sensor])
        else:
            continue
        while estimate := odometer.step(item.time):
            estimates.append(estimate)
    stamps_ns = np.unique([one.stamp_ns for one in estimates])
    return estimates, Trajectory(stamps_ns / 1e9, dive.pose_at(stamps_ns))


def sigmas(estimates):
    return np.sqrt([one.pose_covariance[:3, :3].trace() for one in estimates])


@pytest.mark.parametrize(("sensors", "limit"), [(IMU, 0.3), (DVL, 0.08), (ALONE, np.inf)])
def test_a_corner_that_the_camera_misses_is_flown_by_the_aids_or_else_stated(sensors, limit):
    estimates, truth = fly(SQUARE, sensors, stall=(8.5, 15))
    states = [one.state for one in estimates]
    assert np.diff(truth.times).max() < 0.501 and states[-1] is TrackingState.TRACKING
    assert (TrackingState.LOST in states) == ("dvl" not in sensors)
    miss = np.linalg.norm(pose_differences(estimates, truth)[-1, :3])
    assert miss < min(limit, 3 * sigmas(estimates)[-1])
    assert sigmas(estimates)[-1] < 3 * max(miss, 0.1)


def test_after_a_short_stall_the_old_features_are_found_again():
    assert ate(*fly(LINE, IMU, stall=(8, 10))) < 0.025


def test_a_short_blackout_makes_no_spike_in_the_covariance():
    estimates, _ = fly(LINE, ALONE, dark=[(15, 16)])
    late = sigmas(estimates)[-20:]
    assert np.abs(np.diff(late)).max() < 0.1 * late[0] and late[-1] > late[0]


def test_the_poses_lie_inside_their_own_bounds_which_are_not_slack():
    runs = [fly(LINE, sensors, dark=[(9, 12)]) for sensors in (ALONE, IMU, DVL)]
    squared = np.concatenate([pose_errors(*run)[0] for run in runs])
    assert np.mean(squared < POSITION_BOUND_95) > 0.9 and np.median(squared) > 0.8


def test_depth_is_followed_through_a_blind_start():
    estimates, truth = fly(SQUARE, IMU, dark=[(0, 5)], edit=sinking, seconds=8)
    risen = pose_differences(estimates, truth)[:, 2] + 0.3 * np.minimum(
        truth.times - truth.times[0], 4
    )
    assert np.abs(risen[:18]).max() < 0.15 and sigmas(estimates)[-1] > 1.0
    assert {one.state for one in estimates[:20]} == {TrackingState.INITIALISING}


def sinking(item):
    """As if the vehicle had sunk at 0.3 m/s for the first four seconds."""
    if not isinstance(item, PressureSample):
        return item
    seconds = np.clip(item.time - START_NS / 1e9, 0, 4)
    return replace(item, pressure=item.pressure + 0.3 * seconds * 1025 * 9.80665)


def test_a_large_bias_of_the_gyro_is_found():
    estimates, _ = fly(replace(LINE, gyro_bias=0.08, imu_form="raw", imu_rate=100), IMU, seconds=10)
    rig = estimates[-1].rig
    assert np.linalg.norm(rig.gyro_bias) == pytest.approx(0.08, abs=0.002)
    assert {"gyro", "accelerometer"} <= set(rig.aids)


@cache
def without_imu():
    return ate(*fly(LINE, ALONE, dark=FLICKER))


@pytest.mark.parametrize(
    "imu",
    [
        {"imu_form": "rates"},
        {"imu_form": "orientation"},
        {"imu_form": "no-gravity"},
        {"imu_rate": 5},
        {"vibration": 2.0, "imu_form": "raw"},
    ],
    ids=lambda options: str(next(iter(options.values()))),
)
def test_a_poor_imu_does_no_harm(imu):
    """With no usable accelerometer the ATE is that of no IMU, give or take a fifth by the seed."""
    estimates, truth = fly(replace(LINE, **imu), ("mbes", "imu"), dark=FLICKER)
    assert ate(estimates, truth) < 1.3 * without_imu()
    assert "left out" not in estimates[-1].note


def test_a_dvl_gives_the_scale_when_the_sonar_gives_none():
    estimates, truth = fly(LINE, ("imu", "dvl"), seconds=10)
    assert evaluate(track(estimates), truth).scale == pytest.approx(1, abs=0.03)
    assert estimates[-1].state is TrackingState.TRACKING


def test_a_dvl_that_contradicts_the_camera_is_left_out_and_named():
    def noisy(item):
        if not isinstance(item, DvlSample) or item.velocity is None:
            return item
        return replace(item, velocity=item.velocity + 0.05 * np.sin(item.time / 2 + np.arange(3)))

    estimates, truth = fly(LINE, DVL, edit=noisy)
    assert "dvl" not in estimates[-1].rig.aids and "DVL contradicts" in estimates[-1].note
    assert ate(estimates, truth) < 0.025


@pytest.mark.parametrize("cause", ["breakdown", "clock"])
def test_a_restart_keeps_the_pose_its_covariance_and_the_calibration(cause, monkeypatch):
    at, track = frames(LINE)[64].stamp_ns, WindowEstimator.track

    def failing(estimator, frame, mount):
        if frame.stamp_ns == at and cause == "breakdown":
            raise np.linalg.LinAlgError
        return track(estimator, frame, mount)

    def jumping(item):
        return replace(item, stamp_ns=item.stamp_ns - 100 * 10**9 * (item.stamp_ns >= at))

    monkeypatch.setattr(WindowEstimator, "track", failing)
    estimates, _ = fly(LINE, IMU, edit=jumping if cause == "clock" else lambda item: item)
    index = [one.note for one in estimates].index("waiting for a second image", 1)
    before, after, last = estimates[index - 1], estimates[index], estimates[-1]
    expected, gap = before.odom_from_base.copy(), max(after.time - before.time, 0.0)
    expected[:3, 3] += expected[:3, :3] @ before.twist[:3] * gap  # the vehicle has gone on
    np.testing.assert_allclose(after.odom_from_base, expected, atol=1e-9)
    assert (sigmas(estimates)[index:] >= sigmas([before])).all()
    shown = before.rig.is_shown
    assert shown.sum() > 5 and last.rig.is_shown[shown].all()
    assert (np.abs(last.rig.values - before.rig.values) <= before.rig.sigmas + 1e-6).all()


def test_a_sound_imu_halves_the_error_of_a_flickering_camera():
    assert ate(*fly(LINE, ("mbes", "imu"), dark=FLICKER)) < without_imu() / 2


def test_samples_of_a_garbled_imu_stop_nothing():
    def garbled(item):
        is_hit = isinstance(item, ImuSample) and item.stamp_ns // 10**7 % 97 == 0
        return replace(item, acceleration=item.acceleration * 900) if is_hit else item

    assert ate(*fly(LINE, IMU, dark=FLICKER, edit=garbled)) < without_imu()


def test_a_start_from_rest_into_a_turn_does_not_take_the_turn_for_a_shift():
    sensors = {"width": 640, "height": 400, "camera_rate": 5, "ping_rate": 20, "beams": 128}
    eight = Scenario(seed=13, path="figure8", length=14, speed=0.6, altitude=4, **sensors)
    dive = Dive(eight)
    estimates = [step[0] for step in islice(odometry(dive, load_settings()), 40)]
    assert ate(estimates, dive.truth) < 0.02
