"""`savor refine` as a user runs it: on a dive with no keyframes, and on a rendered one."""

import csv
import json
import shutil
from dataclasses import replace
from datetime import datetime, timezone

import numpy as np
import pytest
from pyproj import Transformer
from support import mapped, rendering
from support.drifting import fixes, odometry, pressures, true_track

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.cli.main import main
from savor_ros.core.faults import kinds
from savor_ros.core.geometry import transform
from savor_ros.core.keyframes import KEYFRAME_1, converted
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.scenario import Scenario
from savor_ros.store import formats
from savor_ros.store.dive import StoredDive, recorded_segments
from savor_ros.store.tables import StoredGraph

pytestmark = pytest.mark.slow

TRUTH = true_track(seconds=200)
CRS, CORNER = "EPSG:32631", np.array([612_000.0, 6_655_000.0])
TO_DEGREES = Transformer.from_crs(CRS, "EPSG:4326", always_xy=True).transform
MARK = np.array([0.0, 1.0, -5.0])  # the one return of each pose, in the base
QUICK = [f"--skip={name}" for name in ("mesh", "laz", "geotiff")]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """Poses and a swath, and no keyframes."""
    directory = tmp_path_factory.mktemp("recorded")
    recorder = Recorder(directory, mapped.SETTINGS)
    track = odometry(TRUTH, np.random.default_rng(0))
    for time, pose in zip(track.times - track.times[0], track.poses, strict=True):
        ground = transform(pose, MARK[None])
        recorder.add_estimate(mapped.estimate(time, pose[:3, 3], ground, turn=pose[:3, :3]))
    recorder.flush()
    return directory


@pytest.fixture
def dive(recorded, tmp_path):
    return shutil.copytree(recorded, tmp_path / "dive")


def write_fixes(path, header="time,easting,northing,depth", late=0.0, sign=1, aside=0.0):
    records = fixes(TRUTH, np.random.default_rng(1))
    records["place"][70:, 0] += aside
    east, north = (records["place"] + CORNER).T
    first, second = TO_DEGREES(east, north)[::-1] if "latitude" in header else (east, north)
    times = (datetime.fromtimestamp(t + late, timezone.utc).isoformat() for t in records["time"])
    rows = zip(times, first, second, sign * records["depth"], strict=True)
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return str(path)


def stored(directory, refined=True):
    return StoredDive(recorded_segments(directory)[-1], refined)


@pytest.mark.parametrize(
    "header, flags",
    [
        ("time,easting,northing,depth", ["--crs", CRS]),
        ("time,easting,northing,depth", []),
        ("time,latitude,longitude,depth", []),
    ],
)
def test_an_export_lies_where_the_fixes_put_it(dive, tmp_path, header, flags):
    assert (
        main(["refine", str(dive), "--fixes", write_fixes(tmp_path / "f.csv", header), *flags]) == 0
    )
    assert main(["export", str(dive), "--jobs=1", *QUICK]) == 0
    with (dive / "track.csv").open() as file:
        rows = [[row[k] for k in ("easting", "northing", "height")] for row in csv.DictReader(file)]
    errors = np.array(rows, float) - TRUTH.positions - (*CORNER, 0)
    assert np.sqrt((errors**2).sum(axis=1).mean()) < 0.25
    summary = json.loads((dive / "summary.json").read_text())
    assert summary["refinement"]["method"] == "pose graph"
    assert summary["refinement"]["crs"] == (CRS if flags or "latitude" in header else None)


def test_the_ground_moves_with_the_track_the_tiles_stay_and_undo_brings_all_back(dive, tmp_path):
    before = stored(dive).track.trajectory.poses
    files = {path: path.read_bytes() for path in (dive / "tiles").rglob("*.*")}
    assert main(["refine", str(dive), "--fixes", write_fixes(tmp_path / "f.csv")]) == 0
    refined = stored(dive)
    swath = np.concatenate([points for points, _ in refined.swath()])
    np.testing.assert_allclose(swath, transform(refined.track.trajectory.poses, MARK), atol=1e-3)
    assert np.abs(read_tum(dive / "trajectory.tum").poses - before).max() > 10
    assert main(["refine", str(dive), "--undo"]) == 0
    np.testing.assert_allclose(read_tum(dive / "trajectory.tum").poses, before, atol=1e-5)
    assert {path: path.read_bytes() for path in (dive / "tiles").rglob("*.*")} == files


@pytest.mark.parametrize(
    "written, flags, said",
    [
        ({"header": "time,northing,easting,depth"}, ["--crs", CRS], "swapped"),
        ({"header": "time,northing,easting,depth"}, [], "swapped"),
        ({"header": "time,longitude,latitude,depth"}, [], "swapped"),
        (
            {"header": "time,latitude,longitude,depth"},
            ["--crs", "EPSG:32633"],
            "zone is EPSG:32631",
        ),
        ({"late": 3600}, [], "1 hour ahead of the dive's; add --time-offset -3600"),
        ({"late": -5e6}, [], "lie within the dive"),
        ({"sign": -1}, [], "above the water"),
    ],
)
def test_a_blunder_is_named_and_the_dive_is_left(dive, tmp_path, capsys, written, flags, said):
    path = write_fixes(tmp_path / "f.csv", **written)
    assert main(["refine", str(dive), "--fixes", path, *flags]) == 2
    assert said in capsys.readouterr().err
    assert stored(dive).refinement is None


def test_depths_of_zero_are_none_and_a_stored_pressure_gives_the_depth(dive, tmp_path):
    command = ["refine", str(dive), "--fixes", write_fixes(tmp_path / "f.csv", sign=0)]
    assert main(command) == 0
    assert [fault.code for fault in stored(dive).faults] == ["no_depth"]
    recorder = Recorder(dive, mapped.SETTINGS, resume=True)
    recorder.add_tables({"pressures": pressures(TRUTH, np.random.default_rng(2))})
    recorder.flush()
    assert main(command) == 0
    assert not stored(dive).faults and stored(dive).refinement.figures["depth_by"] == "pressure"
    np.testing.assert_allclose(stored(dive).track.trajectory.positions[:, 2], -20, atol=0.03)


def test_rejected_fixes_are_listed_as_given_and_the_bounds_cover_a_stretch(dive, tmp_path):
    path = write_fixes(tmp_path / "f.csv", aside=4.0)
    assert main(["refine", str(dive), "--fixes", path]) == 0
    assert stored(dive).track_bounds()[:, 0].min() > 4
    with (dive / "rejected_fixes.csv").open() as listed, (tmp_path / "f.csv").open() as given:
        eastings = [float(row["easting"]) for row in csv.DictReader(given)]
        rows = {round((float(r["time"]) - TRUTH.times[0]) / 2): r for r in csv.DictReader(listed)}
    assert [float(row["easting"]) for row in rows.values()] == pytest.approx(
        [eastings[number] for number in rows], abs=1e-6
    )
    given = fixes(TRUTH, np.random.default_rng(1))[:70]
    errors = np.linalg.norm(given["place"] - TRUTH.at(given["time"])[:, :2, 3], axis=1)
    outliers = {number for number, row in rows.items() if row["reason"] == "outlier"}
    assert {*np.flatnonzero(errors > 3)} <= outliers <= {*np.flatnonzero(errors > 1.2), 70}
    assert rows.keys() - outliers >= {*range(71, 100)}
    assert main(["refine", str(dive), "--undo"]) == 0
    assert not (dive / "rejected_fixes.csv").exists()


def test_before_refining_the_bounds_cover_what_a_stored_fault_doubts(dive):
    before, times = stored(dive).track_bounds(), TRUTH.times
    fault = kinds.FIXES_DISAGREE.worded("multipath").but(start=times[20], end=times[40], doubt=3.0)
    formats.write_arrays(
        recorded_segments(dive)[-1] / formats.FAULTS, formats.fault_arrays([fault])
    )
    after = stored(dive).track_bounds()
    assert before[20:41, 0].max() < 3 < after[20:41, 0].min()
    np.testing.assert_array_equal(after[41:], before[41:])


def test_a_time_offset_corrects_the_clock_and_the_next_zone_is_a_warning(dive, tmp_path):
    path = write_fixes(tmp_path / "f.csv", "time,latitude,longitude,depth", late=3600)
    flags = ["--fixes", path, "--time-offset", "-3600", "--crs", "EPSG:32632"]
    assert main(["refine", str(dive), *flags]) == 0
    summary = json.loads((dive / "summary.json").read_text())
    assert [fault["code"] for fault in summary["faults"]] == ["crs_outside"]


def test_a_dive_that_goes_on_after_its_refinement_says_so(dive, tmp_path):
    assert main(["refine", str(dive), "--fixes", write_fixes(tmp_path / "f.csv")]) == 0
    recorder = Recorder(dive, mapped.SETTINGS, resume=True)
    recorder.add_estimate(mapped.estimate(300))
    assert [fault.code for fault in stored(dive).faults] == ["refinement_stale"]


def test_with_nothing_to_refine_by_it_says_so_and_a_damaged_result_is_named(dive, capsys):
    assert main(["refine", str(dive)]) == 0
    assert "nothing to refine" in capsys.readouterr().out
    (recorded_segments(dive)[-1] / "refinement.npz").write_bytes(b"cut short")
    assert "refinement.npz is damaged" in stored(dive).damage[0]


SMALL = Scenario(seed=2, length=18, width=400, height=252, camera_rate=2.5, ping_rate=15, beams=96)
FLAWED = replace(SMALL, focal_error=0.03, mbes_mount_error="0,0,0.08,2,0,0")


def replayed(directory, sensors):
    bag = rendering.recorded(replace(FLAWED, sensors=sensors)) / "bag"
    assert main(["replay", str(bag), "-o", str(directory), "--set=cloud.density=1000"]) == 0
    return directory


@pytest.fixture(scope="module")
def with_imu(tmp_path_factory):
    return replayed(tmp_path_factory.mktemp("imu"), "camera,mbes,imu,pressure")


@pytest.fixture(scope="module")
def with_dvl(tmp_path_factory):
    """With no IMU, the odometry finds the rig only on the way."""
    return replayed(tmp_path_factory.mktemp("dvl"), "camera,mbes,pressure,dvl")


def refined_copy(source, directory, edit=None):
    """`edit` may first change the arrays of each tile, which it is given by name."""
    shutil.copytree(source, directory)
    for tile in formats.tiles(recorded_segments(directory)[-1]) if edit else ():
        members = dict(np.load(tile))
        edit(members)
        np.savez(tile, **members)
    assert main(["refine", str(directory)]) == 0
    dive = stored(directory)
    assert dive.refinement.figures["method"] == "bundle adjustment"
    return dive


def track_error(dive):
    return evaluate(dive.track.trajectory, Dive(FLAWED).truth).ate.rmse


def first_ground_error(dive):
    """How far the heights of the first returns scatter about the true bed."""
    true, track = Dive(FLAWED), dive.track.trajectory
    world_from_map = true.truth.at(track.times[-1]) @ np.linalg.inv(track.poses[-1])
    first = transform(world_from_map, np.concatenate([points for points, _ in dive.swath()])[:2500])
    heights = true.scene.cast(np.add(first, (0, 0, 1)), np.tile([0, 0, -1.0], (len(first), 1)))
    return np.median(abs(heights - np.median(heights)))


def test_ground_that_was_mapped_before_the_rig_was_found_is_corrected(with_dvl, tmp_path):
    dive = refined_copy(with_dvl, tmp_path / "dive")
    assert first_ground_error(dive) < 0.2 * first_ground_error(stored(with_dvl))
    assert dive.rig.value("focal_length") == pytest.approx(-0.029, abs=0.008)
    assert np.isfinite(StoredGraph(dive.segment).keyframes["reading"]["dvl_shift"]).mean() > 0.7


def test_keyframes_take_a_known_error_out_of_the_track(with_dvl, tmp_path):
    """The odometry's own error is only some millimetres, and varies with rounding."""

    def stretch(members):
        members["track"]["position"] *= 1.05
        if "poses" in members:
            members["poses"]["motion"][:, :3] *= 1.05

    dive = refined_copy(with_dvl, tmp_path / "dive", stretch)
    before = track_error(stored(tmp_path / "dive", refined=False))
    assert before > 0.2
    assert track_error(dive) < 0.1 * before


def test_one_rig_is_not_fitted_to_a_dive_whose_speed_of_sound_was_changed(with_imu, tmp_path):
    dive = shutil.copytree(with_imu, tmp_path / "dive")
    note = kinds.SOUND_SPEED_CHANGED(parameter="input.sound_speed_ratio", old=1.0, new=1.02)
    formats.write_arrays(recorded_segments(dive)[-1] / formats.FAULTS, formats.fault_arrays([note]))
    assert main(["refine", str(dive)]) == 0
    assert stored(dive).refinement.figures["method"] == "pose graph"
    assert track_error(stored(dive)) < track_error(stored(with_imu)) + 0.005


def test_a_lost_tile_costs_only_its_keyframes(with_imu, tmp_path):
    dive = shutil.copytree(with_imu, tmp_path / "dive")
    formats.tiles(recorded_segments(dive)[-1])[6].write_bytes(b"cut short")
    assert main(["refine", str(dive)]) == 0
    assert track_error(stored(dive)) < 0.04
    assert "1 tiles are damaged" in " ".join(stored(dive).refinement.sentences)


def test_keyframes_of_the_first_version_refine_as_they_did(with_imu, tmp_path):
    def downgrade(members):
        members["graph_version"] = np.array(1)
        if "keyframes" in members:
            members["keyframes"] = first_version(members["keyframes"])

    old = refined_copy(with_imu, tmp_path / "old", downgrade)
    new = refined_copy(with_imu, tmp_path / "new")
    np.testing.assert_allclose(old.track.trajectory.poses, new.track.trajectory.poses, atol=1e-4)
    assert track_error(old) < 0.02


def first_version(keyframes):
    old = np.zeros(len(keyframes), KEYFRAME_1)
    assert old.itemsize == 664  # as they were stored
    for name in set(KEYFRAME_1.names) - {"parameters", "reading"}:
        old[name] = keyframes[name]
    old["parameters"] = keyframes["parameters"][:, :35]
    old["reading"] = converted(keyframes["reading"], KEYFRAME_1["reading"])
    return old
