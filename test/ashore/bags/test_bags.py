"""Every kind of bag gives its messages, and a damaged one gives what it still holds."""

import shutil
import sqlite3
from collections import Counter
from contextlib import closing

import pytest
import yaml
from rosbags.rosbag1 import Reader as Ros1Reader
from rosbags.typesys import Stores
from support import recordings
from support.recordings import IMAGE, INFO, MBES, clean
from support.storages import FORMATS, write_as, zstd_copy

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.bags.types import known_types
from savor_ros.ashore.replay.plan import plan_replay
from savor_ros.core.errors import InputError
from savor_ros.core.settings import Settings
from savor_ros.onboard.sensors.messages.header import as_bytes, stamp_ns

pytestmark = pytest.mark.slow


def contents(path):
    with Bag(path) as bag:
        messages = bag.messages([IMAGE, MBES])
        return [(t, stamp_ns(m.header), as_bytes(m.data).tobytes()) for t, _, m in messages], bag


def expected():
    entries = sorted(clean(), key=lambda entry: entry.arrival_ns)
    return [(e.topic, e.stamp_ns, e.draft.fields["data"]) for e in entries if e.data is not None]


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_gives_the_same_messages_and_the_same_rig(form, tmp_path):
    file = write_as(form, tmp_path, clean())
    for path in (file, tmp_path, zstd_copy(file)):
        messages, bag = contents(path)
        assert messages == expected()
        assert bag.damage == []
    with Bag(tmp_path) as bag:  # the plain file and its compressed copy count once
        assert {t.name: t.count for t in bag.topics.values()} == Counter(e.topic for e in clean())
        survey = plan_replay(bag, Settings())
        assert survey.calibration == recordings.dive().rig.calibration
        assert survey.streams["mbes"].stamps_ns.tolist() == [s for t, s, _ in messages if t == MBES]
        [(_, _, data)] = list(bag.serialised([INFO]))[:1]
        assert known_types().deserialize_cdr(data, bag.topics[INFO].type).width == 320


@pytest.mark.parametrize("zeros", [0, 50_000])
@pytest.mark.parametrize("form", FORMATS)
def test_a_bag_cut_off_by_a_power_loss_keeps_its_start(form, zeros, tmp_path):
    file = write_as(form, tmp_path, clean())
    data = file.read_bytes()
    file.write_bytes(data[: len(data) * 3 // 4 // 4096 * 4096] + bytes(zeros))
    messages, bag = contents(file)
    assert len(messages) > len(expected()) // 2
    assert messages[:-1] == expected()[: len(messages) - 1]
    assert "cut off" in bag.damage[0]


def test_the_write_ahead_log_of_a_killed_recorder_is_read(tmp_path):
    file = write_as("sqlite", tmp_path, clean())
    (tmp_path / "killed").mkdir()
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute(
            "INSERT INTO messages (topic_id, timestamp, data) "
            "SELECT topic_id, timestamp + 1, data FROM messages"
        )
        database.commit()
        for name in ("a.db3", "a.db3-wal"):
            shutil.copy(tmp_path / name, tmp_path / "killed")
    assert len(contents(tmp_path / "killed")[0]) == 2 * len(expected())


def test_a_split_bag_is_joined_and_an_empty_part_is_named(tmp_path):
    (tmp_path / "bag").mkdir()
    for number, part in ((2, clean()[:40]), (10, clean()[40:])):
        write_as("mcap", tmp_path, part).rename(tmp_path / f"bag/dive_{number}.mcap")
    (tmp_path / "bag/dive_11.mcap").touch()
    messages, bag = contents(tmp_path / "bag")
    assert messages == expected()
    assert bag.damage == ["dive_11.mcap is empty or is no bag; it was left out"]


def test_a_humble_bag_needs_no_definitions(tmp_path):
    humble = known_types(Stores.ROS2_HUMBLE)
    with Bag(write_as("sqlite", tmp_path, clean())) as bag:
        header = bag.message(bag.topics[MBES].rows[0]).header
    ranged = humble.types["sensor_msgs/msg/Range"](header, 0, 0.1, 0.5, 50.0, 4.5)
    rows = {
        "sensor_msgs/msg/Range": bytes(humble.serialize_cdr(ranged, ranged.__msgtype__)),
        "vendor/msg/Secret": b"\0\1\0\0????",
    }
    with closing(sqlite3.connect(tmp_path / "old.db3")) as database, database:
        database.execute("CREATE TABLE topics (id, name, type, serialization_format)")
        database.execute("CREATE TABLE messages (id, topic_id, timestamp, data)")
        for number, (name, data) in enumerate(rows.items()):
            database.execute("INSERT INTO topics VALUES (?, ?, ?, 'cdr')", (number, number, name))
            database.execute("INSERT INTO messages VALUES (?, ?, 1, ?)", (number, number, data))
    with Bag(tmp_path / "old.db3") as bag:
        assert [message.range for _, _, message in bag.messages(bag.topics)] == [4.5]
        with pytest.raises(InputError, match="does not define the type vendor/msg/Secret"):
            bag.message(1)


def test_a_damaged_definition_is_named(tmp_path):
    file = write_as("mcap", tmp_path, clean()[:9])
    file.write_bytes(file.read_bytes().replace(b"Transform transform", b"Transform transfqrm"))
    with pytest.raises(InputError, match="without its field `transform`"), Bag(file) as bag:
        plan_replay(bag, Settings())


def test_what_is_no_bag_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("dive 12")
    with pytest.raises(InputError, match=r"holds no \.mcap"):
        Bag(tmp_path)
    with pytest.raises(InputError, match="is not an MCAP, SQLite or ROS 1 bag"):
        Bag(tmp_path / "notes.txt")
    for name in "ab":
        recordings.write_bag(tmp_path / name, clean()[:2])
    with pytest.raises(InputError, match=r"several bags \(a, b\)"):
        Bag(tmp_path)


def recorders_counts(path):
    if path.suffix == ".bag":
        with Ros1Reader(path) as reader:
            return {f"/{name.lstrip('/')}": topic.msgcount for name, topic in reader.topics.items()}
    metadata = yaml.safe_load((path / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    entries = metadata["topics_with_message_count"]
    return {f"/{e['topic_metadata']['name'].lstrip('/')}": e["message_count"] for e in entries}


def test_real_bags_match_their_recorders_counts(shared_data):
    without_metadata = {"file-compression": 775, "message-compression": 1127}  # rows, by SQL
    for path in sorted((shared_data / "bags").iterdir()):
        with Bag(path) as bag:
            assert bag.damage == []
            if total := without_metadata.get(path.name.removeprefix("rosbag2-sqlite3-")):
                assert sum(1 for _ in bag.messages(bag.topics)) == total
            else:
                counts = Counter({name: topic.count for name, topic in bag.topics.items()})
                assert counts == Counter(recorders_counts(path)), path.name
