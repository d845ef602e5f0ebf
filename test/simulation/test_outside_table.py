"""The benchmarks' table of outside recordings."""

from benchmarks.estimator_accuracy import print_outside
from savor_ros.simulation.recording import record
from savor_ros.simulation.scenario import Scenario


def test_a_survey_with_no_camera_is_named_and_the_next_is_scored(tmp_path, capsys):
    record(Scenario(sensors="dvl,imu,pressure", length=1), tmp_path / "blind")
    seeing = Scenario(length=1.5, width=320, height=200, camera_rate=2, ping_rate=10, beams=64)
    record(seeing, tmp_path / "seeing")
    print_outside(tmp_path)
    table, messages = capsys.readouterr()
    assert "| seeing |" in table and "blind" not in table
    assert "Left out blind" in messages and "no camera topic" in messages
