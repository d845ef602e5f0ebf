"""Every product lies where pyproj says, far from the origin, on any datum and in any unit."""

import csv
import json
import struct
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from support.mapped import SETTINGS, START_NS, colour_at, feed, line, pipe_bed, read_ply, survey

from savor_ros.ashore.deliverables import comparison, gis
from savor_ros.ashore.deliverables.chart import SurveyChart
from savor_ros.ashore.deliverables.georeference import georeference
from savor_ros.ashore.deliverables.placing import own_place
from savor_ros.cli.main import main
from savor_ros.core.errors import InputError
from savor_ros.core.faults import kinds
from savor_ros.core.geodesy import Charting, GeoOrigin, Georeference
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.store import formats
from savor_ros.store.dive import StoredDive
from savor_ros.store.refinement import FILE, Refinement, write_refinement

pyproj = pytest.importorskip("pyproj")

FAR, DEPTH, US_FOOT = 20_000.0, 20.0, 1200 / 3937
GULF, NORTH_SEA = GeoOrigin(28.4, -89.4), GeoOrigin(57.7, 3.0)
# A CRS, a place in it, and the transformation from its datum to WGS 84.
GRIDS = [
    ("EPSG:32632", GeoOrigin(60.0, 11.5), None),
    ("EPSG:32760", GeoOrigin(-17.0, 179.9), None),  # across the date line
    ("EPSG:5041", GeoOrigin(89.8, 40.0), None),  # across the pole
    ("EPSG:23031", NORTH_SEA, "EPSG:1311"),
    ("EPSG:31467", GeoOrigin(54.0, 8.5), "EPSG:1777"),  # with the northing first
    ("EPSG:32066", GULF, "EPSG:15853"),  # in US survey feet
    ("EPSG:2269", GeoOrigin(45.5, -123.7), "EPSG:1188"),  # in international feet
]


def by_pyproj(places, origin, heading_deg, crs, transformation):
    """The eastings and northings of places (N, 2) of the map, by none of the product's code."""
    (x, y), heading = np.transpose(places), np.radians(heading_deg)
    east, north = (
        x * np.sin(heading) - y * np.cos(heading),
        x * np.cos(heading) + y * np.sin(heading),
    )
    plane = pyproj.Proj(
        proj="ortho", ellps="WGS84", lat_0=origin.latitude_deg, lon_0=origin.longitude_deg
    )
    longitude, latitude = plane(east, north, inverse=True)
    if transformation:
        shift = pyproj.Transformer.from_pipeline(transformation)
        latitude, longitude = shift.transform(latitude, longitude, direction="INVERSE")
    project = pyproj.Transformer.from_crs(pyproj.CRS(crs).geodetic_crs, crs, always_xy=True)
    return np.transpose(project.transform(longitude, latitude))


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def columns(table, names):
    return np.array([[row[name] for name in names.split()] for row in table], float)


def record(directory, xs, **options):
    recorder = Recorder(directory, SETTINGS)
    feed(recorder, survey(xs, **options))
    recorder.flush()
    return directory


def refined(directory, origin, crs, charting, faults=()):
    """Mark the dive as placed by fixes to 0.1 m, where it is."""
    times = START_NS / 1e9 + np.array([0, 10])
    still = Trajectory(times, np.tile(np.eye(4), (2, 1, 1)))
    covariances = np.tile(np.diag([0.01, 0.01, 4e-4, 0, 0, 0]), (2, 1, 1))
    found = Refinement(still, still, times, covariances, True, origin, crs, faults=[*faults])
    write_refinement(segment := directory / "tiles/segment-001", replace(found, charting=charting))
    return segment


def exported(directory, *flags):
    assert main(["export", *map(str, [directory, "--skip=mesh", "--jobs=1", *flags])]) == 0
    return json.loads((directory / "summary.json").read_text())


@pytest.mark.parametrize(("crs", "near", "transformation"), GRIDS)
def test_points_within_20_km_are_projected_as_by_pyproj_and_come_back(crs, near, transformation):
    random = np.random.default_rng(0)
    for _ in range(3):
        origin, heading = near.moved(random.uniform(-5000, 5000, 2)), random.uniform(0, 360)
        place = georeference(origin, heading, DEPTH, crs, transformation)
        scattered = random.uniform(-FAR, FAR, (1000, 3))
        tile = scattered[0] + random.uniform(-15, 15, (1000, 3))
        for points in (scattered, tile, tile[:2]):
            found = place.projected(points)
            expected = by_pyproj(points[:, :2], origin, heading, crs, transformation)
            np.testing.assert_allclose(found[:, :2], expected, rtol=0, atol=2e-4 / place.unit)
            np.testing.assert_allclose(found[:, 2], points[:, 2] - DEPTH)
            np.testing.assert_allclose(place.to_map(place.to_grid(points)), points, 0, 2e-4)


def test_a_grid_that_counts_grads_from_paris_is_projected_too():
    place = georeference(off_brittany := GeoOrigin(47.2, -3.0), 90.0, crs="EPSG:27572")
    expected = pyproj.Transformer.from_crs(4326, 27572).transform(*vars(off_brittany).values())
    assert place.offset[:2] == pytest.approx(expected, abs=1e-3, rel=0)
    assert np.hypot(*place.datum.transformation.shift) < 100


@pytest.fixture(scope="module")
def far_dive(tmp_path_factory):
    """A pipe of 0.6 m at y = 1, on a bed that rises by 0.2 along x, 20 km from the origin."""
    pipe = pipe_bed(0.6, lambda x, y: y - 1)
    xs = [FAR + x for x in line(4)]
    return record(tmp_path_factory.mktemp("far"), xs, bed=lambda x, y: pipe(x, y) + rise(x, y))


def rise(x, y):
    return 0.2 * (x - FAR) * (y < -3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 5])
def test_every_product_is_right_20_km_from_the_origin(far_dive, tmp_path, seed):
    laspy, rasterio, pyogrio = map(pytest.importorskip, ("laspy", "rasterio", "pyogrio"))
    crs, origin, transformation = GRIDS[seed]
    heading, unit = np.random.default_rng(seed).uniform(0, 360), US_FOOT if transformation else 1

    def true(*places):
        return by_pyproj(np.vstack(places), origin, heading, crs, transformation)

    def assert_at(found, places, metres):
        np.testing.assert_allclose(found, true(places), rtol=0, atol=metres / unit)

    route = np.column_stack([true((FAR - 100, -1), (FAR + 100, -1)), (7.0, 7.2)])
    np.savetxt(tmp_path / "r.csv", route, "%.4f", ",", header="easting,northing,kp", comments="")
    flags = ["--origin", *vars(origin).values(), "--heading", heading, "--depth", DEPTH]
    flags += ["--crs", crs, "--route", tmp_path / "r.csv"]
    summary = exported(far_dive, *flags, *["--transformation", transformation] * (unit != 1))

    for name in ("track", "pipe", "five_point"):
        table = rows(far_dive / f"{name}.csv")
        assert_at(columns(table, "easting northing"), columns(table, "x y"), 0.001)
        x, y, z = columns(table, "x y z").T
        expected = np.column_stack([z - DEPTH, 7100 + x - FAR, -1 - y])
        found = columns(table, "height kp dcc") * (1, 1000, 1)
        np.testing.assert_allclose(found, expected, rtol=0, atol=0.004)
        assert table[0].get("easting_northing_unit", "metre") == summary["datum"]["unit"]
    assert columns(rows(far_dive / "pipe.csv"), "y diameter") == pytest.approx(
        np.tile((1, 0.6), (len(rows(far_dive / "pipe.csv")), 1)), abs=0.02
    )

    for name in ("cloud", "swath"):
        laz, points = laspy.read(far_dive / f"{name}.laz"), read_ply(far_dive / f"{name}.ply")[0]
        assert_at(laz.xyz[:, :2], points[:, :2].astype(float), 0.003)  # a PLY has steps of 2 mm
        np.testing.assert_allclose(laz.z, points[:, 2] - DEPTH, rtol=0, atol=0.001)
    assert points[:, :2].min(axis=0) == pytest.approx((FAR, -4), abs=0.01)
    # Two poses a second, 0.35 m apart, each with the ground that was swept since the last.
    since_start = laz.gps_time - gis.adjusted_gps_time(np.array(START_NS / 1e9))
    np.testing.assert_allclose(since_start, np.ceil((points[:, 0] - FAR - 0.01) / 0.35) / 2)

    (shape,) = pyogrio.raw.read(far_dive / "survey.gpkg", layer="track")[2]
    vertices = np.frombuffer(shape[struct.calcsize("<BII") :]).reshape(-1, 3)
    assert_at(vertices[:, :2], [(FAR + x, 0) for x in line(4)], 0.001)

    xs = FAR + np.array([1.0, 1.5, 2.0, 3.0])
    with rasterio.open(far_dive / "depth.tif") as depth:
        assert (depth.crs.to_string(), depth.units) == (crs, ("metre",))
        places = [*((x, -3.5) for x in xs), (FAR + 2, 1), (FAR + 2, 0.5), (FAR + 2, 1.5)]
        heights = np.ravel(list(depth.sample(true(places).tolist())))
    assert heights + DEPTH + 5 == pytest.approx([*rise(xs, -3.5), 0.6, 0, 0], abs=0.025)
    with rasterio.open(far_dive / "mosaic.tif") as mosaic:
        colours = np.array(list(mosaic.sample(true([(x, -2) for x in xs]).tolist())))
    assert colours[:, :3] == pytest.approx(colour_at(xs, -2), abs=10)


@pytest.mark.parametrize(
    ("crs", "origin", "start", "units"),
    [
        (None, None, None, None),
        ("EPSG:32631", NORTH_SEA, b'PROJCS["WGS 84 / UTM zone 31N",GEOGCS[', ["metre"] * 2),
        ("EPSG:32066", GULF, b"COMPD_CS[", ["US survey foot", "US survey foot", "metre"]),
    ],
)
def test_a_laz_header_has_the_bits_and_the_wkt_of_las_1_4(tmp_path, crs, origin, start, units):
    laspy, _ = map(pytest.importorskip, ("laspy", "lazrs"))
    place = georeference(origin, 90.0, crs=crs) if crs else Georeference()
    gis.write_laz(path := tmp_path / "a.laz", [(np.zeros((1, 3)), np.zeros((1, 3)))], place)
    content = path.read_bytes()
    assert struct.unpack_from("<H", content, 6) == (0b10001,)  # WKT, and adjusted standard time
    if crs:
        record = content.index(b"LASF_Projection") - 2
        assert content.startswith(start, record + 54)
        assert [axis.unit_name for axis in laspy.read(path).header.parse_crs().axis_info] == units


@pytest.mark.parametrize(
    ("utc", "ahead"),
    [
        ("2005-12-31T23:59:59", 13),
        ("2012-07-01", 16),
        ("2016-12-31T23:59:59", 17),
        ("2024-03-01", 18),
    ],
)
def test_gps_time_counts_from_1980_with_no_leap_seconds_less_a_billion(utc, ahead):
    moment = datetime.fromisoformat(utc).replace(tzinfo=timezone.utc)
    standard = moment + timedelta(seconds=ahead) - datetime(1980, 1, 6, tzinfo=timezone.utc)
    found = gis.adjusted_gps_time(np.array([moment.timestamp(), 3600.0, np.nan]))
    assert found.tolist() == [standard.total_seconds() - 1e9, 0, 0]


@pytest.fixture
def short(tmp_path):
    return record(tmp_path, line(1))


QUICK = ["--skip=laz", "--skip=geotiff", "--skip=pipe", "--skip=geopackage"]


@pytest.mark.slow
def test_the_transformations_accuracy_is_in_the_bounds_and_so_in_the_verdict(short):
    refined(short, NORTH_SEA, "EPSG:23031", Charting(None, "EPSG:1133"))
    summary = exported(short, *QUICK, "--tolerance", 2)
    assert summary["datum"]["transformation"]["code"] == "EPSG:1133"
    assert columns(rows(short / "track.csv"), "bound_horizontal") == pytest.approx(10.245, abs=1e-3)
    assert "The datum transformation alone" in summary["verdict"][-1]
    for choice, verdict, grade in (("EPSG:1311", "met", "good"), ("none", "unproven", "check")):
        summary = exported(short, *QUICK, "--tolerance", 2, "--transformation", choice)
        assert (summary["tolerance"]["verdict"], summary["grade"]) == (verdict, grade)


@pytest.mark.slow
def test_a_vertical_tolerance_is_unproven_if_nothing_measured_the_depth(short):
    refined(short, NORTH_SEA, "EPSG:32631", Charting(), [kinds.NO_DEPTH()])
    for limits, verdict in (([0.5], "met"), ([0.5, 0.2], "unproven")):
        assert exported(short, *QUICK, "--tolerance", *limits)["tolerance"]["verdict"] == verdict


@pytest.mark.slow
def test_a_route_in_degrees_takes_the_chosen_transformation_though_the_dive_needs_none(short):
    ends = NORTH_SEA.off_plane(np.array([(-50.0, 2.0), (50.0, 2.0)]))
    np.savetxt(short / "r.csv", ends, "%.10f", ",", header="longitude,latitude", comments="")
    corner = by_pyproj([(0, 0), (0, 0)], NORTH_SEA, 90, "EPSG:23031", "EPSG:1133")[0]
    refined(short, NORTH_SEA, "EPSG:23031", Charting(tuple(corner), "EPSG:1133"))
    summary = exported(short, *QUICK, "--route", short / "r.csv", "--tolerance", 0.5)
    assert summary["tolerance"]["verdict"] == "met"
    assert columns(rows(short / "track.csv"), "dcc") == pytest.approx(2, abs=0.005)
    assert any(
        one.startswith("The route is taken from WGS 84 to ED50") for one in summary["verdict"]
    )


def test_a_stored_choice_is_kept_for_its_own_datums_alone(short):
    dive = StoredDive(refined(short, NORTH_SEA, "EPSG:23031", Charting(None, "EPSG:1133")))
    crs_accuracies = {None: 10, "EPSG:23032": 10, "EPSG:32631": 0, "EPSG:25831": 1}
    assert {
        crs: own_place(dive, crs=crs).datum.accuracy for crs in crs_accuracies
    } == crs_accuracies
    with pytest.raises(InputError, match="is in format 2"):  # as an earlier release reads it
        formats.read_arrays(dive.segment / FILE, ["times"])


@pytest.mark.parametrize("crs", ["EPSG:32631", "EPSG:32631+5715", "EPSG:23031"])
def test_a_refinement_of_an_earlier_release_keeps_the_matrix_that_its_fixes_went_through(
    short, crs
):
    place = own_place(StoredDive(refined(short, NORTH_SEA, crs, None)))
    project = pyproj.Transformer.from_crs(4326, crs[:10], always_xy=True).transform
    here, east = np.transpose(project(*NORTH_SEA.off_plane(np.array([(0, 0), (100.0, 0)])).T))
    found = place.projected(np.array([FAR, 0, 0]))[:2]
    assert found == pytest.approx(here + (east - here) * FAR / 100, abs=1e-4, rel=0)
    assert not pyproj.CRS(place.crs_wkt).is_compound
    assert bool(place.datum.doubts) == (crs == "EPSG:23031")


def test_a_previous_dive_that_began_20_km_away_is_met_where_its_fixes_put_it(short):
    began = NORTH_SEA.moved(np.array([-FAR, 0.0]))
    previous = StoredDive(refined(short, began, "EPSG:32631", Charting()))
    dive = StoredDive(refined(short, NORTH_SEA, "EPSG:23031", Charting(None, "EPSG:1133")))
    previous_from_grid = comparison._by_fixes(SurveyChart(dive, own_place(dive)), previous)
    expected = began.onto_plane(NORTH_SEA.degrees)
    np.testing.assert_allclose(previous_from_grid(np.zeros((1, 2))), [expected], rtol=0, atol=1e-4)


@pytest.mark.slow
def test_the_flags_of_refine_reach_the_export(tmp_path):
    """Fixes in feet on NAD27 are exported on WGS 84 by the transformation that refine was given."""
    xs = line(4)
    record(tmp_path, xs)
    feet = by_pyproj([(x, 0) for x in xs], GULF, 90, "EPSG:32066", "EPSG:1173")
    fixes = np.column_stack([START_NS / 1e9 + np.arange(len(xs)) / 2, feet, np.full(len(xs), 30)])
    np.savetxt(path := tmp_path / "f.csv", fixes, "%.4f", ",", header="time,easting,northing,depth")
    flags = ["--fixes", path, "--crs", "EPSG:32066", "--transformation", "EPSG:1173"]
    assert main(["refine", *map(str, [tmp_path, *flags])]) == 0
    assert exported(tmp_path, *QUICK, "--crs", "EPSG:32616")["bounds"]["by_transformation"] == 10
    expected = by_pyproj([(x, 0) for x in xs], GULF, 90, "EPSG:32616", None)
    found = columns(rows(tmp_path / "track.csv"), "easting northing")
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.01)
