"""ROS 1 bags, read from the front, so that one that was never closed needs no reindexing."""

import struct
from collections.abc import Iterator

from savor_ros.ashore.bags.storage import Channel, ChunkedStorage, Fetch
from savor_ros.ashore.showing import Show

ROS1_MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"
_LENGTH = struct.Struct("<I")

_Record = tuple[dict[bytes, bytes], int, int]  # the header's fields, the data's start and length


class Ros1Storage(ChunkedStorage):
    def read(self, chunk: int, offset: int, limit: int | None = None) -> bytes:
        fetch = self._fetcher(chunk)
        (size,) = _LENGTH.unpack(fetch(offset - 4, 4))
        return fetch(offset, min(size, limit or size))

    def _scan(self, show: Show) -> None:
        fetch = self._fetcher(0)
        closed = False
        for fields, start, length in show(_records(fetch, len(ROS1_MAGIC)), "opening", 0):
            if fields[b"op"] == _BAG_HEADER:
                closed = 0 < int.from_bytes(fields[b"index_pos"], "little") <= self._size
            elif fields[b"op"] == _CHUNK:
                compression = fields[b"compression"].decode().replace("none", "")
                # The chunk being written states no length until it is finished.
                chunk = self._add_chunk(compression, start, length or self._size)
                inner = self._fetcher(chunk)
                for record in _records(inner, 0):
                    self._take(inner, chunk, record)
                if not length and not closed:
                    break
            else:
                self._take(fetch, 0, (fields, start, length))
        if not closed:
            raise ValueError("no index")

    def _take(self, fetch: Fetch, chunk: int, record: _Record) -> None:
        fields, start, length = record
        if length and not fetch(start + length - 1, 1):
            raise ValueError("a record is cut off")
        if fields[b"op"] == _MESSAGE:
            seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
            (number,) = _LENGTH.unpack(fields[b"conn"])
            self.index.extend((seconds * 10**9 + nanoseconds, number, chunk, start))
        elif fields[b"op"] == _CONNECTION:
            about = _fields(fetch(start, length))
            texts = fields[b"topic"], about[b"type"], about.get(b"message_definition", b"")
            topic, name, definition = (text.decode(errors="replace") for text in texts)
            (number,) = _LENGTH.unpack(fields[b"conn"])
            self.channels[number] = Channel(topic, name, "ros1", definition)


def _records(fetch: Fetch, offset: int) -> Iterator[_Record]:
    while head := fetch(offset, 4):
        (size,) = _LENGTH.unpack(head)
        header = fetch(offset + 4, min(size, 2**16) + 4)
        (length,) = _LENGTH.unpack_from(header, size)
        offset += size + 8
        yield _fields(header[:size]), offset, length
        offset += length


def _fields(data: bytes) -> dict[bytes, bytes]:
    fields, offset = {}, 0
    while offset < len(data):
        (size,) = _LENGTH.unpack_from(data, offset)
        name, _, value = data[offset + 4 : offset + 4 + size].partition(b"=")
        fields[name] = value
        offset += 4 + size
    return fields
