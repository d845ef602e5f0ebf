"""What a replay makes of an awkward vehicle, the nodes make of it too."""

from dataclasses import replace

import numpy as np
import pytest
from support.commands import set_pose
from support.drivers import dvl_twist
from support.live import SCENARIO, dive, drafts, links, steps

from benchmarks.agreement import largest_gap, tracks
from savor_ros.ashore.bags.writer import BagWriter
from savor_ros.core.commands import Pause
from savor_ros.core.estimate import TrackingState
from savor_ros.core.geometry import make_pose, rotation_from_rpy
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.ros.messages import commands, outgoing
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.rig import FRAMES

ODOMETRY = "sonar_visual_odometry"


def test_a_tilt_unit_is_followed_on_a_vehicle_with_no_base_link(vehicle):
    mount, start_ns = dive().rig.mounts["mbes"], steps()[0][0].stamp_ns

    def tilt(stamp_ns):
        return make_pose(rotation_from_rpy((0, 0.15 * (stamp_ns - start_ns) / 1e9, 0)))

    def tilted(step):
        pings = [replace(p, directions=p.directions @ tilt(p.stamp_ns)[:3, :3]) for p in step[1]]
        return drafts((step[0], pings))

    stamps_ns = range(start_ns, start_ns + 5 * 10**9, 250_000_000)
    angles = [
        outgoing.transform(ns, "auv/base_link", FRAMES["mbes"], mount @ tilt(ns))
        for ns in stamps_ns
    ]
    vehicle.send_links(links("auv/base_link")[:1])
    vehicle.advertise([*drafts(steps()[1]), ("/tf", outgoing.tf(angles))])
    vehicle.prepare().__enter__()
    vehicle.wait_until_ready()
    vehicle.send([("/tf", outgoing.tf(angles))])  # the newest angle is that of no ping
    vehicle.survey(steps()[1:20], tilted)

    assert len(vehicle.track()) == 19 and vehicle.error() < 0.03
    assert {message.child_frame_id for message in vehicle.heard["odom"]} == {"auv/base_link"}
    vehicle.until(lambda: "the poses are of 'auv/base_link'" in vehicle.said(ODOMETRY))
    vehicle.until(lambda: vehicle.count("cloud_accumulator", "points"))

    first = vehicle.heard["status"][0].track_start
    vehicle.send_links([outgoing.transform(0, "base_link", "auv/base_link", np.eye(4))])
    vehicle.wait_until_ready()
    vehicle.survey(steps()[20:22], tilted)
    assert vehicle.heard["odom"][-1].child_frame_id == "base_link"
    assert vehicle.heard["status"][-1].track_start != first


def test_dead_reckoning_with_zero_stamps_no_tf_and_commands_is_the_same_live(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    pytest.importorskip("gtsam")
    with BagWriter(tmp_path / "bag") as bag:
        for event in Dive(replace(SCENARIO, length=2.5, sensors="imu,dvl,pressure")).events():
            data = event.data
            if event.sensor == "imu" and not data.stamp_ns % 100_000_000:
                bag.write("/imu", outgoing.imu(replace(data, stamp_ns=0)), data.stamp_ns + 10**7)
            elif event.sensor != "imu":
                draft = {"dvl": dvl_twist, "pressure": outgoing.pressure}[event.sensor](data)
                bag.write(f"/{event.sensor}", draft, data.stamp_ns)
        second = [START_NS + count * 10**9 for count in range(4)]
        bag.write("/auv/set_pose", set_pose(second[1], (50, 60, -7, 1)), second[2])
        bag.write("/auv/paused", commands.pause(Pause(0, "", True)), second[3])
    offline, live, _ = tracks(tmp_path / "bag", load_settings("dvl"))
    assert offline.log_distance[-1] > 2 and live.is_in(TrackingState.TRACKING).all()
    assert len(live.records) == len(offline.records) and largest_gap(offline, live) < 0.01
    assert live.trajectory.at(second[1] / 1e9)[:3, 3] == pytest.approx([50, 60, -7], abs=1e-3)
    assert not live.is_surveyed[-1] and not offline.is_surveyed[-1] and offline.is_surveyed[0]
