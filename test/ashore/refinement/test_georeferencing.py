"""Fixes go into `map` through a CRS, and an export gives them back as they were."""

from dataclasses import replace

import numpy as np
import pytest

from savor_ros.ashore.charting.systems import WGS_84, grid_unit, utm_zone
from savor_ros.ashore.deliverables.georeference import georeference
from savor_ros.ashore.refinement.georeferencing import frame_at_start, records_in_map
from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.positioning.fixes import FIX, Fixes

pyproj = pytest.importorskip("pyproj")

NORTH_SEA, ZONE = GeoOrigin(60.0, 5.0), "EPSG:32631"
LINE = np.outer(np.arange(20.0), (30, 40))  # m east and north


def anywhere(random, count=20):
    """The first two lie on the polar caps, and the third beside the date line."""
    drawn = [GeoOrigin(*random.uniform((-80, -180), (84, 180))) for _ in range(count)]
    return [GeoOrigin(88.0, 40.0), GeoOrigin(-85.0, -120.0), GeoOrigin(-17.0, 179.99), *drawn]


def degrees_of(origin, east_north):
    places = [origin.moved(step) for step in east_north]
    return np.array([(place.longitude_deg, place.latitude_deg) for place in places])


def reprojected(places, source, target):
    return np.transpose(
        pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*places.T)
    )


def fixes_at(places, is_geographic=False):
    records = np.zeros(len(places), FIX)
    records["time"], records["place"] = np.arange(len(places)), places
    return Fixes(records, is_geographic, "f.csv")


DEGREES = degrees_of(NORTH_SEA, LINE)


@pytest.fixture(scope="module")
def grid():
    return reprojected(DEGREES, WGS_84, ZONE)


def test_points_come_back_from_the_grid_of_any_place_heading_and_depth():
    random = np.random.default_rng(0)
    for origin in anywhere(random):
        frame = georeference(origin, random.uniform(0, 360), depth := random.uniform(0, 3000))
        points = random.uniform(-5000, 5000, (5, 3))
        projected = frame.projected(points)
        found = frame.from_grid(projected[:, :2])
        np.testing.assert_allclose(found, points[:, :2], rtol=0, atol=1e-6)
        np.testing.assert_allclose(projected[:, 2], points[:, 2] - depth)


def test_degrees_give_the_same_place_in_map_with_a_projection_as_without():
    random = np.random.default_rng(1)
    for origin in anywhere(random):
        frame = georeference(origin, random.uniform(0, 360))
        degrees = degrees_of(origin, random.uniform(-300, 300, (5, 2)))
        by_grid = frame.from_grid(reprojected(degrees, WGS_84, frame.crs))
        np.testing.assert_allclose(by_grid, frame.from_degrees(degrees), rtol=0, atol=3e-3)


@pytest.mark.parametrize("form", ["degrees", "a named grid", "an unnamed grid"])
def test_fixes_of_any_place_are_exported_as_they_were_given(form):
    random = np.random.default_rng(2)
    for origin in anywhere(random, count=8):
        degrees = degrees_of(origin, random.uniform(-500, 500, (20, 2)))
        grid = reprojected(degrees, WGS_84, utm_zone(origin))
        fixes = fixes_at(degrees, True) if form == "degrees" else fixes_at(grid)
        crs = utm_zone(origin) if form == "a named grid" else None
        frame, faults = frame_at_start(fixes, 0.0, crs)
        in_map = records_in_map(fixes, frame, 0.0, crs is not None)["place"]
        exported = frame.projected(np.insert(in_map, 2, 0.0, axis=1))[:, :2]
        np.testing.assert_allclose(exported, grid, rtol=0, atol=1e-6)
        assert np.abs(in_map).max() < 1500 and not faults


@pytest.mark.parametrize("crs", [ZONE, None])
def test_a_navigation_on_a_grid_of_its_own_is_shifted_to_start_at_the_origin(grid, crs):
    frame, _ = frame_at_start(fixes_at(grid), 0.0, crs)
    found = records_in_map(fixes_at(LINE + 70), frame, 0.0, crs is not None)["place"]
    np.testing.assert_allclose(found, LINE - LINE[4])


def test_a_fix_that_the_crs_cannot_show_becomes_an_outlier_and_not_infinite():
    fixes = fixes_at(np.vstack([DEGREES, (93.0, 0.0)]), True)
    frame, _ = frame_at_start(fixes, 0.0, None)
    assert 1e6 < np.abs(records_in_map(fixes, frame, 0.0, False)["place"][-1]).max() < np.inf


def test_a_navigation_in_degrees_cannot_join_fixes_on_an_unnamed_grid(grid):
    frame, _ = frame_at_start(fixes_at(grid), 0.0, None)
    with pytest.raises(InputError, match="add --crs"):
        records_in_map(fixes_at(DEGREES, True), frame, 0.0, False)


@pytest.mark.parametrize(
    ("places", "crs", "known", "said"),
    [
        (DEGREES, "EPSG:32633", [], "zone is EPSG:32631"),
        (DEGREES, "EPSG:32731", [], "zone is EPSG:32631"),
        (DEGREES, "EPSG:999999", [], "not known"),
        (DEGREES[:, ::-1], ZONE, [], "swapped.*within EPSG:32631"),
        (DEGREES[:, ::-1], None, [NORTH_SEA], "swapped.*near the dive"),
        (DEGREES, None, [GeoOrigin(60.0, 9.0)], "whose UTM zone is EPSG:32632"),
    ],
)
def test_degrees_that_contradict_the_crs_or_the_dive_are_refused(places, crs, known, said):
    with pytest.raises(InputError, match=said):
        frame_at_start(fixes_at(places, True), 0.0, crs, known)


def test_degrees_beside_a_grid_show_that_its_zone_is_wrong(grid):
    both = replace(fixes_at(grid), geographic_places=DEGREES)
    assert frame_at_start(both, 0.0, ZONE)[0].crs == ZONE
    with pytest.raises(InputError, match="their UTM zone is EPSG:32631"):
        frame_at_start(both, 0.0, "EPSG:32632")


@pytest.mark.parametrize(
    ("origin", "crs", "choice"),
    [
        (NORTH_SEA, "EPSG:23031", "EPSG:1133"),
        (GeoOrigin(34.0, 22.0), "EPSG:23034", None),  # where no transformation is known
        (GeoOrigin(28.4, -89.4), "EPSG:32066", None),
    ],
)
def test_fixes_on_an_old_datum_are_exported_as_they_were_given_over_20_km(origin, crs, choice):
    degrees = degrees_of(origin, LINE * 20)
    grid = reprojected(degrees, pyproj.CRS(crs).geodetic_crs, crs)
    fixes = fixes_at(grid * grid_unit(crs))
    frame, _ = frame_at_start(fixes, 0.0, crs, transformation=choice)
    in_map = records_in_map(fixes, frame, 0.0, True)["place"]
    exported = frame.projected(np.insert(in_map, 2, 0.0, axis=1))[:, :2]
    np.testing.assert_allclose(exported, grid, rtol=0, atol=1e-5)
    assert np.linalg.norm(in_map[-1] - in_map[0]) == pytest.approx(19_000, rel=1e-4)
    assert frame.datum.accuracy == 0


def test_a_navigation_in_degrees_joins_fixes_on_an_old_datum_by_the_chosen_transformation():
    shifted = georeference(NORTH_SEA, 90.0, crs="EPSG:23031", transformation="EPSG:1133")
    usbl = fixes_at(shifted.projected(np.insert(LINE, 2, 0.0, axis=1))[:, :2])
    both = replace(usbl, geographic_places=DEGREES)
    frame, _ = frame_at_start(both, 0.0, "EPSG:23031", transformation="EPSG:1133")
    found = (records_in_map(one, frame, 0.0, True) for one in (usbl, fixes_at(DEGREES, True)))
    np.testing.assert_allclose(*(one["place"] for one in found), rtol=0, atol=1e-5)
