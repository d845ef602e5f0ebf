"""The benchmarks' table of outside recordings by their choices of sensors."""

import shutil

import pytest
from support.recordings import SCENARIO
from support.rendering import recorded

from benchmarks import recordings

pytestmark = pytest.mark.slow


def test_the_surveys_that_are_asked_for_are_scored_and_a_missing_one_is_named(tmp_path, capsys):
    shutil.copytree(recorded(SCENARIO), tmp_path / "flown-trim")
    (tmp_path / "village").mkdir()
    recordings.main(["--surveys", str(tmp_path), "--only", "flown"])
    table, messages = capsys.readouterr()
    header, _, row = (line.strip("| ").split(" | ") for line in table.splitlines()[3:])
    cells = dict(zip(header, row, strict=False))
    assert cells["Survey"] == "flown-trim"
    assert 0 < float(cells["ATE (m)"]) < 0.1
    assert "Left out flown-descent" in messages
