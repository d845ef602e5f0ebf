"""Eastings and northings on a grid in feet, in tables of fixes and in routes."""

import json

import numpy as np
import pytest

from savor_ros.ashore.importing.fixes import read_fixes
from savor_ros.ashore.importing.route import read_route

US_FOOT = 1200 / 3937
FEET = np.array([(804_674.3, 10_315_132.4), (807_955.1, 10_315_132.4)])  # 1 km apart


@pytest.mark.parametrize(
    ("header", "row", "size"),
    [
        ("easting,northing,depth", "{},{},14.6", US_FOOT),
        ("easting (ft),northing (ft),depth (m)", "{},{},14.6", US_FOOT),
        ("easting (usft),northing (usft),depth (m)", "{},{},14.6", US_FOOT),
        ("easting,northing,depth", "{} ft,{} ft,14.6", US_FOOT),
        ("easting (m),northing (m),depth", "{},{},14.6", 1),
        ("easting,northing,depth", "{}m,{}m,14.6", 1),
    ],
)
def test_fixes_are_in_the_foot_of_their_crs_unless_they_state_another_unit(
    tmp_path, header, row, size
):
    lines = [f"170000000{index},{row.format(*place)}" for index, place in enumerate(FEET)]
    (path := tmp_path / "f.csv").write_text("\n".join([f"time,{header}", *lines]))
    fixes = read_fixes(path, grid_unit=US_FOOT)
    np.testing.assert_allclose(fixes.records["place"], FEET * size, rtol=0, atol=1e-6)
    assert fixes.records["depth"].tolist() == [14.6, 14.6]
    is_assumed = "(" not in header and row.startswith("{},")
    assert any("unit of the CRS" in note for note in fixes.notes) == is_assumed


def test_a_vehicles_own_small_numbers_stay_metres(tmp_path):
    (path := tmp_path / "f.csv").write_text("time,x,y\n1700000000,5,7\n1700000001,6,7")
    assert read_fixes(path, grid_unit=US_FOOT).records["place"].tolist() == [[5, 7], [6, 7]]


@pytest.mark.parametrize("crs", [None, "urn:ogc:def:crs:EPSG::32066"])
def test_a_geojson_is_in_the_unit_of_its_own_crs_or_else_of_the_exports(tmp_path, crs):
    pytest.importorskip("pyproj")
    shape = {"type": "LineString", "coordinates": FEET.tolist()}
    ends = {"kp_start": 7, "kp_end": 8}
    feature = {"type": "Feature", "geometry": shape, "properties": ends, "crs": crs}
    (path := tmp_path / "r.json").write_text(json.dumps(feature))
    route = read_route(path, 1.0 if crs else US_FOOT)
    np.testing.assert_allclose(route.places, FEET * US_FOOT, rtol=0, atol=1e-6)
    assert route.kp == pytest.approx([7, 8]) and not route.notes
