"""The default odometry and its map on the hard seabeds, with no settings."""

from collections import Counter
from dataclasses import replace
from itertools import islice

import cv2
import numpy as np
import pytest
from support.simulated import ate, odometry, states

from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.mapping.mapper import Mapper
from savor_ros.onboard.sensors.preprocessor import Preprocessor
from savor_ros.onboard.tracking.flow import FlowTracker
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.overlay import has_part_colour
from savor_ros.simulation.scenario import MUD, OPEN_WATER, STILLS, Scenario

pytestmark = pytest.mark.slow

SMALL = {"seed": 21, "width": 726, "height": 456, "camera_rate": 5, "ping_rate": 20, "beams": 128}


def fly(scenario, images=None, **options):
    dive = Dive(replace(scenario, **SMALL | options))
    return dive, [step[0] for step in islice(odometry(dive, load_settings()), images)]


@pytest.mark.parametrize("options", [{"length": 7}, {"length": 3, "path": "hover"}], ids=str)
def test_mud_is_tracked_under_snow_that_all_drifts_alike(options):
    dive, estimates = fly(MUD, images=50, **options)
    assert set(states(estimates)[2:]) == {"t"}
    assert ate(estimates, dive.truth) < 0.04


def test_snow_with_no_ground_in_sight_is_never_tracked():
    assert "t" not in states(fly(OPEN_WATER, length=3)[1])


def test_jpeg_blocks_in_silt_are_not_taken_for_a_vehicle_at_rest():
    dive = Dive(Scenario(length=25, camera_rate=5, blackouts="1+6"))
    preprocessor = Preprocessor(load_settings().camera, dive.rig.calibration)
    tracker = FlowTracker(180, may_widen=True)
    shots = (event.data for event in dive.events() if event.sensor == "camera")
    for shot in islice(shots, 12, 22):
        jpeg = cv2.imencode(".jpg", shot.pixels(), (cv2.IMWRITE_JPEG_QUALITY, 75))[1]
        pixels = cv2.imdecode(jpeg, cv2.IMREAD_REDUCED_GRAYSCALE_2)
        grey = preprocessor.process(shot.stamp_ns, "", pixels, False)[0].pixels
        assert len(tracker.follow(grey)) == 0
        tracker.restart(grey)
        assert len(tracker.replenish()[0]) > 50


def test_a_part_of_the_vehicle_is_neither_followed_nor_mapped():
    dive = Dive(Scenario(length=5, part="left", part_share=0.3, colour=True, **SMALL))
    steps = list(odometry(dive, load_settings()))
    estimates = [estimate for estimate, _, _ in steps]
    assert set(states(estimates)[2:]) == {"t"}
    assert ate(estimates, dive.truth) < 0.01
    mapper, increments = Mapper(load_settings().cloud, Counter()), []
    for estimate, _, colour in steps:
        if colour is not None:
            mapper.add_frame(colour, dive.rig.mounts["camera"])
        increments += mapper.add_estimate(estimate)
    colours = np.concatenate([one.colours for one in increments + mapper.flush()])
    assert has_part_colour(steps[0][2].pixels[..., ::-1]).mean() > 0.1
    assert len(colours) > 50_000 and not has_part_colour(colours).any()


def test_every_step_between_oblique_stills_of_mud_is_measured():
    dive, estimates = fly(STILLS, length=6, camera_rate=0.5, texture="mud", mattresses=False)
    assert all(estimate.inliers for estimate in estimates[1:])
    assert ate(estimates, dive.truth) < 0.08
