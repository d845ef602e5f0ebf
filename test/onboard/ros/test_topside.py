"""The vehicle and a viewer on two hosts: network namespaces joined by one link."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from savor_ros.onboard.ros.launching import dds

TEST = Path(__file__).parents[2]


def sh(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@pytest.fixture
def hosts():
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("network namespaces need root, iproute2 and nftables")
    names = f"savor-vehicle-{os.getpid()}", f"savor-topside-{os.getpid()}"
    if subprocess.run(["ip", "netns", "add", names[0]]).returncode:
        pytest.skip("this machine allows no network namespaces")
    try:
        sh("ip", "netns", "add", names[1])
        peer = "peer", "name", "tether", "netns", names[1]
        sh("ip", "-n", names[0], "link", "add", "tether", "type", "veth", *peer)
        for number, name in enumerate(names, 1):
            sh("ip", "-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "tether")
            for device in ("lo", "tether"):
                sh("ip", "-n", name, "link", "set", device, "up")
            sh("ip", "-n", name, "route", "add", "224.0.0.0/4", "dev", "tether")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name])


def test_loss_and_a_partition_leave_odometry_unharmed(hosts, tmp_path):
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(
            [str(TEST), str(TEST.parent), os.environ.get("PYTHONPATH", "")]
        ),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",  # which holds only the two namespaces
        "ROS_STATIC_PEERS": "",
        "ROS_HOME": str(tmp_path),
    }
    environment.pop(dds.profile(udp=True)[0], None)  # the viewer has Fast DDS's defaults

    def on(host, part, **extra):
        command = ["ip", "netns", "exec", host, sys.executable, "-m", "support.tether", part]
        return subprocess.Popen([*command, tmp_path, hosts[1]], env=environment | extra)

    # The namespaces share /dev/shm, which two real hosts do not.
    viewer = on(hosts[1], "viewer", FASTDDS_BUILTIN_TRANSPORTS="UDPv4")
    vehicle = on(hosts[0], "vehicle")
    try:
        assert vehicle.wait(400) == 0
    finally:
        for process in (viewer, vehicle):
            process.kill()
            process.wait()
    result = json.loads((tmp_path / "result.json").read_text())
    print(result)
    assert result["poses"] == result["images"] and result["error"] < 0.03
    assert result["respawns"] == 0
    assert 50_000 < result["bits a second"] < 1_000_000
