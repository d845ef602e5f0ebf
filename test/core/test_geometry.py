import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from savor_ros.core import geometry as g
from savor_ros.core.trajectory import Trajectory


@pytest.fixture
def poses():
    random = np.random.default_rng(0)
    vectors = random.normal(size=(200, 3))
    vectors[:4] = [[0, 0, 0], [1e-9, 0, 0], [0, 0, np.pi - 1e-7], [np.pi - 1e-7, 0, 0]]
    return g.make_pose(Rotation.from_rotvec(vectors).as_matrix(), random.normal(size=(200, 3)))


def test_rotations_agree_with_scipy(poses):
    rotations = poses[:, :3, :3]
    reference = Rotation.from_matrix(rotations)
    np.testing.assert_allclose(g.rotation_to_vector(rotations), reference.as_rotvec(), atol=1e-9)
    np.testing.assert_allclose(g.rotation_from_vector(reference.as_rotvec()), rotations, atol=1e-12)
    quaternions = g.rotation_to_quaternion(rotations)
    np.testing.assert_allclose(g.rotation_from_quaternion(quaternions), rotations, atol=1e-12)
    angles = g.rotation_to_rpy(rotations)
    np.testing.assert_allclose(g.rotation_from_rpy(angles), rotations, atol=1e-9)


def test_a_positive_yaw_turns_x_toward_y():
    turned = g.rotation_from_rpy((0, 0, np.pi / 2)) @ (1, 0, 0)
    np.testing.assert_allclose(turned, (0, 1, 0), atol=1e-12)


def test_an_inverse_brings_points_back(poses):
    points = np.random.default_rng(1).normal(size=(len(poses), 3))
    for pose in (poses, poses[7]):
        back = g.transform(g.invert(pose), g.transform(pose, points))
        np.testing.assert_allclose(back, points, atol=1e-12)


def test_the_adjoint_restates_a_small_motion(poses):
    motion = np.random.default_rng(2).normal(size=6) * 1e-6
    restated = g.pose_to_vector(poses @ g.pose_from_vector(motion) @ g.invert(poses))
    np.testing.assert_allclose(g.adjoint(poses) @ motion, restated, atol=1e-10)


def test_orthonormalising_stops_rounding_errors_from_growing(poses):
    pose = poses[9]
    for _ in range(200):
        pose = g.orthonormalised(pose @ g.invert(pose) @ pose)
    np.testing.assert_allclose(pose, poses[9], atol=1e-9)


def test_a_propagated_covariance_matches_sampled_errors(poses):
    random = np.random.default_rng(3)
    pose, step = poses[10:12]
    sigmas = random.uniform(1e-3, 3e-3, (2, 6))

    def perturbed(exact, sigma):
        noise = random.normal(size=(20000, 6)) * sigma
        rotation = g.rotation_from_vector(noise[:, 3:]) @ exact[:3, :3]
        return g.make_pose(rotation, exact[:3, 3] + noise[:, :3])

    ends, end = perturbed(pose, sigmas[0]) @ perturbed(step, sigmas[1]), pose @ step
    turns = g.rotation_to_vector(ends[:, :3, :3] @ end[:3, :3].T)
    sampled = np.cov(np.hstack([ends[:, :3, 3] - end[:3, 3], turns]).T)
    stated = g.propagate_covariance(pose, np.diag(sigmas[0] ** 2), step, np.diag(sigmas[1] ** 2))
    np.testing.assert_allclose(sampled, stated, atol=0.04 * stated.max())


def test_a_trajectory_interpolates_inside_and_holds_outside():
    end = g.pose_from_vector(np.array([2.0, 0, 0, 0, 0, 1.0]))
    track = Trajectory(np.array([10.0, 12.0]), np.array([np.eye(4), end]))
    vectors = g.pose_to_vector(track.at([0.0, 10.5, 99.0]))
    np.testing.assert_allclose(vectors[:, [0, 5]], [[0, 0], [0.5, 0.25], [2, 1]], atol=1e-12)
