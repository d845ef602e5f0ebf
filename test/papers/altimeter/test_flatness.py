"""The preset `altimeter` says when its bed is not flat, and only then."""

import numpy as np
import pytest
from support.rendering import recorded

from savor_ros.ashore.deliverables.finish import finish_run
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.replay import replay
from savor_ros.core.settings.altimeter import AltimeterSettings
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.papers.altimeter.flatness import BareStrip, Flatness
from savor_ros.simulation.scenario import Scenario


def notes(echo_height, bed_height=lambda time: -5.0):
    """The notes of 20 s at 0.5 m/s, with both heights as functions of time."""
    flatness, found = Flatness(AltimeterSettings()), []
    flatness.start(0.0, np.zeros(3))
    for step in range(1, 200):
        time, heights = step / 10, (bed_height((step - 1) / 10), bed_height(step / 10))
        flatness.add(time, np.array([time / 2, 0, 0]), echo_height(time), *heights)
        found.append(flatness.note(time))
    return list(filter(None, found))


@pytest.mark.parametrize(
    ("echo_height", "worst"),
    [
        (lambda time: -5 + 0.3 * np.sin(time), []),
        (lambda time: -2 if round(10 * time) % 5 == 0 else -5, []),
        (lambda time: -4.1 if 8 < time < 10 else -5, []),
        (lambda time: -4.1 if time > 8 else -5, ["bed_not_flat"]),
        (lambda time: -2 if time > 8 else -5, ["no_level_bed"]),
    ],
    ids=["hummocks", "wild echoes", "across a pipe", "along a pipe", "a wall"],
)
def test_only_echoes_that_keep_missing_the_bed_are_a_fault(echo_height, worst):
    assert [note.code for note in notes(echo_height)[-1:]] == worst


@pytest.mark.parametrize(("leaves_at", "starts"), [(0.5, set()), (12.0, {0.0})])
def test_a_beam_that_leaves_a_pipe_puts_the_way_so_far_in_doubt(leaves_at, starts):
    def height(time):
        return -4.1 if time < leaves_at else -5.0

    assert {note.start for note in notes(height, height)} == starts


@pytest.mark.parametrize(
    ("count", "bare_width", "beam_aside", "is_fault"),
    [(400, 0.0, 0.0, False), (60, 0.0, 0.0, False), (400, 0.9, 0.0, True), (400, 0.0, 3.0, False)],
    ids=["a textured bed", "nearly bare sand", "a smooth pipe", "a beam out of view"],
)
def test_a_beam_that_meets_no_feature_among_many_is_a_fault(
    count, bare_width, beam_aside, is_fault
):
    stones = np.random.default_rng(0).uniform((-2, -2, -5), (32, 2, -5), (count, 3))
    stones, strip, starts = stones[np.abs(stones[:, 1]) > bare_width / 2], BareStrip(), set()
    for x in np.arange(0, 30, 0.1):
        strip.add(2 * x, np.array([x, beam_aside, -5]), stones[np.abs(stones[:, 0] - x) < 2], 5.0)
        starts |= {strip.note.start} if strip.note else set()
    assert starts == ({0.0} if is_fault else set())


@pytest.mark.slow
def test_a_dive_that_starts_over_a_pipe_is_short_and_is_not_graded_good(tmp_path):
    rig = {"sensors": "camera,altimeter,imu", "width": 376, "height": 240, "camera_rate": 5}
    site = {"altitude": 2.5, "pipe_diameter": 0.5, "speed": 0.5}
    folder = recorded(Scenario(seed=6, path="square", length=8, **rig, **site))
    replay(folder / "bag", load_settings("altimeter"), tmp_path)
    summary = finish_run(tmp_path, read_tum(folder / "truth.tum"))
    assert abs(summary["errors"]["scale"] - 1) > 0.03
    assert summary["grade"] == "check"
    assert [fault["code"] for fault in summary["faults"]] == ["bed_not_flat"]
