"""However the nodes are stopped, the dive is saved and no process is left."""

import os
import signal
import subprocess
import sys

import psutil
import pytest
from support.live import TIMEOUT, TOPICS, drafts, is_alive, links, steps

from savor_ros.ashore.importing.tum import read_tum
from savor_ros.core.settings import Settings
from savor_ros.onboard.ros.launching.roster import node_names

ACCUMULATOR = "cloud_accumulator"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_savor_run_saves_and_leaves_no_process_behind(vehicle, number):
    vehicle.send_links(links())
    vehicle.advertise(drafts(steps()[1]))
    flags = [f"--{role.replace('_', '-')}-topic={topic}" for role, topic in TOPICS.items()]
    command = [sys.executable, "-m", "savor_ros.cli", "run", "-o", vehicle.dives, *flags]
    with vehicle.log_path.open("a") as log:
        run = subprocess.Popen(command, stderr=log)
    try:
        vehicle.wait_until_ready(node_names(Settings()))
        vehicle.survey(steps()[:15])
        vehicle.until(lambda: vehicle.count(ACCUMULATOR, "poses") == 15)
        children = psutil.Process(run.pid).children()
    finally:
        run.send_signal(number)
    assert run.wait(60) == (-9 if number == signal.SIGKILL else 0)
    assert len(children) == len(node_names(Settings()))
    vehicle.until(lambda: not any(map(is_alive, children)))
    (folder,) = vehicle.dives.iterdir()
    assert len(read_tum(folder / "trajectory.tum")) == 15
    assert (folder / "cloud.ply").stat().st_size > 100_000


def test_the_survey_outlasts_a_save_that_is_killed_and_the_last_save_outlasts_signals(vehicle):
    vehicle.launch({"cloud.save_on_exit": True})
    accumulator = vehicle.nodes.processes[ACCUMULATOR]

    def saving_process():
        """Once it runs its own program, since to stop it before that would stop the node too."""
        (child,) = vehicle.until(psutil.Process(accumulator.pid).children)
        vehicle.until(lambda: "savor_ros.ashore.deliverables.save" in child.cmdline())
        return child

    vehicle.survey(steps()[:5])
    vehicle.until(lambda: vehicle.count(ACCUMULATOR, "poses") == 5)
    answer = vehicle.request("save_map")
    (saver := saving_process()).suspend()
    try:
        vehicle.survey(steps()[5:10])
        vehicle.until(lambda: vehicle.count(ACCUMULATOR, "poses") == 10)
    finally:
        saver.kill()
    vehicle.until(answer.done)
    assert not answer.result().success and "signal 9, Killed" in answer.result().message

    nodes = vehicle.nodes
    del nodes.processes[ACCUMULATOR]  # so that it is not respawned
    nodes.stop()
    accumulator.send_signal(signal.SIGINT)
    saver = saving_process()
    for number in (signal.SIGINT, signal.SIGTERM):
        os.killpg(accumulator.pid, number)
    assert accumulator.wait(TIMEOUT) == 0 and not is_alive(saver) and not nodes.respawns
    assert len(read_tum(next(vehicle.dives.glob("*/trajectory.tum")))) == 10
