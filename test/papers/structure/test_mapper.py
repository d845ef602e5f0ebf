from dataclasses import replace

import numpy as np
import pytest
from support.spots import BASE_FROM_SONAR, TARGETS, views

from benchmarks.structure import map_ladder
from savor_ros.core.settings import Settings
from savor_ros.papers.structure.chart import Chart
from savor_ros.papers.structure.mapper import StructureMapper
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.scenario import LADDER


def mapped(pairs, clock_error=0.0, mapper=None):
    mapper = mapper or StructureMapper(Settings())
    for pose, scan in pairs:
        mapper.add_scan(scan, BASE_FROM_SONAR)
        mapper.add_pose(scan.time + clock_error, pose)
        mapper.step()
    return mapper


@pytest.mark.slow
def test_each_target_becomes_one_landmark_in_its_place():
    points = mapped(views(70)).landmarks.points
    assert points[points[:, 0].argsort()] == pytest.approx(TARGETS, abs=0.02)


@pytest.mark.slow
def test_level_motion_gives_advice_and_no_landmark():
    mapper = mapped(views(60, rolling=False))
    assert len(mapper.landmarks.ids) == 0
    assert "roll" in mapper.advice


@pytest.mark.slow
def test_a_band_of_speckle_gives_spots_but_no_landmark():
    rng, pairs = np.random.default_rng(0), list(views(60))
    for _, scan in pairs:
        scan.intensity[:] = 0
        scan.intensity[100:125] = np.minimum(rng.rayleigh(0.45, (25, len(scan.bearings))), 1)
    mapper = mapped(pairs)
    assert mapper.counts["spots"] > 500
    assert len(mapper.landmarks.ids) == 0


@pytest.mark.parametrize("clock_error", [-100.0, 100.0])
def test_scans_on_another_clock_are_counted_and_reported(clock_error):
    mapper = mapped(views(40), clock_error)
    assert mapper.counts["scans placed"] == 0
    assert mapper.counts["scans without odometry"] >= 8
    assert "clocks" in mapper.advice


@pytest.mark.slow
def test_a_jump_back_in_time_keeps_the_landmarks_and_their_ids():
    mapper = mapped(views(40))
    before = sorted(mapper.landmarks.ids)
    mapped(views(40), mapper=mapper)
    assert mapper.counts["time jumps"] == 1
    assert sorted(mapper.landmarks.ids) == before == [0, 1, 2, 3]


def test_a_full_chart_forgets_the_landmark_seen_longest_ago():
    chart = Chart(2)
    for x, sigma in [(0, 0.05), (1, 0.05), (0.02, 0.01), (0.04, 0.03), (2, 0.05)]:
        chart.update(np.array([[x, 0.0, 0.0]]), np.full((1, 3), sigma))
    assert chart.landmarks.ids.tolist() == [0, 2]
    assert chart.landmarks.points[:, 0].tolist() == [0.02, 2]


@pytest.mark.slow
def test_the_ladders_joints_are_told_apart():
    dive = Dive(replace(LADDER, seed=6, length=2.5, sonar_rate=8))
    score = map_ladder(dive, dive.stream("sonar"))
    assert score.correct > 0.9
    assert score.used > 0.7
    assert score.landmarks == score.joints >= 6
    assert score.worst_error < 0.1
