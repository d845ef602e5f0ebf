import json
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.importing.tum import write_tum
from savor_ros.cli.main import main
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import make_pose, pose_from_vector, rotation_from_rpy
from savor_ros.core.trajectory import Trajectory

TIMES = 1000 + np.arange(301) / 10
ELSEWHERE = pose_from_vector(np.array([5.0, -3.0, 2.0, 0.3, -0.2, 1.0]))


def helix(scale=1.0):
    angle = (TIMES - TIMES[0]) / 6
    positions = np.column_stack([4 * np.cos(angle), 4 * np.sin(angle), angle / 2])
    rotations = rotation_from_rpy(np.outer(angle, (0, 0, 1)))
    return Trajectory(TIMES, make_pose(rotations, scale * positions))


def line(speed=1.0):
    return Trajectory(TIMES, make_pose(translation=np.outer(TIMES - TIMES[0], (speed, 0, 0))))


def part(track, which):
    return Trajectory(track.times[which], track.poses[which])


@pytest.mark.parametrize("truth", [helix(), line(), line(0)])
def test_the_same_track_in_another_frame_has_no_error(truth):
    result = evaluate(Trajectory(TIMES, ELSEWHERE @ truth.poses), truth)
    assert result.ate.max < 1e-6
    assert result.end_error < 1e-9
    assert result.completeness == 1
    assert result.truth_from_estimate @ ELSEWHERE == pytest.approx(np.eye(4), abs=0.01)
    json.dumps(result.summary(), allow_nan=False)


def test_a_track_two_percent_long_shows_it_in_every_figure():
    result = evaluate(line(1.02), line(), rpe_distance=1.95)
    assert result.scale == result.start_to_end_ratio == pytest.approx(1.02)
    assert result.ate.rmse == pytest.approx(0.6 / np.sqrt(12), rel=0.01)
    assert result.rpe.mean == pytest.approx(0.04)
    assert result.end_error == pytest.approx(0.6)
    assert result.along_track_errors[-1] == pytest.approx(0.6)


def test_a_mirror_image_is_not_aligned_away():
    mirrored = make_pose(translation=helix().positions * (1, 1, -1))
    assert evaluate(Trajectory(TIMES, mirrored), helix()).ate.rmse > 0.3


def test_gaps_and_an_early_end_lower_completeness_but_a_low_rate_does_not():
    assert evaluate(part(line(), np.s_[::10]), line()).completeness == 1
    broken = part(line(), np.r_[0:100, 150:200])
    assert evaluate(broken, line()).completeness == pytest.approx(0.5, abs=0.01)


def test_truth_is_interpolated_but_not_across_its_gaps():
    assert evaluate(line(), part(line(), np.s_[::5])).ate.max < 1e-9
    assert len(evaluate(line(), part(line(), np.r_[0:100, 200:301])).times) == 201


def test_tracks_on_different_clocks_are_refused_with_both_spans():
    with pytest.raises(InputError, match=r"0\.00 to 30\.00 s.*1000\.00 to 1030\.00 s"):
        evaluate(Trajectory(TIMES - 1000, line().poses), line())


@pytest.fixture
def files(tmp_path):
    noise = np.cumsum(np.random.default_rng(0).normal(0, 0.003, (len(TIMES), 6)), axis=0)
    write_tum(tmp_path / "truth.tum", helix())
    poses = ELSEWHERE @ helix(1.01).poses @ pose_from_vector(noise)
    write_tum(tmp_path / "trajectory.tum", Trajectory(TIMES, poses))
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("figure", "command"),
    [
        ("ate", "evo_ape --align"),
        ("rpe", "evo_rpe --delta 1 --delta_unit m --pairs_from_reference"),
    ],
)
def test_the_command_agrees_with_evo(files, capsys, monkeypatch, figure, command):
    name, *options = command.split()
    program = Path(sys.executable).with_name(name)
    if not program.exists():
        pytest.skip("evo is not installed")
    if figure == "rpe" and version("evo").startswith("1.30."):  # the last for Humble's matplotlib
        pytest.skip("this evo leaves out the first pair")
    monkeypatch.setenv("HOME", str(files))  # evo writes its settings there
    arguments = [program, "tum", "truth.tum", "trajectory.tum", *options]
    theirs = subprocess.run(arguments, cwd=files, capture_output=True, text=True, check=True).stdout
    assert main(["evaluate", str(files), str(files), "--json"]) == 0
    for statistic, ours in json.loads(capsys.readouterr().out)[figure].items():
        assert ours == pytest.approx(float(re.search(rf"{statistic}\s+(\S+)", theirs)[1]), abs=1e-6)


@pytest.mark.slow
def test_the_command_plots_and_names_a_bad_format(files, capsys):
    pytest.importorskip("matplotlib")
    command = ["evaluate", str(files), str(files), "--plot"]
    assert main([*command, str(files / "errors.svg")]) == 0
    assert "Error of log distance" in (files / "errors.svg").read_text()
    assert main([*command, str(files / "errors.doc")]) == 2
    assert ".png" in capsys.readouterr().err
