"""The fast pose: on motion that is known exactly, and behind the real odometry."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.rigs import found_rig
from support.simulated import PIPELINE, ate, prepared

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import (
    UP,
    invert,
    make_pose,
    pose_to_vector,
    rotation_from_rpy,
    rotation_from_vector,
    rotation_to_vector,
)
from savor_ros.core.imu import GRAVITY
from savor_ros.core.measurements import ImuSample
from savor_ros.core.settings import Settings
from savor_ros.onboard.odometry.odometer import Odometer
from savor_ros.onboard.odometry.predictor import Predictor
from savor_ros.onboard.sensors.intake.present import Present
from savor_ros.simulation.dive import Dive

SECOND, TICK = 10**9, 2 * 10**7
SURE = 1e-8 * np.eye(6)


def weaving(seconds):
    """A vehicle that surges, sways, climbs, rolls and turns."""
    position = 0.7 * seconds + 0.3 * np.sin(seconds), 0.5 * np.sin(0.8 * seconds), 0.02 * seconds**2
    angles = 0.1 * np.sin(2 * seconds), 0.05 * np.cos(seconds), 0.5 * np.sin(0.7 * seconds)
    return make_pose(rotation_from_rpy(angles), position)


def cruising(seconds):
    return make_pose(translation=(0.7 * seconds, 0, 0))


def estimate_of(path, stamp_ns, rig=None, interval=0.2):
    seconds = stamp_ns / 1e9
    twist = pose_to_vector(invert(path(seconds - interval)) @ path(seconds)) / interval
    return Estimate(stamp_ns, TrackingState.TRACKING, path(seconds), SURE, twist, SURE, rig=rig)


def inertia_of(path, stamp_ns, base_from_imu):
    """The exact rate and force at the IMU, by central differences."""
    before, now, after = (path(stamp_ns / 1e9 + 1e-3 * at) @ base_from_imu for at in (-1, 0, 1))
    rate = rotation_to_vector(before[:3, :3].T @ after[:3, :3]) / 2e-3
    return rate, now[:3, :3].T @ ((before - 2 * now + after)[:3, 3] / 1e-6 + GRAVITY * UP)


def worst_error(rig, delay_ns, sample, stated_mount):
    """The largest errors of position and of attitude along `weaving`, once it has settled."""
    predictor, errors = Predictor(), []
    for now_ns in range(3 * SECOND, 9 * SECOND, TICK):
        predictor.add_imu(sample(now_ns), stated_mount)
        if now_ns % (10 * TICK) == 0:
            predictor.add_estimate(estimate_of(weaving, now_ns - delay_ns, rig))
        errors.append(invert(weaving(now_ns / 1e9)) @ predictor.at(now_ns).odom_from_base)
    return np.linalg.norm(pose_to_vector(np.array(errors[-50:])).reshape(-1, 2, 3), axis=2).max(0)


@pytest.mark.parametrize("seed", range(2))
def test_the_imu_bridges_late_images_with_the_biases_mount_and_clock_that_were_found(seed):
    random = np.random.default_rng(seed)
    gyro_bias, force_bias, askew = random.normal(0, [[0.03], [0.2], [0.02]], (3, 3))
    stated = make_pose(rotation_from_vector(random.normal(size=3)), random.normal(0, 0.3, 3))
    true = make_pose(rotation_from_vector(askew)) @ stated

    def sample(now_ns):
        rate, force = inertia_of(weaving, now_ns, true)
        rate, force = rate + gyro_bias @ stated[:3, :3], force + force_bias @ stated[:3, :3]
        return ImuSample(now_ns - 4 * TICK, "imu", None, rate, force)

    found = dict(zip(("imu_roll", "imu_pitch", "imu_yaw"), askew, strict=True), imu_clock=0.08)
    rig = found_rig(up=UP, aids=("gyro", "accelerometer"), **found)
    rig = replace(rig, gyro_bias=gyro_bias, accelerometer_bias=force_bias)
    assert (worst_error(rig, 70 * TICK, sample, stated) < (0.01, 0.002)).all()
    without = worst_error(replace(rig, aids=()), 70 * TICK, sample, stated)
    assert (without > (0.1, 0.05)).all()


def test_an_imu_that_the_odometry_has_left_out_is_not_used():
    def spinning(now_ns):
        return ImuSample(now_ns, "imu", None, np.full(3, 2.0), np.full(3, 5.0))

    assert (worst_error(found_rig(), 0, spinning, np.eye(4)) < 0.04).all()


@pytest.mark.parametrize("is_jump", [False, True])
def test_a_correction_is_blended_in_but_a_new_frame_is_taken_at_once(is_jump):
    predictor, aside = Predictor(), make_pose(translation=(0, 0.5, 0))
    predictor.add_estimate(estimate_of(cruising, SECOND))
    given = [predictor.at(SECOND + 10 * TICK)]
    moved = estimate_of(lambda seconds: aside @ cruising(seconds), SECOND + 10 * TICK)
    predictor.add_estimate(moved, is_jump)
    given += [predictor.at(SECOND + tick * TICK) for tick in range(11, 100)]
    across = np.array([one.odom_from_base[1, 3] for one in given])
    assert across[-1] == pytest.approx(0.5, abs=1e-3)
    assert np.diff(across).max() == pytest.approx(0.5 if is_jump else 0.012)
    assert given[1].pose_covariance[1, 1] ** 0.5 == pytest.approx(0.5 - across[1], abs=1e-3)


@cache
def stalled_over_a_mattress(sensors):
    scenario = replace(PIPELINE, sensors=sensors, camera_gaps="10+3", flaws="rig")
    dive, odometer, events = Dive(scenario), Odometer(Settings()), []
    for sensor, item in prepared(scenario):
        if sensor == "camera":
            odometer.add_frame(item, dive.rig.mounts[sensor], item.time)
        elif odometer.add(item, dive.rig.mounts[sensor]) and sensor == "imu":
            events.append((item.stamp_ns, item))
        events += [(item.stamp_ns, one) for one in iter(lambda t=item.time: odometer.step(t), None)]
    return dive, events


SENSORS = pytest.mark.parametrize("sensors", ["camera,mbes", "camera,mbes,imu,pressure"])


@pytest.mark.slow
@SENSORS
def test_features_that_match_one_block_off_after_a_stall_are_refused(sensors):
    dive, events = stalled_over_a_mattress(sensors)
    assert ate([one for _, one in events if isinstance(one, Estimate)], dive.truth) < 0.04


@pytest.mark.slow
@SENSORS
def test_no_step_is_wrong_by_three_centimetres_through_a_stall(sensors):
    dive, events = stalled_over_a_mattress(sensors)
    ticks = [(now_ns, None) for now_ns in range(events[0][0], events[-1][0], TICK)]
    predictor, given = Predictor(), []
    for now_ns, item in sorted(events + ticks, key=lambda event: event[0]):
        if isinstance(item, Estimate):
            predictor.add_estimate(item)
        elif item is not None:
            predictor.add_imu(item, dive.rig.mounts["imu"])
        elif estimate := predictor.at(now_ns):
            given.append(estimate)
    poses = np.array([one.odom_from_base for one in given])
    truth = dive.pose_at(np.array([one.stamp_ns for one in given]))
    errors = invert(poses[:-1]) @ poses[1:] - invert(truth[:-1]) @ truth[1:]
    assert len(given) > 950 and np.linalg.norm(errors[:, :3, 3], axis=1).max() < 0.03


@pytest.mark.parametrize("node_ahead, expected_ahead", [(0.03, 0.03), (3.0, 0.0), (-1e6, 0.0)])
def test_the_present_is_the_nodes_time_only_if_a_sensor_shares_it(node_ahead, expected_ahead):
    present, start_ns = Present(), 10**16
    present.hear(start_ns, 0)
    present.hear(start_ns - 20 * TICK, SECOND, is_pose=True)  # of a late image, in a sonar's stall
    node_ns = start_ns + SECOND + round(node_ahead * 1e9)
    assert present.stamp_ns(SECOND, node_ns) == start_ns + SECOND + round(expected_ahead * 1e9)
    assert present.stamp_ns(5 * SECOND, node_ns) is None
