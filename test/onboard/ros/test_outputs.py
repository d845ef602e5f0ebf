"""What the nodes give when all is well."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Path as PathMessage
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message, serialize_message
from savor_ros.msg import Swath
from sensor_msgs.msg import CompressedImage, Image, PointCloud2
from support.live import SCENARIO, dive, steps
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.core.geometry import transform
from savor_ros.core.measurements import Ping
from savor_ros.onboard.ros.bag_player import reports_of
from savor_ros.onboard.ros.messages import own
from savor_ros.onboard.ros.messages.draft import to_ros
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.topics.clouds import read_cloud
from savor_ros.onboard.sensors.messages.poses import to_stamped_pose
from savor_ros.simulation.recording import record

FILES = {"trajectory.tum", "cloud.ply", "summary.json", "report.html"}


def replay(bag, output, *flags):
    command = [sys.executable, "-m", "savor_ros.cli", "replay", bag, "-o", output, *flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert {path.name for path in output.iterdir()} == FILES | {"tiles"}
    return read_tum(output / "trajectory.tum")


def height_errors(vehicle, points):
    world_from_odom = dive().pose_at(steps()[0][0].stamp_ns)
    return dive().scene.distance(transform(world_from_odom, points))


def test_a_survey_gives_every_output_and_save_map_writes_it(vehicle):
    viewed = {"path": PathMessage, "cloud": PointCloud2, "map": PointCloud2, "/tf": TFMessage}
    viewed |= {"debug_image": Image, "debug_image/compressed": CompressedImage}
    for topic, kind in viewed.items():
        vehicle.hear(kind, topic)
    limits = {"display.path_poses": 8, "display.map_points": 2000, "display.map_period": 0.2}
    vehicle.launch(limits)
    assert not vehicle.call("save_map").success

    vehicle.survey(steps()[:40])
    last = vehicle.heard["odom"][-1]
    assert len(vehicle.track()) == 40 and vehicle.error() < 0.02
    assert (last.header.frame_id, last.child_frame_id) == ("odom", "base_link")
    assert last.twist.twist.linear.x == pytest.approx(0.7, abs=0.1)
    assert np.linalg.eigvalsh(last.pose.covariance.reshape(6, 6)).min() > 0
    assert vehicle.heard["status"][-1].state == "tracking"
    assert vehicle.heard["status"][-1].altitude == pytest.approx(5, abs=1)

    vehicle.until(lambda: vehicle.count("cloud_accumulator", "poses") == 40)
    answer = vehicle.call("save_map")
    folder = Path(answer.message.rpartition(" in ")[2])
    assert answer.success and {path.name for path in folder.iterdir()} >= FILES
    assert len(read_tum(folder / "trajectory.tum")) == 40

    def newest(topic):
        return vehicle.heard[topic][-1]

    vehicle.until(lambda: all(vehicle.heard[topic] for topic in viewed))
    vehicle.until(lambda: newest("path").header.stamp == last.header.stamp and newest("map").width)
    assert 4 <= len(newest("path").poses) <= 8 and newest("path").poses[-1].pose == last.pose.pose
    assert newest("path").poses[0].pose == vehicle.heard["odom"][0].pose.pose
    np.testing.assert_allclose(to_stamped_pose(newest("/tf").transforms[0]), to_stamped_pose(last))
    assert 1000 < newest("map").width <= 2000
    for topic in ("cloud", "map"):
        assert np.median(height_errors(vehicle, read_cloud(newest(topic))[0])) < 0.1
    assert (newest("debug_image").encoding, newest("debug_image").width) == ("bgr8", 484)
    assert cv2.imdecode(np.array(newest("debug_image/compressed").data), 1).shape[1] == 480


def test_what_a_mask_and_a_crop_hide_is_tinted_and_stays_out_of_the_cloud(vehicle, tmp_path):
    mask = np.zeros((SCENARIO.height, SCENARIO.width), np.uint8)
    mask[:, : SCENARIO.width // 3] = 255
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    vehicle.hear(PointCloud2, "cloud")
    vehicle.hear(Image, "debug_image")
    vehicle.launch({"camera.mask": str(tmp_path / "mask.png"), "camera.crop_top": 20})
    vehicle.survey(steps()[:40])
    assert vehicle.error() < 0.03

    vehicle.until(lambda: vehicle.heard["cloud"] and vehicle.heard["debug_image"])
    drawn = vehicle.heard["debug_image"][-1]
    blue, _, red = np.reshape(drawn.data, (drawn.height, drawn.width, 3)).T.astype(int)
    is_red = (red - blue).T > 100
    assert is_red[:15].mean() > 0.6 and is_red[:, :150].mean() > 0.6  # depths are drawn over it
    assert is_red[40:, 200:].mean() < 0.1
    points = np.concatenate([read_cloud(cloud)[0] for cloud in vehicle.heard["cloud"]])
    assert points[:, 1].min() < -2 and points[:, 1].max() < 1.6  # the image's left is to port


def test_the_mesh_lies_on_the_seabed(vehicle):
    pytest.importorskip("open3d")
    vehicle.hear(Marker, "mesh")
    vehicle.launch({"display.mesh": True})
    vehicle.survey(steps()[:50])
    piece = vehicle.until(lambda: next((m for m in vehicle.heard["mesh"] if m.points), None))
    assert piece.type == Marker.TRIANGLE_LIST and len(piece.colors) == len(piece.points) > 3000
    cleared = vehicle.heard["mesh"][0]  # as the dive began; RViz drops a marker with no frame
    assert (cleared.action, cleared.header.frame_id) == (Marker.DELETEALL, "odom")
    corners = np.array([(point.x, point.y, point.z) for point in piece.points[::50]])
    assert np.median(height_errors(vehicle, corners)) < 0.1


def test_live_replay_agrees_with_offline(short_survey, tmp_path):
    live = replay(short_survey / "bag", tmp_path / "live", "--live")
    offline = replay(short_survey / "bag", tmp_path / "offline")
    np.testing.assert_array_equal(live.times, offline.times)
    np.testing.assert_allclose(live.positions, offline.positions, atol=0.02)
    counts = json.loads((tmp_path / "live" / "summary.json").read_text())["counts"]
    assert counts["sonar_visual_odometry: poses"] == len(offline)


def test_the_altimeter_preset_runs_live_as_it_does_offline(ros, tmp_path):
    rig = {"sensors": "camera,altimeter,imu", "length": 3.5, "altitude": 2, "pipe_diameter": 0}
    record(replace(SCENARIO, **rig), tmp_path / "dive")
    bag, truth = tmp_path / "dive" / "bag", read_tum(tmp_path / "dive" / "truth.tum")
    for name, flags in {"offline": (), "live": ("--live",)}.items():
        track = replay(bag, tmp_path / name, "--preset", "altimeter", *flags)
        assert evaluate(track, truth).ate.rmse < 0.08


def test_real_photographs_run_live(shared_data, tmp_path):
    survey = shared_data / "surveys" / "seabed-1"
    track = replay(survey / "bag", tmp_path / "out", "--live")
    assert evaluate(track, read_tum(survey / "truth.tum")).ate.rmse <= 0.12


def test_a_replay_waits_for_its_own_nodes_and_not_for_a_filter_beside_them():
    names = "/savor/mbes_denoiser", "ekf_filter_node: odometry/filtered topic status"
    message = DiagnosticArray(status=[DiagnosticStatus(name=name) for name in names])
    assert list(reports_of(["mbes_denoiser"], message)) == ["mbes_denoiser"]


def test_a_swath_carries_missing_beams_without_nan():
    directions = np.array([[0, 0.6, 0.8], [np.nan] * 3, [0, 0, 1]])
    ping = Ping(10**18 + 1, "mbes", directions, np.array([5.5, np.nan, np.nan]), 4e5)
    message = deserialize_message(serialize_message(to_ros(own.swath(ping))), Swath)
    assert np.isfinite([*message.directions, *message.ranges]).all()
    back = own.from_swath(message)
    assert (back.stamp_ns, back.frame_id, back.frequency) == (10**18 + 1, "mbes", 4e5)
    np.testing.assert_allclose(back.directions, directions, atol=1e-7)
    np.testing.assert_array_equal(back.ranges, ping.ranges)


def test_parameters_are_declared_with_their_meaning_and_are_read_only(ros):
    node = SavorNode("probe")
    assert node.get_parameter("camera.rate").value == 10.0
    assert node.describe_parameter("camera.rate").additional_constraints == "0.05 to 120 Hz"
    assert not node.set_parameters([Parameter("camera.rate", value=5.0)])[0].successful
    node.destroy_node()
