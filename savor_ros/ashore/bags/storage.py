"""What the three storage formats have in common: an index of messages, read in any order."""

import os
import struct
from array import array
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from savor_ros.ashore.bags.compression import decompress, too_large
from savor_ros.ashore.showing import Show
from savor_ros.core.errors import MAX_MESSAGE_BYTES, InputError

Fetch = Callable[[int, int], bytes]  # offset and size to bytes; fewer where the data ends

CUT_OFF = "is cut off or damaged"

_CACHE_BYTES = 96 * 2**20


@dataclass(frozen=True)
class Channel:
    topic: str
    type: str
    encoding: str  # `cdr` and `ros1` can be read
    definition: str  # empty when the bag has none


class Chunk(NamedTuple):
    compression: str
    offset: int
    size: int


class Storage:
    """One file. Each message is a row of `index`: arrival, channel, chunk and offset."""

    def __init__(self) -> None:
        self.channels: dict[int, Channel] = {}
        self.index = array("q")
        self.damage: str | None = None  # what was wrong, if part of the file is lost

    def read(self, chunk: int, offset: int, limit: int | None = None) -> bytes:
        """A message, or its first `limit` bytes."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError


class ChunkedStorage(Storage):
    """A file of records, most of them within chunks. Chunk 0 stands for the file itself."""

    def __init__(self, path: Path, cache: "ChunkCache", show: Show) -> None:
        super().__init__()
        self._path, self._cache = path, cache
        self._size = path.stat().st_size
        self._chunks = [Chunk("", 0, self._size)]
        try:
            self._scan(show)
        except (struct.error, KeyError, ValueError, OverflowError):
            self.damage = CUT_OFF
        except InputError as error:
            self.damage = f"cannot be read to its end ({error})"

    def close(self) -> None:
        self._cache.clear()

    def _scan(self, show: Show) -> None:
        raise NotImplementedError

    def _fetcher(self, number: int) -> Fetch:
        chunk = self._chunks[number]
        if chunk.compression:
            data = self._cache.unpacked(self._path, chunk)
            return lambda offset, size: data[offset : offset + size]
        return lambda offset, size: self._cache.read(
            self._path, chunk.offset + offset, min(size, chunk.size - offset)
        )

    def _add_chunk(self, compression: str, offset: int, size: int) -> int:
        self._chunks.append(Chunk(compression, offset, min(size, self._size - offset)))
        return len(self._chunks) - 1


class ChunkCache:
    """The open files and newest decompressed chunks of one bag, within a fixed budget."""

    def __init__(self) -> None:
        self._files: OrderedDict[Path, int] = OrderedDict()
        self._chunks: OrderedDict[tuple[Path, int], bytes] = OrderedDict()
        self._bytes = 0

    def read(self, path: Path, offset: int, size: int) -> bytes:
        if size > MAX_MESSAGE_BYTES:
            raise too_large()
        if size <= 0 or not 0 <= offset < 2**62:
            return b""
        if path not in self._files:
            if len(self._files) >= 32:
                os.close(self._files.popitem(last=False)[1])
            self._files[path] = os.open(path, os.O_RDONLY)
        return os.pread(self._files[path], size, offset)

    def unpacked(self, path: Path, chunk: Chunk) -> bytes:
        key = path, chunk.offset
        if key not in self._chunks:
            self._chunks[key] = b""  # a chunk that is refused is not tried again
            data = decompress(chunk.compression, self.read(path, chunk.offset, chunk.size))
            self._chunks[key] = data
            self._bytes += len(data)
            while self._bytes > _CACHE_BYTES and len(self._chunks) > 2:
                self._bytes -= len(self._chunks.popitem(last=False)[1])
        self._chunks.move_to_end(key)
        return self._chunks[key]

    def clear(self) -> None:
        while self._files:
            os.close(self._files.popitem()[1])
        self._chunks.clear()
        self._bytes = 0
