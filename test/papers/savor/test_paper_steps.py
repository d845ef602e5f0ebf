import numpy as np
import pytest

from savor_ros.core.camera import Pinhole
from savor_ros.core.geometry import invert, pose_from_vector, transform
from savor_ros.onboard.odometry.pings import Returns
from savor_ros.papers.savor.steps import Band, circular_median, consistent, fit_step


def test_the_circular_median_is_not_fooled_by_the_wrap():
    angles = np.radians([178, -179, 180, -177, 177, 10, -20])
    assert abs(np.degrees(circular_median(angles))) >= 178


def test_matches_of_another_length_or_direction_are_dropped():
    displacements = np.array([[-50, 1], [-52, -1], [-49, 0], [-51, 2], [-90, 0], [-30, 40]], float)
    assert consistent(displacements, 0.25, 0.26).tolist() == [True] * 4 + [False] * 2


def test_a_hovering_vehicle_keeps_its_matches():
    assert consistent(np.random.default_rng(0).normal(0, 0.5, (50, 2)), 0.25, 0.26).all()


def test_a_ping_slides_back_by_its_fraction_and_forward_by_the_rest():
    camera = Pinhole(200, 200, 100.0, 100.0, 100.0, 100.0)
    ping = Returns(10.25, np.array([[0.0, 0.0, 5.003]]), 1)
    band = Band.slide([ping], (10.0, 11.0), np.array([0.0, 80.0]), camera, np.eye(4))
    assert (band.before.tolist(), band.now.tolist()) == ([[100, 80]], [[100, 160]])
    assert band.depths.tolist() == [5.003]


@pytest.mark.parametrize("seed", range(5))
def test_translation_and_yaw_are_recovered_away_from_the_origin(seed):
    random = np.random.default_rng(seed)
    step = pose_from_vector(random.normal(size=6) * (1, 1, 1, 0, 0, 0.5))
    before = random.normal(size=(30, 3)) + np.array([2, 1, -5])
    np.testing.assert_allclose(
        fit_step(before, transform(invert(step), before))[0], step, atol=1e-9
    )
