"""A run that was cut off says so, and leaves a finished run's products alone."""

import json
import shutil
import signal
import subprocess
import sys

import pytest
from support.mapped import SETTINGS, feed, line, survey
from support.recordings import clean, write_bag

from savor_ros.ashore.deliverables.export import OPTIONAL
from savor_ros.ashore.deliverables.finish import finish_run
from savor_ros.cli.main import main
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.store import formats

pytestmark = pytest.mark.slow

QUICK = [*(f"--skip={name}" for name in OPTIONAL), "--jobs=1"]
KILLED_AT_THE_THIRD_TILE = """
import os, signal, sys
from savor_ros.cli.main import main

def on_tile(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith("000003.npz"):
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(on_tile)
main(sys.argv[1:])
"""


def export(*arguments):
    return main(["export", *map(str, arguments), *QUICK])


def products(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if path.is_file()}


def summary(folder):
    return json.loads((folder / "summary.json").read_bytes())


def recorded(folder):
    recorder = Recorder(folder, SETTINGS)
    feed(recorder, survey(line(2)))
    return recorder


def test_a_second_replay_that_is_killed_does_not_pass_for_the_dive(tmp_path, capsys):
    recorded(dive := tmp_path / "dive").flush()
    assert export(dive) == 0
    (dive / "pipe_track.csv").write_text("of the finished run")
    before, bag = products(dive), write_bag(tmp_path / "bag", clean())
    command = [sys.executable, "-c", KILLED_AT_THE_THIRD_TILE, "replay", bag, "-o", dive]
    assert subprocess.run(command, check=False).returncode == -signal.SIGKILL

    for name in ("export", "refine"):
        assert main([name, str(dive)]) == 2
        assert "did not finish" in (told := capsys.readouterr().err) and "--segment 1" in told
    assert export(dive, "--segment", 2) == 0
    stub = summary(dive / "segment-002")
    assert not stub["is_finished"] and stub["grade"] != "good"
    assert stub["verdict"][0].startswith("The run did not finish")
    assert "<h1>The run did not finish" in (dive / "segment-002/report.html").read_text()
    assert products(dive) == before

    (dive / "track.csv").unlink()
    assert export(dive, "--segment", 1) == 0
    assert products(dive)["track.csv"] == before["track.csv"]


def test_an_unfinished_run_replaces_finished_products_elsewhere_only_when_named(tmp_path, capsys):
    recorded(cut := tmp_path / "cut").commit()
    assert export(cut) == 0 and summary(cut)["grade"] == "check"
    assert finish_run(cut, is_live=True)["grade"] == "good"  # as `save_map` asks during a dive
    shutil.copytree(cut, out := tmp_path / "out", ignore=shutil.ignore_patterns("tiles"))
    assert export(cut, "-o", out) == 2 and "--segment 1 to replace" in capsys.readouterr().err
    assert export(cut, "-o", out, "--segment", 1) == 0 and not summary(out)["is_finished"]


def test_a_run_is_finished_from_its_flush_until_it_stores_another_pose(tmp_path):
    recorder = recorded(tmp_path)
    (segment,) = formats.segments(tmp_path)
    assert not formats.is_finished(segment)
    recorder.flush()
    recorder.commit()
    assert formats.is_finished(segment)
    feed(recorder, survey([2.1]))
    recorder.commit()
    assert not formats.is_finished(segment)
    Recorder(tmp_path, SETTINGS, resume=True).flush()  # as a respawned accumulator ends the dive
    assert formats.is_finished(segment)
