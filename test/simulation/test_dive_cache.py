"""The benchmarks' cache of dives."""

from dataclasses import replace

import pytest
from support import rendering
from support.tiles import paint_afresh

from benchmarks.dives import recorded
from savor_ros.ashore.bags.reader import Bag
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.recording import record
from savor_ros.simulation.renderer import Renderer
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.texture import Texture

pytestmark = pytest.mark.slow

TINY = Scenario(length=0.5, width=160, height=100, beams=32)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SAVOR_DIVES", str(tmp_path / "cache"))


def contents(directory):
    with Bag(directory / "bag") as bag:
        messages = list(bag.serialised(bag.topics))
    return messages, [(directory / name).read_text() for name in ("truth.tum", "truth.json")]


@pytest.mark.parametrize(
    ("cached", "wanted"),
    [
        ({}, {"flaws": "rig", "sensors": "camera,mbes,imu,pressure"}),
        ({"flaws": "rig"}, {"camera_clock_error": -0.2, "focal_error": 0.1}),
        ({"flaws": "all"}, {"flaws": "all", "calibrated_in_air": True, "sensors": "imu,camera"}),
        ({}, {"sound_speed_error": 0.01, "beam_width_deg": 2, "vibration": 1}),
        ({}, {"camera_gaps": "0.2+0.3", "sonar_gaps": "0+0.4", "flaws": "rig"}),
        ({"camera_gaps": "0.2+0.1"}, {"camera_gaps": "0.1+0.4", "outliers": 0.2, "beams": 8}),
        ({}, {"sensors": "camera,imu", "gyro_bias": 0.08, "imu_form": "raw", "imu_rate": 10}),
    ],
)
def test_a_dive_with_the_same_images_is_not_rendered_again(cached, wanted, tmp_path, monkeypatch):
    record(replace(TINY, **wanted), tmp_path / "fresh")
    recorded(replace(TINY, **cached), jobs=1)
    monkeypatch.delattr(Renderer, "__init__")
    assert contents(recorded(replace(TINY, **wanted), jobs=1)) == contents(tmp_path / "fresh")


@pytest.mark.parametrize(
    "cached",
    [
        {"camera_error_deg": 3},
        {"flaws": "all"},
        {"sensors": "mbes"},
        {"camera_gaps": "0.2+0.1"},
        {"trim_deg": 5, "trim_start": 0},
    ],
)
def test_a_dive_with_other_images_or_none_lends_nothing(cached, tmp_path):
    record(TINY, tmp_path / "fresh")
    recorded(replace(TINY, **cached), jobs=1)
    assert contents(recorded(TINY, jobs=1)) == contents(tmp_path / "fresh")


def test_the_events_of_a_dive_with_a_gap_render_the_images_of_the_whole_dive(monkeypatch):
    def delivered(events):
        return [(e.sensor, e.arrival_ns, getattr(e.data, "jpeg", None)) for e in events]

    stalled = replace(TINY, camera_gaps="0.2+0.3", flaws="rig")
    fresh_stalled, fresh_whole = (delivered(Dive(one).events()) for one in (stalled, TINY))
    assert delivered(rendering.events(stalled)) == fresh_stalled
    monkeypatch.delattr(Renderer, "__init__")
    assert delivered(rendering.events(TINY)) == fresh_whole


@pytest.mark.slow
def test_a_shared_tile_is_the_one_that_its_dive_would_paint(monkeypatch):
    changes = {}, {"seed": 2}, {"light": "lamp"}, {"colour": True}, {"pipe_diameter": 0.5}
    scenarios = [replace(TINY, **change) for change in changes]

    def pictures():
        return [Dive(scenario).picture(START_NS).jpeg for scenario in scenarios]

    pictures()
    shared = pictures()
    monkeypatch.setattr(Texture, "_painted", paint_afresh)
    assert shared == pictures()
