"""The names at the top of the package. The manual's examples run the four jobs."""

import subprocess
import sys
from pathlib import Path

import pytest

import savor_ros
from savor_ros import InputError, calibrate, export, replay

ROOT = Path(__file__).parents[2]


def printed(script):
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=300)
    return done.stdout + done.stderr


def test_every_offered_name_is_there_and_is_in_the_manual():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    for name in savor_ros.__all__:
        assert getattr(savor_ros, name).__name__ == name and f"`{name}" in page
    assert set(savor_ros.__all__) <= set(dir(savor_ros)) and not hasattr(savor_ros, "survey")


@pytest.mark.slow
def test_importing_the_package_loads_no_library():
    script = "import sys, savor_ros; print({'numpy', 'cv2', 'yaml', 'rclpy'} & set(sys.modules))"
    assert printed(script) == "set()\n"


@pytest.mark.slow
def test_the_messages_are_imported_with_no_preparation():
    pytest.importorskip("rclpy")
    script = (
        "from savor_ros.msg import OdometryStatus as Status;"
        "from rclpy.serialization import deserialize_message, serialize_message;"
        "print(deserialize_message(serialize_message(Status(inliers=7)), Status).inliers)"
    )
    assert "7" in printed(script).splitlines()


@pytest.mark.slow
def test_without_ros_the_messages_say_what_to_install():
    script = "import sys; sys.modules['rclpy'] = None; import savor_ros.msg"
    assert "ImportError: cannot import savor_ros.msg" in (text := printed(script))
    assert "pip install '.[ros]'" in text.splitlines()[-1]


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (lambda: replay("no-bag"), "no-bag"),
        (lambda: replay("bag", truth="truth.tum"), "give `output` too"),
        (lambda: calibrate("bag", output="rig.html"), "such as rig.yaml"),
        (lambda: export("out", skip="meshes"), "cannot skip meshes"),
        (lambda: export("out", tolerance=(1, 2, 3)), "at most a vertical one"),
        (lambda: savor_ros.refine("no-dive"), "no-dive"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(job, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        job()
    assert list(tmp_path.iterdir()) == []
