"""The simulated IMU and DVL are true to the track, and the IMU errs as it is told to."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from savor_ros.ashore.bags.reader import Bag
from savor_ros.core.geometry import make_pose, rotation_from_vector, rotation_to_vector
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.imu import Imu
from savor_ros.simulation.recording import record
from savor_ros.simulation.scenario import Scenario

QUIET = Scenario(sensors="imu", length=8, gyro_noise=0, accelerometer_noise=0)


def readings(scenario):
    samples = Dive(scenario).stream("imu")
    return np.array([[*sample.angular_velocity, *sample.acceleration] for sample in samples])


@pytest.mark.parametrize(
    "options",
    [
        {"path": "square"},
        {"path": "figure8", "trim_deg": 10, "trim_start": 3},
        {"descent": 2, "ascent": 2},
        {"surface": True, "depth": 7},
    ],
)
def test_strapdown_integration_follows_an_imu_on_a_long_arm_through_a_whole_dive(options):
    dive = Dive(replace(QUIET, imu_rate=200, **options))
    dive.rig.true_mounts["imu"] = make_pose(rotation_from_vector([0.3, -1, 2]), (1.0, -0.5, 0.3))
    imu, step = Imu(dive), 1 / 200
    measured = np.array([[*s.angular_velocity, *s.acceleration] for s in imu.samples()])
    rates, forces = np.hsplit(measured - imu.biases, 2)
    true = dive.sensor_at("imu", imu.stamps_ns)

    rotation = true[0, :3, :3]
    for turn in rotation_from_vector((rates[1:] + rates[:-1]) / 2 * step):
        rotation = rotation @ turn
    assert np.linalg.norm(rotation_to_vector(rotation.T @ true[-1, :3, :3])) < 1e-4

    accelerations = np.einsum("nij,nj->ni", true[:, :3, :3], forces) - (0, 0, 9.80665)
    before, after = dive.sensor_at("imu", imu.stamps_ns[0] + np.array([-1, 1]) * 10**6)[:, :3, 3]
    velocities = (after - before) / 0.002 + cumulative_trapezoid(
        accelerations, dx=step, axis=0, initial=0
    )
    places = true[0, :3, 3] + cumulative_trapezoid(velocities, dx=step, axis=0, initial=0)
    assert np.abs(places - true[:, :3, 3]).max() < 0.002


def test_the_dvl_astern_swings_outward_in_a_turn_on_the_spot():
    dive = Dive(Scenario(path="hover", length=2))
    samples = [sample for sample in dive.stream("dvl") if sample.velocity is not None]
    stamps_ns, mount = np.array([sample.stamp_ns for sample in samples]), dive.rig.mounts["dvl"]
    base = dive.twists("odometry", stamps_ns)
    swing = np.cross(base[:, 3:], mount[:3, 3])
    measured = np.array([sample.velocity for sample in samples]) @ mount[:3, :3].T
    assert np.abs(swing).max() > 0.14
    assert np.abs(measured - base[:, :3] - swing).max() < 0.045


def test_turn_on_biases_have_the_chosen_sizes_and_are_in_the_truth(tmp_path):
    biased = replace(QUIET, length=1, gyro_bias=0.08, accelerometer_bias=0.3)
    added = readings(biased) - readings(replace(QUIET, length=1))
    assert np.ptp(added, axis=0).max() < 1e-12
    assert np.linalg.norm(added[0].reshape(2, 3), axis=1) == pytest.approx([0.08, 0.3])
    record(biased, tmp_path)
    truth = json.loads((tmp_path / "truth.json").read_text())["imu_biases"]
    assert truth["gyro"][0] == pytest.approx(added[0, :3], abs=0.001)
    assert truth["accelerometer"][-1] == pytest.approx(added[0, 3:], abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [10, 40])
def test_biases_walk_as_far_in_a_second_at_any_rate_and_noise_is_per_sample(rate):
    quiet = replace(QUIET, length=200, imu_rate=rate)
    exact = readings(quiet)
    walked = readings(replace(quiet, gyro_bias_walk=0.001, accelerometer_bias_walk=0.01)) - exact
    steps = np.diff(walked[::rate], axis=0).reshape(-1, 2, 3)
    assert steps.std(axis=(0, 2)) == pytest.approx([0.001, 0.01], rel=0.1)
    noise = readings(replace(quiet, gyro_noise=0.01, accelerometer_noise=0.2)) - exact
    assert noise.std(axis=0) == pytest.approx([0.01] * 3 + [0.2] * 3, rel=0.06)


@pytest.mark.parametrize(
    ("form", "marks", "upward"),
    [
        ("full", [0, 0, 0], 9.8),
        ("raw", [-1, 0, 0], 9.8),
        ("rates", [-1, 0, -1], 0),
        ("orientation", [0, -1, -1], 0),
        ("no-gravity", [0, 0, 0], 0),
    ],
)
def test_a_message_marks_the_parts_that_the_imu_does_not_give(form, marks, upward, tmp_path):
    record(Scenario(sensors="imu", length=0.5, imu_form=form), tmp_path)
    with Bag(tmp_path / "bag") as bag:
        *_, (_, _, message) = bag.messages(["/imu/data"])
    parts = ("orientation", "angular_velocity", "linear_acceleration")
    assert [getattr(message, f"{part}_covariance")[0] for part in parts] == marks
    assert [getattr(message, part).x == 0 for part in parts] == [mark == -1 for mark in marks]
    assert message.linear_acceleration.z == pytest.approx(upward, abs=0.2)


def test_gravity_is_taken_out_along_the_vertical_of_a_trimmed_vehicle():
    forces = readings(replace(QUIET, imu_form="no-gravity", trim_deg=20, trim_start=0))[:, 3:]
    assert 0.02 < np.abs(forces).max() < 0.2
