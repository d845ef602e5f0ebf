"""`savor batch` with the real commands, on real schedulers and workers on loopback."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from support.recordings import clean, dive, write_bag

from savor_ros.ashore.campaign.cluster import check_workers, connected
from savor_ros.ashore.campaign.state import is_locked, locked
from savor_ros.ashore.deliverables.export import OPTIONAL
from savor_ros.cli.main import main
from savor_ros.core.errors import InputError

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

ROOT = Path(__file__).parents[3]
QUICK = [f"--skip={name}" for name in OPTIONAL]

# Every Python process of the workers runs this first. The replay of `crash` dies at once. The
# first one of `victim` kills its worker on storing a tile, and then hangs on to its folder.
MISHAPS = """
import os, signal, sys
from pathlib import Path

def on_tile(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith(".npz") and not mark.exists():
        mark.write_text(str(os.getpid()))
        os.kill(int(os.environ["WORKER"]), signal.SIGKILL)
        signal.pause()

mark = Path(__file__).with_name("orphan")
if "--no-nanny" in sys.orig_argv:
    os.environ["WORKER"] = str(os.getpid())
elif "replay" in sys.orig_argv:
    bag = Path(sys.orig_argv[sys.orig_argv.index("replay") + 1]).name
    if bag == "crash":
        os.kill(os.getpid(), signal.SIGUSR1)
    if bag == "victim":
        sys.addaudithook(on_tile)
"""


def listed(output):
    return {
        one["name"]: one for one in json.loads((output / "campaign.json").read_bytes())["dives"]
    }


@pytest.fixture
def scheduler():
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"processes": False, "protocol": "tcp://", "scheduler_kwargs": http}
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", **options) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def workers(scheduler, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(MISHAPS)
    command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler, "--name"]
    flags = ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
    flags += ["--dashboard-address=127.0.0.1:0", f"--local-directory={tmp_path}"]
    env = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
    with ExitStack() as stack:
        started = []
        for name in "ab":
            process = subprocess.Popen([*command, name, *flags], env=env, cwd="/")
            started.append(stack.enter_context(process))
            stack.callback(process.kill)
        with distributed.Client(scheduler) as client:
            client.wait_for_workers(2, timeout=120)
        yield started


def test_a_campaign_outlives_a_killed_worker_and_bad_bags(
    scheduler, workers, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write_bag(Path("victim"), clean())
    shutil.copytree("victim", "crash")
    Path("junk #1.mcap").write_text("junk")
    truth = dive().truth
    rows = np.column_stack([truth.times, truth.positions * [1, 1, -1] + [5e5, 64e5, 90]])
    header = "time,easting,northing,depth"
    np.savetxt("victim.csv", rows, "%.4f", ",", header=header, comments="")
    flags = ["-o", "out", "--fixes", "{name}.csv", "--crs", "EPSG:32631", *QUICK]

    assert main(["batch", "victim", "crash", "junk #1.mcap", *flags, "--scheduler", scheduler]) == 1

    assert {worker.poll() for worker in workers} == {None, -signal.SIGKILL}
    orphan = int(Path("orphan").read_text())
    assert not psutil.pid_exists(orphan) or psutil.Process(orphan).status() == "zombie"
    assert not is_locked(Path("out/victim")) and not Path("out/victim/.replay").exists()
    dives = listed(Path("out"))
    assert dives["victim"]["status"] == "done" and dives["victim"]["refined"]
    assert "UTM zone 31N" in dives["victim"]["coordinates"]
    assert [path.name for path in Path("out/victim/tiles").iterdir()] == ["segment-001"]
    assert "crashed (User defined signal 1)" in dives["crash"]["problems"][0]
    assert "is not an MCAP" in dives["junk #1"]["problems"][0]
    links = re.findall(r'href="(.*?)"', Path("out/index.html").read_text())
    assert {"crash/replay.log", "junk%20%231/replay.log", "victim/report.html"} < {*links}
    assert all(Path("out", unquote(link)).is_file() for link in links)

    # On a local cluster, the bag that crashed is tried again, and the finished one is left.
    written = Path("out/victim/summary.json").stat().st_mtime_ns
    assert main(["batch", "victim", "crash", *flags]) == 1
    again = listed(Path("out"))
    assert again["victim"] == dives["victim"]
    assert Path("out/victim/summary.json").stat().st_mtime_ns == written
    assert again["crash"]["stages"] == {"replay": "done", "refine": "failed", "export": "done"}
    assert again["crash"]["grade"] == "good" and "crash.csv" in again["crash"]["problems"][0]


def test_a_local_cluster_keeps_to_loopback_and_its_workers_are_checked(tmp_path):
    def listening():
        return {one.laddr for one in psutil.Process().net_connections() if one.status == "LISTEN"}

    before = listening()
    with connected(None, 1, 60) as client:
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
        with pytest.raises(InputError, match=r"does not see .*elsewhere; share"):
            check_workers(client, [], tmp_path / "elsewhere")
        with pytest.raises(InputError, match="does not share"):  # a folder of that name, not ours
            check_workers(client, [], tmp_path)
        with locked(tmp_path):
            check_workers(client, [], tmp_path)


def test_a_scheduler_that_is_absent_or_has_no_worker_is_named(scheduler, tmp_path, capsys):
    command = ["batch", "dive", "-o", str(tmp_path), "--scheduler"]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert main([*command, f"127.0.0.1:{closed.getsockname()[1]}", "--wait=0.2"]) == 2
    assert "cannot reach a Dask scheduler" in capsys.readouterr().err
    assert main([*command, scheduler, "--wait=1.9"]) == 2
    assert "has had no worker" in capsys.readouterr().err
