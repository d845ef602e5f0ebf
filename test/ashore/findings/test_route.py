import numpy as np
import pytest

from savor_ros.ashore.findings.route import Route

CORNER = Route.through(np.array([[0.0, 0], [100, 0], [100, 0], [100, 50]]))


@pytest.mark.parametrize(
    ("point", "chainage", "dcc"),
    [
        ((30, -2), 30, 2),  # starboard
        ((30, 2), 30, -2),
        ((99, 20), 120, -1),
        ((103, -4), 100, 5),  # outside the corner
        ((-20, 1), -20, -1),
        ((101, 80), 180, 1),
    ],
)
def test_dcc_is_positive_to_the_right_and_the_ends_run_on(point, chainage, dcc):
    assert np.ravel(CORNER.locate(np.array([point], float))) == pytest.approx([chainage, dcc])


def test_the_side_is_right_beyond_the_tip_of_a_hairpin():
    hairpin = Route.through(np.array([[0.0, 0], [100, 0], [0, 10]]))
    assert hairpin.locate(np.array([[104.0, 3]]))[1] == pytest.approx([5])


def test_a_given_chainage_is_interpolated():
    route = Route.through(np.array([[0.0, 0], [100, 0]]), np.array([5000.0, 5101]))
    assert route.locate(np.array([[50.0, 0]]))[0] == pytest.approx([5050.5])


@pytest.mark.parametrize("seed", range(5))
def test_a_point_set_off_from_a_long_winding_route_is_located_again(seed):
    random = np.random.default_rng(seed)
    headings = np.cumsum(random.normal(0, 0.01, 2000)) + random.uniform(0, 7)
    legs = random.uniform(10, 40, 2000) * np.exp(1j * headings)
    vertices = 5e5 + 6e6j + np.append(0, np.cumsum(legs))
    leg, share, dcc = np.sort(random.integers(0, 2000, 600)), 0.3, random.uniform(-8, 8, 600)
    points = vertices[leg] + share * legs[leg] - 1j * dcc * np.exp(1j * headings[leg])
    route = Route.through(np.column_stack([vertices.real, vertices.imag]))
    found = route.locate(np.column_stack([points.real, points.imag]))
    assert found[0] == pytest.approx(np.cumsum(abs(legs))[leg] - 0.7 * abs(legs[leg]), abs=1e-5)
    assert found[1] == pytest.approx(dcc, abs=1e-5)
