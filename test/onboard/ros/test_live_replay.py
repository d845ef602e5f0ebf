"""`savor replay --live`, and the player that feeds the nodes."""

import json
import subprocess
import sys
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from support.live import SCENARIO
from support.rendering import recorded

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.bags.writer import BagWriter
from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.bag_player import BagPlayer, main
from savor_ros.ashore.replay.replay import replay
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import make_pose
from savor_ros.core.rig import QUANTITIES
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.ros.bag_player import reports_of
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.standalone.domain import private_domain

FILES = {"trajectory.tum", "cloud.ply", "summary.json", "report.html"}


@pytest.fixture(autouse=True)
def own_ros_home(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros"))


def savor_replay(bag, output, *flags):
    """The track and the summary."""
    command = [sys.executable, "-m", "savor_ros.cli", "replay", bag, "-o", output, *flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert {path.name for path in output.iterdir()} - {"pipe_track.csv"} == FILES | {"tiles"}
    return read_tum(output / "trajectory.tum"), json.loads((output / "summary.json").read_text())


def test_a_bag_with_aids_gives_the_same_track_and_rig_live_as_offline(short_survey, tmp_path):
    live_track, live = savor_replay(short_survey / "bag", tmp_path / "live", "--live")
    track, offline = savor_replay(short_survey / "bag", tmp_path / "offline")
    np.testing.assert_array_equal(live_track.times, track.times)
    np.testing.assert_allclose(live_track.positions, track.positions, atol=0.01)
    assert live["counts"]["sonar_visual_odometry: poses"] == len(track)
    assert live["rig"]["aids"] == offline["rig"]["aids"] and "gyro" in live["rig"]["aids"]
    assert live["levelled_deg"] == pytest.approx(offline["levelled_deg"], abs=0.05)
    for quantity in QUANTITIES:
        one, other = live["rig"][quantity.name], offline["rig"][quantity.name]
        assert one["value"] == pytest.approx(other["value"], abs=other["sigma"])
        assert one["sigma"] == pytest.approx(other["sigma"], rel=0.2)


def test_the_altimeter_preset_runs_live_as_it_does_offline(tmp_path):
    rig = {"sensors": "camera,altimeter,imu", "length": 3.5, "altitude": 2, "pipe_diameter": 0}
    dive = recorded(replace(SCENARIO, **rig))
    live, _ = savor_replay(dive / "bag", tmp_path / "live", "--preset", "altimeter", "--live")
    offline = replay(dive / "bag", load_settings("altimeter")).trajectory
    for track in (live, offline):
        assert evaluate(track, read_tum(dive / "truth.tum")).ate.rmse < 0.08


def test_real_photographs_run_live(shared_data, tmp_path):
    survey = shared_data / "surveys" / "seabed-1"
    track, _ = savor_replay(survey / "bag", tmp_path / "out", "--live")
    assert evaluate(track, read_tum(survey / "truth.tum")).ate.rmse <= 0.12


def test_a_replay_waits_for_its_own_nodes_and_not_for_a_filter_beside_them():
    names = "/savor/mbes_denoiser", "ekf_filter_node: odometry/filtered topic status"
    message = DiagnosticArray(status=[DiagnosticStatus(name=name) for name in names])
    assert list(reports_of(["mbes_denoiser"], message)) == ["mbes_denoiser"]


def test_the_player_refuses_a_topic_that_the_bag_lacks(short_survey):
    with Bag(short_survey / "bag") as bag, pytest.raises(InputError, match="no topic /absent;"):
        BagPlayer(bag, ["/absent"], lambda: None)


@pytest.mark.filterwarnings("ignore:savor_ros.*is retired")
@pytest.mark.parametrize(("later_x", "played"), [(0.0, 0), (1.0, 1)], ids=["repeated", "moved"])
def test_the_released_player_plays_a_static_link_in_its_time_only_if_it_moves(
    tmp_path, later_x, played
):
    with BagWriter(tmp_path / "bag") as writer:
        for second, x in ((100, 0.0), (110, later_x)):
            link = outgoing.transform(0, "base_link", "sonar", make_pose(translation=(x, 0, 0)))
            writer.write("/tf_static", outgoing.tf([link]), second * 10**9)
    released, sent = import_module("savor_ros.nodes.bag_player"), []
    with (
        private_domain(),
        Bag(tmp_path / "bag") as bag,
        released.BagPlayer(bag, [], lambda: None, "savor") as player,
    ):
        player.wait_for([])
        player.play(lambda topic, _: sent.append(topic))
    assert sent == ["/tf_static"] * played and released.main is main
