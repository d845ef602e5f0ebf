import csv

import numpy as np
import pytest

from savor_ros.ashore.importing.tum import read_tum, write_tum
from savor_ros.cli.main import main
from savor_ros.core.trajectory import Trajectory
from savor_ros.simulation.point_targets import draw_trial, motion_poses


def write_trial(folder, motion):
    trial = draw_trial(motion_poses(motion), np.random.default_rng(0))
    seen = trial.observations
    rows = zip(seen.views + 10, seen.ids + 100, *seen.values.T, strict=True)
    (folder / "seen.csv").write_text(
        "time,id,range,bearing\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    )
    times = np.linspace(10, 12, 5)
    write_tum(
        folder / "poses.tum", Trajectory(times, Trajectory(times[::2], trial.odometry).at(times))
    )
    return trial


def run(folder, *options, output="out"):
    files = str(folder / "seen.csv"), str(folder / "poses.tum")
    return main(["structure", *files, "-o", str(folder / output), *options])


def landmarks(folder):
    return list(csv.DictReader((folder / "out/landmarks.csv").read_text().splitlines()))


@pytest.mark.slow
def test_it_writes_landmarks_poses_and_a_plot(tmp_path):
    trial = write_trial(tmp_path, "general")
    assert run(tmp_path) == 0
    rows = landmarks(tmp_path)
    assert list(rows[0]) == ["id", "x", "y", "z", "sigma_x", "sigma_y", "sigma_z", "flag"]
    assert [(row["id"], row["flag"]) for row in rows] == [(str(n), "ok") for n in range(100, 115)]
    points = np.array([[float(row[axis]) for axis in "xyz"] for row in rows])
    assert points == pytest.approx(trial.points, abs=0.15)
    refined = read_tum(tmp_path / "out/poses.tum")
    assert refined.times.tolist() == [10, 10.5, 11, 11.5, 12]
    assert (
        np.abs(refined.poses[::2] - trial.poses).sum() < np.abs(trial.odometry - trial.poses).sum()
    )
    assert (tmp_path / "out/structure.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_forward_motion_is_flagged_with_its_fix(tmp_path, capsys):
    write_trial(tmp_path, "forward")
    assert run(tmp_path) == 0
    assert {row["flag"] for row in landmarks(tmp_path)} <= {"weak", "mirror"}
    assert "roll the sonar" in capsys.readouterr().out


def test_an_observation_outside_the_poses_is_named(tmp_path, capsys):
    write_trial(tmp_path, "general")
    with (tmp_path / "seen.csv").open("a") as file:
        file.write("99,100,4,0\n")
    assert run(tmp_path) == 2
    assert "line 47: the time 99.000 lies outside the poses" in capsys.readouterr().err


def test_the_given_poses_are_not_overwritten(tmp_path, capsys):
    write_trial(tmp_path, "general")
    assert run(tmp_path, output=".") == 2
    assert "is an input" in capsys.readouterr().err


def test_a_sigma_of_zero_is_refused(tmp_path, capsys):
    assert run(tmp_path, "--range-sigma", "0") == 2
    assert "--range-sigma is 0" in capsys.readouterr().err
