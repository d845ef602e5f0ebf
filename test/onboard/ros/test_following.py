"""The follower's node, and the demo that closes the loop through all the nodes."""

import json
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from savor_ros.msg import OdometryStatus
from savor_ros.msg import PipeTrack as TrackMessage
from support.live import ForkingSupervisor

from savor_ros.cli import following
from savor_ros.cli.main import main
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import make_pose
from savor_ros.onboard.pipe.track import PipeState, PipeTrack
from savor_ros.onboard.ros.messages import outgoing, own
from savor_ros.onboard.ros.messages.draft import to_ros
from savor_ros.onboard.ros.messages.pipe import pipe_track

pytestmark = pytest.mark.slow


def test_the_node_steers_when_told_and_sends_zero_after_a_kill_and_at_its_end(vehicle):
    """The vehicle hangs still, to the left of the pipe and too low."""
    patient = {"pose_timeout": 5.0, "track_timeout": 10.0, "resume_time": 60.0, "enabled": True}
    nodes = vehicle.prepare({f"follower.{name}": value for name, value in patient.items()})
    nodes.names = ["pipe_follower"]
    kinds = {"odom/fast": Odometry, "status": OdometryStatus, "pipe/track": TrackMessage}
    outlets = [vehicle.create_publisher(kind, f"/savor/{name}", 10) for name, kind in kinds.items()]
    vehicle.hear(TwistStamped, "cmd_vel")
    commands = vehicle.heard["cmd_vel"]

    def feed():
        now_ns, pose = vehicle.get_clock().now().nanoseconds, make_pose(translation=(0, 1, 2))
        estimate = Estimate(now_ns, TrackingState.TRACKING, pose, np.eye(6), np.zeros(6), np.eye(6))
        drafts = (
            outgoing.odometry(estimate, "odom", "hull"),
            own.status(estimate, "hull", 0.0, 0),
            pipe_track(PipeTrack(now_ns, PipeState.TRACKING), "odom"),
        )
        for outlet, draft in zip(outlets, drafts, strict=True):
            outlet.publish(to_ros(draft))

    def signs():
        linear = commands[-1].twist.linear if commands else None
        return linear and np.sign([linear.x, linear.y, linear.z]).tolist()

    def start():
        vehicle.until(lambda: vehicle.call("follower/start", feed).success)
        vehicle.until(lambda: signs() == [1, -1, 1], feed)

    nodes.__enter__()
    assert "silent" in vehicle.call("follower/start").message and not commands
    start()
    assert commands[-1].header.frame_id == "hull"

    client = vehicle.create_client(SetParameters, "/savor/pipe_follower/set_parameters")
    vehicle.until(client.service_is_ready, feed)
    lower = Parameter("follower.height", value=1.0).to_parameter_msg()
    client.call_async(SetParameters.Request(parameters=[lower]))
    vehicle.until(lambda: signs() == [1, -1, -1], feed)
    lower.value.double_value = 3.0
    vehicle.until(client.call_async(SetParameters.Request(parameters=[lower])).done, feed)

    assert vehicle.call("follower/stop", feed).success
    vehicle.until(lambda: signs() == [0, 0, 0], feed)

    start()
    nodes.processes["pipe_follower"].kill()
    vehicle.until(lambda: signs() == [0, 0, 0] and "restarted" in vehicle.said("pipe_follower"))

    start()
    nodes.stop()
    vehicle.until(lambda: signs() == [0, 0, 0])


def test_the_demo_finds_the_pipe_and_flies_onto_its_line(tmp_path, monkeypatch, capsys):
    small = {"width": 320, "height": 200, "camera_rate": 2.5, "ping_rate": 10, "beams": 128}
    monkeypatch.setattr(following, "_SCENARIO", replace(following._SCENARIO, **small))
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros"))
    with (tmp_path / "log").open("w") as log:
        monkeypatch.setattr(following, "Supervisor", partial(ForkingSupervisor, log=log))
        assert main(["demo", "--follow", "--length", "1", "-o", str(tmp_path / "out")]) == 0
    assert re.search(r"Followed 1 m of pipe .* RMS", capsys.readouterr().out)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["following"]["rms"] < 0.3 and (tmp_path / "out" / "report.html").exists()
    assert "tracking" in (tmp_path / "out" / "pipe_track.csv").read_text()
