from dataclasses import replace

import numpy as np
import pytest

from savor_ros.core.fan import from_polar, point_by_polar, polar_by_point, to_polar
from savor_ros.core.geometry import make_pose, rotation_from_rpy, transform
from savor_ros.core.trajectory import Trajectory
from savor_ros.papers.structure.problem import Flag
from savor_ros.papers.structure.reconstruct import reconstruct
from savor_ros.simulation.point_targets import NOISE, draw_trial, motion_poses

FINE = replace(NOISE, echo=NOISE.echo / 5, steps=NOISE.steps / 20)


def solved(poses, trials, noise=NOISE, count=15):
    rng = np.random.default_rng(7)
    for _ in range(trials):
        trial = draw_trial(poses, rng, count, noise)
        yield trial, reconstruct(trial.odometry, trial.observations, noise)


def finely(motion, views):
    return Trajectory(np.arange(3), motion_poses(motion)).at(np.linspace(0, 2, views))


def test_polar_coordinates_and_their_derivatives_agree():
    polar = np.random.default_rng(0).uniform((0.5, -1.2, -0.5), (20, 1.2, 0.5), (50, 3))
    points = from_polar(*polar.T)
    assert to_polar(points) == pytest.approx(polar)
    assert from_polar(2, np.pi / 2, 0) == pytest.approx([0, 2, 0])
    nudged = to_polar(points[:, None] + 1e-7 * np.eye(3)) - polar[:, None]
    assert polar_by_point(points) == pytest.approx(np.swapaxes(nudged, 1, 2) / 1e-7, abs=1e-5)
    assert np.allclose(polar_by_point(points) @ point_by_polar(points), np.eye(3))


@pytest.mark.parametrize(
    ("motion", "published"), [("general", 0.109), ("pitch and z", 0.155), ("roll", 0.227)]
)
def test_good_motions_beat_the_paper_with_honest_sigmas(motion, published):
    errors, sigmas = [], []
    for trial, structure in solved(motion_poses(motion), 25):
        assert structure.landmarks.is_fixed.all()
        errors.extend(structure.landmarks.points - trial.points)
        sigmas.extend(structure.landmarks.sigmas)
    assert np.linalg.norm(errors, axis=1).mean() < published
    assert 0.5 < np.sqrt(np.mean(np.divide(errors, sigmas) ** 2)) < 1.3


def test_the_poses_are_refined_too():
    given, refined = [], []
    for trial, structure in solved(motion_poses("general"), 10):
        given.append(np.abs(trial.odometry - trial.poses)[:, :3, :3].mean())
        refined.append(np.abs(structure.poses - trial.poses)[:, :3, :3].mean())
    assert np.mean(refined) < 0.7 * np.mean(given)


@pytest.mark.parametrize("noise", [NOISE, FINE], ids=["paper", "fine"])
@pytest.mark.parametrize("views", [3, 12])
@pytest.mark.parametrize("motion", ["forward", "yaw and sway"])
def test_level_motion_is_flagged_and_its_sigma_reaches_the_true_height(motion, views, noise):
    for trial, structure in solved(finely(motion, views), 5, noise):
        marks = structure.landmarks
        assert set(marks.flags) <= {Flag.MIRROR, Flag.WEAK}
        assert (np.abs(marks.points - trial.points)[:, 2] < 3 * marks.sigmas[:, 2]).all()


def test_precise_forward_motion_leaves_a_mirror_pair():
    trial, structure = next(solved(motion_poses("forward"), 1, FINE, 40))
    steep = np.abs(to_polar(trial.points)[:, 2]) > np.radians(7)
    marks = structure.landmarks
    assert {marks.flags[row] for row in np.flatnonzero(steep)} == {Flag.MIRROR}
    assert np.abs(marks.points[steep]) == pytest.approx(np.abs(trial.points[steep]), abs=0.25)


@pytest.mark.parametrize("pitches", [(0, 0, 0), (-0.05, 0, 0.05)], ids=["still", "pitching"])
def test_turning_along_the_arc_fixes_nothing(pitches):
    poses = make_pose(rotation_from_rpy([(0, pitch, 0) for pitch in pitches]))
    assert not any(found.landmarks.is_fixed.any() for _, found in solved(poses, 5))


@pytest.mark.slow
def test_no_motion_gives_a_confident_wrong_height():
    rng, fixed = np.random.default_rng(3), 0
    for _ in range(60):
        sizes = 10 ** rng.uniform(-2.5, 0, 6) * (1, 1, 0.5, 0.3, 0.08, 0.08)
        moves = rng.uniform(-1, 1, (rng.integers(2, 6), 6)) * sizes
        noise = replace(NOISE, steps=NOISE.steps * 10 ** rng.uniform(-1.5, 0))
        trial = draw_trial(make_pose(rotation_from_rpy(moves[:, 3:]), moves[:, :3]), rng, 10, noise)
        marks = reconstruct(trial.odometry, trial.observations, noise).landmarks
        assert (np.abs(marks.points - trial.points)[:, 2] < 4.5 * marks.sigmas[:, 2]).all()
        fixed += marks.is_fixed.sum()
    assert 100 < fixed < 500


def test_swapped_ids_are_flagged_and_spoil_no_other_landmark():
    trial = draw_trial(motion_poses("general"), np.random.default_rng(1))
    seen = trial.observations
    seen.ids[[15, 16]] = 1, 0
    marks = reconstruct(trial.odometry, seen, NOISE).landmarks
    assert marks.flags == (Flag.MISFIT,) * 2 + (Flag.OK,) * 13
    assert marks.points[2:] == pytest.approx(trial.points[2:], abs=0.15)


@pytest.mark.parametrize("wrong", [0, 400], ids=["first", "later"])
def test_one_wild_echo_of_many_is_left_out(wrong):
    trial = draw_trial(finely("general", 70), np.random.default_rng(1), 10, FINE)
    trial.observations.values[wrong, 0] += 0.5
    structure = reconstruct(trial.odometry, trial.observations, FINE)
    assert np.flatnonzero(~structure.used).tolist() == [wrong]
    assert structure.landmarks.is_fixed.all()
    assert structure.landmarks.points == pytest.approx(trial.points, abs=0.04)


def test_one_view_leaves_every_height_open():
    trial, structure = next(solved(np.eye(4)[None], 1))
    assert set(structure.landmarks.flags) == {Flag.SINGLE}
    assert (2 * structure.landmarks.sigmas[:, 2] > np.abs(trial.points[:, 2])).all()


def test_map_coordinates_give_the_same_landmarks():
    trial, near = next(solved(motion_poses("roll"), 1))
    utm = make_pose(rotation_from_rpy((0, 0, 2)), (5e5, 6e6, -30))
    far = reconstruct(utm @ trial.odometry, trial.observations, NOISE).landmarks
    assert np.abs(far.points - transform(utm, near.landmarks.points)).max() < 1e-4
    assert far.is_fixed.all()
