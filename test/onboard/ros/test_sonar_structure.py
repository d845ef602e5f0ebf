import subprocess
import sys

import numpy as np
import pytest
from sensor_msgs.msg import PointCloud2
from support.live import LATCHED
from support.spots import BASE_FROM_SONAR, TARGETS, views

from savor_ros.ashore.bags.writer import BagWriter
from savor_ros.core.commands import Anchor, level_pose
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import make_pose, rotation_from_rpy, transform
from savor_ros.onboard.ros.messages import commands, outgoing
from savor_ros.onboard.ros.topics.clouds import read_cloud

NODE = "sonar_structure"
PARAMETERS = {
    "structure.odometry_topic": "/ins/odom",
    "input.sonar_topic": "/sonar/image",
    "input.sonar_min_range": 1.0,
    "input.sonar_max_range": 3.5,
    "input.sonar_fov_deg": np.degrees(1.0).item(),
    "input.sonar_first_column": "right",
}
BASE_FROM_INS = make_pose(rotation_from_rpy((np.pi, 0, 0.3)), (-0.4, 0.1, 0))
LINKS = [
    outgoing.transform(0, "base_link", "sonar", BASE_FROM_SONAR),
    outgoing.transform(0, "base_link", "ins", BASE_FROM_INS),
]


def drafts(pose, scan, topic="/ins/odom"):
    still = np.eye(6), np.zeros(6), np.eye(6)
    ins = Estimate(scan.stamp_ns, TrackingState.TRACKING, pose @ BASE_FROM_INS, *still)
    odometry = outgoing.odometry(ins, "harbour", "ins")
    image = outgoing.image(scan.stamp_ns, "sonar", (255 * scan.intensity).astype(np.uint8))
    return [(topic, odometry), ("/sonar/image", image)]


def survey(vehicle, steps):
    for sent, step in enumerate(steps):
        vehicle.send(step)
        if sent % 8 == 4:  # the node's queue holds ten scans
            vehicle.until(lambda sent=sent: vehicle.count(NODE, "scans placed") >= sent - 1)


def test_landmarks_come_from_scans_and_a_foreign_odometry(vehicle):
    steps = [drafts(*view) for view in views(45)]
    vehicle.send_links(LINKS)
    vehicle.advertise(steps[0])
    vehicle.hear(PointCloud2, "landmarks", LATCHED)
    vehicle.prepare(PARAMETERS, named=False).names = [NODE]
    vehicle.nodes.start(NODE)
    vehicle.wait_until_ready()
    vehicle.until(lambda: "no odometry comes on /ins/odom" in vehicle.said(NODE))

    survey(vehicle, steps)
    vehicle.until(lambda: len(vehicle.heard["landmarks"]) >= 4)
    cloud = vehicle.heard["landmarks"][-1]
    points, records = read_cloud(cloud)
    assert cloud.header.frame_id == "harbour"
    assert points[points[:, 0].argsort()] == pytest.approx(TARGETS, abs=0.03)
    assert sorted(records["id"]) == [0, 1, 2, 3]
    assert ((records["sigma_z"] > 0) & (records["sigma_z"] < 0.1)).all()

    assert vehicle.call(f"{NODE}/reset").success
    vehicle.until(lambda: vehicle.heard["landmarks"][-1].width == 0)


def test_landmarks_move_whole_when_the_pose_is_set(vehicle):
    shift, seen = np.array([30.0, -20.0, 5.0, 0.3]), list(views(45))
    jump_ns = seen[15][1].stamp_ns
    anchor = commands.anchor(Anchor(jump_ns, jump_ns, shift, np.zeros(4), shift), "odom", 0)
    steps = [
        drafts(level_pose(shift * (scan.stamp_ns >= jump_ns)) @ pose, scan, "/savor/odom")
        for pose, scan in seen
    ]
    vehicle.send_links(LINKS)
    vehicle.advertise(steps[0])
    vehicle.advertise([("/savor/anchor", anchor)], LATCHED)
    vehicle.send([("/savor/anchor", anchor)])
    vehicle.hear(PointCloud2, "landmarks", LATCHED)
    vehicle.prepare(PARAMETERS | {"structure.odometry_topic": "odom"}, named=False).names = [NODE]
    vehicle.nodes.start(NODE)
    vehicle.wait_until_ready()
    survey(vehicle, steps)
    vehicle.until(lambda: len(vehicle.heard["landmarks"]) >= 5)
    points = read_cloud(vehicle.heard["landmarks"][-1])[0]
    expected = transform(level_pose(shift), TARGETS)
    assert points[points[:, 0].argsort()] == pytest.approx(expected, abs=0.03)


def test_a_bag_of_sonar_and_odometry_plays_live_through_that_node_alone(ros, tmp_path):
    with BagWriter(tmp_path / "bag") as bag:
        for count, view in enumerate(views(45)):
            arrival_ns = 10**10 + count * 50_000_000
            if not count:
                bag.write("/tf_static", outgoing.tf(LINKS), arrival_ns)
            for topic, draft in drafts(*view):
                bag.write(topic, draft, arrival_ns)
    values = PARAMETERS | {"structure.enabled": "true", "structure.odometry_topic": "ins/odom"}
    command = [sys.executable, "-m", "savor_ros.cli", "replay", tmp_path / "bag", "-o", tmp_path]
    command += ["--live", *(f"--set={name}={value}" for name, value in values.items())]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and f"Starting {NODE} (" in done.stderr, done.stderr
    points = np.loadtxt(tmp_path / "landmarks.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    assert points[points[:, 0].argsort()] == pytest.approx(TARGETS, abs=0.03)
