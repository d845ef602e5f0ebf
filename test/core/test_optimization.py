"""The solver and the marginal prior, on a synthetic bundle."""

from dataclasses import replace

import numpy as np
import pytest

from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.priors import Gauge, ParameterPrior, RangeDamping
from savor_ros.core.factors.reprojection import Reprojection, project
from savor_ros.core.geometry import pose_from_vector, pose_to_vector, transform
from savor_ros.core.optimization import normal_equations
from savor_ros.core.optimization.marginalisation import Gaussian, MarginalPrior
from savor_ros.core.optimization.normal_equations import NormalEquations
from savor_ros.core.optimization.solver import solve
from savor_ros.core.optimization.state import State, perturbed, pose_columns
from savor_ros.core.rig import Lens
from savor_ros.onboard.odometry.window.pnp import solve_pnp

POSES, POINTS, SIGMA = 5, 80, 2e-4
K1 = layout.RADIAL.start


def bundle(seed, k1=0.0, noise=0.0):
    random = np.random.default_rng(seed)
    motions = random.normal(0, 0.05, (POSES, 6)) + np.outer(np.arange(POSES), (0.5, 0, 0, 0, 0, 0))
    poses, points = pose_from_vector(motions), random.uniform((-1, -2, 4), (3, 2, 6), (POINTS, 3))
    seen = np.concatenate([Lens(k1=k1).distort(project(pose, points)[0]) for pose in poses])
    seen += random.normal(0, noise, seen.shape)
    keyframes, landmarks = np.indices((POSES, POINTS)).reshape(2, -1)
    ones = np.ones(len(seen))
    images = Reprojection(
        keyframes, landmarks, seen, 0 * ones, SIGMA * ones, np.zeros((POSES, 6)), np.zeros(9)
    )
    return random, State(poses, np.zeros(layout.COUNT), points, np.zeros(POINTS, int)), images


def only(images, kept, first=0):
    names = "landmarks", "seen", "rows", "sigmas"
    parts = {name: getattr(images, name)[kept] for name in names}
    return replace(images, keyframes=images.keyframes[kept] - first, **parts)


def priors(state):
    sigmas = np.where(np.arange(layout.COUNT) == K1, 1.0, 0.0)
    rig = ParameterPrior(np.zeros(layout.COUNT), sigmas)
    fixed = np.eye(3, 3 + layout.COUNT) / 1e-6
    axes = MarginalPrior(state.poses[:1], np.zeros(layout.COUNT), state.twists, fixed, np.zeros(3))
    return {"rig": rig, "guess": RangeDamping(), "gauge": Gauge(len(state.poses)), "axes": axes}


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("seed", range(2))
def test_poses_points_and_a_lens_are_found_from_a_poor_start_and_among_outliers(
    seed, dense, monkeypatch
):
    monkeypatch.setattr(normal_equations, "_MOST_DENSE_POSES", POSES * dense)
    random, truth, images = bundle(seed, k1=0.05)
    images.seen[random.choice(len(images.seen), 15)] += 0.02
    turns = np.zeros((POSES, 6))
    turns[1:, 3:] = random.normal(0, 0.01, (POSES - 1, 3))
    points = truth.points * random.uniform(0.85, 1.2, (POINTS, 1))
    start = replace(truth, poses=perturbed(truth.poses, turns), points=points)
    found = solve(start, {"images": images} | priors(truth), 1e-3, 30).state
    assert found.parameters[K1] == pytest.approx(0.05, abs=2e-4)
    np.testing.assert_allclose(found.poses, truth.poses, atol=2e-3)
    assert np.median(np.abs(found.points - truth.points)) < 3e-3


def test_the_schur_complement_gives_the_step_and_covariance_of_the_whole_system():
    _, state, images = bundle(0, noise=SIGMA)
    factors = [f.linearise(state).reweighted() for f in [images, *priors(state).values()]]
    rows = []
    for factor in factors:
        by_points = np.zeros((*factor.residuals.shape, POINTS, 3))
        if factor.points is not None:
            by_points[np.arange(len(factor.points)), :, factor.points] = factor.point_jacobian
        parts = factor.dense(state.size), by_points, factor.residuals
        rows.append(np.hstack([part.reshape(factor.residuals.size, -1) for part in parts]))
    jacobian, residuals = np.vstack(rows)[:, :-1], np.vstack(rows)[:, -1]
    inverse = np.linalg.pinv(jacobian, rcond=1e-13)
    equations, whole = NormalEquations(state, factors), inverse @ residuals
    step, shifts, _ = equations.solve()
    np.testing.assert_allclose(np.append(step, shifts), whole, atol=1e-6)
    column = state.parameter_columns(layout.RADIAL)[:1]
    assert equations.covariance(column).item() == pytest.approx(
        (inverse[column] ** 2).sum(), rel=1e-3
    )


def marginal(state, images):
    """The prior that the first pose and half of the points leave."""
    factors = [only(images, images.landmarks < POINTS // 2), priors(state)["axes"], RangeDamping()]
    gaussian = Gaussian.of(state, factors).without(pose_columns(np.array(0)))
    rest = replace(state, poses=state.poses[1:])
    return MarginalPrior.of(gaussian, rest, np.zeros(3 + layout.COUNT))


@pytest.mark.parametrize("seed", range(3))
def test_marginalising_loses_nothing_of_the_lens(seed):
    _, state, images = bundle(seed, k1=0.002, noise=SIGMA)
    later = (images.landmarks >= POINTS // 2) & (images.keyframes > 0)
    used = only(images, later | (images.landmarks < POINTS // 2))
    whole = solve(state, {"images": used} | priors(state), 1e-6)
    rest = replace(whole.state, poses=whole.state.poses[1:])
    factors = priors(rest) | {
        "axes": marginal(whole.state, images),
        "images": only(images, later, 1),
    }
    window = solve(replace(rest, parameters=0 * rest.parameters), factors, 1e-6)
    sigmas = [
        np.sqrt(one.equations.covariance(one.state.parameter_columns(layout.RADIAL))[0, 0])
        for one in (whole, window)
    ]
    assert sigmas[1] == pytest.approx(sigmas[0], rel=0.05)
    assert window.state.parameters[K1] == pytest.approx(
        whole.state.parameters[K1], abs=0.1 * sigmas[0]
    )


def test_the_prior_ignores_where_the_poses_are_and_its_derivatives_hold():
    random, state, images = bundle(1, noise=SIGMA)
    prior, state = marginal(state, images), replace(state, poses=state.poses[1:])
    linear = prior.linearise(state)
    elsewhere = replace(
        state, poses=pose_from_vector(np.array([50.0, -9, 3, 0, 0, 0])) @ state.poses
    )
    np.testing.assert_allclose(prior.linearise(elsewhere).residuals, linear.residuals, atol=1e-6)
    step = 1e-7 * random.normal(size=state.size)
    moved = prior.linearise(state.stepped(step, 0 * state.points))
    expected = linear.dense(state.size) @ step
    np.testing.assert_allclose(linear.residuals - moved.residuals, expected, atol=1e-7)


def test_a_random_step_adds_its_variance_and_keeps_the_mean():
    random = np.random.default_rng(0)
    root, mean, walk = (
        random.normal(size=(5, 5)),
        random.normal(size=5),
        np.array([0, 2, 0, 0.5, 0]),
    )
    after = Gaussian(root @ root.T, root @ root.T @ mean).with_process_noise(walk)
    covariance = np.linalg.inv(after.information)
    np.testing.assert_allclose(covariance, np.linalg.inv(root @ root.T) + np.diag(walk), rtol=1e-6)
    np.testing.assert_allclose(covariance @ after.gradient, mean, atol=1e-6)


def test_pnp_ignores_a_shoal_and_states_its_own_error():
    squared = []
    for seed in range(40):
        random, state, _ = bundle(seed)
        pose, exact = state.poses[1], np.zeros((POINTS, 3, 3))
        local = transform(np.linalg.inv(pose), state.points)
        seen = local[:, :2] / local[:, 2:] + random.normal(0, SIGMA, (POINTS, 2))
        seen[:15] += (0.02, 0.01)
        fit = solve_pnp(state.poses[0], state.points, exact, seen, np.full(POINTS, SIGMA))
        assert not fit.inliers[:15].any() and fit.inliers[15:].mean() > 0.95
        turn = pose_to_vector(fit.odom_from_camera @ np.linalg.inv(pose))[3:]
        error = np.append(fit.odom_from_camera[:3, 3] - pose[:3, 3], turn)
        squared.append(error @ np.linalg.solve(fit.covariance, error))
    assert 4 < np.mean(squared) < 8
