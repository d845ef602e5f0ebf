"""Mud, snow, open water and stills."""

import json
from dataclasses import replace
from itertools import pairwise

import cv2
import numpy as np
import pytest

from savor_ros.cli.main import main
from savor_ros.core.geometry import invert, transform
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.renderer import Renderer
from savor_ros.simulation.scenario import MUD, OPEN_WATER, STILLS, Scenario

SMALL = {"length": 5, "width": 484, "height": 304, "fish": False}


def grey(scenario, **options):
    return Dive(replace(scenario, **SMALL | options)).picture(START_NS).pixels().astype(np.float32)


def contrast(image):
    return (cv2.GaussianBlur(image, (0, 0), 1.5) - cv2.GaussianBlur(image, (0, 0), 5)).std()


@pytest.mark.slow
def test_mud_has_about_a_fifth_of_the_contrast():
    bare = {"snow": 0, "caustics": 0, "pipe_diameter": 0}
    assert 0.12 < contrast(grey(MUD, **bare)) / contrast(grey(Scenario(), **bare)) < 0.25


@pytest.mark.slow
def test_most_corners_over_mud_are_snow():
    image = grey(MUD)
    snow = cv2.dilate(np.uint8(np.abs(image - grey(MUD, snow=0)) > 10), np.ones((5, 5)))
    columns, rows = cv2.goodFeaturesToTrack(image, 150, 0.001, 6)[:, 0].astype(int).T
    assert snow.mean() < 0.1
    assert snow[rows, columns].mean() > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(("current", "is_alike"), [(0.1, True), (0, False)])
def test_a_current_carries_all_snow_one_way(current, is_alike):
    dive = Dive(replace(OPEN_WATER, **SMALL, current=current, current_toward_deg=90))
    renderer = Renderer(dive.scenario, dive.scene, dive.rig.calibration)
    first, second = (renderer.render(dive.sensor_at("camera", START_NS), t) for t in (0, 0.25))
    flakes = cv2.goodFeaturesToTrack(first, 40, 0.1, 10)
    moved = cv2.calcOpticalFlowPyrLK(first, second, flakes, None, winSize=(11, 11), maxLevel=1)[0]
    right, down = (moved - flakes)[:, 0].T
    northward = np.abs(np.degrees(np.arctan2(down, -right))) < 12  # north is to the image's left
    assert (northward.mean() > 0.8) == is_alike


@pytest.mark.slow
def test_open_water_shows_snow_and_nothing_of_the_bed():
    assert np.array_equal(grey(OPEN_WATER), grey(OPEN_WATER, texture="sparse", pipe_diameter=1.5))
    assert (grey(OPEN_WATER) - grey(OPEN_WATER, snow=0) > 30).sum() > 100


def test_the_multibeam_hears_the_bed_only_within_its_range():
    def heard(**options):
        ping = next(Dive(replace(OPEN_WATER, **SMALL, **options)).stream("mbes"))
        return np.isfinite(ping.ranges).mean()

    assert heard() > 0.95
    assert 0.3 < heard(sounder_range=9) < 0.8
    assert heard(sounder_range=6) == 0


@pytest.mark.slow
def test_stills_are_two_seconds_apart_and_overlap_by_about_60_per_cent():
    dive = Dive(replace(STILLS, **SMALL))
    assert np.diff(dive.image_stamps_ns) == pytest.approx(2e9)
    camera, poses = dive.rig.calibration.pinhole, dive.sensor_at("camera", dive.image_times_ns)
    rays = camera.rays(np.random.default_rng(0).uniform(0, (484, 304), (300, 2)))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)

    def shared(one, other):
        directions = rays @ one[:3, :3].T
        points = one[:3, 3] + directions * dive.scene.cast(one[:3, 3], directions)[:, None]
        return camera.contains(camera.project(transform(invert(other), points)), 0).mean()

    pairs = [*pairwise(poses), *pairwise(poses[::-1])]
    assert np.mean([shared(*pair) for pair in pairs]) == pytest.approx(0.6, abs=0.04)


def test_options_replace_those_of_a_scene(tmp_path):
    options = ["--scene", "mud", "--snow", "2", "--length", "1", "--sensors", "imu"]
    assert main(["simulate", str(tmp_path), *options]) == 0
    written = Scenario(**json.loads((tmp_path / "truth.json").read_text())["scenario"])
    assert written == replace(MUD, snow=2, length=1, sensors="imu")
