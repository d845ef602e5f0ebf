import os
from dataclasses import replace

import pytest

from savor_ros.onboard.ros import standalone

pytest.importorskip("rclpy", reason="needs a ROS 2 distribution or the `ros` extra")
standalone.activate()

from support.live import SCENARIO, fleet, ros_context  # noqa: E402
from support.rendering import recorded  # noqa: E402


@pytest.fixture
def ros(tmp_path):
    with ros_context(tmp_path):
        yield


@pytest.fixture
def vehicle(tmp_path):
    with fleet(tmp_path) as make_vehicle:
        yield make_vehicle()


@pytest.fixture(scope="session")
def short_survey():
    """The folder of a simulated bag of five seconds, in colour and with aids, and its truth."""
    return recorded(replace(SCENARIO, length=3.5, colour=True, sensors="camera,mbes,imu,pressure"))


@pytest.fixture
def customise(tmp_path, monkeypatch):
    """Gives the programs that the test starts a sitecustomize.py with this text.

    The nodes of a `Vehicle` are forked, so they do not run it.
    """

    def install(text):
        (folder := tmp_path / "site").mkdir()
        (folder / "sitecustomize.py").write_text(text)
        monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        monkeypatch.syspath_prepend(folder)

    return install
