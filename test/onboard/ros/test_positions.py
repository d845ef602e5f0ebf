"""Keyframes and a USBL's fixes through the nodes."""

from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Odometry
from savor_ros.msg import Placement, Tables
from support.live import LATCHED, SCENARIO, TOPICS, dive, drafts, links, steps
from support.navigating import kill_navigation, newest_ns
from support.recordings import Entry, write_bag

from savor_ros.ashore.replay.replay import replay
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.sensors.messages.poses import to_stamped_pose
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.navigation_sensors import ORIGIN
from savor_ros.store import formats
from savor_ros.store.dive import StoredDive
from savor_ros.store.tables import StoredGraph

FIXES = list(Dive(replace(SCENARIO, usbl_period=1, usbl_noise=0.1, usbl_wild=0)).stream("usbl"))
LINKS = [*links(), outgoing.transform(0, "base_link", "usbl", dive().rig.mounts["usbl"])]
LATE_NS, STEP_NS = 15 * 10**8, 2 * 10**8


def with_fixes(step):
    due = [fix for fix in FIXES if 0 <= step[0].stamp_ns - fix.stamp_ns - LATE_NS < STEP_NS]
    return [*(("/usbl/fix", outgoing.position(fix)) for fix in due), *drafts(step)]


def launch(vehicle):
    vehicle.hear(Odometry, "navigation/odom")
    vehicle.send_links(LINKS)
    vehicle.advertise([("/usbl/fix", outgoing.position(FIXES[0])), *drafts(steps()[1])])
    vehicle.prepare({"input.usbl_topic": "/usbl/fix"}).__enter__()
    vehicle.wait_until_ready()


def error_of(position, origin, stamp_ns):
    offset = np.append(ORIGIN.east_north(origin.latitude_deg, origin.longitude_deg), 0)
    return np.linalg.norm(position + offset - dive().pose_at(stamp_ns)[..., :3, 3], axis=-1)


def test_a_live_dive_is_placed_and_stored_as_its_replay_is_whatever_is_garbled(vehicle, tmp_path):
    garbled = {"keyframes": Tables(version=1, names=["poses"], counts=[9], data=[1])}
    garbled |= {"constraints": Tables(version=99), "placement": Placement(times=[1.0])}
    outlets = {
        topic: vehicle.create_publisher(type(message), f"/savor/{topic}", LATCHED)
        for topic, message in garbled.items()
    }
    launch(vehicle)
    for topic, message in garbled.items():
        outlets[topic].publish(message)
    vehicle.survey(steps()[:50], with_fixes)
    vehicle.until(lambda: vehicle.count("cloud_accumulator", "bad messages") == 3)
    vehicle.until(lambda: newest_ns(vehicle, "navigation/odom") == steps()[49][0].stamp_ns)
    assert vehicle.call("reset").success  # the dive's last rows then come after the next's first
    vehicle.survey(steps()[50:53])
    vehicle.nodes.stop()

    entries = [Entry("/tf_static", outgoing.tf(LINKS), steps()[0][0].stamp_ns)]
    for step in steps()[:50]:
        entries += [Entry(TOPICS.get(r, r), d, step[0].stamp_ns) for r, d in with_fixes(step)]
    settings = load_settings(overrides={"odometry.range_slack": 0.25})
    replay(write_bag(tmp_path / "bag", entries), settings, tmp_path / "offline")
    folders = min(vehicle.dives.iterdir()), tmp_path / "offline"
    live, offline = (StoredDive(formats.segments(folder)[0]) for folder in folders)
    assert live.origin == offline.origin
    tracks = live.track.trajectory, offline.track.trajectory
    np.testing.assert_allclose(*(track.poses for track in tracks), atol=0.01)
    assert error_of(tracks[0].positions, live.origin, live.track.records["stamp_ns"]).max() < 0.25
    assert not [fault for fault in live.faults if fault.severity.rank]

    ours, theirs = StoredGraph(live.segment), StoredGraph(offline.segment)
    assert ours.fixes("usbl").records.tobytes() == theirs.fixes("usbl").records.tobytes()
    assert ours.keyframes["time"].tolist() == theirs.keyframes["time"].tolist() != []
    seen = [len(graph.measurements(0, np.inf).observations) for graph in (ours, theirs)]
    assert seen[0] == pytest.approx(seen[1], rel=0.05)
    last = vehicle.heard["navigation/odom"][49]
    assert error_of(to_stamped_pose(last)[:3, 3], live.origin, steps()[49][0].stamp_ns) < 0.4


def test_a_respawned_navigator_keeps_the_fixes_and_the_place(vehicle, tmp_path):
    launch(vehicle)
    vehicle.survey(steps()[:35], with_fixes)

    def is_saved():
        paths = (tmp_path / "ros").glob("savor/*.positions")
        return any(len(formats.read_arrays(path, ["usbl"])[0]) >= 5 for path in paths)

    vehicle.until(is_saved)
    kill_navigation(vehicle)
    vehicle.survey(steps()[35:38], with_fixes)
    vehicle.until(lambda: newest_ns(vehicle, "navigation/odom") == steps()[37][0].stamp_ns)
    vehicle.nodes.stop()
    (folder,) = vehicle.dives.iterdir()
    saved = StoredDive(formats.segments(folder)[0])
    position = to_stamped_pose(vehicle.heard["navigation/odom"][-1])[:3, 3]
    assert error_of(position, saved.origin, steps()[37][0].stamp_ns) < 0.5
    positions = saved.track.trajectory.positions
    assert error_of(positions, saved.origin, saved.track.records["stamp_ns"]).max() < 0.5


def test_a_live_dive_takes_its_depth_from_the_pressure_and_stores_that(vehicle):
    samples = list(Dive(replace(SCENARIO, sensors="camera,mbes,pressure")).stream("pressure"))
    fixes = [replace(fix, depth=fix.depth + 26) for fix in FIXES]

    def with_both(step):
        sent = [("/usbl/fix", outgoing.position, fixes), ("/pressure", outgoing.pressure, samples)]
        return [
            (topic, draft(one))
            for topic, draft, stream in sent
            for one in stream
            if 0 <= step[0].stamp_ns - one.stamp_ns < STEP_NS
        ] + drafts(step)

    mount = outgoing.transform(0, "base_link", samples[0].frame_id, dive().rig.mounts["pressure"])
    vehicle.hear(Odometry, "navigation/odom")
    vehicle.send_links([*LINKS, mount])
    vehicle.advertise([message for step in steps()[:7] for message in with_both(step)])
    topics = {"input.usbl_topic": "/usbl/fix", "input.pressure_topic": "/pressure"}
    vehicle.prepare(topics).__enter__()
    vehicle.wait_until_ready()
    vehicle.survey(steps()[:40], with_both)
    vehicle.until(lambda: newest_ns(vehicle, "navigation/odom") == steps()[39][0].stamp_ns)
    vehicle.nodes.stop()
    true = dive().pose_at(steps()[39][0].stamp_ns)[2, 3]
    last = to_stamped_pose(vehicle.heard["navigation/odom"][-1])
    assert last[2, 3] == pytest.approx(true, abs=0.1)
    saved = StoredDive(formats.segments(min(vehicle.dives.iterdir()))[0])
    assert saved.track.trajectory.positions[-1, 2] == pytest.approx(true, abs=0.1)
    assert "altitude_offset" in [fault.code for fault in saved.faults]
    assert len(StoredGraph(saved.segment).pressures) >= 5


def test_poses_go_on_and_say_why_while_the_camera_stalls(vehicle):
    samples = list(Dive(replace(SCENARIO, sensors="camera,mbes,ins")).stream("ins"))

    def with_ins(step):
        due = [one for one in samples if 0 <= step[0].stamp_ns - one.stamp_ns < STEP_NS]
        return [*(("/ins/odom", outgoing.position(one, "map")) for one in due), *drafts(step)]

    vehicle.hear(Odometry, "navigation/odom")
    vehicle.send_links(links())
    vehicle.advertise([("/ins/odom", outgoing.position(samples[0], "map")), *drafts(steps()[1])])
    vehicle.prepare({"input.navigation_topic": "/ins/odom"}).__enter__()
    vehicle.wait_until_ready()
    vehicle.survey(steps()[:30], with_ins)
    for step in steps()[30:50]:
        vehicle.send([message for message in with_ins(step) if message[0] != "image"])
    vehicle.until(lambda: newest_ns(vehicle, "navigation/odom") >= steps()[45][0].stamp_ns)
    vehicle.until(lambda: "stalled" in vehicle.said("sonar_visual_odometry"))
    assert vehicle.reports["sonar_visual_odometry"].level != DiagnosticStatus.OK
    assert {one.state for one in vehicle.heard["status"][30:]} <= {"coasting", "lost"}
    vehicle.survey(steps()[50:56], with_ins)
    assert vehicle.heard["status"][-1].state == "tracking"
    assert np.diff(vehicle.track().times).max() < 0.501 and vehicle.error() < 0.15
