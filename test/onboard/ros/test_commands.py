"""`set_pose`, `pause` and `resume` through the nodes, with respawns among them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from support.commands import set_pose
from support.live import SCENARIO, dive, steps
from support.navigating import launch, links, reckon
from tf2_msgs.msg import TFMessage

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.core.commands import on_axes
from savor_ros.onboard.ros.topics.clouds import read_cloud
from savor_ros.onboard.sensors.messages.header import stamp_ns
from savor_ros.onboard.sensors.messages.poses import to_stamped_pose
from savor_ros.simulation.dive import Dive
from savor_ros.store import formats
from savor_ros.store.dive import StoredDive

ODOMETRY, ACCUMULATOR, TOPIC = "sonar_visual_odometry", "cloud_accumulator", "/savor/set_pose"
THERE = 100.0, 200.0, -30.0, np.pi / 2


def send_pose(vehicle, node, stamp, **options):
    """Followed by a bad one, whose refusal shows that both have been taken."""
    bad = set_pose(stamp, THERE, frame="elsewhere")
    vehicle.advertise([(TOPIC, bad)])
    vehicle.until(vehicle.outlets[TOPIC].get_subscription_count)
    vehicle.wait_until_ready()
    vehicle.send([(TOPIC, set_pose(stamp, THERE, **options)), (TOPIC, bad)])
    vehicle.until(lambda: "give the pose in 'odom'" in vehicle.said(node))


def test_a_set_pose_and_a_pause_outlast_respawns_and_leave_one_whole_dive(vehicle):
    vehicle.hear(PointCloud2, "cloud")
    vehicle.launch()
    vehicle.survey(steps()[:15])
    send_pose(vehicle, ODOMETRY, 0, variances=(4, 4, 1, 0))
    vehicle.survey(steps()[15:25])
    assert on_axes(vehicle.track().poses[15]) == pytest.approx(THERE)
    assert vehicle.heard["odom"][15].pose.covariance[0] == pytest.approx(4)

    vehicle.until(lambda: vehicle.count(ACCUMULATOR, "poses") == 25)
    assert vehicle.call("pause").success
    vehicle.survey(steps()[25:30])
    vehicle.until(lambda: vehicle.count(ACCUMULATOR, "poses") == 30)
    vehicle.respawn(ODOMETRY, ACCUMULATOR)
    vehicle.survey(steps()[30:40])
    vehicle.until(lambda: vehicle.count(ACCUMULATOR, "poses") == 10)
    assert "paused" in vehicle.said(ACCUMULATOR) and vehicle.call("resume").success
    vehicle.heard["cloud"].clear()
    vehicle.survey(steps()[40:60])
    ground = read_cloud(vehicle.until(lambda: vehicle.heard["cloud"])[-1])[0].mean(axis=0)
    assert ground - vehicle.track().positions[-1] == pytest.approx([0, -2, -5], abs=2.5)
    vehicle.until(lambda: vehicle.count(ACCUMULATOR, "poses") == 30)
    assert vehicle.call("save_map").success

    (folder,) = vehicle.dives.iterdir()
    stored = StoredDive(formats.segments(folder)[0]).track
    assert evaluate(stored.trajectory, dive().truth).ate.max < 0.15
    assert on_axes(stored.trajectory.poses[15]) == pytest.approx(THERE, abs=1e-6)
    assert np.flatnonzero(~stored.is_surveyed).tolist() == list(range(25, 40))
    summary = json.loads((folder / "summary.json").read_text())
    assert len(summary["poses_set"]) == len(summary["pauses"]) == 1

    assert vehicle.call("pause").success and vehicle.call("reset").success
    vehicle.survey(steps()[60:62])
    vehicle.nodes.stop()
    (other,) = set(vehicle.dives.iterdir()) - {folder}
    fresh = StoredDive(formats.segments(other)[0]).track
    assert not fresh.is_surveyed.any() and np.abs(vehicle.track().positions[-1]).max() < 1


@pytest.mark.parametrize("owner", ["navigation", ODOMETRY])
def test_navigation_goes_along_with_a_set_pose(vehicle, owner):
    pytest.importorskip("gtsam")
    if owner == "navigation":
        sent = launch(vehicle, Dive(replace(SCENARIO, length=4, sensors="imu,dvl,pressure")))
        reckon(vehicle, sent[:40])
        send_pose(vehicle, owner, stamp := stamp_ns(vehicle.heard["odom"][-1].header))
        reckon(vehicle, sent[40:])
    else:
        vehicle.hear(TFMessage, "/tf")
        vehicle.hear(Odometry, "navigation/odom")
        vehicle.launch({"navigation.loop_closure": True})
        vehicle.survey(steps()[:5])
        send_pose(vehicle, owner, stamp := steps()[3][0].stamp_ns)
        vehicle.survey(steps()[5:12])
    vehicle.nodes.stop()

    ends = [to_stamped_pose(vehicle.heard[topic][-1]) for topic in ("odom", "navigation/odom")]
    for end in ends:
        assert np.linalg.norm(end[:3, 3] - THERE[:3]) < 4
    map_from_odom = [pose for parent, _, pose in links(vehicle) if parent == "map"][-1]
    np.testing.assert_allclose(map_from_odom, np.eye(4), atol=1e-6)
    track = StoredDive(formats.segments(next(vehicle.dives.iterdir()))[0]).track.trajectory
    assert on_axes(track.at(stamp / 1e9)) == pytest.approx(THERE, abs=1e-3)
    assert np.linalg.norm(np.diff(track.positions, axis=0), axis=1).max() < 0.3
