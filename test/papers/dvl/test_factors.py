from functools import partial

import numpy as np
import pytest

from savor_ros.core.geometry import invert, make_pose, pose_from_vector, rotation_from_rpy
from savor_ros.core.imu import AttitudeFilter
from savor_ros.papers.dvl import biases as b
from savor_ros.papers.dvl import factors
from savor_ros.papers.dvl.alignment import align, remounted

pytest.importorskip("gtsam")

DOWN = make_pose(rotation_from_rpy([np.pi, 0, -np.pi / 2]), (0.3, 0.0, -0.2))


def cases(random):
    start = pose_from_vector(random.normal(0, [5, 5, 5, 0.2, 0.2, 1.5]))
    step = pose_from_vector(random.normal(0, 0.3, 6))
    biases = random.normal(0, 0.05, b.SIZE)
    biases[b.VISUAL_VEER] = 0.0
    end, camera = start @ step, start @ remounted(DOWN, biases[b.MOUNT])
    return [
        (partial(factors.dvl_error, step[:3, 3], 0.1), [start, end, biases]),
        (partial(factors.visual_error, step, end[:3, :3], 0.7), [start, end, biases]),
        (partial(factors.mount_error, DOWN), [start, camera, biases]),
        (partial(factors.gnss_error, np.array([1.0, 2.0]), 1.5), [start, biases]),
    ]


def nudged(value, axis, amount):
    if value.ndim == 1:
        return value + amount * np.eye(len(value))[axis]
    return value @ pose_from_vector(np.roll(amount * np.eye(6)[axis], 3))


@pytest.mark.parametrize("seed", range(3))
def test_jacobians_match_finite_differences(seed):
    for error, values in cases(np.random.default_rng(seed)):
        residual, jacobians = error(*values)
        for index, jacobian in enumerate(jacobians):
            for axis in range(jacobian.shape[1]):
                moved = [*values[:index], nudged(values[index], axis, 1e-6), *values[index + 1 :]]
                slope = (error(*moved)[0] - residual) / 1e-6
                np.testing.assert_allclose(jacobian[:, axis], slope, atol=1e-4)


def curve():
    angles = np.linspace(0, 1.5, 12)
    places = np.column_stack([2 * np.sin(angles), 2 - 2 * np.cos(angles), 0 * angles])
    return make_pose(rotation_from_rpy(np.outer(angles, [0, 0, 1])), places)


@pytest.mark.parametrize("turn_deg", [(5, -4, 5), (0, 0, 90)])
def test_two_steps_find_scale_and_mounting(turn_deg):
    error = np.array([0, 0, 0, *np.radians(turn_deg)])
    cameras = curve() @ remounted(DOWN, error)
    cameras = invert(cameras[3]) @ cameras
    cameras[:, :3, 3] /= 2.7
    found = align(curve(), cameras, DOWN)
    assert found.scale == pytest.approx(2.7, rel=0.01)
    np.testing.assert_allclose(np.degrees(found.mount_error[3:]), turn_deg, atol=1.0)


def test_a_camera_that_went_elsewhere_is_not_aligned():
    cameras = curve() @ DOWN
    cameras[6:, :3, 3] += (0.0, 0.0, 1.0)
    assert align(curve(), cameras, DOWN) is None
    assert align(curve(), np.broadcast_to(DOWN, (12, 4, 4)).copy(), DOWN) is None


def test_raw_imu_readings_give_tilt_and_turn():
    attitude = AttitudeFilter()
    for time in np.arange(0, 10.01, 0.02):
        truth = rotation_from_rpy([0.2, -0.1, 0.1 * time])
        found = attitude.update(time, 0.1 * truth[2], 9.8 * truth[2])
    np.testing.assert_allclose(found, truth, atol=1e-3)
