"""Which transformation takes a dive to a CRS, what is said of it, and what is refused."""

import numpy as np
import pytest

from savor_ros.ashore.charting.systems import CoordinateSystem
from savor_ros.ashore.deliverables.georeference import georeference, georeference_by_grid
from savor_ros.ashore.deliverables.placing import datum_figures
from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import GeoOrigin

pyproj = pytest.importorskip("pyproj")

NORTH_SEA, OFF_LIBYA = GeoOrigin(57.7, 3.0), GeoOrigin(34.0, 22.0)
ED50_31, ED50_34 = "EPSG:23031", "EPSG:23034"
POINTS = np.random.default_rng(0).uniform(-20_000, 20_000, (8, 3))


def placed(origin, crs, transformation=None):
    return georeference(origin, 90.0, crs=crs, transformation=transformation)


def said(place):
    return " ".join([*datum_figures(place)[1], *place.datum.doubts])


def test_the_most_accurate_transformation_is_taken_and_the_others_are_offered():
    place = placed(NORTH_SEA, ED50_31)
    used, others = place.datum.transformation, place.datum.alternatives
    assert used.accuracy == 1 == place.datum.accuracy and not place.datum.doubts
    assert "EPSG:1133" in [one.code for one in others]
    assert f"by {used.name} [{used.code}]" in said(place)
    assert "(1) [EPSG:1133], which is good to 10 m and differs by" in said(place)


@pytest.mark.parametrize("choice", ["EPSG:1133", "epsg::1133", "1133", "ED50 to WGS 84 (1)"])
def test_a_chosen_transformation_is_the_one_that_is_applied(choice):
    place = placed(NORTH_SEA, ED50_31, choice)
    latitude, longitude = pyproj.Transformer.from_pipeline("EPSG:1133").transform(
        57.7, 3.0, direction="INVERSE"
    )
    expected = pyproj.Transformer.from_crs(4230, ED50_31).transform(latitude, longitude)
    assert place.offset[:2] == pytest.approx(expected, abs=1e-3, rel=0)
    assert place.datum.accuracy == 10


def test_a_transformation_for_land_yields_to_one_for_the_sea():
    """Off Denmark, whose box on land takes in this place and is as accurate."""
    used = placed(GeoOrigin(56.5, 8.05), "EPSG:23032").datum.transformation
    assert "offshore" in used.area


def test_with_no_transformation_for_the_place_the_nearby_ones_are_offered():
    with pytest.raises(InputError, match=r"(?s)no transformation.*EPSG:1133.*0\.9° away.*none"):
        placed(OFF_LIBYA, ED50_34)
    chosen, unshifted = (placed(OFF_LIBYA, ED50_34, one) for one in ("EPSG:1133", "none"))
    assert np.linalg.norm(chosen.offset - unshifted.offset) == pytest.approx(133, abs=1)
    assert "outside the area" in chosen.datum.doubts[0] and chosen.datum.accuracy == 10
    assert "no shift is applied" in unshifted.datum.doubts[0]


def test_a_grid_file_that_is_missing_is_named_and_is_not_downloaded():
    place = placed(off_norfolk := GeoOrigin(53.0, 1.9), "EPSG:27700")
    if place.datum.transformation.code == "EPSG:7710":
        pytest.skip("OSTN15 is installed")
    assert "good to 1 m, but needs the grid file uk_os_OSTN15" in said(place)
    with pytest.raises(InputError, match="needs the grid file uk_os_OSTN15"):
        placed(off_norfolk, "EPSG:27700", "EPSG:7710")


def test_the_network_is_turned_off_before_proj_is_asked_anything(monkeypatch):
    settings = []
    monkeypatch.setattr("pyproj.network.set_network_enabled", settings.append)
    CoordinateSystem.named(ED50_31)
    assert settings == [False]


@pytest.mark.skipif(
    pyproj.proj_version_str[0] == "8", reason="PROJ 8 offers none, so it is refused"
)
def test_a_clients_own_parameters_are_applied_but_have_no_accuracy():
    place = placed(NORTH_SEA, "+proj=utm +zone=31 +ellps=intl +towgs84=-87,-98,-121")
    assert place.offset == pytest.approx(placed(NORTH_SEA, ED50_31, "1133").offset, abs=1e-3, rel=0)
    assert "No accuracy is stated" in place.datum.doubts[0]


def test_a_dive_that_stays_on_its_fixes_datum_needs_no_transformation():
    """Not even where none is known."""
    place = georeference_by_grid((592_400.0, 3_762_800.0), CoordinateSystem.named(ED50_34))
    assert place.offset[:2] == pytest.approx((592_400, 3_762_800), abs=1e-6, rel=0)
    assert (place.datum.transformation, place.datum.accuracy, place.datum.doubts) == (None, 0, ())
    assert "latitude and longitude of the start are on ED50" in said(place)


def test_a_dive_on_one_grid_goes_to_another_as_its_eastings_and_northings_would():
    corner, source = (500_000.0, 6_400_000.0), CoordinateSystem.named(ED50_31)
    own = georeference_by_grid(corner, source).projected(POINTS)[:, :2]
    next_zone = georeference_by_grid(corner, source, crs="EPSG:23032")
    expected = pyproj.Transformer.from_crs(ED50_31, "EPSG:23032").transform(*own.T)
    np.testing.assert_allclose(next_zone.projected(POINTS)[:, :2].T, expected, rtol=0, atol=1e-4)
    assert next_zone.datum.accuracy == 0

    shifted = georeference_by_grid(corner, source, 0.0, "EPSG:32631", "EPSG:1133")
    on_ed50 = pyproj.Transformer.from_crs(ED50_31, 4230).transform(*own.T)
    on_wgs_84 = pyproj.Transformer.from_pipeline("EPSG:1133").transform(*on_ed50)
    expected = pyproj.Transformer.from_crs(4326, 32631).transform(*on_wgs_84)
    np.testing.assert_allclose(shifted.projected(POINTS)[:, :2].T, expected, rtol=0, atol=1e-4)
    assert shifted.datum.accuracy == 10


@pytest.mark.parametrize(
    ("crs", "choice", "cause"),
    [
        ("EPSG:32631+5715", None, r"vertical axis \(depth\).*EPSG:32631, and"),
        ("EPSG:5972", None, "vertical axis.*EPSG:11022|vertical axis.*EPSG:25832"),
        ("EPSG:5715", None, "vertical axis"),
        ("+proj=utm +zone=31 +datum=WGS84 +vunits=m", None, "vertical axis"),
        ("EPSG:4230", None, "no map grid"),
        ("EPSG:3857", None, "scale is 8. % off"),
        ("+proj=utm +zone=31 +ellps=intl", None, "no transformation"),
        (ED50_31, "EPSG:1173", "(?s)not known between WGS 84 and ED50.*EPSG:1311"),
        ("EPSG:32631", "EPSG:1133", "nothing to do"),
    ],
)
def test_what_cannot_be_applied_is_refused_with_the_cause(crs, choice, cause):
    with pytest.raises(InputError, match=cause):
        placed(NORTH_SEA, crs, choice)
