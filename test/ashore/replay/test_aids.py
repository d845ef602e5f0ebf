"""The IMU and the pressure sensor: used when they are sound, and never in the way of a replay."""

import shlex
from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import recordings
from support.recordings import TF, Entry, altered, clean, links, without

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.replay.plan import plan_replay
from savor_ros.ashore.replay.replay import replay
from savor_ros.cli.main import main
from savor_ros.core.errors import InputError
from savor_ros.core.measurements import ImuSample, PressureSample
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.odometry.odometer import Odometer
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.path import START_NS

pytestmark = pytest.mark.slow

IMU, PRESSURE, SECOND = "/imu", "/pressure", 10**9


@cache
def aided():
    """TF places the IMU, but not the pressure sensor."""
    dive = Dive(replace(recordings.SCENARIO, sensors="imu,pressure"))
    entries = altered(TF, lambda entry: entry._replace(draft=links(imu=dive.rig.mounts["imu"])))
    for event in dive.events():
        draft = getattr(outgoing, event.sensor)(event.data)
        entries.append(Entry(f"/{event.sensor}", draft, event.arrival_ns, event.data))
    return tuple(entries)


def stamps(topic):
    return [entry.stamp_ns for entry in aided() if entry.topic == topic]


def changed(topic, change):
    return lambda: altered(topic, change, aided())


def twice(topic):
    return [*aided(), *(e._replace(topic=f"/aft{topic}") for e in aided() if e.topic == topic)]


def surveyed(tmp_path, entries, values=None):
    with Bag(recordings.write_bag(tmp_path / "bag", entries)) as bag:
        return plan_replay(bag, load_settings(overrides=values))


@pytest.fixture
def given(monkeypatch):
    """The stamps that reach the odometry, by the kind of measurement."""
    stamps_ns, add = defaultdict(list), Odometer.add

    def noted(odometer, measurement, mount):
        stamps_ns[type(measurement)].append(measurement.stamp_ns)
        return add(odometer, measurement, mount)

    monkeypatch.setattr(Odometer, "add", noted)
    return stamps_ns


def test_sound_aids_reach_the_odometry_with_no_setting_and_no_note(tmp_path, given):
    assert surveyed(tmp_path, aided()).notes == []
    replay(tmp_path / "bag", load_settings())
    assert (given[ImuSample], given[PressureSample]) == (stamps(IMU), stamps(PRESSURE))


def test_absent_aids_say_nothing(tmp_path):
    assert surveyed(tmp_path, clean()).notes == []


def test_with_a_dvl_the_odometry_gets_neither(tmp_path, given):
    pytest.importorskip("gtsam")
    dive = Dive(replace(recordings.SCENARIO, sensors="dvl"))
    entries = [*aided(), Entry(TF, links(dvl=dive.rig.mounts["dvl"]), START_NS)]
    entries += [Entry("/dvl", outgoing.dvl(e.data), e.arrival_ns) for e in dive.events()]
    result = replay(recordings.write_bag(tmp_path / "bag", entries), load_settings("dvl"))
    assert result.counts["imu messages used"] == len(stamps(IMU))
    assert given and not given.keys() & {ImuSample, PressureSample}


def test_a_stated_offset_puts_the_imu_on_the_cameras_clock(tmp_path, given):
    entries = altered(IMU, lambda entry: entry.stamped(entry.stamp_ns + 18 * SECOND), aided())
    settings = load_settings(overrides={"input.imu_time_offset": -18})
    replay(recordings.write_bag(tmp_path / "bag", entries), settings)
    assert (given[ImuSample], given[PressureSample]) == (stamps(IMU), stamps(PRESSURE))


FAULTS = {
    "no TF": ("imu", changed(TF, lambda e: e._replace(draft=links())), "`input.imu_mount`"),
    "no frame": ("imu", changed(IMU, lambda e: e.stamped(frame_id="")), "empty frame id"),
    "two IMUs": ("imu", lambda: twice(IMU), "`--imu-topic` to /aft/imu or /imu"),
    "two gauges": ("pressure", lambda: twice(PRESSURE), "`--pressure-topic` to /aft/pressure"),
    "zero stamps": ("imu", changed(IMU, lambda e: e.stamped(0)), "stamps of zero"),
    "stuck stamps": ("imu", changed(IMU, lambda e: e.stamped(START_NS)), "limit of 5000 Hz"),
    "GPS time": (
        "imu",
        changed(IMU, lambda e: e.stamped(e.stamp_ns + 18 * SECOND)),
        "to `input.imu_time_offset`",
    ),
    "a slow clock": (
        "pressure",
        changed(PRESSURE, lambda e: e.stamped(e.stamp_ns - 2 * SECOND)),
        "another clock",
    ),
    "no numbers": (
        "pressure",
        changed(PRESSURE, lambda e: e.changed(fluid_pressure=np.nan)),
        "check the driver",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_aid_is_named_and_left_out(fault, tmp_path):
    role, entries, words = FAULTS[fault]
    survey = surveyed(tmp_path, entries())
    (note,) = survey.notes
    assert "is left out" in note and f"/{role}" in note and words in note
    assert (
        survey.streams.keys()
        == survey.frames.keys()
        == {"image", "mbes", "imu", "pressure"} - {role}
    )
    assert getattr(survey.settings.input, f"{role}_topic") == "none"  # for the nodes of --live


def test_an_aid_that_is_left_out_leaves_the_track_as_without_it(tmp_path):
    bags = {"faulty": FAULTS["GPS time"][1](), "without": without(IMU, aided())}
    faulty, plain = (
        replay(recordings.write_bag(tmp_path / name, entries), load_settings()).trajectory
        for name, entries in bags.items()
    )
    np.testing.assert_array_equal(faulty.poses, plain.poses)


def test_a_faulty_aid_that_was_named_is_refused(tmp_path):
    with pytest.raises(InputError, match="/imu: no transform from 'base_link' to 'imu'"):
        surveyed(tmp_path, FAULTS["no TF"][1](), {"input.imu_topic": IMU})


def test_an_aid_has_no_say_in_the_base_frame(tmp_path):
    """Camera and sonar hang from a skid, and the IMU from a `base_link` in another tree."""
    entries = altered(TF, lambda entry: entry._replace(draft=links(base="skid")), aided())
    entries.append(
        Entry(TF, outgoing.tf([outgoing.transform(1, "base_link", "imu", np.eye(4))]), START_NS)
    )
    survey = surveyed(tmp_path, entries)
    assert survey.settings.base_frame == "skid"
    assert "imu" not in survey.topics


@pytest.mark.parametrize("entries", [aided, FAULTS["no TF"][1], FAULTS["two IMUs"][1]])
def test_inspect_says_which_aids_will_be_used(entries, tmp_path, capsys):
    assert main(["inspect", str(recordings.write_bag(tmp_path / "bag", entries()))]) == 0
    text = capsys.readouterr().out
    assert "The pressure sensor on /pressure will be used" in text
    assert ("The IMU on /imu will be used" in text) == (entries is aided)
    assert ("the IMU is left out" in text) == (entries is not aided)
    assert shlex.split(text.partition("To replay it\n")[2].splitlines()[0])[-2:] == ["-o", "dive"]
