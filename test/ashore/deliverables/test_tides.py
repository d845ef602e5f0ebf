"""Reading a table of tides, and reducing a dive by it."""

import numpy as np
import pytest
from support.mapped import SETTINGS, START_NS, estimate

from savor_ros.ashore.clock import utc
from savor_ros.ashore.deliverables.chart import SurveyChart
from savor_ros.ashore.deliverables.tides import reduced
from savor_ros.ashore.importing.tide import read_tide
from savor_ros.core.errors import InputError
from savor_ros.core.faults import kinds
from savor_ros.core.geodesy import GeoOrigin, Georeference
from savor_ros.core.positioning.fixes import PRESSURE
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.store.dive import StoredDive, recorded_segments

START = START_NS / 1e9
SECONDS = np.arange(0, 7201, 600)
BED = 30.0  # m below the datum


def tide(seconds):
    return 2.5 + 2 * np.sin(2 * np.pi * seconds / 44_712 + 0.7)


def table(tmp_path, hours=range(-3, 6), heading="time", zone="Z", ahead=0):
    rows = [f"{utc(START + 3600 * (h + ahead))[:-1]}{zone},{tide(3600 * h):.3f}" for h in hours]
    return read(tmp_path, "\n".join([f"{heading},tide", *rows, ""]))


def read(tmp_path, text):
    (tmp_path / "tide.csv").write_text(text)
    return read_tide(tmp_path / "tide.csv")


def flown(folder, followed=0.0, has_pressure=False, is_placed=False, longitude=0.0):
    """Two hours at 5 m over a level bed. The track has `followed` this share of the tide."""
    recorder, level = Recorder(folder, SETTINGS), tide(SECONDS).mean() if is_placed else tide(0)
    for second in SECONDS.tolist():
        z = 5 - BED - level - followed * (tide(second) - level)
        z -= 0 if is_placed else 5 - BED - level
        recorder.add_estimate(estimate(second, (second, 0, z), np.array([[second, 0, z - 5]])))
        pascals = 101_325 + 1025 * 9.81 * (BED - 5 + tide(second))
        rows = np.array([(START + second, pascals, (0, 0, 0))] * has_pressure, PRESSURE)
        recorder.add_tables({"pressures": rows})
    recorder.set_origin(GeoOrigin(50.0, longitude) if is_placed else None)
    recorder.flush()
    dive = StoredDive(recorded_segments(folder)[0])
    if is_placed:
        return SurveyChart(dive, Georeference.on_earth(dive.origin))
    return SurveyChart(dive, Georeference.on_unnamed_grid(0, 0, BED - 5 + level), None, True)


@pytest.mark.parametrize(
    ("followed", "has_pressure", "is_placed"),
    [(1, False, True), (1, True, True), (0.4, True, True), (0.4, True, False), (0, False, False)],
)
def test_a_level_bed_comes_out_level_however_much_of_the_tide_the_track_followed(
    tmp_path, followed, has_pressure, is_placed
):
    chart = flown(tmp_path, followed, has_pressure, is_placed)
    before = chart.dive.track.trajectory.positions.copy()
    dive = reduced(chart, table(tmp_path)).dive
    bed = chart.place.projected(np.concatenate([points for points, _ in dive.swath()]))
    assert len(bed) == len(SECONDS) and bed[:, 2] == pytest.approx(-BED, abs=0.015)
    track = chart.place.projected(dive.track.trajectory.positions)
    assert track[:, 2] == pytest.approx(5 - BED, abs=0.015)
    assert (chart.dive.track.trajectory.positions == before).all()


def test_a_dive_whose_depth_is_not_known_is_refused(tmp_path):
    with pytest.raises(InputError, match="count from its start"):
        reduced(SurveyChart(flown(tmp_path).dive), table(tmp_path))
    chart = flown(tmp_path / "placed", is_placed=True)
    chart.dive.faults.append(kinds.NO_DEPTH())
    with pytest.raises(InputError, match="count from its start"):
        reduced(chart, table(tmp_path))


def test_a_table_in_local_time_is_refused_with_the_zone_that_then_works(tmp_path):
    chart = flown(tmp_path, 1, is_placed=True, longitude=115)
    with pytest.raises(InputError, match=r"likely UTC\+08:00 .*'time \(UTC\+08:00\)'"):
        reduced(chart, table(tmp_path, zone="", ahead=8))
    local = reduced(chart, table(tmp_path, heading="time (UTC+08:00)", zone="", ahead=8))
    assert local.figures == reduced(chart, table(tmp_path)).figures
    assert "as UTC" in reduced(chart, table(tmp_path, zone="")).sentence
    assert "as UTC" not in local.sentence


@pytest.mark.parametrize(
    ("hours", "told"),
    [
        ((0, 1), "give a table that covers the whole dive"),
        ((30, 31, 32, 33), "give a table that covers the whole dive"),
        ((-1, 0, 1, 4), "no tide from 2023-11-14T23:13:20Z to 2023-11-15T02:13:20Z"),
        ((-4, 2, 3), "no tide from 2023-11-14T18:13:20Z to 2023-11-15T00:13:20Z"),
    ],
)
def test_a_table_that_leaves_part_of_the_dive_out_is_refused(tmp_path, hours, told):
    with pytest.raises(InputError, match=told):
        reduced(flown(tmp_path), table(tmp_path, hours))


@pytest.mark.parametrize(
    "text",
    [
        "Datum;Uhrzeit\n\nDate;Time;Height (cm)\n14.11.2023;23:00;150\n14.11.2023;22:00;125\n",
        "Date,Time (GMT),Predicted (m),Verified (m)\n2023/11/14,22:00,1,1.25\n"
        "2023/11/14,22:30,1,-99\n2023/11/14,23:00,1,1.5\n2023/11/14,23:00,1,1.5\n",
        "time,tide\n45244.916666667,1.25\n45244.958333333,1.5\n",
        "time\twater level above LAT\n2023-11-15T00:00+02:00\t1,25\n2023-11-15T01:00+02:00\t1,5\n",
    ],
)
def test_a_table_is_read_as_offices_and_spreadsheets_write_it(tmp_path, text):
    found = read(tmp_path, text)
    assert found.times - START == pytest.approx([-800, 2800], abs=0.001)
    assert found.heights.tolist() == [1.25, 1.5]


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("time,tide\n0,125\n600,131\n", "put the unit in the heading"),
        ("time,tide\n0,1.2\n600,9.9\n1200,1.3\n", "line 3.*remove the spike"),
        ("time,tide\n0,1.2\n0,1.3\n", "second height for its time"),
        ("time,tide\n0,1.2\n", "fewer than two"),
        ("time,correction\n0,-1.2\n600,-1.3\n", "height above the datum"),
    ],
)
def test_a_table_that_cannot_be_a_tide_is_refused(tmp_path, text, told):
    with pytest.raises(InputError, match=told):
        read(tmp_path, text)
