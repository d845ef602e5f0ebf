"""The wheel, the manifest, and the files that must agree with the source."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from savor_ros.ashore.importing.tum import read_tum
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import walk
from savor_ros.onboard.configuration.parameter_reference import reference_page
from savor_ros.onboard.configuration.parameters import NODE_NAMES, load_settings, preset_names
from savor_ros.onboard.extras import install_line
from savor_ros.onboard.ros.launching.roster import node_names
from savor_ros.simulation.recording import record
from savor_ros.simulation.scenario import Scenario

ROOT = Path(__file__).parents[2]
MAIN_NODES = ["camera_preprocessor", "mbes_denoiser", "sonar_visual_odometry", "cloud_accumulator"]
NOT_IN_ROSDEP = "rosbags", "mcap", "zstandard", "lz4", "plotly", "gtsam", "open3d", "laspy", "av"


def test_the_parameter_reference_is_current():
    page = (ROOT / "docs/reference/parameters.md").read_text(encoding="utf-8")
    assert page == reference_page() + "\n", "regenerate it with the command at its top"


def test_parameters_that_share_a_row_of_the_reference_share_their_default_and_limits():
    declared = [one for _, one, _ in walk(Settings()) if one.family]
    kinds = {(one.family, one.default, one.unit, one.limits, one.choices) for one in declared}
    assert len(kinds) == len({one.family for one in declared}) > 1
    assert all(f"`{name}`" in reference_page() for name, _, _ in walk(Settings()))


def test_settings_choose_the_nodes_and_colcon_installs_them_all():
    assert node_names(load_settings("default", None, {"pipe.enabled": False})) == MAIN_NODES
    assert "mbes_denoiser" not in node_names(load_settings("fls"))
    switches = dict.fromkeys(("structure.enabled", "pipe.enabled", "follower.enabled"), True)
    optional = switches | {"autopilot.url": "udpout:127.0.0.1:14550"}
    everything = node_names(load_settings("dvl", None, optional))
    assert set(everything) == set(NODE_NAMES) and everything[-1] == "cloud_accumulator"
    installed = re.search(r"foreach\(node ([^)]*)", (ROOT / "CMakeLists.txt").read_text())[1]
    assert set(installed.split()) == {*NODE_NAMES, "bag_player"}


def test_the_manifest_names_what_the_nodes_import():
    source = "".join(
        path.read_text("utf-8") for path in (ROOT / "savor_ros/onboard/ros").rglob("*.py")
    )
    modules = set(re.findall(r"^(?:from|import) (\w+)", source, re.MULTILINE))
    keys = {"cv2": "python3-opencv", "tf2_ros": "tf2_ros_py"}
    keys |= {name: f"python3-{name}" for name in ("numpy", "scipy", "yaml")}
    needed = {keys.get(name, name) for name in modules - sys.stdlib_module_names - {"savor_ros"}}
    manifest = ElementTree.parse(ROOT / "package.xml").getroot()
    assert needed <= {tag.text for tag in manifest if tag.tag in ("depend", "exec_depend")}


@pytest.mark.slow
def test_the_main_nodes_import_only_what_rosdep_installs_and_nothing_ashore():
    pytest.importorskip("rclpy")
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({NOT_IN_ROSDEP}));"
        "import savor_ros.msg;"
        f"from savor_ros.onboard.ros import {', '.join(MAIN_NODES)};"
        "assert not [name for name in sys.modules if name.startswith('savor_ros.ashore')]"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["replay", "inspect", "export", "evaluate"])
def test_after_only_rosdep_a_command_helps_or_gives_one_install_line(command, tmp_path):
    reading = {"replay": [str(tmp_path), "-o", str(tmp_path / "out")], "inspect": [str(tmp_path)]}
    arguments = [command, *reading.get(command, ["--help"])]
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({NOT_IN_ROSDEP}));"
        f"from savor_ros.cli.main import main; sys.exit(main({arguments}))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    if command in reading:
        assert done.returncode == 2 and len(done.stderr.splitlines()) == 1
        assert f"pip install rosbags zstandard lz4 plotly numpy=={np.__version__}" in done.stderr
    else:
        assert done.returncode == 0 and done.stdout.startswith("usage")


def test_the_install_line_is_one_that_a_system_python_accepts(monkeypatch, tmp_path):
    monkeypatch.setattr(sysconfig, "get_path", lambda _: str(tmp_path))
    monkeypatch.setattr(sys, "prefix", sys.base_prefix)
    assert install_line("av>=16").endswith(f" install 'av>=16' numpy=={np.__version__}")
    (tmp_path / "EXTERNALLY-MANAGED").touch()
    assert install_line("av").endswith("--user --break-system-packages")
    monkeypatch.setattr(sys, "prefix", "/a/venv")
    assert "--user" not in install_line("av")


@pytest.mark.parametrize("name", ["savor.rviz", "savor_link.rviz"])
def test_an_rviz_layout_shows_topics_that_the_interface_page_lists(name):
    layout = yaml.safe_load((ROOT / "config" / name).read_text())
    displays = layout["Visualization Manager"]["Displays"]
    topics = {display["Topic"]["Value"] for display in displays if "Topic" in display}
    page = (ROOT / "docs/reference/ros-interface.md").read_text(encoding="utf-8")
    assert {"map", "path", "caption"} <= topics <= set(re.findall(r"`([\w/]+)`", page))


@pytest.mark.slow
def test_an_installed_wheel_replays_with_a_preset_outside_the_checkout(tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "output", "docs"))
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-compile"]
    subprocess.run([*pip, "--target", target, source], check=True)
    shutil.rmtree(source)
    share = target / "savor_ros" / "share"
    assert sorted(path.stem for path in share.glob("config/*.yaml")) == preset_names()
    profiles = "config/fastdds.xml", "config/fastdds_udp.xml"
    for name in ("msg/Swath.msg", "launch/savor.launch.py", *profiles):
        assert (share / name).is_file()

    record(Scenario(length=3, width=484, height=304, camera_rate=1), tmp_path / "survey")
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}}
    where = (
        "from savor_ros.onboard.configuration.resources import resource_dir;"
        "print(resource_dir('config'), end='')"
    )
    found = subprocess.check_output([sys.executable, "-c", where], text=True, **outside)
    assert Path(found) == share / "config"
    command = [target / "bin" / "savor", "replay", "survey/bag", "-o", "out", "--preset", "paper"]
    subprocess.run(command, check=True, **outside)
    track = read_tum(tmp_path / "out" / "trajectory.tum")
    assert track.positions[-1, 0] == pytest.approx(0.7 * (len(track) - 1), abs=0.3)
