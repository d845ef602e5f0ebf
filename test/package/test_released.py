"""The record of the releases, which lies outside the project."""

import enum
import json
import os
import runpy
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
RECORD = ROOT.parent / "shared" / "released"

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not RECORD.is_dir(), reason="there is no ../shared/released"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),
]


@pytest.fixture
def check(monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    return runpy.run_path(str(RECORD / "check.py"))


def is_enum(name):
    module, _, path = name.partition(":")
    found = getattr(import_module(module), path, None)
    return isinstance(found, type) and issubclass(found, enum.Enum)


@pytest.mark.skipif(find_spec("rclpy") is None, reason="the nodes' names need ROS")
@pytest.mark.parametrize("path", sorted(RECORD.glob("*.json")), ids=lambda path: path.stem)
def test_every_released_name_flag_parameter_and_message_is_still_there(check, path):
    """An Enum's constructor is Python's own, and its signature changes with Python's version. Only
    its existence is checked."""
    import_module("savor_ros.onboard.ros.standalone").activate()
    release = json.loads(path.read_text())
    release["names"] |= dict.fromkeys(filter(is_enum, release["names"]))
    assert list(check["broken"](release)) == []


@pytest.mark.parametrize("path", sorted(RECORD.glob("program-*.py")), ids=lambda path: path.stem)
def test_a_program_written_against_a_release_still_runs(check, path):
    pytest.importorskip("pyproj")
    assert check["stopped"](path) == []


@pytest.mark.parametrize("path", sorted(RECORD.glob("dive-*")), ids=lambda path: path.name)
def test_a_dive_stored_by_a_release_opens_whole(check, path):
    assert check["unopened"](path) == []
