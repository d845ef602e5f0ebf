import numpy as np
import pytest

from savor_ros.core.geometry import pose_from_vector, transform
from savor_ros.onboard.odometry.window.planes import fit_plane
from savor_ros.onboard.odometry.window.surface import Surface


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@pytest.mark.parametrize("seed", range(3))
def test_the_top_and_flanks_of_a_pipe_are_met_in_any_direction(seed):
    random = np.random.default_rng(seed)
    turned = pose_from_vector(np.append(np.zeros(3), random.normal(size=3)))
    angles, along = random.uniform(-1, 1, (2, 6020)) * [[1.0], [0.8]]
    angles[:20] *= 0.7
    along[:20] *= 0.7
    normals = np.column_stack([np.sin(angles), 0 * along, -np.cos(angles)])
    points = transform(turned, 0.45 * normals + np.column_stack([0 * along, along, 5 + 0 * along]))
    planes = Surface(points[20:], False, 0.001).tangent_planes(unit(points[:20]))
    assert planes.rows.tolist() == list(range(20))
    assert np.abs(((planes.points - points[:20]) * planes.normals).sum(axis=1)).max() < 1e-3
    assert np.abs((planes.normals * transform(turned, normals[:20])).sum(axis=1)).min() > 0.998


def test_it_is_unsure_at_an_edge_and_silent_far_from_its_returns():
    flat = np.random.default_rng(0).uniform(-0.2, 0.2, (5000, 2))
    directions = unit(np.column_stack([flat, np.ones(5000)]))
    surface = Surface(directions * np.where(flat[:, :1] > 0, 4.0, 5.0), False, 0.002)
    planes = surface.tangent_planes(unit(np.array([[0.1, 0, 1], [0, 0, 1], [0.5, 0, 1]])))
    assert planes.rows.tolist() == [0, 1]
    assert np.linalg.norm(planes.points[0]) == pytest.approx(4.0, abs=1e-3)
    assert planes.sigmas[0] < 0.01 and planes.sigmas[1] > 0.1


def test_the_noise_of_a_flat_bed_gives_no_relief():
    random = np.random.default_rng(0)
    points = np.column_stack([random.uniform((-4, -0.5), (4, 0.5), (6000, 2)), np.full(6000, 5.0)])
    noisy = points * random.normal(1, 0.002, (6000, 1))
    normals = Surface(noisy, False, 0.002).tangent_planes(unit(points[:50] * (0.6, 0.6, 1))).normals
    assert np.percentile(np.hypot(*normals[:, :2].T), 90) < 0.003  # each fit alone has 0.04


def test_one_beam_reaches_only_the_nearest_directions():
    directions = unit(np.column_stack([np.linspace(0.03, 0.14, 12), np.zeros(12), np.ones(12)]))
    surface = Surface(np.array([[0.0, 0.0, 5.0]]), True, 0.002)
    assert surface.tangent_planes(directions).rows.tolist() == [0, 1, 2, 3]
    assert surface.tangent_planes(directions[6:]) is None


def test_a_wide_feature_beside_a_pipe_is_less_sure_of_its_range_than_one_on_open_ground():
    flat = np.random.default_rng(0).uniform(-0.4, 0.4, (8000, 2))
    points = np.column_stack([flat, np.ones(8000)]) * np.where(flat[:, :1] > 0, 4.2, 5.0)
    directions = unit(np.array([[-0.06, 0.0, 1.0], [-0.25, 0.0, 1.0]]))
    narrow, wide = (
        Surface(points, False, 0.002).tangent_planes(directions, w) for w in (0.015, 0.06)
    )
    assert narrow.sigmas.max() < 0.01 and wide.sigmas[1] < 0.01
    assert wide.sigmas[0] > 0.4


@pytest.mark.parametrize("seed", range(3))
def test_a_plane_is_fitted_under_a_shoal(seed):
    random = np.random.default_rng(seed)
    plane = np.append(random.uniform(-0.1, 0.1, 2), 0.2)
    rays = np.column_stack([random.uniform(-0.5, 0.5, (200, 2)), np.ones(200)])
    inverse_depths = rays @ plane * np.where(np.arange(200) < 20, 2.0, 1.0)
    found, residuals = fit_plane(rays, inverse_depths, np.zeros((3, 3)))
    assert found == pytest.approx(plane, abs=1e-3)
    assert residuals[:20].min() > 100 * residuals[20:].max()
