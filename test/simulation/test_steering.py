"""What a closed loop needs of the simulator: sensors on given poses, a vehicle, and routes."""

from dataclasses import replace

import numpy as np
import pytest

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import make_pose, turn, yaw_of
from savor_ros.core.settings.follower import FollowerSettings
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.dynamics import STEP, SteeredVehicle
from savor_ros.simulation.flown import FlownDive, FlownPath
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.trial import FollowingTrial, random_route

SMALL = Scenario(length=2, width=96, height=64, camera_rate=1, ping_rate=5, beams=16, outliers=0)
AHEAD = np.array([1.0, 0, 0, 0, 0, 0])


def test_sensors_on_given_poses_measure_what_they_do_on_the_planned_path():
    planned = Dive(replace(SMALL, sensors="camera,mbes,imu,dvl,pressure", flaws="rig"))
    flown, events = FlownDive(planned.scenario, planned.duration), []
    for seconds in np.cumsum(np.random.default_rng(0).uniform(0.01, 0.05, 110)) - 0.05:
        flown.path.add(seconds, planned.path.at(seconds))
        events += flown.new_events()

    def compare(sensor, read, tolerance):
        got, wanted = [e.data for e in events if e.sensor == sensor], list(planned.stream(sensor))
        assert [one.stamp_ns for one in got] == [one.stamp_ns for one in wanted]
        assert (
            np.nanmax(np.abs([read(a) - read(b) for a, b in zip(got, wanted, strict=True)]))
            < tolerance
        )

    compare("imu", lambda sample: np.r_[sample.acceleration, sample.angular_velocity], 0.01)
    compare("dvl", lambda sample: sample.beams.sum(), 1e-3)
    compare("pressure", lambda sample: sample.pressure, 1)
    compare("mbes", lambda ping: ping.ranges, 0.07)  # its noise is drawn in another order
    compare("camera", lambda image: image.pixels().mean(), 0.05)


def test_given_poses_are_joined_across_a_heading_of_180_degrees():
    path = FlownPath(10)
    for seconds in range(6):
        path.add(seconds, make_pose(turn(2.8 + 0.2 * seconds)))
    assert path.at(1.6) == pytest.approx(make_pose(turn(3.12)))


@pytest.mark.parametrize(("seconds", "x"), [(1.0, 0.0), (2.0, np.nan)])
def test_a_pose_out_of_order_or_not_finite_is_refused(seconds, x):
    path = FlownPath(10)
    path.add(1.0, np.eye(4))
    with pytest.raises(InputError):
        path.add(seconds, make_pose(translation=(x, 0, 0)))


def mean_velocity(vehicle, twist, seconds):
    before = vehicle.world_from_base[:3, 3]
    for _ in range(round(seconds / STEP)):
        if twist is not None:
            vehicle.command(twist)
        vehicle.step()
    return (vehicle.world_from_base[:3, 3] - before) / seconds


def test_the_vehicle_gathers_way_slowly_up_to_its_top_speed_and_stops_without_commands():
    vehicle = SteeredVehicle(Scenario(), make_pose(turn(np.pi / 2)), 30)
    assert 0 < mean_velocity(vehicle, 9 * AHEAD, 1)[1] < 0.25
    mean_velocity(vehicle, 9 * AHEAD, 8)
    assert mean_velocity(vehicle, 9 * AHEAD, 1)[:2] == pytest.approx((0, 1.5), abs=0.03)
    mean_velocity(vehicle, None, 8)
    assert mean_velocity(vehicle, None, 1)[:2] == pytest.approx((0, 0), abs=0.02)
    mean_velocity(vehicle, 0.1 * AHEAD[::-1], 5)
    assert yaw_of(vehicle.world_from_base) - np.pi / 2 == pytest.approx(0.42, abs=0.07)


def test_the_current_carries_off_a_vehicle_that_is_told_to_keep_still():
    vehicle = SteeredVehicle(Scenario(current=0.3, current_toward_deg=90), np.eye(4), 40)
    assert mean_velocity(vehicle, np.zeros(6), 40)[:2] == pytest.approx((0, 0.3), abs=0.02)


def heights(scene, places):
    """Of what is uppermost at these places (N, 2)."""
    above = np.column_stack([places, np.full(len(places), -5.0)])
    return -5.0 - scene.cast(above, np.tile((0.0, 0.0, -1.0), (len(places), 1)))


@pytest.mark.parametrize("seed", range(4))
def test_a_random_route_bends_and_has_its_burial_and_its_crossing(seed):
    scenario = random_route(seed, Scenario(length=200, mattresses=False))
    scene = Dive(scenario).scene
    pipe, x = scene.pipe, np.arange(0, 200, 0.5)
    along = np.r_[0, np.cumsum(np.hypot(0.5, np.diff(pipe.route(x))))]
    heading = np.arctan(pipe.route.tangent(x)[1])
    assert np.ptp(heading) > np.radians(15) and np.abs(np.gradient(heading, along)).max() < 1 / 39
    assert np.ptp(np.interp(pipe.burials[0], x, along)) == pytest.approx(10, abs=0.1)

    # Where it runs most askew, the pipe is still as wide as it is high.
    is_bare = (pipe.gap(x) > -0.04) & (abs(x - scenario.second_pipe_at) > 10)
    index, radius = np.argmax(abs(heading) * is_bare), pipe.diameter / 2
    centre, left = pipe.centre(x[index]), turn(heading[index])[:2, 1]
    flanks = heights(scene, centre[:2] + np.outer((-0.8, 0.8), radius * left)) - centre[2]
    assert flanks == pytest.approx(0.6 * radius, abs=0.015)

    at = np.array(scenario.second_pipe_at)
    yaw = np.arctan(pipe.route.tangent(at)[1]) + np.radians(scenario.second_pipe_angle_deg)
    places = pipe.centre(at)[:2] + np.outer((-20, 0, 20), turn(yaw)[:2, 0])
    beneath = heights(Dive(replace(scenario, second_pipe_diameter=0)).scene, places)
    assert heights(scene, places) - beneath == pytest.approx(
        scenario.second_pipe_diameter, abs=0.15
    )


@pytest.mark.parametrize("offset", [0.0, 2.0])
def test_a_second_pipe_with_no_angle_rides_on_the_first_or_lies_beside_it(offset):
    alone = Scenario(length=30, bend_radius=40, mattresses=False, relief=0)
    second = {"second_pipe_angle_deg": 0, "second_pipe_offset": offset}
    scenes = Dive(replace(alone, second_pipe_diameter=0.3, **second)).scene, Dive(alone).scene
    places = scenes[0].pipe.centre(np.arange(30.0))[:, :2] + np.array([0, offset])
    assert heights(scenes[0], places) - heights(scenes[1], places) == pytest.approx(0.27, abs=0.01)


def test_a_trial_is_scored_square_to_the_wanted_line():
    trial = FollowingTrial(Scenario(length=40, bend_radius=20), FollowerSettings(offset=-1.0))
    wider = FollowingTrial(trial.dive.scenario, FollowerSettings(offset=-0.7, height=3.4))
    for x in np.arange(-5, 30.3, 0.1):
        trial.dive.path.add(x + 5, make_pose(translation=wider.wanted_line(np.array(x))))
    score = trial.score()
    assert (score.rms_across, score.rms_height, score.rms, score.worst) == pytest.approx(
        (0.3, 0.4, 0.5, 0.5), abs=0.002
    )
    assert score.followed == pytest.approx(30.1, abs=0.1)
