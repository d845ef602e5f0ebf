"""The table of a sonar's observations that `savor structure` reads."""

import pytest

from savor_ros.ashore.importing.observations import read_observations
from savor_ros.core.errors import InputError

PLAIN = "time,id,range,bearing\n1.5,7,4.25,-0.125\n2.5,10,3.5,0.25\n"


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", ";").replace(".", ",").encode(),
        PLAIN.partition("\n")[2].encode(),
        b"Dive 3,,\n,,\nID,Bearing (rad),Range [m],Time,Note\n7.0,-.125,4.25,1.5,x\n10,.25,3.5,2.5",
        (PLAIN + PLAIN).encode(),
    ],
)
def test_a_spreadsheets_table_reads_the_same(tmp_path, data):
    (tmp_path / "seen.csv").write_bytes(data)
    table = read_observations(tmp_path / "seen.csv")
    assert [table.names[place] for place in table.ids] == table.names == ["7", "10"]
    assert table.times.tolist() == [1.5, 2.5]
    assert table.values.tolist() == [[4.25, -0.125], [3.5, 0.25]]


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("3,7,far,0", "the range 'far' is not a number"),
        ("3,7,nan,0", "the range 'nan' is not a number"),
        ("3,7,-1,0", "the range -1 is not"),
        ("3,7,4,12", "give radians"),
        ("3,,4,0", "the id is empty"),
        ("3,7,4", "3 columns where 4"),
        ("3,7,4,25,0,1", "6 columns where 4"),
        ("1.5,7,4,0", "already seen at this time, on line 2"),
        ("time,id,range,bearing_deg", "another unit"),
        ("time,id,range,elevation", "no column 'bearing'"),
    ],
)
def test_a_bad_row_is_named_by_its_line(tmp_path, row, complaint):
    (tmp_path / "seen.csv").write_text(PLAIN + row)
    with pytest.raises(InputError, match=f"seen.csv, line 4: .*{complaint}"):
        read_observations(tmp_path / "seen.csv")
