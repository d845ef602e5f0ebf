"""The pipe tracker in a replay. The tracking itself is tested in test/onboard/pipe."""

import csv

import numpy as np
import pytest
from support import recordings
from support.commands import set_pose
from support.recordings import Entry, clean

from savor_ros.ashore.replay.pipe_log import PipeLog
from savor_ros.ashore.replay.replay import replay
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.pipe.track import PipeState, PipeTrack
from savor_ros.simulation.path import START_NS


def rows_in(folder):
    return list(csv.DictReader((folder / "pipe_track.csv").read_text().splitlines()))


@pytest.mark.slow
def test_a_replay_writes_the_pipes_track_in_odom(tmp_path):
    moved = Entry("/savor/set_pose", set_pose(START_NS, (100.0, 200.0, -30.0, 0.0)), START_NS)
    bag = recordings.write_bag(tmp_path / "bag", [moved, *clean()])
    result = replay(bag, load_settings(overrides={"pipe.enabled": True}), tmp_path)
    last, rows = result.pipe_tracks[-1], rows_in(tmp_path)
    assert last.state is PipeState.TRACKING and result.cpu_seconds["pipe"] > 0
    assert len(rows) == sum(track.has_pipe for track in result.pipe_tracks)
    assert rows[-1]["time"].replace(".", "") == str(last.stamp_ns)
    top = np.array([float(rows[-1][axis]) for axis in "xyz"])
    below = result.estimates[-1].odom_from_base[:3, 3] - (0, 0, float(rows[-1]["height"]))
    assert top == pytest.approx(below, abs=0.5) and top[1] > 190
    diameter = recordings.dive().scenario.pipe_diameter
    assert float(rows[-1]["diameter"]) == pytest.approx(diameter, rel=0.05)


def test_the_log_replaces_an_older_one_and_leaves_blank_what_is_not_known(tmp_path):
    (tmp_path / "pipe_track.csv").write_text("of another dive")
    log = PipeLog(tmp_path)
    log.add(PipeTrack(1, PipeState.SEARCHING))
    assert (tmp_path / "pipe_track.csv").read_text() == "of another dive"  # if it is killed here
    log.flush()
    assert not list(tmp_path.iterdir())
    for count in range(700):
        log.add(PipeTrack(count, PipeState.PREDICTED, height=4.0))
    log.add(PipeTrack(700, PipeState.LOST))
    log.flush()
    *_, hidden, lost = rows = rows_in(tmp_path)
    assert len(rows) == 701 and (hidden["height"], hidden["gap"]) == ("4.0000", "")
    assert list(filter(None, lost.values())) == ["0.000000700", "lost", "1"]
