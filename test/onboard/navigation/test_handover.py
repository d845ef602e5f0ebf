"""A second navigator takes over a dive under water, as after a respawn."""

from dataclasses import replace

import numpy as np
import pytest

from savor_ros.core.geometry import turn, wrapped, yaw_of
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.navigation.handover import ARRAYS, Guess, Handover
from savor_ros.onboard.navigation.navigator import Navigator
from savor_ros.simulation import navigation_trial as trial
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.navigation_sensors import ORIGIN
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.scenario import Scenario
from savor_ros.store.formats import read_arrays, write_arrays

pytestmark = pytest.mark.slow

pytest.importorskip("gtsam")

SENSORS = "camera,imu,dvl,pressure,gnss"
SURVEY = Scenario(
    path="square", length=30, surface=True, depth=12, sensors=SENSORS, camera_rate=2.5
)
DRIFT_DEG = 0.1  # a second


def seconds(data):
    return (data.stamp_ns - START_NS) / 1e9


def worn(sensor, data, oriented):
    """Gauge pressure, and an IMU whose heading only the camera keeps true."""
    if sensor == "pressure":
        return replace(data, pressure=data.pressure - 101325)
    if sensor == "imu":
        drifted = turn(np.radians(DRIFT_DEG) * seconds(data)) @ data.world_from_imu
        return replace(data, world_from_imu=drifted if oriented else None)
    return data


def interrupted(folder, oriented=True):
    """The dive, and each navigator with its estimates."""
    dive = Dive(SURVEY)
    settings = load_settings("dvl", overrides={"navigation.heading_drift_deg": DRIFT_DEG})
    readings = [
        (sensor, worn(sensor, data, oriented), None)
        for sensor, data, _ in trial.readings(dive)
        if sensor != "imu" or data.stamp_ns % 100_000_000 == 0
    ]
    killed = dive.duration * 0.55
    first, second = Navigator(settings), Navigator(settings)
    before = list(trial.navigate(first, dive, [r for r in readings if seconds(r[1]) < killed]))
    write_arrays(folder / "left.npz", first.handover(first.corrections()).arrays())
    handover = Handover.from_arrays(read_arrays(folder / "left.npz", ARRAYS))
    second.take_over(handover, Guess(before[-1].odom_from_base, before[-1].twist[:3], sigma=0.3))
    return dive, first, before, second, [r for r in readings if seconds(r[1]) >= killed]


def test_the_map_keeps_its_origin_heading_and_depth(tmp_path):
    dive, first, before, second, rest = interrupted(tmp_path)
    earlier = first.corrections().at([estimate.time for estimate in before])
    after = list(trial.navigate(second, dive, rest[:150], final=False))
    placed, true = second.in_map(after[-1]), dive.pose_at(after[-1].stamp_ns)

    assert second.origin == first.origin
    on_earth = ORIGIN.east_north(**second.summary()["origin"]) + placed.odom_from_base[:2, 3]
    np.testing.assert_allclose(on_earth, true[:2, 3], atol=0.6)
    assert placed.odom_from_base[2, 3] == pytest.approx(true[2, 3], abs=0.05)
    turned = wrapped(
        yaw_of(placed.odom_from_base) - yaw_of(first.in_map(before[-1]).odom_from_base)
    )
    truly = wrapped(yaw_of(true) - yaw_of(dive.pose_at(before[-1].stamp_ns)))
    assert np.degrees(turned - truly) == pytest.approx(0, abs=0.5)
    assert placed.pose_covariance[0, 0] > first.in_map(before[-1]).pose_covariance[0, 0] + 0.08

    after += trial.navigate(second, dive, rest[150:])
    assert trial.resurfacing_error(dive, second.summary())[1] < 3
    kept = second.corrections().at([estimate.time for estimate in before])
    np.testing.assert_allclose(kept, earlier, atol=1e-6)
    assert np.linalg.norm(after[0].odom_from_base - before[-1].odom_from_base) < 0.3


def test_an_imu_with_no_compass_does_not_turn_the_map(tmp_path):
    dive, first, before, second, rest = interrupted(tmp_path, oriented=False)
    after = list(trial.navigate(second, dive, rest[:150], final=False))
    assert abs(yaw_of(before[-1].odom_from_base)) > 1
    assert second.origin is None and after
    np.testing.assert_allclose(second.map_from_odom, first.map_from_odom, atol=0.05)


def test_the_last_velocity_is_held_until_the_dvl_is_heard(tmp_path):
    _, _, before, second, rest = interrupted(tmp_path)
    unaided = [reading for reading in rest[:60] if reading[0] in ("imu", "pressure")]
    after = list(trial.navigate(second, Dive(SURVEY), unaided))
    np.testing.assert_allclose(after[-1].twist[:2], before[-1].twist[:2], atol=0.1)
    assert before[-1].twist[0] > 0.3
