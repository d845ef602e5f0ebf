"""A USBL and the vehicle's navigation in a bag: found, read, stored and told of."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.recordings import SCENARIO as SHORT
from support.recordings import TF, Entry, clean, links, write_bag

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.deliverables.placing import own_place
from savor_ros.ashore.importing.fixes import read_fixes
from savor_ros.ashore.replay.plan import plan_replay
from savor_ros.ashore.replay.replay import replay
from savor_ros.cli.main import main
from savor_ros.core.errors import InputError
from savor_ros.core.measurements import PressureSample
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.navigation_sensors import ORIGIN
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.recording import record
from savor_ros.simulation.scenario import Scenario
from savor_ros.store.dive import StoredDive, recorded_segments
from savor_ros.store.tables import StoredGraph

pytestmark = pytest.mark.slow

DIVE = Dive(replace(SHORT, usbl_period=0.25, usbl_noise=0.02, usbl_wild=0))
UTM = np.array([612_345.0, 6_655_432.0])


def usbl(topic="/usbl/fix", **changes):
    fixes = [replace(fix, **changes) for fix in DIVE.stream("usbl")]
    return [Entry(topic, outgoing.position(fix), fix.stamp_ns + 15 * 10**8) for fix in fixes]


def pressures():
    samples = (PressureSample(one.stamp_ns, "", one.pressure) for one in DIVE.stream("pressure"))
    return [Entry("/pressure", outgoing.pressure(one), one.stamp_ns) for one in samples]


def bag_with(folder, entries):
    mount = Entry(TF, links(usbl=DIVE.rig.mounts["usbl"]), START_NS)
    return write_bag(
        folder / "bag", sorted([mount, *clean(), *entries], key=lambda e: e.arrival_ns)
    )


def planned(folder, entries, **values):
    with Bag(bag_with(folder, entries)) as bag:
        overrides = {name.replace("__", "."): value for name, value in values.items()}
        return plan_replay(bag, load_settings(overrides=overrides))


def in_truth(dive, origin):
    east_north = ORIGIN.east_north(origin.latitude_deg, origin.longitude_deg)
    return dive.track.trajectory.positions + np.append(east_north, 0)


def test_a_usbl_places_the_dive_with_no_flag_and_leaves_odom_as_it_was(tmp_path):
    placed = replay(bag_with(tmp_path / "with", usbl()), load_settings(), tmp_path / "out")
    plain = replay(bag_with(tmp_path / "without", []), load_settings())
    for one, other in zip(placed.estimates, plain.estimates, strict=True):
        assert np.array_equal(one.odom_from_base, other.odom_from_base)
    dive = StoredDive(recorded_segments(tmp_path / "out")[0])
    true = DIVE.truth.at(dive.track.trajectory.times)[:, :3, 3]
    np.testing.assert_allclose(in_truth(dive, dive.origin), true, atol=0.1)
    np.testing.assert_allclose(dive.track.trajectory.poses, placed.trajectory.poses, atol=1e-6)
    stored = StoredGraph(dive.segment).fixes("usbl")
    assert stored.is_geographic and len(stored) == len(usbl())
    np.testing.assert_allclose(stored.records["lever"][0], DIVE.rig.mounts["usbl"][:3, 3])


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_pressure_gives_the_depth_of_fixes_over_the_ellipsoid_and_is_stored(tmp_path, preset):
    fixes = [replace(fix, depth=fix.depth - 45) for fix in DIVE.stream("usbl")]
    entries = [Entry("/usbl/fix", outgoing.position(fix), fix.stamp_ns) for fix in fixes]
    mount = Entry(TF, links(pressure=DIVE.rig.mounts["pressure"]), START_NS)
    samples = DIVE.stream("pressure")
    entries += [mount, *(Entry("/pressure", outgoing.pressure(s), s.stamp_ns) for s in samples)]
    replay(bag_with(tmp_path, entries), load_settings(preset), tmp_path / "out")
    dive = StoredDive(recorded_segments(tmp_path / "out")[0])
    true = DIVE.truth.at(dive.track.trajectory.times)[:, 2, 3]
    np.testing.assert_allclose(dive.track.trajectory.positions[:, 2], true, atol=0.08)
    assert "altitude_offset" in [fault.code for fault in dive.faults]
    assert len(StoredGraph(dive.segment).pressures) >= 3


def test_navigation_in_a_ned_frame_on_a_grid_is_named_and_exported_on_that_grid(tmp_path):
    entries = []
    for fix in DIVE.stream("ins"):
        fix = replace(fix, place=(fix.place + UTM)[::-1], depth=-fix.depth)
        entries.append(Entry("/ins", outgoing.position(fix, "utm_ned"), fix.stamp_ns))
    bag, settings = bag_with(tmp_path, entries), load_settings()
    with Bag(bag) as opened:
        assert "navigation" not in plan_replay(opened, settings).topics
    result = replay(
        bag, load_settings(overrides={"input.navigation_topic": "ins"}), tmp_path / "out"
    )
    assert "/ins is read as north, east and down" in result.notes
    dive = StoredDive(recorded_segments(tmp_path / "out")[0])
    track = dive.track.trajectory
    assert dive.is_placed and np.abs(track.positions).max() < 100
    # The track is under 3 m long, but a smooth navigation gives its heading all the same.
    assert not dive.faults
    forward = track.poses[:, :2, 0], DIVE.truth.at(track.times)[:, :2, 0]
    np.testing.assert_allclose(*forward, atol=np.radians(3))
    true = DIVE.truth.at(track.times)[:, :3, 3] + np.append(UTM, 0)
    np.testing.assert_allclose(own_place(dive).projected(track.positions), true, atol=0.6)


STALE = usbl("/gnss/fix", place=np.array([6.0, 43.05]))


@pytest.mark.parametrize(
    "entries, topic, note",
    [
        (usbl("/acoustic/fix") + pressures(), "/acoustic/fix", None),
        (usbl() + usbl("/usbl/gps", depth=0.0) + usbl("/ship/fix", depth=0.0), "/usbl/fix", None),
        (STALE + pressures(), None, None),
        (usbl("/fix", depth=-48.0) + pressures(), None, "give --usbl-topic /fix"),
        (usbl("/gps/fix") + pressures(), None, "may be a ship's"),
        (usbl() + usbl("/usbl_2/fix"), None, "several topics"),
        ([e.stamped(0) for e in usbl()], None, "too few stamped fixes"),
        ([e.stamped(e.stamp_ns + 3600 * 10**9) for e in usbl()], None, "input.usbl_time_offset"),
    ],
    ids=["deep", "beside ships", "stale", "ship", "geoid", "two", "unstamped", "an hour off"],
)
def test_a_usbl_is_taken_only_where_it_is_plain_and_else_told_of(tmp_path, entries, topic, note):
    plan = planned(tmp_path, entries)
    assert plan.topics.get("usbl") == topic
    told = [line for line in plan.notes if "USBL" in line]
    assert all(note in line for line in told) and bool(told) == bool(note)


def test_a_named_usbl_that_cannot_serve_is_refused_and_a_found_one_is_not(tmp_path):
    alone = {"odometry__method": "monocular"}
    assert "no track in metres" in planned(tmp_path / "found", usbl(), **alone).notes[0]
    with pytest.raises(InputError, match="no track in metres"):
        planned(tmp_path / "named", usbl(), input__usbl_topic="/usbl/fix", **alone)


def test_with_a_dvl_gnss_and_usbl_share_one_map_and_the_simulators_files_agree(tmp_path, capsys):
    pytest.importorskip("gtsam")
    scenario = Scenario(length=30, sensors="imu,dvl,pressure,gnss,usbl,ins")
    truth = record(scenario, tmp_path).truth
    assert main(["inspect", str(tmp_path / "bag"), "--preset", "dvl"]) == 0
    assert "The USBL on /usbl/fix will place the dive" in capsys.readouterr().out
    command = ["replay", str(tmp_path / "bag"), "-o", str(tmp_path / "out"), "--preset", "dvl"]
    assert main(command) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["topics"]["gnss"] == "/gnss/fix" and "not georeferenced" not in str(summary)
    dive = StoredDive(recorded_segments(tmp_path / "out")[0])
    errors = in_truth(dive, dive.origin) - truth.at(dive.track.trajectory.times)[:, :3, 3]
    assert np.abs(errors[:, :2]).max() < 0.5 and np.abs(errors[:, 2]).max() < 0.05
    with Bag(tmp_path / "bag") as bag:
        by_ins = plan_replay(
            bag, load_settings("dvl", None, {"input.navigation_topic": "/ins/odom"})
        )
    assert by_ins.topics["gnss"] == "/gnss/fix" and "usbl" not in by_ins.topics
    assert "give --usbl-topic too" in by_ins.notes[0]
    for name in ("fixes.csv", "navigation.csv"):
        records = read_fixes(tmp_path / name).records
        places = [ORIGIN.east_north(north, east) for east, north in records["place"]]
        assert np.median(np.abs(places - truth.at(records["time"])[:, :2, 3])) < 0.7
