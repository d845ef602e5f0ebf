"""Files of fixes, as spreadsheets and survey software save them."""

import random
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from savor_ros.ashore.importing.fixes import read_fixes
from savor_ros.core.errors import InputError

NOON = 1708516800.0  # 2024-02-21T12:00:00Z
GRID, DEGREES = "time,easting,northing,depth", "time;latitude;longitude;depth"
ROW = [NOON, 500123.5, 6400123.25, 101.5]


@pytest.fixture
def read(tmp_path):
    def written(*lines, encoding="utf-8", end="\n"):
        (tmp_path / "fixes.csv").write_bytes(("\n".join(lines) + end).encode(encoding))
        return read_fixes(tmp_path / "fixes.csv")

    return written


def rows(fixes):
    return np.column_stack([fixes.records[name] for name in ("time", "place", "depth")])


def same(found, expected, within=1e-6):
    np.testing.assert_allclose(found, expected, rtol=0, atol=within)


@pytest.mark.parametrize(
    "text",
    [
        "Depth (m),Beacon,Northing (m),Easting (m),Time (UTC)\n101.5,B1,6400123.25,500123.5,{t}",
        "Time, easting and northing\nEPSG:32631\n\nt;E;N;Z\n{t};500123,5;6400123,25;-101,5",
        'time,x,y,depth\n{t},"500,123.5","6,400,123.25",101.5',
        "time;x;y;depth\n{t};500.123,5;6.400.123,25;101,500",
        "time\tUTM_E\tUTM_N\theight\n{t}\t500 123,5\t6 400 123,25\t-101,5",
        "time|ROV Easting|ROV Northing|Ship Easting|Water depth|ROV depth\n"
        "{t}|500123.5|6400123.25|500000|120|101.5",
        "Time  Easting (m)  Northing (m)  Depth\n----  --- --- ---\n"
        "2024-02-21 12:00:00  500123.5  6400123.25  101.5",
        "# time easting northing depth\n{t} 500123.5 6400123.25 101.5 # first",
        f"{GRID}\nUTC,km,km,cm\n{{t}},500.1235,6400.12325,10150",
        f"{GRID}_ft\n{{t}},500123.5 m,6400123.25m,{101.5 / 0.3048}",
        f"time,E (US survey feet),N [ftUS],depth_m\n{{t}},{500123.5 * 3937 / 1200},"
        f"{6400123.25 * 3937 / 1200},101.5",
        f'{GRID},remark\n{{t}},500123.5,6400123.25,101.5,"on the\nbottom, at last"\nEnd of log',
        f"{GRID}\n{{t}},500123.5,6400123.25,101.5,,\n{GRID}\n,,,\nTotal,500123.5,6400123.25,101.5",
        "{t} 500123.5 6400123.25 -101.5 0 0 0 1",
        "# timestamp tx ty tz qx qy qz qw\n{t} 500123.5 6400123.25 -101.5 0 0 0 1",
        "stamp.sec,stamp.nanosec,position.x,position.y,position.z,orientation.x\n"
        "1708516799,1000000000,500123.5,6400123.25,-101.5,0",
    ],
)
def test_every_layout_gives_the_same_fix(read, text):
    fixes = read(text.format(t=int(NOON)))
    same(rows(fixes), [ROW])
    assert not fixes.is_geographic and not fixes.records["lever"].any()


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("time", "1708516800250"),
        ("time", "1708516800250000"),
        ("time", "1708516800250000000"),
        ("time_ms", "1708516800250"),
        ("time", "1708516800,25"),
        ("time", "2024-02-21 12:00:00,25"),
        ("time", "2024-02-21T13:30:00.250+01:30"),
        ("time", "2024-02-21T07:00:00.25-0500"),
        ("time", "20240221T120000.25Z"),
        ("time", "21/02/2024 12:00:00.25 UTC"),
        ("time", "2/21/2024 12:00:00.25 PM"),
        ("time", "21-Feb-24 12:00:00.25"),
        ("time (UTC+13)", "2024-02-22 01:00:00.25"),
        ("date;time", "21.02.2024;12:00:00.25"),
        ("time;date", "12:00:00.25;2024-02-21 00:00:00"),
        ("time;timestamp", "0;1708516800.25"),
    ],
)
def test_every_spelling_gives_the_same_time(read, heading, cell):
    same(read(f"{heading};x;y", f"{cell};5;6").records["time"], [NOON + 0.25])


def test_one_date_that_is_clear_settles_the_others(read):
    fixes = read(GRID, "12/02/2024 23:59:59,1,1,1", "13/02/2024 00:00:01,2,2,2")
    same(fixes.records["time"] - NOON, np.array([-1, 1]) - 8.5 * 86400)


def test_a_spreadsheets_days_are_known_by_their_steps(read):
    days = read(GRID, "45343.5,1,1,1", f"{45343.5 + 2 / 86400},2,2,2")
    same(days.records["time"], [NOON, NOON + 2], 1e-5)
    same(read(GRID, "45343.5,1,1,1", "45343.52,2,2,2").records["time"], [45343.5, 45343.52])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        f"{DEGREES}\n1;-33,5125;-1,25;9",
        f"{DEGREES}\n1;33°30'45\"S;1°15'00.0\"W;9",
        f"{DEGREES}\n1;S 33 30.75;W 001 15;9",
        f"{DEGREES}\n1;-33:30:45;358.75;9",
        f"{DEGREES}\n1;33d30m45sS;1-15-00 W;9",
        "time,lat,N/S,lon,E/W,depth\n1,3330.750,S,00115.000,W,9",
        "time,Latitude (°S),Longitude (°W),Depth (LAT)\n1,33.5125,1.25,9",
        f"time,lat_rad,lon_rad,depth\n1,{np.radians(-33.5125)},{np.radians(-1.25)},9",
        "time,x (deg),y (deg),depth\n1,-1.25,-33.5125,9",
    ],
)
def test_every_spelling_gives_the_same_angles(read, text, encoding):
    fixes = read(text, encoding=encoding)
    assert fixes.is_geographic
    same(rows(fixes), [[1, -1.25, -33.5125, 9]], 1e-10)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (f"{GRID}\n01/02/2024 12:00,1,1,1", "line 2.*ambiguous.*2024-02-01 or 2024-01-02"),
        (f"{GRID}\n13/02/24 12:00,1,1,1", "no clear date"),
        (f"{GRID}\n12:00:00,1,1,1", "has no date"),
        (f"{GRID}\n2024-02-21 12:00 CET,1,1,1", "unknown zone"),
        (f"{GRID}\n20240221120000,1,1,1", "a date or a count"),
        ("time (local),x,y\n2024-02-21 12:00,1,1", "how far it is from UTC"),
        (f"{GRID}\n1,1,1,1\n,2,2,2", "line 3.*no time"),
        (f"{GRID}\n1.7E+09,1,1,1\n1.7E+09,2,2,2", "all their digits"),
        (f"Title\n\n{GRID}\n1,1,1,1\n2,5OO,1,1", "line 5: '5OO' under 'easting' is not a number"),
        (f"{GRID}\n1,inf,1,1", "not a number"),
        (f"{GRID}\n1,500123,5,6400123,25,101,5", "7 cells under 4 headings"),
        (f'{GRID}\n1,"500,123",1,1', "decimal mark or thousands"),
        ("time;x;y\n1;500.123;6400123,25", "decimal mark or thousands"),
        (f'{GRID},note\n1,1,1,1,"open\n2,2,2,2,\n3,3,3,3,', "line 2: a quote is not closed"),
        ("time x y depth\n1 2 3", "3 cells under 4 headings"),
        (f"{GRID} (dbar)\n1,1,1,1", "not in metres or feet"),
        (f"Units: US survey feet\n{GRID}\n1,1,1,1", "speaks of feet"),
        ("time,x (ft),y\n1,1,1", "'y' has no unit"),
        (f"{GRID},Beacon\n1,1,1,1,M12\n2,9,9,1,M14", "M12, M14"),
        (f"{GRID}\n1,1,1,101500\n2,2,2,101600", "no depth at sea"),
        (f"{DEGREES}\n1;151.2;-33.8;9", "line 2.*swapped"),
        (f"{DEGREES}\n1;1°15'W;57°30'N;9", "swapped"),
        (f"{DEGREES}\n1;6400123;500123;9", "not in degrees"),
        (f"{DEGREES}\n1;57 75 00;1;9", "minutes and seconds"),
        (f"{DEGREES}\n1;57.5;1.25-;9", "not an angle"),
        ("time,x,y\n1,1.812345,57.512345\n2,1.812365,57.512355", "hold degrees"),
        ("time,B1 easting,B2 easting,northing\n1,1,1,1", "both 'B1 easting' and 'B2 easting'"),
        ("time,lat deg,lat min,lon\n1,57,30,1", "both"),
        ("1,500123,6400123,101", "no row that names its columns"),
        ("easting,northing\n1,1", "names only easting, northing"),
        (f"{GRID}\n1,0,0,5", "no row of the fixes"),
        (GRID, "no rows below"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, text, told):
    with pytest.raises(InputError, match=told):
        read(text)


def test_rows_are_sorted_and_what_is_left_out_is_counted(read):
    lines = "3,30,31,-999,0", ",,7,,", "1,10,11,5,0.5", "4,0,0,0,", "1,10,11,5,0.5", "2,20,21,,"
    fixes = read(f"{GRID},sigma", *lines, "5,NaN,NaN,1,", "6,60,6", end="")
    same(rows(fixes), [[1, 10, 11, 5], [2, 20, 21, np.nan], [3, 30, 31, np.nan]])
    same(fixes.records["sigma"], [0.5, np.nan, np.nan])
    for told in ("3 of 7 rows have no position", "1 repeated", "1 impossible", "cut short"):
        assert told in " ".join(fixes.notes)


def test_a_track_keeps_its_origin(read):
    same(rows(read("1 0 0 -5 0 0 0 1", "2 1 0 -5 0 0 0 1")), [[1, 0, 0, 5], [2, 1, 0, 5]])


def test_a_depth_of_the_wrong_sign_and_an_old_datum_are_told(read):
    assert "speaks of ED50" in read("Datum: ED50", DEGREES, "1;57;1;80").notes[0]
    assert "above the water" in read(GRID, "1,1,1,-80").notes[0]
    assert not read(GRID, "1,1,1,80").notes


@pytest.mark.parametrize(
    ("heading", "cells"), [("SD E,SD N", "0.3,0.5"), ("accuracy (95%)", "1.224"), ("σ [cm]", "50")]
)
def test_a_stated_error_becomes_one_sigma(read, heading, cells):
    same(read(f"{GRID},{heading}", f"1,1,1,1,{cells}").records["sigma"], [0.5], 1e-3)


def test_degrees_beside_a_grid_stay_with_their_rows(read):
    fixes = read(
        "time,lat,lon,E,N", "3,57.3,1.3,30,31", "4,57,1,,", "2,,,20,21", "1,57.1,1.1,10,11"
    )
    assert not fixes.is_geographic
    same(fixes.records["place"], [[10, 11], [20, 21], [30, 31]])
    same(fixes.geographic_places, [[1.1, 57.1], [np.nan, np.nan], [1.3, 57.3]])
    assert read("time,lat,lon,E,N", "1,57,1,,").is_geographic


def saved_somehow(rng):
    """Random fixes, and their lines in a random style."""
    truth = [
        [NOON + 1.25 * n, rng.uniform(2e5, 8e5), rng.uniform(1e6, 9e6), rng.uniform(0, 3000)]
        for n in range(rng.randint(1, 12))
    ]
    delimiter, marks = rng.choice(",;\t|"), rng.choice([".", ",", ".,", ",.", ", ", ".'"])
    zone = timezone(timedelta(minutes=30 * rng.randint(-20, 24)))
    stamp = rng.choice(
        [lambda t: datetime.fromtimestamp(t, zone).isoformat(), lambda t: str(round(t * 1e6))]
    )
    style = str.maketrans({".": marks[0], ",": marks[1:]})
    table = [[stamp(t), *(f"{v:,.3f}".translate(style) for v in rest), "ø 1"] for t, *rest in truth]
    rng.shuffle(table)
    names = "Time timestamp", "EASTING E x", "northing N y", "Depth depth_m", "Remark"
    order = rng.sample(range(5), 5)
    lines = [
        delimiter.join(f'"{row[at]}"' if delimiter in row[at] else row[at] for at in order)
        for row in [[rng.choice(name.split()) for name in names], *table]
    ]
    return truth, rng.sample(
        ["Dive 7, 2024", "", "# USBL", "Vessel;Ægir"], rng.randint(0, 4)
    ) + lines


def test_any_style_reads_back_the_same(read):
    for seed in range(150):
        rng = random.Random(seed)
        truth, lines = saved_somehow(rng)
        encoding = rng.choice(["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
        same(rows(read(*lines, encoding=encoding)), truth, 6e-4)


@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read):
    refused = 0
    for seed in range(400):
        rng = random.Random(seed)
        text = list("\n".join(saved_somehow(rng)[1]))
        for _ in range(rng.randint(1, 5)):
            at = rng.randrange(len(text))
            text[at : at + rng.randint(0, 3)] = rng.choice([*'",;\n\t #-+:.e²', "", "9" * 400])
        try:
            found = rows(read("".join(text)))
        except InputError:
            refused += 1
        else:
            assert np.isfinite(found[:, :3]).all() and (np.diff(found[:, 0]) >= 0).all()
    assert 50 < refused < 380
