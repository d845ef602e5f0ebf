"""The monitor and the navigator on simulated streams. The camera's track is not rendered."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.faults.ledger import Ledger
from savor_ros.core.geometry import invert, make_pose, rotation_from_rpy
from savor_ros.core.measurements import Frame, ImuSample, PressureSample
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.navigation.navigator import Navigator
from savor_ros.onboard.sensors.checks.clocks import OddClock
from savor_ros.onboard.sensors.checks.monitor import SensorMonitor
from savor_ros.onboard.sensors.checks.pictures import PictureScreen
from savor_ros.onboard.sensors.checks.pressure import PressureScreen
from savor_ros.simulation import navigation_trial as trial
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.scenario import Scenario

SCENARIO = Scenario(
    seed=21, length=12, sensors="camera,mbes,imu,dvl,pressure", camera_rate=5, pipe_diameter=0
)
START = START_NS / 1e9
ENU_FROM_NED = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


@cache
def sensed(scenario=SCENARIO):
    dive = Dive(scenario)
    return dive, list(trial.readings(dive))


def turned(*rpy_deg):
    return rotation_from_rpy(np.radians(rpy_deg))


def edit(sensor, since=0.0, until=np.inf, **changes):
    """Each change maps a field's value to a new one. With none, the messages are dropped."""

    def apply(name, data):
        if name != sensor or not since <= data.time - START < until:
            return data
        known = {key: getattr(data, key) for key in changes if getattr(data, key) is not None}
        return replace(data, **{k: changes[k](v) for k, v in known.items()}) if changes else None

    return apply


def held():
    first = []
    return lambda value: first.append(value) or first[0]


def edited(edits, scenario=SCENARIO):
    for name, data, _ in sensed(scenario)[1]:
        for apply in edits:
            data = data and apply(name, data)
        if data is not None:
            yield name, data, None


def found(*edits, scenario=SCENARIO, **unit):
    monitor, ledger = SensorMonitor(load_settings("dvl", None, unit)), Ledger()
    mounts = sensed(scenario)[0].rig.mounts
    for name, data, _ in edited(edits, scenario):
        if isinstance(data, Estimate):
            monitor.add_visual(data, mounts[name])
        else:
            monitor.admit(data, mounts[name])
        ledger.add(data.time, monitor.faults, name)
    return ledger.faults()


def navigated(*edits):
    pytest.importorskip("gtsam")
    navigator = Navigator(load_settings("dvl"))
    estimates = list(trial.navigate(navigator, sensed()[0], edited(edits)))
    return np.array([estimate.odom_from_base for estimate in estimates]), navigator


def imu_axes(rotation):
    return edit(
        "imu",
        world_from_imu=lambda world: world @ rotation.T,
        angular_velocity=rotation.__matmul__,
        acceleration=rotation.__matmul__,
    )


def late(sensor, seconds):
    return edit(sensor, stamp_ns=lambda stamp: stamp + round(seconds * 1e9))


def camera_turned(degrees):
    mount = make_pose(turned(0, 0, degrees), sensed()[0].rig.mounts["camera"][:3, 3])
    mount = mount @ make_pose(translation=-mount[:3, 3])
    return edit("camera", odom_from_base=lambda pose: pose @ invert(mount))


def mirrored(vector):
    return vector * (1, -1, 1)


def hull_air():
    random = np.random.default_rng(0)
    return edit("pressure", pressure=lambda _: 101400 + random.normal(0, 3))


@pytest.mark.parametrize("path", ["line", "square", "hover"])
def test_sound_sensors_raise_nothing(path):
    assert found(scenario=replace(SCENARIO, path=path, vibration=1.0)) == []


def test_a_rig_that_is_a_little_off_raises_nothing():
    scaled = edit("dvl", velocity=lambda v: 1.015 * turned(0, 0, 1) @ v)
    assert found(late("imu", 0.07), imu_axes(turned(1, -1, 1)), scaled) == []


def test_a_heading_that_wanders_on_a_still_vehicle_is_not_blamed_on_the_gyro():
    """An autopilot's heading does so while its filter settles, and near steel."""
    random, monitor = np.random.default_rng(0), SensorMonitor(load_settings())
    for step in range(700):
        stamp_ns, heading = START_NS + step * 20_000_000, turned(0, 0, 4 * np.sin(step / 40))
        rates, force = random.normal(0, 1e-3, 3), random.normal((0, 0, 9.8), 0.01)
        admitted = monitor.admit(ImuSample(stamp_ns, "imu", heading, rates, force), np.eye(4))
        if step % 10 == 0:
            still = np.eye(4), np.eye(6), np.zeros(6), np.eye(6), 200
            monitor.add_visual(Estimate(stamp_ns, TrackingState.TRACKING, *still), np.eye(4))
    assert [fault.code for fault in monitor.faults] == ["imu_orientation"]
    assert admitted[0].angular_velocity.any()


def test_a_cameras_wobble_in_a_hover_is_not_blamed_on_a_still_gyro():
    random, monitor = np.random.default_rng(0), SensorMonitor(load_settings())
    for step in range(700):
        stamp_ns, attitude = START_NS + step * 20_000_000, turned(*random.normal(0, 0.01, 3))
        rates, force = random.normal(0, 1e-3, 3), random.normal((0, 0, 9.8), 0.01)
        monitor.admit(ImuSample(stamp_ns, "imu", attitude, rates, force), np.eye(4))
        if step % 10 == 0:
            pose = make_pose(turned(*random.normal(0, 0.15, 2), 0))
            seen = pose, np.eye(6), np.zeros(6), np.eye(6), 200
            monitor.add_visual(Estimate(stamp_ns, TrackingState.TRACKING, *seen), np.eye(4))
    assert monitor.faults == []


def test_a_swell_is_not_taken_for_a_fault():
    def swell(name, data):
        wave = 800 * np.sin(2.1 * data.time)
        return replace(data, pressure=data.pressure + wave) if name == "pressure" else data

    assert found(swell) == []


@pytest.mark.parametrize(
    ("code", "words", "make"),
    [
        ("imu_ned", "NED", lambda: edit("imu", world_from_imu=ENU_FROM_NED.__matmul__)),
        ("imu_orientation_unset", "rates", lambda: edit("imu", world_from_imu=lambda _: np.eye(3))),
        ("imu_orientation", "never changes", lambda: edit("imu", 4, world_from_imu=held())),
        ("imu_orientation", "reads", lambda: edit("imu", world_from_imu=np.transpose)),
        ("imu_gravity", "180°", lambda: edit("imu", acceleration=np.negative)),
        ("acceleration_units", "in g,", lambda: edit("imu", acceleration=lambda a: a / 9.81)),
        ("gyro_units", "degrees", lambda: edit("imu", angular_velocity=np.degrees)),
        ("gyro_wrong", "y reads -y", lambda: edit("imu", angular_velocity=mirrored)),
        ("imu_axes", "tilted by 1", lambda: imu_axes(turned(180, 0, 0))),
        ("imu_axes", "x reads -x, y reads -y", lambda: imu_axes(turned(0, 0, 180))),
        ("imu_clock", "+0.60 s", lambda: late("imu", 0.6)),
        ("imu_frozen", "", lambda: edit("imu", 4, angular_velocity=held(), acceleration=held())),
        ("imu_silent", "", lambda: edit("imu", 4, 10)),
        ("camera_axes", "x reads -x, y reads -y", lambda: camera_turned(180)),
        ("camera_clock", "+0.70 s", lambda: late("camera", 0.7)),
        ("dvl_zeros", "", lambda: edit("dvl", 4, 8, velocity=np.zeros_like)),
        ("dvl_frozen", "", lambda: edit("dvl", 4, 8, velocity=held())),
        ("dvl_axes", "mirrored", lambda: edit("dvl", velocity=mirrored)),
        ("dvl_axes", "by 45°", lambda: edit("dvl", velocity=turned(0, 0, 45).__matmul__)),
        ("dvl_units", "knots", lambda: edit("dvl", velocity=lambda v: v * 1.944)),
        ("dvl_clock", "+0.80 s", lambda: late("dvl", 0.8)),
        ("scale_disagrees", "1.10 times", lambda: edit("dvl", velocity=lambda v: v * 1.1)),
        ("pressure_units", "from kPa", lambda: edit("pressure", pressure=lambda p: p / 1e3)),
        ("pressure_units", "from mbar", lambda: edit("pressure", pressure=lambda p: p / 100)),
        ("pressure_in_hull", "hull", hull_air),
        ("pressure_wrong", "falls with", lambda: edit("pressure", pressure=lambda p: 4e5 - p)),
        ("pressure_silent", "", lambda: edit("pressure", 4)),
    ],
)
def test_the_sensor_at_fault_is_named_and_no_other(code, words, make):
    (fault,) = found(make())
    assert fault.code == code and words in fault
    assert fault.noticed - START < 14


@pytest.mark.parametrize(
    ("path", "change", "code"),
    [("square", turned(0, 0, 90).__matmul__, "dvl_axes"), ("line", np.negative, "astern")],
)
def test_a_dvl_is_checked_without_a_camera(path, change, code):
    scenario = replace(SCENARIO, path=path, sensors="imu,dvl")
    assert found(scenario=scenario) == []
    assert code in [fault.code for fault in found(edit("dvl", velocity=change), scenario=scenario)]


def test_a_fault_covers_its_stretch_and_ends():
    (fault,) = found(edit("dvl", 4, 8, velocity=np.zeros_like))
    assert (fault.start - START, fault.end - START) == pytest.approx((4, 8), abs=1.1)


def test_an_imu_without_gravity_is_no_fault():
    def weightless(name, data):
        if name != "imu":
            return data
        return replace(data, acceleration=data.acceleration - 9.80665 * data.world_from_imu[2])

    assert found(weightless) == []


def test_gauge_pressure_and_a_stated_unit_are_no_fault():
    assert found(edit("pressure", pressure=lambda p: p - 150_000)) == []
    in_psi = edit("pressure", pressure=lambda p: p / 6894.757)
    assert found(in_psi, **{"navigation.pressure_unit": "psi"}) == []


def test_a_gauge_that_is_low_and_steady_on_deck_stays_in_pascals():
    screen, random = PressureScreen("auto"), np.random.default_rng(0)
    readings = [*random.normal(120, 1, 50), *random.normal(5000, 100, 5)]
    for count, reading in enumerate(readings):
        admitted = screen.admit(PressureSample(count * 200_000_000, "", reading), count >= 50)
    assert admitted[-1].pressure == readings[-1] and screen.faults(9.0) == []


@pytest.mark.parametrize("is_at_rest", [True, False])
def test_repeated_images_are_frozen_only_under_way(is_at_rest):
    screen, random = PictureScreen(), np.random.default_rng(0)
    images = list(random.integers(1, 255, (6, 48, 64), np.uint8))
    for count, pixels in enumerate(images + images[-1:] * 10):
        frame = screen.admit_frame(Frame(count * 200_000_000, "", pixels, None), is_at_rest)
    assert (frame.pixels.any(), not screen.faults()) == (is_at_rest, is_at_rest)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("faulty", "control"),
    [
        (lambda: [edit("imu", world_from_imu=ENU_FROM_NED.__matmul__)], list),
        (lambda: [edit("pressure", pressure=lambda p: p / 1e3)], list),
        (lambda: [hull_air()], lambda: [edit("pressure")]),
        (lambda: [edit("dvl", 4, 8, velocity=np.zeros_like)], lambda: [edit("dvl", 4, 8)]),
        (
            lambda: [edit("imu", world_from_imu=lambda _: np.eye(3))],
            lambda: [edit("imu", world_from_imu=lambda _: None)],
        ),
    ],
)
def test_what_is_plain_is_corrected(faulty, control):
    poses, navigator = navigated(*faulty())
    assert poses == pytest.approx(navigated(*control())[0], abs=1e-6)
    assert "camera_mount" not in [fault.code for fault in navigator.faults]


@pytest.mark.slow
def test_vision_carries_the_track_once_a_wrong_dvl_is_left_out():
    poses, _ = navigated(edit("dvl", 5, velocity=lambda v: v * 0.05))
    assert np.linalg.norm(poses[-1, :3, 3] - poses[-16, :3, 3]) == pytest.approx(2.1, rel=0.15)


@pytest.mark.parametrize("odd", ["imu", "pressure", "dvl"])
def test_the_clock_that_differs_from_two_others_is_the_odd_one(odd):
    clocks = OddClock(("imu", "pressure", "dvl"))
    for now in np.r_[0:2:0.2, 9:11:0.2]:  # a pause is no offset
        for sensor in ("imu", "pressure", "dvl"):
            clocks.add(sensor, round((now % 7 + 100 - 5 * (sensor == odd)) * 1e9), now)
        clocks.compare(now)
    assert {name: offset for name, (_, offset) in clocks.odd.items()} == {odd: pytest.approx(-5)}
