import csv
import json
import shutil

import cv2
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, map_coordinates
from support.mapped import SETTINGS, START_NS, feed, line, pipe_bed, survey

from savor_ros.ashore.deliverables.finish import finish_run
from savor_ros.cli.main import main
from savor_ros.core.faults.fault import Fault, Severity
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.store.refinement import Refinement, write_refinement
from savor_ros.store.summary import read_summary

pytestmark = pytest.mark.slow

pyproj = pytest.importorskip("pyproj")

QUICK = ["--skip", "mesh", "--skip", "laz", "--jobs", "1"]
# On the central meridian of UTM zone 32, with the map's x to the east.
PLACE = ["--origin", 50, 9, "--heading", 90, "--depth", 20]
EAST, NORTH = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(9, 50)
RELIEF = gaussian_filter(np.random.default_rng(0).normal(0, 0.4, (140, 100)), 3)


def record(directory, span, length=10):
    """A pipe of 0.6 m at y = 1, on a bed that rises by 0.05 to the left and is rough far out."""
    ground = pipe_bed(0.6, lambda x, y: y - 1, lambda x: span * np.clip(2 - abs(x - 4.5), 0, 1))

    def bed(x, y):
        rough = map_coordinates(RELIEF, [10 * x + 20, 10 * y + 50], order=1)
        return ground(x, y) + (0.05 * (y - 1) + rough * (y < -0.5)) * (abs(y - 1) > 0.3)

    recorder = Recorder(directory, SETTINGS)
    feed(recorder, survey(line(length), bed=bed))
    recorder.flush()
    return directory


def exported(dive, output, *flags):
    assert main(["export", *map(str, [dive, "-o", output, *QUICK, *flags])]) == 0
    return json.loads((output / "summary.json").read_text())


def route(path, places, header="easting,northing"):
    np.savetxt(path, places, "%.9f", ",", header=header, comments="")
    return path


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def numbers(row, names):
    return [float(row[name]) for name in names.split()]


@pytest.fixture(scope="module")
def dive(tmp_path_factory):
    directory = record(tmp_path_factory.mktemp("dive"), 0.25)
    start = START_NS / 1e9
    fault = Fault("note", Severity.WARNING, "silt", "wait", start + 10.4, start + 12.1)
    finish_run(directory, facts={"faults": [fault.record()]})
    return directory


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    return record(tmp_path_factory.mktemp("short"), 0, length=1.5)


@pytest.fixture(scope="module")
def products(dive, tmp_path_factory):
    """The route runs west, against the vehicle, 2 m south of the pipe. KP 7 is at x = 100."""
    pytest.importorskip("pyogrio"), pytest.importorskip("rasterio")
    output, before = tmp_path_factory.mktemp("out"), record(tmp_path_factory.mktemp("before"), 0)
    places = [(EAST + 100, NORTH - 1, 7), (EAST - 900, NORTH - 1, 8)]
    flags = ["--route", route(output / "route.csv", places, "easting,northing,kp")]
    flags += ["--project", "<Nord> 2", "--vehicle", "ROV 7"]
    exported(dive, output, *PLACE, *flags, "--previous", before, "--tolerance", 0.5)
    return output


def test_the_five_points_are_listed_each_metre_facing_rising_kp(products):
    listing = rows(products / "five_point.csv")
    assert [float(row["kp"]) for row in listing] == pytest.approx(np.arange(7.091, 7.1005, 0.001))
    row = listing[1]
    assert numbers(row, "x dcc depth_top top_over_bed") == pytest.approx(
        [8, 2, 24.4, 0.6], abs=0.02
    )
    assert numbers(row, "depth_near_left depth_near_right depth_mean_right") == pytest.approx(
        [25.025, 24.975, 24.88], abs=0.015
    )
    assert float(row["offset_mean_left"]) < float(row["offset_near_left"]) < -0.3
    assert (listing[4]["state"], row["state"]) == ("free span", "resting")


def test_a_cross_profile_has_the_pipe_at_its_dcc(products):
    profile = [row for row in rows(products / "cross_profiles.csv") if row["kp"] == "7.092000"]
    top = min(profile, key=lambda row: float(row["depth"]))
    assert numbers(top, "offset dcc depth") == pytest.approx([0, 2, 24.4], abs=0.02)


def test_every_table_has_kp_dcc_and_bounds_after_its_old_columns(products):
    first = rows(products / "track.csv")[0]
    assert list(first)[-5:] == ["frame", "kp", "dcc", "bound_horizontal", "bound_vertical"]
    assert numbers(first, "kp dcc bound_vertical") == pytest.approx([7.1, 1, 1.96 * 0.03], abs=1e-3)
    station = rows(products / "pipe.csv")[5]
    assert float(station["kp"]) == pytest.approx(7.1 - float(station["x"]) / 1000, abs=1e-5)
    assert float(station["bound_vertical"]) > float(first["bound_vertical"])
    summary = json.loads((products / "summary.json").read_text())
    for stretch in (summary["faults"][0], summary["survey_again"][0]):
        assert [stretch["kp_start"], stretch["kp_end"]] == pytest.approx([7.0912, 7.093], abs=1e-4)
    assert any(one.startswith("Survey again KP 7.091") for one in summary["verdict"])


def test_a_span_is_an_event_with_its_ratios_and_a_still_that_leads_the_report(products):
    (event,), (span,) = rows(products / "events.csv"), rows(products / "spans.csv")
    assert numbers(event, "kp_start kp_end") == pytest.approx([7.0936, 7.0974], abs=3e-4)
    assert float(event["length_over_diameter"]) == pytest.approx(3.7 / 0.6, abs=0.5)
    assert float(event["gap_over_diameter"]) == pytest.approx(0.25 / 0.6, abs=0.03)
    assert span["kp_start"] == event["kp_start"]
    height, width, _ = cv2.imread(str(products / event["still"])).shape
    assert width / height == pytest.approx((3.7 + 3) / 3.6, rel=0.1)
    page = (products / "report.html").read_text()
    assert page.index("<h2>") == page.index("<h2>Events") < page.index('<img alt="still"')


def test_the_report_has_a_title_block_maps_on_the_grid_and_the_time_of_each_event(products):
    summary, page = read_summary(products), (products / "report.html").read_text()
    assert summary["title"]["start"] == "2023-11-14T22:13:20Z"
    block = page.partition("</header>")[0]
    for text in ("&lt;Nord&gt; 2", "ROV 7", "2023-11-14, 22:13:20 to", "zone 32N", "savor_ros 0."):
        assert text in block
    (event,) = rows(products / "events.csv")
    assert float(event["elapsed"]) == pytest.approx(float(event["x"]) / 0.7, abs=0.2)
    assert event["utc"] in ("2023-11-14T22:13:26Z", "2023-11-14T22:13:27Z")
    assert f"{event['utc'][11:-1]}<small>+0:00:0" in page
    figures = json.loads(page.partition('id="figures">')[2].partition("</script>")[0])
    image, *_, track = figures[0]["data"]
    assert (track["x"][0], track["y"][0]) == pytest.approx((EAST, NORTH), abs=0.001, rel=0)
    assert (image["x0"], image["y0"]) == pytest.approx((EAST, NORTH - 2.9), abs=0.4, rel=0)


def test_a_review_changes_every_listing_and_the_verdict_and_is_never_lost(dive, tmp_path, capsys):
    pytest.importorskip("pyogrio")
    exported(dive, tmp_path, "--skip", "geotiff")
    review = tmp_path / "review.csv"
    text = review.read_bytes().replace(b"free span,,,", b"free span,reject,Ann,=a rock")
    review.write_bytes(text := text + b",anode,add,Ann,,,12\r\n")
    along = route(tmp_path / "r.csv", [(EAST + 100, NORTH), (EAST - 900, NORTH)])

    summary = exported(dive, tmp_path, "--skip", "geotiff", *PLACE, "--route", along)

    anode, span = rows(tmp_path / "events.csv")  # now numbered against the vehicle's way
    assert (span["kind"], span["found_as"], span["comment"]) == (
        "rejected",
        "free span",
        "'=a rock",
    )
    assert (anode["decision"], anode["decided_by"], anode["reviewer"]) == (
        "added",
        "reviewer",
        "Ann",
    )
    assert float(anode["x"]) == pytest.approx(8.4, abs=0.05)
    assert rows(tmp_path / "spans.csv") == []
    for name in ("pipe.csv", "five_point.csv"):
        middle = min(rows(tmp_path / name), key=lambda row: abs(float(row["x"]) - 4.5))
        assert list(middle.values())[-2:] == ["seen", "reviewer"] and middle["state"] == "resting"
    verdict = " ".join(summary["verdict"])
    assert "with no free span" in verdict and "reviewed by Ann: 1 rejected, 1 added" in verdict
    assert "<s>free span</s>" in (tmp_path / "report.html").read_text()
    assert review.read_bytes() == text and not (tmp_path / "review-2.csv").exists()

    review.rename(tmp_path / "mine.csv")
    assert main(["export", str(dive), "-o", str(tmp_path)]) == 2
    assert "holds a reviewer's decisions" in capsys.readouterr().err


def test_a_tide_reduces_every_product_that_states_a_depth(dive, tmp_path):
    rasterio, laspy = pytest.importorskip("rasterio"), pytest.importorskip("laspy")
    tide = tmp_path / "tide.csv"
    tide.write_text("time,tide\n2023-11-14T22:00Z,1.5\n2023-11-14T22:30Z,1.5\n")
    along = route(tmp_path / "r.csv", [(EAST - 100, NORTH), (EAST + 900, NORTH)])
    flags = [*PLACE, "--route", along, "--tide", tide, "--tide-datum", "LAT", "--skip", "mesh"]
    assert main(["export", *map(str, [dive, "-o", tmp_path, "--jobs", 1, *flags])]) == 0
    assert float(rows(tmp_path / "five_point.csv")[0]["depth_top"]) == pytest.approx(22.9, abs=0.02)
    assert float(rows(tmp_path / "track.csv")[0]["height"]) == -18.5
    assert laspy.read(tmp_path / "swath.laz").z.max() == pytest.approx(-22.9, abs=0.02)
    with rasterio.open(tmp_path / "depth.tif") as depth:
        assert next(depth.sample([(EAST + 1, NORTH + 1)]))[0] == pytest.approx(-22.9, abs=0.03)
        assert depth.tags()["COORDINATES"].endswith("heights above LAT")
    assert "Metres below LAT" in (tmp_path / "report.html").read_text()


def test_the_geopackage_holds_track_pipe_and_events_in_the_crs(products):
    from pyogrio import list_layers, read_bounds, read_info

    path = products / "survey.gpkg"
    assert set(list_layers(path)[:, 0]) == {"track", "pipe", "events", "five_point", "changes"}
    assert read_info(path, layer="pipe")["crs"] == "EPSG:32632"
    assert read_info(path, layer="pipe")["features"] == 3  # resting, free span, resting
    for layer, box in {"track": (0, 0, 9.8, 0), "events": (4.5, 1, 4.5, 1)}.items():
        found = read_bounds(path, layer=layer)[1].ravel() - (EAST, NORTH) * 2
        assert found == pytest.approx(box, abs=0.15)


def test_the_new_span_is_the_one_change_and_shows_in_the_difference(products):
    import rasterio

    (change,) = rows(products / "changes.csv")
    assert (change["kind"], float(change["kp"])) == ("span new", pytest.approx(7.0955, abs=2e-4))
    with rasterio.open(products / "depth_difference.tif") as raster:
        found = np.ravel(list(raster.sample([(EAST + x, NORTH + 1.8) for x in (4.5, 8.5)])))
    assert found == pytest.approx([-0.25, 0], abs=0.02)


def test_a_stretch_under_a_fault_misses_the_tolerance(products):
    tolerance = json.loads((products / "summary.json").read_text())["tolerance"]
    assert tolerance["verdict"] == "missed"
    assert [(one["pipe"], one["is_under_fault"]) for one in tolerance["misses"]] == [
        (1, True),
        (None, True),
    ]
    assert tolerance["misses"][0]["kp_start"] == pytest.approx(7.091, abs=5e-4)


def test_only_a_dive_placed_by_fixes_meets_a_tolerance(short, tmp_path):
    summary = exported(short, tmp_path, *PLACE, "--tolerance", 0.5)
    assert summary["tolerance"]["verdict"] == "unproven"
    assert "typed origin" in summary["verdict"][-1]
    placed = shutil.copytree(short, tmp_path / "placed")
    times = START_NS / 1e9 + np.array([0, 10])
    still = Trajectory(times, np.tile(np.eye(4), (2, 1, 1)))
    covariances = np.tile(np.diag([0.01, 0.01, 4e-4, 0, 0, 0]), (2, 1, 1))
    refinement = Refinement(still, still, times, covariances, True, GeoOrigin(50.0, 9.0))
    write_refinement(placed / "tiles/segment-001", refinement)
    for limits, verdict in (([0.5, 0.1], "met"), ([0.5, 0.03], "missed")):
        assert exported(placed, tmp_path, "--tolerance", *limits)["tolerance"]["verdict"] == verdict


def test_without_a_route_events_go_by_distance_and_an_old_listing_is_named(dive, short, tmp_path):
    (tmp_path / "five_point.csv").write_text("kp\n")
    summary = exported(dive, tmp_path, "--previous", short)
    (event,) = summary["events"]
    assert "kp" not in event and event["log_start"] == pytest.approx(2.6, abs=0.3)
    assert "not renewed: five_point.csv" in summary["notes"][-1]
    assert not summary["comparison"]["is_registered"]
    assert "could not be registered" in summary["verdict"][-1]


def test_a_pipe_with_no_event_has_an_empty_list_and_loses_old_stills(tmp_path):
    (tmp_path / "event_stills").mkdir()
    for name in ("event-0001.jpg", "mine.jpg"):
        (tmp_path / "event_stills" / name).touch()
    assert exported(record(tmp_path, 0, length=5), tmp_path)["events"] == []
    assert (tmp_path / "events.csv").read_text().startswith("event,pipe,kind,")
    assert [path.name for path in (tmp_path / "event_stills").iterdir()] == ["mine.jpg"]


def test_a_local_route_that_stops_short_runs_on_with_a_note(short, tmp_path):
    summary = exported(short, tmp_path, "--route", route(tmp_path / "r.csv", [(-30, 2), (-10, 2)]))
    assert numbers(rows(tmp_path / "track.csv")[0], "kp dcc") == pytest.approx([0.03, 2])
    assert any("11 m beyond the route's end" in one for one in summary["verdict"])


def test_a_route_in_degrees_that_is_not_followed_costs_the_grade(short, tmp_path):
    path = route(tmp_path / "r.csv", [(50.0002, 8.999), (50.0002, 9.001)], "latitude,longitude")
    summary = exported(short, tmp_path, *PLACE, "--route", path)
    assert summary["grade"] == "check"
    assert "lies 22.2 to 22.2 m off it" in summary["verdict"][0]


ALONG = np.array([(EAST - 100, NORTH), (EAST + 100, NORTH)])
IN_ZONE_31 = np.transpose(pyproj.Transformer.from_crs(32632, 32631).transform(*ALONG.T))
DEGREES = "latitude,longitude"


@pytest.mark.parametrize(
    ("places", "header", "flags", "cause"),
    [
        (ALONG, "northing,easting", PLACE, "easting and northing swapped"),
        ([(8.99, 50), (9.01, 50)], DEGREES, PLACE, "latitude and longitude swapped"),
        ([(0, -50), (0, 50)], "easting,northing", [], "easting and northing swapped"),
        (IN_ZONE_31, "easting,northing", PLACE, "add --crs EPSG:32631"),
        (ALONG + np.array([0, 200]), "easting,northing", PLACE, "datum"),
        (ALONG - np.array([900, 0]), "easting,northing", PLACE, "stops short"),
        ([(0, 1), (50, 1)], "easting,northing", PLACE, "local metres"),
        (ALONG, "easting,northing", [], "not placed"),
        ([(50, 8.99), (50, 9.01)], DEGREES, [], "not placed"),
    ],
)
def test_a_route_that_misses_the_dive_is_refused_with_the_cause(
    dive, tmp_path, capsys, places, header, flags, cause
):
    path = route(tmp_path / "r.csv", places, header)
    assert main(["export", *map(str, [dive, "-o", tmp_path, "--route", path, *flags])]) == 2
    assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("limits", ["0", "nan", "0.5 -1", "1 1 1"])
def test_a_senseless_tolerance_is_refused(short, capsys, limits):
    assert main(["export", str(short), "--tolerance", *limits.split()]) == 2
    assert "tolerance" in capsys.readouterr().err
