"""The process that saves a dive for a node, and each way in which it can fail."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from support.live import TIMEOUT, is_alive
from support.mapped import SETTINGS, feed, line, survey

from savor_ros.core.errors import InputError
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.onboard.ros.runtime.saving import save_dive

FILES = "trajectory.tum", "cloud.ply", "summary.json", "report.html"
# As a node does it: signals only set a flag.
NODE = """
import sys
from pathlib import Path
from savor_ros.onboard.ros.launching.process import prepare
from savor_ros.onboard.ros.runtime.saving import save_dive
prepare()
print(save_dive(Path(sys.argv[1])))
"""
# A sitecustomize.py by which the saving process runs one statement in the middle of a file.
WHILE_WRITING = """
import os, signal, sys, time, types
def finish_run(directory, is_live):
    from savor_ros.store.atomic import atomic_write
    with atomic_write(directory / "cloud.ply"):
        %s
sys.modules["savor_ros.ashore.deliverables.finish"] = types.SimpleNamespace(finish_run=finish_run)
"""


@pytest.fixture
def dive(tmp_path):
    recorder = Recorder(tmp_path / "dive", SETTINGS)
    feed(recorder, survey(line(2)))
    recorder.flush()
    recorder.commit()
    return tmp_path / "dive"


def until(condition):
    deadline = time.monotonic() + TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def test_with_only_rosdeps_packages_it_saves_and_says_how_to_get_the_plots(
    dive, customise, capfd, monkeypatch
):
    absent = "plotly", "rosbags", "zstandard", "lz4", "open3d", "gtsam", "laspy", "av"
    customise(f"import sys; sys.modules.update(dict.fromkeys({absent}))")
    (dive.parent / "json.py").write_text("raise SystemExit('imported from the working directory')")
    monkeypatch.chdir(dive.parent)
    turns = []
    said = save_dive(dive.relative_to(dive.parent), lambda: turns.append(time.sleep(0.05)))
    assert said == f"saved {', '.join(FILES)} in {dive}" and len(turns) > 1
    assert all((dive / name).stat().st_size for name in FILES)
    warning = capfd.readouterr().err
    assert "the report has no plots" in warning and "pip install plotly" in warning


@pytest.mark.parametrize(
    ("statement", "cause_and_fix"),
    [
        ("os.kill(os.getpid(), signal.SIGKILL)", "signal 9, Killed; check that memory"),
        ("os._exit(3)", "exit code 3; check"),
        ("raise MemoryError", "memory ran out; close other programs"),
        ("1 / 0", "ZeroDivisionError: division by zero; see the traceback"),
        ("import absent.part", "absent is not installed; run `.* pip install absent"),
    ],
    ids=["killed", "exits", "memory", "raises", "library"],
)
def test_a_failure_gives_its_cause_and_fix_and_leaves_the_last_save(
    tmp_path, customise, statement, cause_and_fix
):
    customise(WHILE_WRITING % statement)
    (folder := tmp_path / "dive").mkdir()
    (folder / "cloud.ply").write_text("the last save")
    with pytest.raises(InputError, match=f"{cause_and_fix}.*`savor export {folder}`"):
        save_dive(folder)
    assert [file.read_text() for file in folder.iterdir()] == ["the last save"]


def test_a_full_disk_is_named(dive, customise):
    customise(
        "import errno, os\n"
        "def full(_): raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))\n"
        "os.fsync = full\n"
    )
    with pytest.raises(InputError, match=r"No space left on device.*free space.*savor export"):
        save_dive(dive)


def test_signals_to_the_whole_group_do_not_interrupt_it(dive, customise):
    """They come as the saving process starts, before it could have set a handler."""
    customise(
        "import os, signal, sys\n"
        "if 'savor_ros.ashore.deliverables.save' in sys.orig_argv:\n"
        "    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:\n"
        "        os.killpg(0, number)\n"
    )
    command = [sys.executable, "-c", NODE, dive]
    done = subprocess.run(command, capture_output=True, text=True, start_new_session=True)
    assert (done.returncode, done.stderr) == (0, "") and done.stdout.startswith("saved")
    assert all((dive / name).stat().st_size for name in FILES)


def test_it_ends_with_a_node_that_is_killed(tmp_path, customise):
    customise(WHILE_WRITING % f"time.sleep({2 * TIMEOUT})")
    with subprocess.Popen([sys.executable, "-c", NODE, tmp_path]) as node:
        try:
            until(lambda: list(tmp_path.glob(".cloud.ply.*")))
            (saver,) = psutil.Process(node.pid).children()
        finally:
            os.kill(node.pid, signal.SIGKILL)
    until(lambda: not is_alive(saver))
