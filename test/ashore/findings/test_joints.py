import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from savor_ros.ashore.findings.joints import joints_in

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
