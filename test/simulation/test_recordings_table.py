"""The benchmarks' table of outside recordings by their choices of sensors."""

from benchmarks import recordings
from savor_ros.simulation.recording import record
from savor_ros.simulation.scenario import Scenario


def test_the_surveys_that_are_asked_for_are_scored_and_a_missing_one_is_named(tmp_path, capsys):
    small = Scenario(length=3, width=320, height=200, camera_rate=4, ping_rate=10, beams=64)
    record(small, tmp_path / "flown-trim")
    (tmp_path / "village").mkdir()
    recordings.main(["--surveys", str(tmp_path), "--only", "flown"])
    table, messages = capsys.readouterr()
    header, _, row = (line.strip("| ").split(" | ") for line in table.splitlines()[3:])
    cells = dict(zip(header, row, strict=False))
    assert cells["Survey"] == "flown-trim"
    assert 0 < float(cells["ATE (m)"]) < 0.1
    assert "Left out flown-descent" in messages
