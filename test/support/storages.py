"""Writes the same messages in each storage format, with another project's writers."""

import shutil

import pytest
import zstandard
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from support.recordings import TF

from savor_ros.ashore.bags.types import known_types
from savor_ros.ashore.bags.writer import to_rosbags

FORMATS = (
    "mcap",
    "mcap-zstd",
    "mcap-lz4",
    "mcap-unchunked",
    "sqlite",
    "ros1",
    "ros1-lz4",
    "ros1-bz2",
)


def write_as(form, folder, entries):
    """The one file that holds them. Chunks are small, so that there are several."""
    store = known_types()
    rows = [(e.topic, e.draft.type, e.arrival_ns, to_rosbags(e.draft)) for e in entries]
    rows = [(*row[:3], bytes(store.serialize_cdr(row[3], row[1]))) for row in rows]
    kind, _, compression = form.partition("-")
    return {"mcap": _mcap, "sqlite": _sqlite, "ros1": _ros1}[kind](folder, rows, compression)


def zstd_copy(file):
    packed = file.with_name(file.name + ".zstd")
    packed.write_bytes(zstandard.compress(file.read_bytes()))
    return packed


def _mcap(folder, rows, compression):
    mcap = pytest.importorskip("mcap.writer")
    packing = getattr(mcap.CompressionType, compression.upper(), mcap.CompressionType.NONE)
    with (folder / "a.mcap").open("wb") as file:
        writer = mcap.Writer(file, 20_000, packing, use_chunking=compression != "unchunked")
        writer.start("ros2")
        channels = {}
        for topic, name, arrival_ns, data in rows:
            if topic not in channels:
                definition, _ = known_types().generate_msgdef(name, ros_version=2)
                schema = writer.register_schema(name, "ros2msg", definition.encode())
                channels[topic] = writer.register_channel(topic, "cdr", schema)
            writer.add_message(channels[topic], arrival_ns, data, arrival_ns)
        writer.finish()
    return folder / "a.mcap"


def _sqlite(folder, rows, _):
    with rosbag2.Writer(folder / "a", version=8) as writer:
        _write(writer, rows, known_types())
    shutil.move(folder / "a/a.db3", folder)
    shutil.rmtree(folder / "a")
    return folder / "a.db3"


def _ros1(folder, rows, compression):
    store = get_typestore(Stores.ROS1_NOETIC)
    name = next(row[1] for row in rows if row[0] == TF)
    store.register({name: known_types().fielddefs[name]})
    writer = rosbag1.Writer(folder / "a.bag")
    writer.chunk_threshold = 20_000
    if compression:
        writer.set_compression(writer.CompressionFormat[compression.upper()])
    with writer:
        _write(writer, [(*r[:3], known_types().cdr_to_ros1(r[3], r[1])) for r in rows], store)
    return folder / "a.bag"


def _write(writer, rows, store):
    connections = {}
    for topic, name, arrival_ns, data in rows:
        if topic not in connections:
            connections[topic] = writer.add_connection(topic, name, typestore=store)
        writer.write(connections[topic], arrival_ns, data)
