"""MCAP, read from the front, so that a file without its summary loses nothing."""

import struct
from collections.abc import Iterator

from savor_ros.ashore.bags.storage import CUT_OFF, Channel, ChunkedStorage, Fetch
from savor_ros.ashore.showing import Show

MCAP_MAGIC = b"\x89MCAP0\r\n"

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _MESSAGE_INDEX = 2, 3, 4, 5, 6, 7
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, log time
_LATEST = 2**63 - 1


class McapStorage(ChunkedStorage):
    def read(self, chunk: int, offset: int, limit: int | None = None) -> bytes:
        fetch = self._fetcher(chunk)
        _, length = _RECORD.unpack(fetch(offset, _RECORD.size))
        size = max(length - _MESSAGE_HEAD.size, 0)
        return fetch(offset + _RECORD.size + _MESSAGE_HEAD.size, min(size, limit or size))

    def _scan(self, show: Show) -> None:
        self._schemas: dict[int, tuple[str, str]] = {}
        fetch = self._fetcher(0)
        chunk = 0
        listed: list[int] = []  # index rows from the records that follow `chunk`
        try:
            for opcode, start, length in show(_records(fetch, len(MCAP_MAGIC)), "opening", 0):
                whole = start + length <= self._size
                if opcode == _MESSAGE_INDEX and chunk and whole:
                    listed += _index_rows(fetch(start, length), chunk)
                    continue
                finished, chunk = chunk, 0
                self._finish_chunk(finished, listed if whole else [])
                listed = []
                if opcode == _FOOTER:
                    return
                if opcode == _CHUNK:
                    chunk = self._note_chunk(fetch, start, length)
                elif whole:
                    self._take(fetch, 0, opcode, start, length)
            raise ValueError("no footer")
        finally:
            self._finish_chunk(chunk, [])

    def _note_chunk(self, fetch: Fetch, start: int, length: int) -> int:
        compression, end = _text(fetch(start, 64), 28)
        return self._add_chunk(compression, start + end + 8, length - end - 8)

    def _finish_chunk(self, chunk: int, listed: list[int]) -> None:
        """Trust the recorder's index if it names only known channels; else look inside."""
        if listed and self.channels.keys() >= set(listed[1::4]):
            self.index.extend(listed)
        elif chunk:
            fetch = self._fetcher(chunk)
            for opcode, start, length in _records(fetch, 0):
                if not fetch(start + length - 1, 1):
                    self.damage = CUT_OFF
                    break
                self._take(fetch, chunk, opcode, start, length)

    def _take(self, fetch: Fetch, chunk: int, opcode: int, start: int, length: int) -> None:
        if opcode == _MESSAGE:
            channel, arrival = _MESSAGE_HEAD.unpack(fetch(start, _MESSAGE_HEAD.size))
            self.index.extend((min(arrival, _LATEST), channel, chunk, start - _RECORD.size))
        elif opcode == _SCHEMA:
            record = fetch(start, length)
            name, end = _text(record, 2)
            definition, _ = _text(record, _text(record, end)[1])
            self._schemas[struct.unpack_from("<H", record)[0]] = name, definition
        elif opcode == _CHANNEL:
            record = fetch(start, length)
            number, schema = struct.unpack_from("<HH", record)
            topic, end = _text(record, 4)
            name, definition = self._schemas.get(schema, ("", ""))
            known = self.channels.get(number)
            if known is None or not known.type:
                self.channels[number] = Channel(topic, name, _text(record, end)[0], definition)


def _records(fetch: Fetch, offset: int) -> Iterator[tuple[int, int, int]]:
    """Opcode, start and length of each record, up to the end or the zeros of a power loss."""
    while len(head := fetch(offset, _RECORD.size)) == _RECORD.size and head[0]:
        opcode, length = _RECORD.unpack(head)
        yield opcode, offset + _RECORD.size, length
        offset += _RECORD.size + length


def _index_rows(record: bytes, chunk: int) -> list[int]:
    (channel,) = struct.unpack_from("<H", record)
    return [
        value
        for arrival, offset in struct.iter_unpack("<qq", record[6:])
        for value in (arrival, channel, chunk, offset)
    ]


def _text(record: bytes, offset: int) -> tuple[str, int]:
    """A string and the offset after it."""
    end = offset + 4 + struct.unpack_from("<I", record, offset)[0]
    return record[offset + 4 : end].decode(errors="replace"), end
