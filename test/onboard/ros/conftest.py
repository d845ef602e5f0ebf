import os

import pytest

from savor_ros.onboard.ros import standalone
from savor_ros.onboard.ros.launching.process import tune_dds
from savor_ros.onboard.ros.standalone.domain import private_domain

rclpy = pytest.importorskip("rclpy", reason="needs a ROS 2 distribution or the `ros` extra")
standalone.activate()


@pytest.fixture
def ros(tmp_path, monkeypatch):
    """A context on loopback, in a domain that only this test uses."""
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros"))
    tune_dds()
    with private_domain():
        rclpy.init(args=[], signal_handler_options=rclpy.SignalHandlerOptions.NO)
        yield
        rclpy.shutdown()


@pytest.fixture
def make_vehicle(ros, tmp_path):
    from support.live import Vehicle

    made = []

    def make(*args):
        made.append(Vehicle(tmp_path, *args))
        return made[-1]

    yield make
    for vehicle in made:
        vehicle.close()
    assert not any("Traceback" in vehicle.log() for vehicle in made), made[0].log()


@pytest.fixture
def vehicle(make_vehicle):
    return make_vehicle()


@pytest.fixture(scope="session")
def short_survey(tmp_path_factory):
    """The folder of a simulated bag of five seconds, with its truth."""
    from dataclasses import replace

    from support.live import SCENARIO

    from savor_ros.simulation.recording import record

    folder = tmp_path_factory.mktemp("short") / "survey"
    record(replace(SCENARIO, length=3.5, colour=True), folder)
    return folder


@pytest.fixture
def customise(tmp_path, monkeypatch):
    """Gives the processes that the test starts a sitecustomize.py with this text."""

    def install(text):
        (folder := tmp_path / "site").mkdir()
        (folder / "sitecustomize.py").write_text(text)
        monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        monkeypatch.syspath_prepend(folder)

    return install
