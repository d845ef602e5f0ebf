import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support.mapped import SETTINGS, estimate, feed, line, read_ply, survey

from savor_ros.ashore.deliverables.finish import finish_run
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.core.errors import InputError
from savor_ros.core.estimate import TrackingState
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import make_pose, rotation_from_rpy, transform
from savor_ros.core.trajectory import Trajectory, log_distance
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.store import formats, writer
from savor_ros.store.dive import StoredDive, recorded_segments

VERSION_1 = Path(__file__).parent / "dive-v1"


def record(directory, steps, resume=False):
    recorder = Recorder(directory, SETTINGS, resume)
    return feed(recorder, steps) + recorder.flush()


def opened(directory):
    return StoredDive(recorded_segments(directory)[-1])


def joined(parts):
    return np.concatenate([points for points, _ in parts])


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def test_what_is_recorded_is_read_back(tmp_path):
    steps = list(survey(line(4)))
    increments = record(tmp_path, steps)
    dive = opened(tmp_path)
    assert dive.track.records["stamp_ns"].tolist() == [now.stamp_ns for now, _ in steps]
    assert dive.track.trajectory.positions[:, 0] == pytest.approx(line(4))
    assert dive.track.records["sigmas"][0, :3] == pytest.approx([0.01, 0.02, 0.03])
    assert np.array_equal(joined(dive.cloud()), np.concatenate([i.points for i in increments]))
    assert np.allclose(joined(dive.swath()), np.concatenate([now.ground for now, _ in steps]))
    assert dive.settings["cloud.density"] == 6000


def test_a_dive_of_format_1_opens():
    dive = opened(VERSION_1)
    assert dive.track.trajectory.positions == pytest.approx(np.array([[10, 20, 0], [11, 20, 0]]))
    assert dive.track.is_in(TrackingState.COASTING).tolist() == [False, True]
    ((points, colours),) = dive.cloud()
    assert points.tolist() == [[11, 22, -5]] and colours.tolist() == [[200, 100, 50]]
    assert joined(dive.swath()).tolist() == [[10, 19, -5], [10, 21, -5]]
    assert dive.origin == GeoOrigin(53.5, 8.5)
    assert not dive.damage


def test_a_later_format_is_refused_by_name(tmp_path):
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    (tmp_path / "tiles/segment-001/segment.json").write_text('{"version": 2, "settings": {}}')
    with pytest.raises(InputError, match=r"format 2.*up to format 1"):
        opened(tmp_path)


@pytest.mark.parametrize(("resume", "poses"), [(True, [12]), (False, [6, 6])])
def test_a_restart_overwrites_nothing(tmp_path, resume, poses):
    steps = list(survey(line(4)))
    record(tmp_path, steps[:6])
    before = contents(tmp_path)
    record(tmp_path, steps[6:], resume)
    assert before.items() < contents(tmp_path).items()
    assert [len(StoredDive(s).track.records) for s in recorded_segments(tmp_path)] == poses


RECORD_FOR_EVER = """
import sys
from pathlib import Path
from support.mapped import SETTINGS, feed, line, survey
from savor_ros.onboard.mapping.recorder import Recorder
recorder = Recorder(Path(sys.argv[1]), SETTINGS)
for step in survey(line(700)):
    feed(recorder, [step])
    print(step[0].odom_from_base[0, 3], flush=True)
"""


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_kill_at_any_moment_loses_at_most_five_seconds(tmp_path, seed):
    random = np.random.default_rng(seed)
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", RECORD_FOR_EVER, tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        lines = [process.stdout.readline() for _ in range(random.integers(15, 25))]
        time.sleep(random.uniform(0, 0.05))
        process.send_signal(signal.SIGKILL)
        reached = float([*lines, *process.stdout][-1])
    dive = opened(tmp_path)
    for points in (dive.track.trajectory.positions, joined(dive.swath()), joined(dive.cloud())):
        assert points[:, 0].max() >= reached - 5 * 0.7
    assert not dive.damage


def fill_disk(monkeypatch):
    def refuse(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", refuse)


def test_a_full_disk_is_reported_and_then_caught_up_with(tmp_path, monkeypatch):
    steps, recorder = list(survey(line(7))), Recorder(tmp_path, SETTINGS)
    fill_disk(monkeypatch)
    increments = feed(recorder, steps[:14])
    assert increments
    assert "No space left" in recorder.fault and str(tmp_path) in recorder.fault
    monkeypatch.undo()
    increments += feed(recorder, steps[14:]) + recorder.flush()
    assert recorder.fault is None
    assert len(opened(tmp_path).track.records) == len(steps)
    assert len(joined(opened(tmp_path).cloud())) == sum(len(i.points) for i in increments)
    assert not list(tmp_path.rglob("*.partial"))


def test_a_disk_that_stays_full_costs_the_oldest_points_but_not_the_track(tmp_path, monkeypatch):
    steps, recorder = list(survey(line(10))), Recorder(tmp_path, SETTINGS)
    monkeypatch.setattr(writer, "MAX_BACKLOG_BYTES", 600_000)
    fill_disk(monkeypatch)
    feed(recorder, steps)
    monkeypatch.undo()
    recorder.flush()
    dive = opened(tmp_path)
    assert len(dive.track.records) == len(steps)
    assert 5 < joined(dive.swath())[:, 0].min() < 9
    assert recorder.counts["tiles whose points were not stored"] > 0


def test_faults_reach_the_report_over_a_respawn_and_their_damage_costs_nothing_else(tmp_path):
    for said in (["the lens is bad"], ["no pings for 3 s", "no pings for 9 s"]):
        recorder = Recorder(tmp_path, SETTINGS, resume=True)
        feed(recorder, survey(line(1)))
        for sentence in said:
            recorder.set_faults([sentence])
            recorder.commit()
    assert finish_run(tmp_path)["notes"] == ["the lens is bad", "no pings for 9 s"]
    assert "no pings for 9 s" in (tmp_path / "report.html").read_text()

    (opened(tmp_path).segment / formats.FAULTS).write_bytes(b"cut off")
    record(tmp_path, survey(line(1)), resume=True)
    (note,) = finish_run(tmp_path)["notes"]
    assert "faults.npz is damaged" in note


@pytest.mark.slow
def test_a_damaged_tile_is_named_and_the_rest_is_read(tmp_path):
    record(tmp_path, [(estimate(t, (t, 0, 0), np.full((4, 3), t)), None) for t in range(6)])
    tile = formats.tiles(recorded_segments(tmp_path)[0])[1]
    whole, random = tile.read_bytes(), np.random.default_rng(0)
    for trial in range(150):
        broken = bytearray(whole)
        broken[random.integers(len(whole))] ^= 1 << random.integers(8)
        tile.write_bytes(broken if trial % 5 else whole[: random.integers(len(whole))])
        dive = opened(tmp_path)
        heights = set(joined(dive.swath())[:, 2])
        if heights != set(range(6)):  # some bits of an archive mean nothing
            assert heights == {0, 3, 4, 5}
            assert str(tile) in dive.damage[0]


def test_corrections_move_track_and_points_by_their_time(tmp_path):
    recorder = Recorder(tmp_path, SETTINGS)
    feed(recorder, survey(line(7)))
    times = np.array([estimate(0).time, estimate(10).time])
    recorder.set_corrections(Trajectory(times, make_pose(translation=[(0, 0, -1), (0, 0, -3)])))
    recorder.flush()
    dive = opened(tmp_path)
    x, _, z = dive.track.trajectory.positions.T
    assert z == pytest.approx(-1 - 2 * x / 7, abs=1e-4)
    for points in (joined(dive.cloud()), joined(dive.swath())):
        assert np.abs(points[:, 2] + 6 + 2 * points[:, 0] / 7).max() < 0.25  # one increment
    assert dive.frame == "map"


@pytest.mark.parametrize(("length", "tilt_deg", "levelled"), [(20, 2, 2), (5, 2, 0), (20, 30, 0)])
def test_a_steady_dive_that_began_tilted_is_levelled(tmp_path, length, tilt_deg, levelled):
    tilt = make_pose(rotation_from_rpy((0, np.radians(tilt_deg), 0)))
    places = [transform(tilt, np.array([[x, 0, 0], [x, 0, -5.0]])) for x in range(length)]
    steps = [(estimate(t, p[0], p[1:], turn=tilt[:3, :3]), None) for t, p in enumerate(places)]
    record(tmp_path, steps)
    dive = opened(tmp_path)
    assert dive.levelled_deg == pytest.approx(levelled)
    drop = (length - 1) * np.sin(np.radians(tilt_deg - levelled))
    assert np.ptp(dive.track.trajectory.positions[:, 2]) == pytest.approx(drop, abs=1e-4)
    assert np.ptp(joined(dive.swath())[:, 2]) == pytest.approx(drop, abs=1e-4)


def test_finishing_gives_the_four_files_and_the_errors(tmp_path):
    increments = record(tmp_path, survey(line(4)))
    track = opened(tmp_path).track.trajectory
    truth = Trajectory(track.times, make_pose(translation=(5, 6, 7)) @ track.poses)
    summary = finish_run(tmp_path, truth, {"bag": Path("dive"), "rate": np.float32("nan")})
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert (summary["grade"], summary["bag"], summary["rate"]) == ("good", "dive", None)
    assert summary["errors"]["ate"]["rmse"] < 1e-6
    assert read_tum(tmp_path / "trajectory.tum").positions[:, 0] == pytest.approx(line(4))
    points, colours, _ = read_ply(tmp_path / "cloud.ply")
    assert np.array_equal(points, np.concatenate([i.points for i in increments]))
    assert np.array_equal(colours, np.concatenate([i.colours for i in increments]))
    assert "The survey is sound" in (tmp_path / "report.html").read_text()


def test_the_verdict_tells_where_tracking_was_lost(tmp_path):
    states = [TrackingState.LOST if 6 <= t < 9 else TrackingState.TRACKING for t in range(20)]
    record(tmp_path, [(estimate(t, (t, 0, 0), state=s), None) for t, s in enumerate(states)])
    summary = finish_run(tmp_path)
    assert summary["grade"] == "check"
    assert summary["verdict"][0].startswith("85 % of the poses")
    assert summary["verdict"][1].startswith("Tracking was lost at log 6.0 m")


def test_a_dive_that_never_tracked_is_finished_as_unusable(tmp_path):
    record(tmp_path, [(estimate(0, state=TrackingState.INITIALISING), None)])
    assert finish_run(tmp_path)["grade"] == "unusable"
    assert not len(read_ply(tmp_path / "cloud.ply")[0])


def test_a_dive_with_no_camera_has_a_grey_cloud(tmp_path):
    record(tmp_path, [(estimate(t, (t, 0, 0), np.array([[t, 1, -5.0]])), None) for t in range(30)])
    finish_run(tmp_path)
    points, colours, _ = read_ply(tmp_path / "cloud.ply")
    assert points[:, 0].tolist() == list(range(30)) and (colours == 128).all()


def test_log_distance_counts_the_way_made_and_not_jitter_or_hovering():
    x = np.concatenate([np.linspace(0, 20, 2000), np.full(4000, 20), np.linspace(20, 30, 1000)])
    positions = np.random.default_rng(0).normal(0, 0.02, (len(x), 3)) + x[:, None] * (1, 0, 0)
    log = log_distance(positions)
    assert log[-1] == pytest.approx(30, rel=0.015)
    assert log[5999] - log[2000] < 0.1
    assert (np.diff(log) >= 0).all()


def test_a_change_of_trim_is_not_levelled_away_and_widens_the_vertical_bound(tmp_path):
    turns = rotation_from_rpy([(0, np.radians(8.0 * (x > 11)), 0) for x in range(30)])
    ground = np.array([[0, 0, -5.0]])
    steps = [
        (estimate(x, (x, 0, 0), np.add(ground, (x, 0, 0)), turn=t), None)
        for x, t in enumerate(turns)
    ]
    record(tmp_path, steps)
    dive = opened(tmp_path)
    assert np.ptp(dive.track.trajectory.positions[:, 2]) < 1e-6
    assert [fault.code for fault in dive.faults] == ["trim_changed"]
    assert dive.track_bounds()[-1, 1] == pytest.approx(29 * np.radians(8), rel=0.1)
