"""Which of Fast DDS's transports the nodes receive on."""

import os
import re
import sys
from pathlib import Path
from xml.etree.ElementTree import canonicalize

import psutil
import pytest
from support.live import steps

from savor_ros.onboard.configuration.resources import resource_dir
from savor_ros.onboard.ros.launching import dds

OLD, NEW = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"


@pytest.mark.parametrize(
    ("limit", "environment", "chosen", "warns"),
    [
        ("4194304\n", {}, {OLD: "fastdds_udp.xml"}, False),
        ("16777216\n", {"ROS_LOCALHOST_ONLY": "0"}, {OLD: "fastdds_udp.xml"}, False),
        ("212992\n", {}, {OLD: "fastdds.xml"}, True),
        (None, {}, {OLD: "fastdds.xml"}, True),
        ("4194304\n", {"ROS_LOCALHOST_ONLY": "1"}, {OLD: "fastdds.xml"}, False),
        ("212992\n", {"FASTDDS_BUILTIN_TRANSPORTS": "LARGE_DATA"}, {OLD: "fastdds.xml"}, False),
        ("212992\n", {OLD: "/mine.xml"}, {OLD: "mine.xml"}, False),
        ("4194304\n", {NEW: "/mine.xml"}, {NEW: "mine.xml"}, False),
        ("4194304\n", {"LD_LIBRARY_PATH": "/none:kilted"}, {NEW: "fastdds3_udp.xml"}, False),
        ("212992\n", {"LD_LIBRARY_PATH": "kilted"}, {NEW: "fastdds3.xml"}, True),
    ],
)
def test_the_profile_fits_the_kernel_the_version_and_the_user(
    monkeypatch, tmp_path, limit, environment, chosen, warns
):
    if limit:
        (tmp_path / "rmem_max").write_text(limit)
    (tmp_path / "kilted").mkdir()
    (tmp_path / "kilted" / "libfastdds.so").touch()
    with monkeypatch.context() as patch:
        patch.chdir(tmp_path)
        patch.setattr(dds, "_SOCKET_LIMIT", tmp_path / "rmem_max")
        patch.setattr(os, "environ", dict(environment))
        patch.setattr(sys, "prefix", str(tmp_path))
        dds.tune_dds()
        assert {key: Path(os.environ[key]).name for key in {OLD, NEW} & {*os.environ}} == chosen
        assert ("rmem_max" in (dds.small_sockets("rmw_fastrtps_cpp") or "")) == warns
        assert dds.small_sockets("rmw_cyclonedds_cpp") is None


@pytest.mark.parametrize("ending", [".xml", "_udp.xml"])
def test_the_profiles_of_both_versions_say_the_same(ending):
    old, new = (
        canonicalize(from_file=resource_dir("config") / (stem + ending), strip_text=True)
        for stem in ("fastdds", "fastdds3")
    )
    assert new == old.replace("heartbeatPeriod", "heartbeat_period") != old


@pytest.mark.parametrize("udp", [True, False])
def test_only_the_fallback_receives_through_shared_memory(vehicle, monkeypatch, udp):
    """There a killed process can leave another deaf. The reader of a port holds its lock file."""
    monkeypatch.setenv(*dds.profile(udp))
    vehicle.launch()
    vehicle.survey(steps()[:2])
    assert "XMLPARSER" not in vehicle.log()
    for name, node in vehicle.nodes.processes.items():
        files = [Path(file.path).name for file in psutil.Process(node.pid).open_files()]
        assert any(re.match(r"fast(rtps|dds)_port\d+_[es]l", file) for file in files) != udp, name
