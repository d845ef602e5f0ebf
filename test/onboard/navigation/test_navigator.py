"""The navigator at the level of measurements: simulated sensors and a modelled visual odometry."""

import json
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.rigs import found_rig

from savor_ros.core.errors import InputError
from savor_ros.core.estimate import TrackingState
from savor_ros.core.geometry import invert, make_pose, rotation_from_rpy, transform
from savor_ros.core.measurements import GnssFix
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.navigation.navigator import Navigator
from savor_ros.papers.dvl.graph import GraphError, NavigationGraph
from savor_ros.simulation import navigation_trial as trial
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.navigation_sensors import ORIGIN
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.scenario import Scenario

pytest.importorskip("gtsam")

SENSORS = "camera,imu,dvl,pressure,gnss"
LINE = Scenario(length=14, sensors=SENSORS, camera_rate=2.5, pipe_diameter=0, mattresses=False)
SURVEY = replace(LINE, path="square", length=24, surface=True, depth=7, camera_error_deg=8)


@cache
def sensed(scenario):
    dive = Dive(scenario)
    readings = list(trial.readings(dive))
    return dive, [r for r in readings if r[0] != "imu" or r[1].stamp_ns % 100_000_000 == 0]


class Run:
    """`alter(sensor, data, seconds)` gives what is sent in place of each reading, or None."""

    def __init__(self, scenario=LINE, alter=lambda sensor, data, seconds: data, overrides=None):
        self.dive, readings = sensed(scenario)
        altered = [
            (name, alter(name, d, (d.stamp_ns - START_NS) / 1e9), None) for name, d, _ in readings
        ]
        self.navigator = Navigator(load_settings("dvl", None, overrides))
        sent = [reading for reading in altered if reading[1] is not None]
        self.estimates = list(trial.navigate(self.navigator, self.dive, sent))
        self.summary = self.navigator.summary()
        self.said = " ".join(self.summary["findings"])
        self.times = np.array([estimate.time for estimate in self.estimates])
        self.poses = np.array([estimate.odom_from_base for estimate in self.estimates])
        self.truth = self.dive.pose_at([estimate.stamp_ns for estimate in self.estimates])

    @property
    def jump(self):
        """The largest error of one step of `odom`."""
        steps, true = (invert(poses[:-1]) @ poses[1:] for poses in (self.poses, self.truth))
        return np.linalg.norm((steps - true)[:, :3, 3], axis=1).max()

    @property
    def end_error(self):
        ends, true = (invert(poses[0]) @ poses[-1] for poses in (self.poses, self.truth))
        return np.linalg.norm((ends - true)[:3, 3])

    @property
    def states(self):
        return {estimate.state for estimate in self.estimates[1:]}

    @property
    def saved_error(self):
        """The largest error of the saved track, on the earth."""
        track = self.navigator.corrections().at(self.times) @ self.poses
        origin = ORIGIN.east_north(**self.summary["origin"])
        return np.linalg.norm(origin + (track - self.truth)[:, :2, 3], axis=1).max()


def without(*sensors):
    return lambda sensor, data, seconds: None if sensor in sensors else data


@pytest.fixture(scope="module")
def survey():
    return Run(replace(SURVEY, blackouts="35+8"))


@pytest.mark.slow
def test_a_survey_is_georeferenced_and_resurfaces_inside_its_bound(survey):
    metres, sigmas = trial.resurfacing_error(survey.dive, survey.summary)
    assert metres < 0.35
    assert sigmas < 3
    assert survey.saved_error < 0.35
    np.testing.assert_allclose(survey.poses[:, 2, 3], survey.truth[:, 2, 3], atol=0.05)
    json.dumps(survey.summary)


@pytest.mark.slow
def test_odom_never_jumps_through_a_blackout_or_a_fix(survey):
    assert survey.summary["counts"]["visual dropouts"] >= 1
    assert survey.jump < 0.03
    assert survey.states == {TrackingState.TRACKING}


@pytest.mark.slow
def test_a_camera_eight_degrees_off_is_found_and_reported(survey):
    assert trial.mounting_error_deg(survey.dive, survey.summary) < 0.5
    assert "from where TF has it" in survey.said
    assert np.linalg.norm(survey.summary["camera_mounting"]["turn_from_tf_deg"]) == pytest.approx(
        8, abs=0.5
    )


@pytest.mark.slow
def test_a_camera_that_is_knocked_round_is_found_again():
    mount = sensed(replace(LINE, length=30))[0].rig.mounts["camera"]
    knock = make_pose(rotation_from_rpy([0, 0, 0.5]))

    def knocked(sensor, data, seconds):
        if sensor != "camera" or seconds < 12:
            return data
        features = replace(data.features, points=data.features.points @ knock[:3, :3])
        pose = data.odom_from_base @ mount @ knock @ invert(mount)
        return replace(data, odom_from_base=pose, features=features)

    run = Run(replace(LINE, length=30), knocked)
    turn = run.summary["camera_mounting"]["turn_from_tf_deg"]
    assert abs(turn[2]) == pytest.approx(np.degrees(0.5), abs=1)
    assert run.summary["counts"]["visual motions refused"] <= 2
    assert run.end_error < 0.2


@pytest.mark.slow
def test_an_imu_that_drifts_beyond_its_grade_is_reported(survey):
    def drifting(sensor, data, seconds):
        if sensor != "imu":
            return data
        drift = rotation_from_rpy([0, 0, np.radians(0.2) * seconds])
        return replace(data, world_from_imu=drift @ data.world_from_imu)

    assert "disagree on the heading" in Run(replace(LINE, length=30), drifting).said
    assert "disagree on the heading" not in survey.said


def test_pings_map_the_bed_while_vision_is_out_and_only_then():
    dive, readings = sensed(replace(LINE, sensors=SENSORS + ",mbes", blackouts="8+6", ping_rate=5))
    pings = [("mbes", ping, None) for ping in dive.stream("mbes")]
    late = {"camera": 3e8, "mbes": 1.5e9}
    sent = sorted(readings + pings, key=lambda one: one[1].stamp_ns + late.get(one[0], 0))
    estimates = list(trial.navigate(Navigator(load_settings("dvl")), dive, sent))
    swept = [estimate for estimate in estimates if len(estimate.ground) > 100]
    assert not any(estimate.inliers for estimate in swept)
    moves = [dive.pose_at(one.stamp_ns) @ invert(one.odom_from_base) for one in swept]
    ground = np.concatenate([transform(m, one.ground) for m, one in zip(moves, swept, strict=True)])
    assert len(ground) > 20 * 250
    assert np.median(dive.scene.distance(ground[::10])) < 0.02


@pytest.mark.slow
def test_the_graph_stays_small(survey):
    assert survey.navigator.fusion.graph.size < 200


@pytest.mark.parametrize("sensors", [SENSORS, SENSORS + ",mbes"])
def test_features_come_out_in_metres_and_a_true_mounting_is_not_reported(sensors):
    run = Run(replace(LINE, sensors=sensors))
    last = run.estimates[-5]
    ranges = run.dive.ranges("camera", np.array([last.stamp_ns]), np.array([[0.0, 0.0, 1.0]]))
    assert np.median(last.features.points[:, 2]) == pytest.approx(ranges[0, 0], rel=0.1)
    assert run.end_error < 0.1
    assert "mounted" not in run.said


def test_unscaled_ground_is_placed_in_metres():
    def with_ground(sensor, data, seconds):
        if sensor != "camera":
            return data
        camera = data.odom_from_base @ sensed(LINE)[0].rig.mounts["camera"]
        return replace(data, ground=transform(camera, data.features.points[:1]))

    run = Run(alter=with_ground)
    last = run.estimates[-5]
    # A straight line cannot show the camera's roll, so the mounting is the one that was found.
    seen = last.odom_from_base @ run.navigator.base_from_camera
    assert len(last.ground) == 1
    np.testing.assert_allclose(last.ground, transform(seen, last.features.points[:1]), atol=0.1)


def test_with_no_camera_the_beams_map_the_bed():
    run = Run(alter=without("camera"))
    assert np.allclose(np.diff(run.times), 0.2, atol=1e-3)
    assert run.end_error < 0.15
    ground = np.concatenate(
        [
            transform(true @ invert(estimate.odom_from_base), estimate.ground)
            for estimate, true in zip(run.estimates, run.truth, strict=True)
        ]
    )
    assert len(ground) > 350
    assert np.median(run.dive.scene.distance(ground)) < 0.03


def test_vision_carries_the_track_while_bottom_lock_is_lost():
    run = Run(replace(LINE, dvl_gaps="8+8"))
    assert run.end_error < 0.2
    assert run.states == {TrackingState.TRACKING}
    assert "losses of bottom lock: 1" in run.said


def test_with_neither_lock_nor_vision_it_coasts_and_says_so():
    run = Run(replace(LINE, dvl_gaps="8+8"), without("camera"))
    assert run.states == {TrackingState.TRACKING, TrackingState.COASTING, TrackingState.LOST}
    sigma = np.sqrt(run.estimates[-1].pose_covariance[0, 0])
    assert run.end_error < min(1.5, 3 * sigma)
    assert sigma > 1


def test_wild_velocities_and_pressures_are_left_out():
    def spiked(sensor, data, seconds):
        if seconds % 4 < 3.8:
            return data
        if sensor == "dvl":
            return replace(data, velocity=np.array([3.0, np.nan if seconds < 5 else 2.0, 0.0]))
        return replace(data, pressure=9e5) if sensor == "pressure" else data

    run = Run(alter=spiked)
    assert run.end_error < 0.1
    assert "wild DVL velocities: 5" in run.said
    assert "wild pressures: 5" in run.said


def test_a_camera_that_follows_a_fish_is_refused():
    def dragged(sensor, data, seconds):
        if sensor != "camera":
            return data
        drag = make_pose(translation=(0, np.clip(seconds - 10, 0, 2), 0))
        return replace(data, odom_from_base=drag @ data.odom_from_base)

    run = Run(replace(LINE, sensors=SENSORS + ",mbes"), dragged)
    assert run.summary["counts"]["visual motions refused"] >= 1
    assert run.end_error < 0.15


def shifted(fix, east):
    place = ORIGIN.moved(ORIGIN.east_north(fix.latitude_deg, fix.longitude_deg) + np.r_[east, 0])
    return replace(fix, latitude_deg=place.latitude_deg, longitude_deg=place.longitude_deg)


@pytest.mark.slow
def test_wild_fixes_spoil_neither_the_origin_nor_the_track():
    def wild(sensor, data, seconds):
        if sensor == "gnss" and (seconds < 2 or int(seconds) % 6 == 0):
            return shifted(data, 5e4 if seconds < 1 else 30.0)
        return None if sensor == "camera" else data

    run = Run(SURVEY, wild)
    assert run.saved_error < 0.5
    assert "wild fixes" in run.said


@pytest.mark.slow
def test_fixes_that_keep_agreeing_overrule_the_track_and_move_only_map():
    def moved(sensor, data, seconds):
        if sensor == "gnss" and seconds > 30:
            return shifted(data, 20.0)
        return None if sensor == "camera" else data

    run = Run(SURVEY, moved)
    end = run.navigator.in_map(run.estimates[-1])
    error = trial.miss(run.dive, run.summary, end.time, end.odom_from_base[:2, 3])
    np.testing.assert_allclose(error, (20, 0), atol=0.6)
    assert run.jump < 0.03
    assert "overruled by GNSS: 1" in run.said


def test_without_a_fix_there_is_no_origin():
    run = Run(alter=without("camera"))
    assert run.navigator.origin is None
    assert "not georeferenced" in run.said
    np.testing.assert_allclose(run.navigator.corrections().poses, [np.eye(4)], atol=1e-9)


def test_an_imu_with_no_orientation_still_gives_the_turns():
    def raw(sensor, data, seconds):
        return replace(data, world_from_imu=None) if sensor == "imu" else data

    run = Run(alter=raw)
    assert run.end_error < 0.3
    assert "gives no orientation" in run.said


@pytest.mark.slow
def test_with_no_imu_vision_gives_the_turns():
    run = Run(replace(LINE, path="square", length=12, sensors="camera,mbes,dvl,pressure"))
    assert run.end_error < 0.4
    assert "no IMU is heard" in run.said


def test_sensors_that_start_late_move_map_and_not_odom():
    def late(sensor, data, seconds):
        return None if seconds < {"imu": 4, "pressure": 8}.get(sensor, 0) else data

    run = Run(alter=late)
    end = run.navigator.in_map(run.estimates[-1]).odom_from_base
    assert end[2, 3] == pytest.approx(run.truth[-1, 2, 3], abs=0.05)
    np.testing.assert_allclose(end[:3, :3], run.truth[-1, :3, :3], atol=0.06)
    assert run.jump < 0.05


def test_gauge_pressure_is_recognised_near_the_surface():
    def gauge(sensor, data, seconds):
        if sensor == "camera" or seconds > 22:
            return None
        return replace(data, pressure=data.pressure - 101325) if sensor == "pressure" else data

    run = Run(SURVEY, gauge)
    np.testing.assert_allclose(run.poses[:, 2, 3], run.truth[:, 2, 3], atol=0.05)
    assert "gauge pressure" in run.said


@pytest.mark.parametrize("shift_s", [-1000, 10**8])
def test_the_track_carries_on_over_a_jump_of_the_clock(shift_s):
    def jumped(sensor, data, seconds):
        late = seconds + 0.3 * (sensor == "camera") > 10
        return replace(data, stamp_ns=data.stamp_ns + shift_s * 10**9 * late)

    dive, readings = sensed(LINE)
    sent = [(name, jumped(name, d, (d.stamp_ns - START_NS) / 1e9), None) for name, d, _ in readings]
    estimates = list(trial.navigate(Navigator(load_settings("dvl")), dive, sent))
    places = np.array([estimate.odom_from_base[:3, 3] for estimate in estimates])
    assert len(places) < 100
    assert np.linalg.norm(np.diff(places, axis=0), axis=1).max() < 0.8
    assert np.linalg.norm(places[-1] - places[0]) == pytest.approx(14, abs=1.5)


def test_a_failing_solver_costs_only_a_restart(monkeypatch):
    solve, calls = NavigationGraph.solve, []

    def failing(graph, iterations=1):
        calls.append(None)
        if len(calls) == 10:
            raise GraphError("indeterminate")
        return solve(graph, iterations)

    monkeypatch.setattr(NavigationGraph, "solve", failing)
    run = Run()
    assert "graph restarts: 1" in run.said
    assert run.end_error < 0.15


def test_without_gtsam_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "gtsam", None)
    with pytest.raises(InputError, match="pip install gtsam"):
        Navigator(load_settings("dvl"))


def test_a_gtsam_that_would_crash_with_this_numpy_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "gtsam", object())  # like 4.2, it has no smoother
    monkeypatch.setattr(np, "__version__", "2.2.6")
    with pytest.raises(InputError, match=r"crashes with NumPy 2\.2\.6.*gtsam>=4\.3a1"):
        Navigator(load_settings("dvl"))


def test_the_rig_is_passed_on_without_the_visual_vertical():
    early, late = (found_rig(k1=k1, up=(0.6, 0, 0.8)) for k1 in (0.1, 0.2))

    def alter(sensor, data, seconds):
        if sensor != "camera":
            return data
        return None if seconds > 12 else replace(data, rig=early if seconds < 5.9 else late)

    run = Run(alter=alter)
    rigs = [estimate.rig for estimate in run.estimates if estimate.rig is not None]
    assert len(set(rigs)) == 2 and all(rig.up is None for rig in rigs)
    for estimate in run.estimates[5:]:  # also where the DVL alone gives the pose
        assert estimate.rig.value("k1") == (0.1 if estimate.stamp_ns - START_NS < 5.9e9 else 0.2)


@cache
def final_sigmas(name="dvl", value=True):
    run = Run(replace(LINE, length=4), overrides={f"navigation.{name}": value})
    return np.sqrt(run.estimates[-1].pose_covariance.diagonal())


@pytest.mark.parametrize(
    ("name", "value", "axis"),
    [
        ("dvl_scale_sigma", 0.1, 0),
        ("depth_noise", 1.0, 2),
        ("dvl_tilt_sigma", 0.3, 2),
        ("tilt_noise_deg", 5.0, 3),
        ("bearing_noise", 0.1, 4),
        ("turn_noise", 0.5, 5),
        ("yaw_noise_deg", 5.0, 5),
    ],
)
def test_a_noisier_sensor_widens_the_covariance_of_what_it_measures(name, value, axis):
    assert final_sigmas(name, value)[axis] > 1.001 * final_sigmas()[axis]


def test_a_fix_that_states_no_covariance_takes_the_noise_of_the_settings():
    fusion = Navigator(load_settings("dvl", None, {"navigation.gnss_noise": 0.7})).fusion
    for second in (1, 2, 3):
        fusion.gnss.add(GnssFix(second * 10**9, "gnss", 54.0, 8.0, None), np.eye(4))
        fix = fusion.gnss.take(second, np.eye(4), np.eye(6), np.zeros(3), depth=0.0)
    assert fix.sigma == 0.7
