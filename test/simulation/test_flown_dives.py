"""Descents, changes of trim, and sensors that stall."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import rotation_to_rpy
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.path import START_NS, seconds_at
from savor_ros.simulation.scenario import DESCENT, Scenario

SMALL = {"width": 160, "height": 100, "beams": 16}


@pytest.mark.slow
def test_a_descent_begins_and_an_ascent_ends_out_of_sight_of_the_bed():
    dive = Dive(replace(DESCENT, length=7, snow=0, fish=False, **SMALL))
    stamps_ns = START_NS + np.array([0, 20, 30, 50]) * 10**9
    x, y, z = dive.pose_at(stamps_ns)[:, :3, 3].T
    assert dive.duration == pytest.approx(50)
    assert x == pytest.approx([-14, 0, 7, 21], abs=0.2)
    assert z - dive.scene.seabed.level(x, y) == pytest.approx([12, 4, 4, 12], abs=0.15)
    first, down, _, last = (
        cv2.blur(dive.picture(int(stamp_ns)).pixels().astype(float), (5, 5))
        for stamp_ns in stamps_ns
    )
    assert (first - last).std() < 1
    assert (first - down).std() > 8


def test_a_path_that_starts_at_rest_descends_on_the_spot():
    dive = Dive(Scenario(path="square", length=8, descent=4))
    way = np.diff(dive.pose_at(START_NS + np.array([0, 10]) * 10**9)[:, :3, 3], axis=0)[0]
    assert way == pytest.approx([0, 0, -4], abs=0.25)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ascent": 8}, "reaches the surface"),
        ({"descent": 2, "surface": True}, "its own descent"),
        ({"camera_gaps": "3"}, "START"),
        ({"imu_gaps": "3"}, "START"),
    ],
)
def test_a_dive_that_cannot_be_flown_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Dive(Scenario(length=5, **options))


def test_a_change_of_trim_stays_and_leaves_the_track_where_it_was():
    level, trimmed = (Dive(Scenario(length=14, trim_deg=t, trim_start=5)).truth for t in (0, -8))
    before, after = (rotation_to_rpy(track.poses[:, :3, :3]) for track in (level, trimmed))
    change_deg, seconds = np.degrees(after - before), level.times - level.times[0]
    assert np.abs(change_deg[seconds < 4.9]).max() < 0.01
    assert np.abs(change_deg[seconds > 9.1] - (0, -8, 0)).max() < 0.01
    assert np.array_equal(level.positions, trimmed.positions)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sensor", "option"), [("camera", "camera_gaps"), ("mbes", "sonar_gaps"), ("imu", "imu_gaps")]
)
def test_a_stalled_sensor_sends_nothing_and_then_goes_on_as_if_it_had_not_stalled(sensor, option):
    steady = Scenario(length=1, sensors=sensor, stamp_jitter=0.002, **SMALL)
    whole = [event.data for event in Dive(steady).events()]
    stalled = [event.data for event in Dive(replace(steady, **{option: "0.35+0.6"})).events()]
    kept = [data for data in whole if not 0.35 <= seconds_at(data.stamp_ns) < 0.95]
    assert len(kept) < 0.7 * len(whole)
    np.testing.assert_equal([vars(data) for data in stalled], [vars(data) for data in kept])
