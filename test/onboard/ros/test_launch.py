"""Both launch files. These run where savor_ros is installed in a sourced colcon workspace."""

import shutil
import signal
import subprocess

import numpy as np
import psutil
import pytest
from support.broken import BROKEN_BRIDGE, BROKEN_IN_THE_NODE
from support.live import TOPICS, drafts, is_alive, links, steps
from support.recordings import IMAGE, clean, write_bag
from support.rerecorded import SET_X, of_a_live_dive
from tf2_msgs.msg import TFMessage

from savor_ros.ashore.importing.tum import read_tum
from savor_ros.core.settings import Settings
from savor_ros.onboard.ros.launching.roster import node_names
from savor_ros.store import formats

pytestmark = pytest.mark.skipif(
    not shutil.which("ros2")
    or subprocess.run(["ros2", "pkg", "prefix", "savor_ros"], capture_output=True).returncode != 0,
    reason="needs `ros2 launch`, and savor_ros built with colcon and sourced",
)
LAUNCH = ["ros2", "launch", "--noninteractive", "savor_ros"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_the_vehicle_launch_file_surveys_respawns_and_saves(vehicle, tmp_path, number):
    file = tmp_path / "rig.yaml"
    file.write_text(
        "/**:\n  ros__parameters:\n    odom_frame: survey\n    odometry: {level: off}\n"
    )
    vehicle.send_links(links())
    vehicle.advertise(drafts(steps()[1]))
    arguments = [f"{role}_topic:={topic}" for role, topic in TOPICS.items()]
    arguments += [f"params_file:={file}", f"output:={vehicle.dives}", "camera.rate:=5"]
    with vehicle.log_path.open("a") as log:
        # A background job inherits an ignored SIGINT, and `ros2 launch` would never stop.
        command = ["env", "--default-signal=INT", *LAUNCH, "savor.launch.py", *arguments]
        launch = subprocess.Popen(command, stdout=log, stderr=log)
    try:
        vehicle.wait_until_ready(node_names(Settings()))
        children = psutil.Process(launch.pid).children
        killed = next(child for child in children() if "mbes_denoiser" in str(child.cmdline()))
        killed.kill()
        vehicle.until(lambda: vehicle.log().count("multibeam or altimeter:") == 2)
        vehicle.wait_until_ready(node_names(Settings()))
        vehicle.survey(steps()[:15])
        nodes = children()
    finally:
        launch.send_signal(number)
    assert launch.wait(120) == (-9 if number == signal.SIGKILL else 0)
    assert len(nodes) == len(node_names(Settings()))
    if number == signal.SIGKILL:
        vehicle.until(lambda: not any(map(is_alive, nodes)))
    assert not any(map(is_alive, nodes))
    assert vehicle.heard["odom"][0].header.frame_id == "survey" and vehicle.error() < 0.02
    assert len(read_tum(next(vehicle.dives.glob("*/trajectory.tum")))) == 15


def test_the_replay_launch_file_plays_a_bag_to_its_end(ros, short_survey, tmp_path):
    arguments = f"bag:={short_survey / 'bag'}", f"output:={tmp_path / 'out'}"
    done = subprocess.run(
        [*LAUNCH, "replay.launch.py", *arguments], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0 and "Traceback" not in done.stdout + done.stderr, done
    track = read_tum(next(tmp_path.glob("out/*/trajectory.tum")))
    assert track.positions[-1, 0] == pytest.approx(3.5, abs=0.3)


def test_after_rosdep_alone_it_obeys_recorded_commands_and_plays_no_recorded_output(
    vehicle, customise, tmp_path
):
    bag = write_bag(tmp_path / "bag", of_a_live_dive())
    customise("import sys; sys.modules.update(dict.fromkeys(['rosbags', 'zstandard', 'lz4']))")
    vehicle.hear(TFMessage, "/tf")
    command = [*LAUNCH, "replay.launch.py", f"bag:={bag}", f"output:={vehicle.dives}"]
    with vehicle.log_path.open("a") as log:
        launch = subprocess.Popen(command, stdout=log, stderr=log)
    try:
        vehicle.until(lambda: launch.poll() is not None)
    finally:
        launch.terminate()
    assert launch.returncode == 0 and "USBL: /usbl/fix" in vehicle.log(), vehicle.log()
    x, y, _ = vehicle.track().positions.T
    assert len(x) == sum(entry.topic == IMAGE for entry in clean())
    assert np.abs(y).max() < 1 and x[0] < 1 and x[-1] > SET_X
    links = [link for message in vehicle.heard["/tf"] for link in message.transforms]
    assert all(abs(t.transform.translation.y) < 1 for t in links if t.header.frame_id == "odom")
    (segment,) = formats.segments(next(vehicle.dives.iterdir()))
    assert len(formats.read_commands(segment)[1]) == 1  # the pause


def test_a_misspelt_parameter_stops_the_launch(ros):
    command = [*LAUNCH, "savor.launch.py", "camera.rat:=5"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and "did you mean 'camera.rate'" in done.stderr
    assert "Traceback" not in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("broken", "code", "tracebacks"), [(BROKEN_BRIDGE, 2, 0), (BROKEN_IN_THE_NODE, 1, 4)]
)
def test_a_node_that_cannot_start_stops_the_launch(ros, customise, broken, code, tracebacks):
    customise(broken)
    command = [*LAUNCH, "savor.launch.py"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    said = done.stdout + done.stderr
    assert done.returncode == code and said.count("Traceback") == tracebacks, said
    assert "(ImportError: built for another NumPy)" in said
