"""Nodes that cannot start, and nodes that are not needed."""

import subprocess
import sys

import pytest
from support.broken import BROKEN_BRIDGE, BROKEN_IN_THE_NODE

from savor_ros.core.errors import InputError
from savor_ros.core.settings import Settings
from savor_ros.onboard.ros.launching.respawn import STARTED, Respawn
from savor_ros.onboard.ros.standalone.supervisor import Supervisor

SAVOR = [sys.executable, "-m", "savor_ros.cli"]


def test_respawning_backs_off_and_gives_up_a_node_that_never_started():
    policy = Respawn("node", 0.0)
    assert [policy.delay(-11, now) for now in (1, 3, 6)] == [0.5, 1, 2]
    with pytest.raises(InputError, match=r"node died 4 times .*signal 11, Segmentation fault"):
        policy.delay(-11, 9)


def test_a_node_that_has_run_is_never_given_up():
    policy, now, delays = Respawn("node", 0.0), STARTED, []
    for _ in range(8):
        delays.append(policy.delay(2, now))
        now += delays[-1] + 1
    assert delays == [0.5, 1, 2, 4, 8, 16, 16, 16]
    assert policy.delay(1, now + STARTED) == 0.5


@pytest.mark.parametrize(
    ("broken", "cause"),
    [
        (BROKEN_BRIDGE, "(ImportError: built for another NumPy)"),
        (BROKEN_BRIDGE.replace("raise", "__import__('os').abort();"), "(signal 6, Aborted)"),
    ],
    ids=["raises", "crashes"],
)
def test_a_broken_library_stops_savor_run_before_any_node(ros, customise, tmp_path, broken, cause):
    customise(broken)
    done = subprocess.run(
        [*SAVOR, "run"], capture_output=True, text=True, timeout=120, cwd=tmp_path
    )
    assert done.returncode == 2 and f"cv_bridge failed {cause}" in done.stderr
    assert len(done.stderr.splitlines()) == 1


def test_a_node_that_dies_at_every_start_is_given_up_with_its_last_error(
    vehicle, customise, tmp_path
):
    customise(BROKEN_IN_THE_NODE)
    with (tmp_path / "log").open("w") as log:
        vehicle.nodes = Supervisor(Settings(), log=log)
        vehicle.nodes.start("camera_preprocessor")
        with pytest.raises(InputError, match=r"4 times .*\(ImportError: built for another NumPy\)"):
            vehicle.until(lambda: False)
    assert (tmp_path / "log").read_text().count("Traceback") == 4
