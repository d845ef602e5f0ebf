"""A replay of a bag in which the vehicle set its pose, and paused the survey."""

import cv2
import numpy as np
import pytest
from support.commands import set_pose
from support.mapped import estimate
from support.recordings import IMAGE, Entry, altered, clean, write_bag

from savor_ros.ashore.deliverables.finish import finish_run
from savor_ros.ashore.replay.replay import replay
from savor_ros.core.commands import Anchor, Pause, level_pose, on_axes
from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import invert, level_shift, transform
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.onboard.ros.messages import commands
from savor_ros.simulation.path import START_NS
from savor_ros.store import formats
from savor_ros.store.dive import StoredDive

THERE = 300.0, -40.0, -25.0, 2.0


def at(seconds):
    return START_NS + round(seconds * 1e9)


def pausing(seconds, paused):
    return Entry("/savor/paused", commands.pause(Pause(at(seconds), "", paused)), at(seconds))


def run(folder, entries, **values):
    bag = write_bag(folder / "bag", sorted(entries, key=lambda entry: entry.arrival_ns))
    result = replay(bag, load_settings(overrides=values), folder)
    return result, StoredDive(formats.segments(folder)[-1])


def points(parts):
    return np.concatenate([part for part, _ in parts])


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return run(tmp_path_factory.mktemp("plain"), clean())[1]


@pytest.mark.slow
@pytest.mark.parametrize(("stamp_ns", "arrival_ns"), [(at(2), at(3)), (0, at(2))])
def test_the_dive_and_its_map_move_to_a_pose_that_was_set(tmp_path, plain, stamp_ns, arrival_ns):
    sent = Entry("/savor/set_pose", set_pose(stamp_ns, THERE), arrival_ns)
    result, dive = run(tmp_path, [*clean(), sent])
    before, after = (e.odom_from_base for e in result.estimates if at(1.7) < e.stamp_ns <= at(2))
    assert before[0, 3] < 2 and on_axes(after) == pytest.approx(THERE)
    move = level_shift(level_pose(np.array(THERE)), plain.track.trajectory.at(at(2) / 1e9))
    for track in (result.trajectory, dive.track.trajectory):
        np.testing.assert_allclose(track.poses, move @ plain.track.trajectory.poses, atol=1e-6)
    back = transform(invert(move), points(dive.cloud()))
    np.testing.assert_allclose(back, points(plain.cloud()), atol=1e-3)
    summary = finish_run(tmp_path)
    assert summary["grade"] == "good" and summary["poses_set"][0]["taken_as"] == "new frame"
    assert "the vehicle set its pose" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_pause_keeps_the_track_and_is_neither_mapped_nor_graded(tmp_path, plain):
    def blind(entry):
        is_blind = at(1.6) < entry.stamp_ns < at(2.3)
        return entry.changed(data=dark) if is_blind else entry

    dark = cv2.imencode(".jpg", np.zeros((200, 320), np.uint8))[1].tobytes()
    entries = [*altered(IMAGE, blind), pausing(1.4, True), pausing(3.1, False)]
    grades = {}
    for namespace in ("none", ""):
        (folder := tmp_path / f"as-{namespace}").mkdir()
        values = {"input.command_namespace": namespace, "odometry.max_coast": 0.3}
        _, dive = run(folder, entries, **values)
        grades[namespace] = (summary := finish_run(folder))["grade"]
    assert grades == {"none": "check", "": "good"}
    records = dive.track.records
    within = (records["stamp_ns"] > at(1.4)) & (records["stamp_ns"] <= at(3.1))
    assert len(records) == len(plain.track.records) and (dive.track.is_surveyed == ~within).all()
    assert not records["returns"][within].any() and records["returns"][-1]
    stamps_ns = dive.increments["stamp_ns"]
    assert stamps_ns.min() < at(1.4) and stamps_ns.max() > at(3.1)
    assert not ((stamps_ns > at(1.5)) & (stamps_ns < at(3.1))).any()
    assert summary["pauses"][0]["lost"] and "was paused from log" in " ".join(summary["verdict"])


@pytest.mark.slow
def test_bad_commands_are_told_and_another_filters_are_left_alone(tmp_path, plain):
    bad = [
        set_pose(at(1), (5e5, 6e6, 0, 0)),
        set_pose(at(1), THERE, frame="base_link"),
        set_pose(at(1), (np.nan, 0, 0, 0)),
        set_pose(at(1), THERE, variances=(-1, 0, 0, 0)),
        set_pose(at(1), THERE, variances=(1e6,) * 4),
    ]
    sent = [Entry("/savor/set_pose", draft, at(1) + count) for count, draft in enumerate(bad)]
    result, dive = run(tmp_path, [*clean(), *sent, Entry("/set_pose", set_pose(0, THERE), at(1))])
    assert any("5 command(s)" in note and "not in UTM" in note for note in result.notes)
    np.testing.assert_array_equal(dive.track.trajectory.poses, plain.track.trajectory.poses)


def test_a_dive_that_gnss_has_placed_stays_where_it_is(tmp_path):
    place, dives = GeoOrigin(60.0, 5.0), []
    anchor = Anchor(estimate(1).stamp_ns, estimate(1).stamp_ns, np.array(THERE), *np.zeros((2, 4)))
    for origin in (None, place):
        recorder = Recorder(tmp_path, load_settings())
        recorder.add_anchors([anchor, anchor])  # as after a respawn
        for second in range(3):
            recorder.add_estimate(estimate(second))
        recorder.set_origin(origin)
        recorder.flush()
        dives.append(StoredDive(formats.segments(tmp_path)[-1]))
    assert len(dives[0].fits) == 1
    assert on_axes(dives[0].track.trajectory.poses[1]) == pytest.approx(THERE)
    assert dives[1].track.trajectory.poses[1] == pytest.approx(estimate(1).odom_from_base)
    assert "fixes have placed the dive" in " ".join(finish_run(tmp_path)["verdict"])

    formats.write_arrays(
        dives[0].segment / formats.COMMANDS, dict.fromkeys(("anchors", "pauses"), 1.0)
    )
    assert "commands.npz is damaged" in StoredDive(dives[0].segment).damage[0]


@pytest.mark.slow
def test_the_commands_of_two_vehicles_need_a_choice(tmp_path):
    other = pausing(1, True)._replace(topic="/auv2/paused")
    with pytest.raises(InputError, match=r"`input.command_namespace` to .*/auv2"):
        run(tmp_path, [*clean(), pausing(1, True), other])
