"""The benchmarks' table of outside recordings."""

import shutil

import pytest
from support.recordings import SCENARIO
from support.rendering import recorded

from benchmarks.estimator_accuracy import print_outside
from savor_ros.simulation.recording import record
from savor_ros.simulation.scenario import Scenario

pytestmark = pytest.mark.slow


def test_a_survey_with_no_camera_is_named_and_the_next_is_scored(tmp_path, capsys):
    record(Scenario(sensors="dvl,imu,pressure", length=1), tmp_path / "blind")
    shutil.copytree(recorded(SCENARIO), tmp_path / "seeing")
    print_outside(tmp_path)
    table, messages = capsys.readouterr()
    assert "| seeing |" in table and "blind" not in table
    assert "Left out blind" in messages and "no camera topic" in messages
