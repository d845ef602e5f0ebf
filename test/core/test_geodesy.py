"""The conversions between `map`, the Earth and a grid, none of which needs pyproj."""

import numpy as np
import pytest

from savor_ros.core.geodesy import GeoOrigin, Georeference
from savor_ros.core.positioning.fixes import FIX, Fixes


def degrees_of(origin, east_north):
    places = [origin.moved(step) for step in east_north]
    return np.array([(place.longitude_deg, place.latitude_deg) for place in places])


def test_a_degree_has_its_known_length():
    # The lengths of a degree at 45° north: 78 847 m along the parallel, 111 132 m along a meridian.
    origin = GeoOrigin(45.0, 7.0)
    np.testing.assert_allclose(origin.east_north(45.0, 7.001), (78.847, 0), atol=2e-3)
    np.testing.assert_allclose(origin.east_north(45.001, 7.0), (0, 111.132), atol=2e-3)


def test_places_come_back_from_degrees_anywhere_even_across_the_date_line_and_the_pole():
    random = np.random.default_rng(0)
    anywhere = [GeoOrigin(*random.uniform((-90, -180), (90, 180))) for _ in range(30)]
    for origin in (GeoOrigin(-17.0, 179.9999), GeoOrigin(89.9999, 12.0), *anywhere):
        places = random.uniform(-1000, 1000, (5, 2))
        found = Georeference.on_earth(origin).from_degrees(degrees_of(origin, places))
        np.testing.assert_allclose(found, places, rtol=0, atol=1e-3)


def test_a_map_that_heads_north_has_east_on_its_right():
    origin = GeoOrigin(-33.0, 151.0)
    north_and_east = degrees_of(origin, np.array([[0.0, 10.0], [20.0, 0.0]]))
    found = Georeference(origin=origin, heading_deg=0.0).from_degrees(north_and_east)
    np.testing.assert_allclose(found, [[10, 0], [0, -20]], atol=1e-5)


def test_points_come_back_from_any_unnamed_grid():
    random = np.random.default_rng(1)
    for easting, northing, depth in random.uniform((-1e6, -1e7, 0), (1e6, 1e7, 3000), (30, 3)):
        frame = Georeference.on_unnamed_grid(easting, northing, depth)
        points = random.uniform(-5000, 5000, (5, 3))
        projected = frame.projected(points)
        np.testing.assert_allclose(projected - points, [(easting, northing, -depth)] * 5)
        found = frame.from_grid(projected[:, :2])
        np.testing.assert_allclose(found, points[:, :2], rtol=0, atol=1e-6)
        assert frame.has_grid and frame.grid_origin == (easting, northing)


@pytest.mark.parametrize("frame", [Georeference(), Georeference.on_earth(GeoOrigin(60.0, 5.0))])
def test_a_map_with_no_grid_keeps_its_own_coordinates(frame):
    assert not frame.has_grid and frame.grid_origin is None
    assert frame.projected(np.array([1.0, 2.0, 3.0])).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("frame", "place", "is_geographic"),
    [
        (Georeference.on_earth(GeoOrigin(45.0, 7.0)), (7.001, 45.0), True),
        (Georeference.on_unnamed_grid(500_000, 6_000_000), (500_078.847, 6_000_000), False),
    ],
)
def test_fixes_are_converted_to_map_in_a_copy(frame, place, is_geographic):
    fixes = Fixes(np.array([(1.0, place, 20.0, 0.5, 0.0)], FIX), is_geographic)
    (record,) = fixes.in_map(frame)
    np.testing.assert_allclose(record["place"], (78.847, 0), atol=2e-3)
    assert (record["time"], record["depth"], record["sigma"]) == (1, 20, 0.5)
    assert tuple(fixes.records["place"][0]) == place


def test_a_place_50_km_out_comes_back_onto_the_plane_where_it_left():
    random = np.random.default_rng(3)
    for _ in range(20):
        origin = GeoOrigin(*random.uniform((-90, -180), (90, 180)))
        places = random.uniform(-50_000, 50_000, (5, 2))
        found = origin.onto_plane(origin.off_plane(places))
        np.testing.assert_allclose(found, places, rtol=0, atol=1e-6)
