import csv
import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial import cKDTree
from support.mapped import SETTINGS, colour_at, feed, line, pipe_bed, read_ply, survey

from savor_ros.ashore.deliverables import tables
from savor_ros.ashore.deliverables.finish import finish_run
from savor_ros.cli.main import main
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.settings.declaration import updated
from savor_ros.onboard.mapping.recorder import Recorder

pytestmark = pytest.mark.slow

NAME = '=1+1</script><b id="bold">&amp;'
ORIGIN, HEADING, DEPTH = (-33.9, 151.3), 60.0, 20.0
PLACE = ["--origin", *ORIGIN, "--heading", HEADING, "--depth", DEPTH]
QUICK = ["--skip", "mesh", "--skip", "pipe", "--jobs", "1"]


def bed(x, y):
    """A pipe at y = 1 with a span from x = 2.5 to 6.5, and a hole in the pings."""
    ground = pipe_bed(0.6, lambda x, y: y - 1, lambda x: 0.25 * np.clip(2 - abs(x - 4.5), 0, 1))
    return np.where(np.hypot(x - 8, y + 1.5) < 0.6, np.nan, ground(x, y))


def savor_export(*arguments):
    return main(["export", *map(str, arguments)])


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def dive(tmp_path_factory):
    directory = tmp_path_factory.mktemp("dive")
    recorder = Recorder(directory, updated(SETTINGS, {"odom_frame": NAME}))
    feed(recorder, survey(line(10), bed=bed))
    recorder.flush()
    finish_run(directory, facts={"topics": {NAME: NAME}, "notes": [NAME]})
    return directory


@pytest.fixture(scope="module")
def products(dive, tmp_path_factory):
    for module in ("open3d", "rasterio", "laspy", "lazrs", "pyproj"):
        pytest.importorskip(module)
    output, before = tmp_path_factory.mktemp("products"), contents(dive)
    assert savor_export(dive, "-o", output, "--jobs", 2, *PLACE) == 0
    assert contents(dive) == before
    return output


@pytest.fixture
def flat_dive(tmp_path):
    recorder = Recorder(tmp_path, SETTINGS)
    feed(recorder, survey(line(3)))
    recorder.flush()
    return tmp_path


def projected(x, y):
    """Where a point of the map lies in UTM, by way of a geodesic and none of the product's code."""
    from pyproj import Geod, Transformer

    azimuth = HEADING - np.degrees(np.arctan2(y, x))
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(*ORIGIN[::-1], azimuth, np.hypot(x, y))
    return Transformer.from_crs(4326, 32756, always_xy=True).transform(longitude, latitude)


def test_the_swath_is_wider_than_the_cloud(products):
    cloud, swath = (read_ply(products / f"{name}.ply")[0] for name in ("cloud", "swath"))
    assert np.ptp(cloud[:, 1]) == pytest.approx(5.9, abs=0.3)
    assert np.ptp(swath[:, 1]) == pytest.approx(8, abs=0.1)


def test_the_laz_holds_the_cloud_in_its_crs(products):
    import laspy

    laz, (points, colours, _) = laspy.read(products / "cloud.laz"), read_ply(products / "cloud.ply")
    assert laz.header.parse_crs().to_epsg() == 32756
    assert np.array_equal(laz.red // 257, colours[:, 0])
    for index in (0, len(points) // 2, len(points) - 1):
        x, y, z = points[index].tolist()
        assert laz.xyz[index] == pytest.approx((*projected(x, y), z - DEPTH), abs=0.002, rel=0)


def test_the_geotiffs_put_the_ground_where_it_is(products):
    import rasterio

    with rasterio.open(products / "depth.tif") as depth:
        assert depth.crs.to_epsg() == 32756
        places = [projected(*place) for place in ((1, 1), (1, -3.5), (8, -1.5))]
        crown, sand, hole = np.ravel(list(depth.sample(places)))
    assert (crown, sand) == pytest.approx((-24.4, -25), abs=0.03)
    assert np.isnan(hole)
    with rasterio.open(products / "mosaic.tif") as mosaic:
        assert mosaic.colorinterp[3].name == "alpha"
        *seen, hole = mosaic.sample([projected(x, -2) for x in (0.5, 1, 1.5)] + places[2:])
    assert np.array(seen)[:, :3] == pytest.approx(colour_at(np.array([0.5, 1, 1.5]), -2), abs=10)
    assert (seen[0][3], hole[3]) == (255, 0)


def test_the_mesh_covers_what_was_seen_and_nothing_else(products):
    vertices, colours, triangles = read_ply(products / "mesh.ply")
    sand = (vertices[:, 1] < 0.3) & np.isfinite(bed(*vertices.T[:2]))
    assert np.median(np.abs(vertices[:, 2] - bed(*vertices.T[:2]))[sand]) < 0.01
    assert np.hypot(vertices[:, 0] - 8, vertices[:, 1] + 1.5).min() > 0.4
    assert cKDTree(read_ply(products / "cloud.ply")[0]).query(vertices)[0].max() < 0.2
    assert np.median(np.abs(colours - colour_at(*vertices.T[:2]))[sand]) < 10
    # The squares meet: from above, the faces over a patch across their borders add up to it.
    a, b, c = vertices[triangles].swapaxes(0, 1)
    patch = (np.abs((a + b + c) / 3 - (3.5, -1, 0))[:, :2] < (3, 1.4)).all(axis=1)
    assert np.cross(b - a, c - a)[patch, 2].sum() / 2 == pytest.approx(6 * 2.8, rel=0.02)


def test_the_track_is_listed_by_log_distance(products):
    track = rows(products / "track.csv")
    assert [float(row["log_distance"]) for row in track] == pytest.approx(line(10))
    row = track[3]
    assert (row["time"], row["state"]) == ("1700000001.500000000", "tracking")
    assert (row["altitude"], row["sigma_y"]) == ("5.0000", "0.0200")
    position = float(row["easting"]), float(row["northing"])
    assert position == pytest.approx(projected(1.05, 0), abs=0.001, rel=0)
    assert row["frame"] == "'" + NAME


def test_the_pipe_and_its_span_are_listed(products):
    (span,) = rows(products / "spans.csv")
    assert span["kind"] == "free span"
    assert (float(span["log_start"]), float(span["log_end"])) == pytest.approx((2.5, 6.5), abs=0.5)
    middle = min(rows(products / "pipe.csv"), key=lambda row: abs(float(row["x"]) - 4.5))
    measured = [float(middle[name]) for name in ("y", "diameter", "gap_left", "top_over_bed_right")]
    assert measured == pytest.approx([1, 0.6, 0.25, 0.85], abs=0.02)


def test_the_report_draws_in_a_browser_and_names_stay_text(products, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    flags = (
        f"--headless --no-sandbox --user-data-dir={tmp_path} --disable-background-networking "
        "--use-angle=swiftshader --enable-unsafe-swiftshader --enable-logging=stderr "
        "--virtual-time-budget=3000 --dump-dom"
    )
    offline = "--host-resolver-rules=MAP * ~NOTFOUND"
    command = [browser, *flags.split(), offline, (products / "report.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=600, check=True)
    assert not re.search(r"CONSOLE.*(Uncaught|Content Security Policy)", shown.stderr)
    page = shown.stdout.partition('<script type="application/json"')[0]
    assert '<body data-drawn="all"><header>' in page and '</header><div id="verdict"' in page
    drawn = re.findall(r'<div id="([\w-]+)" class="js-plotly-plot"', page)
    assert drawn == ["mosaic", "depth", "view", "pipe-1", "health"]
    assert "<canvas" in page and 'class="no-webgl"' not in page
    assert "<b id" not in page and "=1+1&lt;/script&gt;&lt;b id=" in page


def test_with_no_origin_and_no_pipe_neither_is_claimed(flat_dive):
    rasterio, laspy = pytest.importorskip("rasterio"), pytest.importorskip("laspy")
    assert savor_export(flat_dive, "--skip", "mesh", "--jobs", 1) == 0
    with rasterio.open(flat_dive / "depth.tif") as depth:
        assert depth.crs is None and "local" in depth.tags()["COORDINATES"]
        assert next(depth.sample([(1.5, 3)]))[0] == pytest.approx(-5)
    assert laspy.read(flat_dive / "swath.laz").header.parse_crs() is None
    assert json.loads((flat_dive / "summary.json").read_text())["pipes"] == []
    assert not (flat_dive / "pipe.csv").exists()


def test_a_dive_with_gnss_places_itself(flat_dive):
    pytest.importorskip("pyproj")
    recorder = Recorder(flat_dive, SETTINGS, resume=True)
    recorder.set_origin(GeoOrigin(0.0, 9.0))
    recorder.commit()
    assert savor_export(flat_dive, *QUICK) == 0
    last = rows(flat_dive / "track.csv")[-1]
    assert float(last["easting"]) - 500_000 == pytest.approx(2.8 * 0.9996, abs=2e-4)


def test_a_missing_extra_skips_its_product_and_says_how_to_install_it(
    flat_dive, monkeypatch, capsys
):
    for module in ("open3d", "rasterio", "laspy", "plotly"):
        monkeypatch.setitem(sys.modules, module, None)
    assert savor_export(flat_dive, "--jobs", 1) == 0
    assert "pip install open3d" in capsys.readouterr().out
    assert "pip install plotly" in (flat_dive / "report.html").read_text()
    assert {path.suffix for path in flat_dive.glob("*.*")} == {
        ".ply",
        ".csv",
        ".json",
        ".html",
        ".tum",
    }
    assert not (flat_dive / "mesh.ply").exists()


def test_an_interrupted_export_changes_nothing(flat_dive, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    finish_run(flat_dive)
    before = contents(flat_dive)
    monkeypatch.setattr(tables, "write_track", interrupt)
    assert savor_export(flat_dive, *QUICK) == 130
    assert contents(flat_dive) == before


@pytest.mark.parametrize(
    ("arguments", "fix"),
    [
        ("--origin 53 8", "needs --heading"),
        ("--heading 10", "add --origin"),
        ("--origin 153 8 --heading 0", "latitude first"),
        ("--origin nan 8 --heading 0", "finite"),
        ("--origin 53 8 --heading 0 --crs EPSG:4326", "true metres|pip install"),
        ("--origin 53 8 --heading 0 --crs EPSG:3857", "true metres|pip install"),
        ("--origin 53 8 --heading 0 --crs nonsense", "such as EPSG|pip install"),
        ("--segment 4", r"one of \[1\]"),
        ("--pixel 0.0001", "cloud.density"),
        ("--span-gap -1", "from 0.02"),
        ("--jobs 0", "1 or more"),
    ],
)
def test_a_wrong_flag_is_refused_with_its_fix(dive, arguments, fix, capsys):
    assert savor_export(dive, *arguments.split()) == 2
    assert re.search(fix, capsys.readouterr().err)


def test_a_folder_with_no_dive_is_refused(tmp_path, capsys):
    assert savor_export(tmp_path / "absent") == 2
    assert "holds no stored dive" in capsys.readouterr().err
