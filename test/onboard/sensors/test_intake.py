"""The rules that a replay and the nodes share, and estimates that do not depend on arrivals."""

import numpy as np
import pytest
from support.simulated import prepared

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import make_pose, rotation_from_rpy, rotation_to_rpy
from savor_ros.core.settings import Settings
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.navigation.navigator import Navigator
from savor_ros.onboard.odometry.odometer import Odometer
from savor_ros.onboard.sensors.intake.sensor_intake import Sensor, SensorIntake
from savor_ros.onboard.sensors.intake.transform_history import TransformHistory
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.scenario import Scenario

MS = 10**6
DIVE = Scenario(
    length=2.5,
    width=320,
    height=200,
    camera_rate=5,
    beams=64,
    sensors="camera,mbes,imu,dvl,pressure",
)


def positions(preset, delays):
    settings, mounts, items = load_settings(preset), Dive(DIVE).rig.mounts, prepared(DIVE)
    odometer, estimates = Odometer(settings), []
    navigator = Navigator(settings) if settings.navigation.dvl else None
    arrivals = [(item.time + delays.get(sensor, 0.0), sensor, item) for sensor, item in items]
    for now, sensor, item in sorted(arrivals, key=lambda arrival: arrival[0]):
        if sensor == "camera":
            odometer.add_frame(item, mounts[sensor], now)
        else:
            for taker in filter(None, (odometer, navigator)):
                taker.add(item, mounts[sensor])
        while estimate := odometer.step(now):
            if navigator:
                navigator.add_visual(estimate, mounts["camera"])
            else:
                estimates.append(estimate)
        estimates += navigator.step() if navigator else []
    return np.array([estimate.odom_from_base[:3, 3] for estimate in estimates[:15]])


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["default", "dvl"])
def test_the_track_is_the_same_whichever_sensor_comes_late(preset):
    if preset == "dvl":
        pytest.importorskip("gtsam")
    prompt = positions(preset, {})
    assert prompt[-1, 0] > 1.5
    for delays in ({"camera": 0.4}, {"mbes": 0.2, "imu": 0.05, "pressure": 0.08, "dvl": 0.15}):
        np.testing.assert_allclose(positions(preset, delays), prompt, rtol=0, atol=1e-9)


def intake(*aids):
    return SensorIntake(Settings(), list(aids), TransformHistory(memory=30.0))


def place(tf, parent, child, x=0.0):
    tf.record_static(parent, child, make_pose(translation=(x, 0, 0)), 0.0, 0.0, is_update=False)


def test_arrivals_stand_in_for_zero_stamps_on_the_clock_of_the_least_delayed_message():
    sensors = intake("pressure")
    assert sensors.stamp_ns("imu", "/imu", 0, 10 * MS) == 0
    for stamp, arrival in ((5000, 30), (5100, 101), (5200, 240)):
        sensors.stamp_ns("dvl", "/dvl", stamp * MS, arrival * MS)
    sensors.stamp_ns("pressure", "/pressure", 9000 * MS, 250 * MS)  # an aid, on another clock
    assert sensors.stamp_ns("imu", "/imu", 0, 300 * MS) == 5299 * MS
    for role in (
        "dvl",
        "pressure",
        "image",
        "mbes",
    ):  # a stray one, an aid, and two that must be exact
        with pytest.raises(InputError, match="stamps of zero"):
            sensors.stamp_ns(role, "/topic", 0, 300 * MS)


def test_what_is_assumed_gives_way_to_tf_that_comes_later():
    sensors = intake()
    place(sensors.tf, "auv", "imu", 1.0)
    dvl = Sensor("/dvl", "dvl_msgs/msg/DVL", "")
    sensors.assume({"imu": Sensor("/imu", "", "imu"), "dvl": dvl}, has_camera=False)
    assert sensors.mount("imu", "imu", 0)[0, 3] == 1 and sensors.base_frame == "auv"
    assert sensors.mount("dvl", "", 0)[2, 2] == -1 and len(sensors.notes) == 2

    place(sensors.tf, "base_link", "auv", 2.0)
    place(sensors.tf, "base_link", "dvl")
    assert sensors.mount("imu", "imu", 0)[0, 3] == 3 and sensors.base_frame == "base_link"
    assert sensors.mount("dvl", "dvl", 0)[2, 2] == 1 and not sensors.notes


def test_no_mount_is_assumed_beside_a_camera():
    sensors = intake()
    sensors.assume({"dvl": Sensor("/dvl", "dvl_msgs/msg/DVL", "dvl")}, has_camera=True)
    with pytest.raises(InputError, match="no transform from 'base_link' to 'dvl'"):
        sensors.mount("dvl", "dvl", 0)


def test_a_moving_mount_is_interpolated_awaited_and_forgotten():
    sensors = intake()
    place(sensors.tf, "tilt", "mbes")

    def send(times):
        for time in times:
            pose = make_pose(rotation_from_rpy((0, time / 200, 0)))
            sensors.tf.record("base_link", "tilt", pose, time, time + 0.01)

    def pitch(time):
        return 200 * rotation_to_rpy(sensors.mount("mbes", "mbes", time)[:3, :3])[1]

    send(range(1, 101))
    assert pitch(90.25) == pytest.approx(90.25) and pitch(5) > 50
    assert [sensors.is_early("mbes", "mbes", time) for time in (100, 100.2, 102)] == [0, 1, 0]
    send(range(1, 4))  # a bag that loops
    assert pitch(2.5) == pytest.approx(2.5)
