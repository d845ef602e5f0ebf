from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from savor_ros.ashore.findings.joints import find_joints, joints_in
from savor_ros.ashore.findings.profile import Pipe, Stretch

ALONG = np.arange(0, 100, 0.02)


def coat(seed, places=(), contrast=-0.3, width=0.4):
    """Log brightness in nine lanes, with stains and uneven light."""
    random = np.random.default_rng(seed)
    stains = gaussian_filter1d(random.normal(0, 0.12, (len(ALONG), 10)), 6, axis=0)
    bands = (np.abs(ALONG[:, None] - np.array(places)) < width / 2).any(axis=1)
    return stains[:, 1:] + (stains[:, 0] + 0.2 * np.sin(ALONG / 3) + contrast * bands)[:, None]


@pytest.mark.parametrize("seed", range(8))
def test_dark_or_light_joints_are_found_at_any_spacing(seed):
    random = np.random.default_rng(seed)
    spacing = random.uniform(4, 24)
    places = np.cumsum(spacing * random.uniform(0.98, 1.02, 30)) - spacing / 2
    places = places[places < 99]
    joints = joints_in(coat(seed, places, (-0.3, 0.3)[seed % 2], random.uniform(0.2, 0.8)))
    assert joints.bands["distance"] == pytest.approx(places, abs=0.15)
    assert joints.spacing == pytest.approx(spacing, rel=0.02)


@pytest.mark.slow
def test_a_plain_pipe_has_none():
    assert sum(len(joints_in(coat(seed)).bands) for seed in range(20)) == 0


def test_hidden_joints_and_a_pup_piece_break_no_pattern_and_an_anode_is_no_joint():
    places = [3, 15, 27, 39, 51, 56, 68, 80, 92]
    brightness = coat(1, [*places, 73.5])
    brightness[(ALONG > 24) & (ALONG < 42)] = np.nan
    found = joints_in(brightness).bands["distance"]
    assert found == pytest.approx([3, 15, 51, 56, 68, 80, 92], abs=0.1)


def test_two_plain_bands_are_joints_with_no_spacing():
    joints = joints_in(coat(2, [10, 22.4], -0.5)[:1500])
    assert joints.bands["distance"] == pytest.approx([10, 22.4], abs=0.1)
    assert joints.spacing is None


def test_neither_a_fish_on_one_side_nor_a_step_in_the_light_is_a_joint():
    brightness = coat(3) + 0.5 * (ALONG > 60)[:, None]
    brightness[1000:1020, :3] -= 1
    assert len(joints_in(brightness).bands) == 0


def test_a_pipe_that_no_camera_saw_has_none():
    assert len(joints_in(np.full((500, 9), np.nan)).bands) == 0


def test_caustics_make_no_joint_and_hide_no_clear_one():
    random = np.random.default_rng(4)
    waves = gaussian_filter(random.normal(size=(len(ALONG), 9)), (9, 3))
    caustics = 0.5 * np.exp(-16 * (waves / waves.std()) ** 2)
    places = np.arange(5, 99, 12.2)
    assert len(joints_in(coat(4) + caustics).bands) == 0
    found = joints_in(coat(4, places, -0.5) + caustics).bands
    assert found["distance"] == pytest.approx(places, abs=0.15)


def test_a_band_that_goes_on_over_the_seabed_is_light_and_no_joint():
    shadows, bed = coat(5, [10, 22.2], -0.5)[:1500], coat(6)[:1500, :2]
    assert len(joints_in(shadows, bed).bands) == 2
    assert len(joints_in(shadows, shadows[:, :2]).bands) == 0


def test_a_band_alone_is_less_sure_than_the_same_band_in_a_row():
    (alone,) = joints_in(coat(7, [10])[:1000]).bands["confidence"]
    in_row = joints_in(coat(7, [4, 10, 16])[:1000]).bands["confidence"]
    assert 0.5 <= alone < in_row.min() <= in_row.max() <= 1


def test_joints_are_sought_only_where_the_sonar_found_the_pipe_bare():
    distance = np.arange(0, 40, 0.25)
    is_bare, level = (distance < 15) | (distance > 20), np.zeros(len(distance))
    states = np.where(is_bare, "resting", "buried").tolist()
    centre = np.column_stack([distance, level, level])
    bed = np.full((len(level), 2), -0.3)
    pipe = Pipe(0.6, distance, centre, bed, level + 0.3, states, [], is_bare)

    def colours(places):
        is_band = (np.abs(places[..., 0] % 12 - 6) < 0.2) & (np.abs(places[..., 1]) < 0.3)
        return np.where(is_band, 60.0, 150.0)[..., None]

    assert find_joints(pipe, colours).bands["distance"] == pytest.approx([6, 30], abs=0.05)
    under = Stretch("crossing", 29.5, 30.5, 0.0)
    crossed = replace(pipe, stretches=[under], is_bare=is_bare & (np.abs(distance - 30) > 0.3))
    assert find_joints(crossed, colours).bands["distance"] == pytest.approx([6], abs=0.05)
