from dataclasses import replace

import numpy as np
import pytest

from savor_ros.core.geometry import invert, rotation_to_vector, transform
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.imaging_sonar import ImagingSonar
from savor_ros.simulation.navigation_sensors import ORIGIN
from savor_ros.simulation.path import START_NS, seconds_at
from savor_ros.simulation.scenario import LADDER, WALL, Scenario


def test_pings_lie_on_the_scene_but_for_the_stated_outliers():
    dive = Dive(Scenario(length=1.5, outliers=0.1, mbes_ahead=-1))
    pings = list(dive.stream("mbes"))
    placed = [
        transform(dive.pose_at(p.stamp_ns) @ dive.rig.mounts["mbes"], p.points) for p in pings
    ]
    distances = dive.scene.distance(np.concatenate(placed))
    assert np.median(distances) < 0.008
    assert np.mean(distances > 0.05) == pytest.approx(0.097, abs=0.01)
    swaths = [np.degrees(np.arccos(p.directions[0] @ p.directions[-1])) for p in pings[:4]]
    assert swaths == pytest.approx([100, 90, 100, 90])


def test_events_come_in_order_of_arrival_with_late_pings_and_gaps():
    scenario = Scenario(length=2, sensors="altimeter,imu", range_delay=0.35, sonar_gaps="1+0.5")
    events = list(Dive(scenario).events())
    assert np.diff([event.arrival_ns for event in events]).min() >= 0
    pings = [event for event in events if event.sensor == "altimeter"]
    assert {event.arrival_ns - event.data.stamp_ns for event in pings} == {350_000_000}
    assert np.diff([event.data.time for event in pings]).max() == pytest.approx(0.6, abs=1e-3)


@pytest.mark.parametrize("path", ["square", "triangle", "figure8"])
def test_a_loop_has_its_length_and_ends_where_it_began(path):
    positions = Dive(Scenario(path=path, length=20, speed=0.5)).truth.positions
    length = np.linalg.norm(np.diff(positions[:, :2], axis=0), axis=1).sum()
    assert length == pytest.approx(20, rel=0.06)
    assert np.linalg.norm(positions[-1, :2] - positions[0, :2]) < 0.2


def test_a_lawnmower_steps_aside_after_each_leg():
    positions = Dive(Scenario(path="lawnmower", length=66, legs=3)).truth.positions
    assert positions[-1, :2] == pytest.approx([20, 6], abs=0.1)


def test_a_hovering_vehicle_stops_reverses_and_turns():
    truth = Dive(Scenario(path="hover", length=10)).truth
    surge = (invert(truth.poses[:-1]) @ truth.poses[1:])[:, 0, 3] / np.diff(truth.times)
    assert surge.min() < -0.5
    assert np.mean(np.abs(surge) < 0.1) > 0.4
    assert truth.poses[-1, 0, 0] < -0.99


def test_the_dvl_and_the_gyros_integrate_to_the_true_motion():
    dive = Dive(Scenario(path="figure8", length=30, dvl_gaps="0+1"))
    samples = list(dive.stream("dvl"))
    assert all(sample.velocity is None for sample in samples[:5])
    locked = [sample for sample in samples[:100] if sample.velocity is not None]
    poses = dive.pose_at([sample.stamp_ns for sample in locked]) @ dive.rig.mounts["dvl"]
    velocities = np.einsum("nij,nj->ni", poses[:, :3, :3], [s.velocity for s in locked])
    travel = np.diff([s.time for s in locked]) @ (velocities[1:] + velocities[:-1]) / 2
    assert travel == pytest.approx(poses[-1, :3, 3] - poses[0, :3, 3], abs=0.08)
    assert dive.scene.distance(transform(poses[0], locked[0].beams)).max() < 0.08

    turning = list(dive.stream("imu"))[500:526]
    turn = rotation_to_vector(turning[0].world_from_imu.T @ turning[-1].world_from_imu)
    assert np.mean([s.angular_velocity for s in turning], axis=0) / 2 == pytest.approx(
        turn, abs=0.005
    )
    assert np.mean([s.acceleration[2] for s in turning]) == pytest.approx(9.81, abs=0.15)


def test_gnss_has_a_fix_only_at_the_surface_and_pressure_follows_the_dive():
    dive = Dive(Scenario(length=20, surface=True, gnss_noise=0.01))
    fixes = [fix for fix in dive.stream("gnss") if np.isfinite(fix.latitude_deg)]
    times = seconds_at([fix.stamp_ns for fix in fixes])
    assert np.minimum(times, dive.duration - times).max() < 16
    place = ORIGIN.east_north(fixes[-1].latitude_deg, fixes[-1].longitude_deg)
    assert place == pytest.approx(dive.sensor_at("gnss", fixes[-1].stamp_ns)[:2, 3], abs=0.04)
    depths = [(sample.pressure - 101325) / (1025 * 9.81) for sample in dive.stream("pressure")]
    assert max(depths) == pytest.approx(-dive.truth.positions[:, 2].min() - 0.05, abs=0.04)


def test_the_imaging_sonar_shows_the_wall_and_a_pilings_shadow():
    dive = Dive(replace(WALL, relief=0, sonar_beams=128))
    stamp_ns = START_NS + 13 * 10**9  # abreast of a piling
    scan = ImagingSonar(dive).scan(stamp_ns)
    fan = dive.sensor_at("sonar", stamp_ns) @ scan.sensor_from_fan
    rays = np.column_stack([np.cos(scan.bearings), np.sin(scan.bearings), 0 * scan.bearings])
    rays = rays @ fan[:3, :3].T
    true, wall = dive.scene.cast(fan[:3, 3], rays), (WALL.altitude - fan[0, 3]) / rays[:, 0]
    ahead = np.abs(scan.bearings) < 0.7
    assert np.median(np.abs(scan.ranges[scan.intensity.argmax(axis=0)] - true)[ahead]) < 0.02
    at_wall = scan.intensity[np.searchsorted(scan.ranges, wall[ahead]), np.flatnonzero(ahead)]
    hidden = (true < wall - 0.2)[ahead]
    assert np.median(at_wall[hidden]) < 0.3 < 0.6 < np.median(at_wall[~hidden])


def test_only_ladder_joints_within_the_aperture_glint():
    dive = Dive(LADDER)
    scan = ImagingSonar(dive).scan(START_NS)
    fan = dive.sensor_at("sonar", START_NS) @ scan.sensor_from_fan
    x, y, z = transform(invert(fan), dive.scene.ladder_features).T
    ranges = np.sqrt(x * x + y * y + z * z)
    cells = np.searchsorted(scan.ranges, ranges), np.searchsorted(scan.bearings, np.arctan2(y, x))
    elevations = np.abs(np.arcsin(z / ranges))
    assert np.median(scan.intensity[cells][elevations < scan.aperture / 2]) > 0.75
    assert np.median(scan.intensity[cells][elevations > scan.aperture]) < 0.4
