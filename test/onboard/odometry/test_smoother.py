"""The smoother's parts on modelled data: the gate, the motion prior and the sum of the drift."""

import numpy as np
import pytest

from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.motion import TIME_CONSTANTS, process_noise
from savor_ros.core.factors.priors import Gauge, ParameterPrior
from savor_ros.core.factors.relative_pose import RelativePose
from savor_ros.core.geometry import invert, pose_from_vector, pose_to_vector, propagate_covariance
from savor_ros.core.optimization.factor import Linearisation
from savor_ros.core.optimization.marginalisation import Gaussian
from savor_ros.core.optimization.normal_equations import NormalEquations
from savor_ros.core.optimization.state import State, perturbed
from savor_ros.core.pose_buffer import PoseBuffer
from savor_ros.onboard.odometry.window.graph import Graph, Keyframe
from savor_ros.onboard.odometry.window.innovation_gate import InnovationGate, innovations
from savor_ros.onboard.odometry.window.marginal_prior import (
    first_prior,
    marginal_prior,
    restarted_prior,
)

NO_POINTS = np.empty((0, 3)), np.empty(0, int)


def sensor(random, noise):
    """Twelve readings of five unknowns, and what is known of those without them."""
    jacobian, root = random.normal(size=(12, 1, 5)), random.normal(size=(5, 5))
    covariance = root @ root.T + np.eye(5)
    errors = random.multivariate_normal(np.zeros(5), covariance)
    residuals = jacobian @ errors + random.normal(0, noise, (12, 1))
    return Linearisation(residuals, np.tile(np.arange(5), (12, 1)), jacobian), covariance


@pytest.mark.parametrize("seed", range(3))
def test_a_sensors_innovations_are_the_same_whether_it_was_fitted_or_not(seed):
    factor, prior = sensor(np.random.default_rng(seed), noise=2.0)
    kept = np.arange(12) != factor.errors.argmax()
    weighted = factor.reweighted()
    jacobian, residuals = weighted.jacobian[kept, 0], weighted.residuals[kept, 0]
    posterior = np.linalg.inv(np.linalg.inv(prior) + jacobian.T @ jacobian)
    fitted = innovations(factor, posterior, np.zeros(5), posterior @ jacobian.T @ residuals)
    alone = innovations(factor, prior, np.zeros(5), None)
    np.testing.assert_allclose(fitted[1], alone[1], atol=1e-6)
    squared = [(values**2 / (1 + spreads)).sum() for values, spreads in (fitted, alone)]
    assert squared[0] == pytest.approx(squared[1])


@pytest.mark.parametrize(("noise", "least", "most"), [(1.0, 95, 100), (12.0, 0, 10)])
def test_a_gate_passes_a_sensor_as_noisy_as_stated_and_not_a_far_noisier_one(noise, least, most):
    gates = [InnovationGate() for _ in range(100)]
    for seed, gate in enumerate(gates):
        gate.update(*sensor(np.random.default_rng(seed), noise), np.zeros(5))
    assert least <= sum(gate.is_trusted for gate in gates) <= most


def test_the_motion_priors_noise_is_that_of_the_process():
    random, step, twists, motions = np.random.default_rng(0), 0.01, np.zeros((4000, 6)), 0.0
    for _ in range(200):
        twists = twists * np.exp(-step / TIME_CONSTANTS) + random.normal(0, step**0.5, twists.shape)
        motions = motions + step * twists
    both = np.stack([motions, twists], axis=2)
    found = np.einsum("nai,naj->aij", both, both) / len(both)
    np.testing.assert_allclose(found, process_noise(np.array([2.0]), np.ones(6))[0], rtol=0.12)


@pytest.mark.parametrize("restarts", [False, True])
def test_the_drift_of_states_that_have_left_adds_up_as_along_the_whole_track(restarts):
    random, sigmas = np.random.default_rng(0), np.array([0.01, 0.02, 0.01, 0.002, 0.002, 0.005])
    loose = ParameterPrior(np.zeros(layout.COUNT), np.full(layout.COUNT, 1e4))
    prior, expected = first_prior(np.eye(4)), np.zeros((6, 6))
    for _ in range(25):
        step = pose_from_vector(random.normal((1, 0, 0, 0, 0, 0.05), 0.02))
        expected = propagate_covariance(prior.poses[0], expected, step, np.diag(sigmas**2))
        poses = np.array([prior.poses[0], prior.poses[0] @ step])
        state = State(poses, prior.parameters, *NO_POINTS, np.zeros((2, 6)))
        unmoved = np.zeros((1, 6, layout.COUNT)), prior.parameters
        factor = RelativePose(np.array([[0, 1]]), step[None], np.diag(1 / sigmas)[None], *unmoved)
        prior = marginal_prior(state, [prior, factor], np.array([0]), np.zeros(layout.COUNT), 0.0)
        prior = restarted_prior(prior, 0.0) if restarts else prior
    state = State(prior.poses, prior.parameters, *NO_POINTS, prior.twists)
    linear = [factor.linearise(state) for factor in (prior, loose, Gauge(0))]
    information = NormalEquations(state, linear).information[:-6, :-6]
    covariance = np.linalg.inv(information)
    position, heading = (
        state.parameter_columns(b) for b in (layout.POSITION_ERROR, layout.HEADING_ERROR)
    )
    np.testing.assert_allclose(covariance[np.ix_(position, position)], expected[:3, :3], atol=1e-3)
    assert covariance[5, 5] + covariance[heading, heading] == pytest.approx(
        expected[5, 5], rel=0.01
    )
    assert (covariance[5, 5] < 1e-9) == restarts


def test_an_outlier_that_is_marginalised_alone_counts_as_little_as_it_did_in_the_window():
    class Outlier:
        def linearise(self, state):
            return Linearisation(np.array([[50.0]]), np.array([[0]]), np.ones((1, 1, 1)))

    gaussian = Gaussian.of(State(np.eye(4)[None], np.zeros(1), *NO_POINTS), [Outlier()])
    assert gaussian.information[0, 0] == pytest.approx(1 / (1 + (50 / 2.5) ** 2))


@pytest.mark.parametrize("seed", range(3))
def test_the_covariance_of_the_newest_link_is_that_of_its_poses_errors(seed):
    random = np.random.default_rng(seed)
    mount, *poses = pose_from_vector(random.normal(size=(4, 6)))
    keyframes = [Keyframe(time, mount) for time in range(3)]
    graph = Graph(keyframes, np.array(poses), PoseBuffer(), np.zeros(0))
    root = 1e-6 * random.normal(size=(18, 18))

    def link(steps):
        before, newest = (perturbed(poses[i], steps[i]) @ invert(mount) for i in (1, 2))
        return invert(before) @ newest

    unmoved = invert(link(np.zeros((3, 6))))
    errors = np.array([pose_to_vector(unmoved @ link(column.reshape(3, 6))) for column in root.T])
    found = graph.newest_link_covariance(root @ root.T)
    np.testing.assert_allclose(found, errors.T @ errors, rtol=1e-3, atol=1e-14)
