"""Reads any bag: MCAP, SQLite or ROS 1; split, compressed, bare or cut off.

`metadata.yaml` is not consulted: it is missing after a power loss, and can be wrong.
"""

import re
import struct
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from savor_ros.ashore.bags.compression import ZSTD_MAGIC, blocks, decompress
from savor_ros.ashore.bags.mcap_storage import MCAP_MAGIC, McapStorage
from savor_ros.ashore.bags.ros1_storage import ROS1_MAGIC, Ros1Storage
from savor_ros.ashore.bags.sqlite_storage import SQLITE_MAGIC, SqliteStorage
from savor_ros.ashore.bags.storage import Channel, ChunkCache, Storage
from savor_ros.ashore.showing import Show, quietly
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.onboard.sensors.messages.header import Message

if TYPE_CHECKING:
    from rosbags.typesys.store import Typestore

_STORAGE_NAME = re.compile(r"[^.].*\.(mcap|db3|bag|bag\.active)(\.zstd?)?")
_ROW = np.dtype(
    [("arrival", "i8"), ("channel", "i4"), ("file", "i4"), ("chunk", "i4"), ("offset", "i8")]
)
_STAMP_BYTES = 12  # four of encapsulation, or of ROS 1's sequence number, and then the stamp


@dataclass(frozen=True, eq=False)
class Topic:
    name: str
    type: str
    rows: Array  # its messages' numbers in the bag, which rise with arrival

    @property
    def count(self) -> int:
        return len(self.rows)


class Bag:
    """A context manager. Messages are numbered in order of arrival, and read by their number.

    `types` gives what can read a channel's messages, in the order to try them. By default these are
    rosbags' type stores, so a bag that is given its `types` needs no rosbags.
    """

    def __init__(
        self,
        path: Path,
        show: Show = quietly,
        types: Callable[[Channel], Iterable[Any]] | None = None,
    ) -> None:
        self.path, self._show = path, show
        self._types = types or _rosbags_types().stores_for
        self.damage: list[str] = []  # what could not be read of each file
        self.unreadable: Counter[str] = Counter()  # the messages skipped, by topic
        self._storages: list[Storage] = []
        self._channels: list[Channel] = []
        self._cache = ChunkCache()
        with ExitStack() as self._resources:
            self._index = self._open_all()
            self._resources = self._resources.pop_all()
        self.arrivals_ns = self._index["arrival"]
        self.topics = self._topics()
        self.start_ns = int(self.arrivals_ns[0]) if len(self) else 0
        self.end_ns = int(self.arrivals_ns[-1]) if len(self) else 0

    def __enter__(self) -> "Bag":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        self._resources.close()
        # Messages are built from the bag's own definitions, so any field may turn out missing.
        if isinstance(error, AttributeError) and hasattr(error.obj, "__msgtype__"):
            raise InputError(
                f"{self.path} defines {error.obj.__msgtype__} without its field `{error.name}`; "
                "the file is damaged, so copy it again"
            ) from error

    def __len__(self) -> int:
        return len(self._index)

    def read(self, row: int, limit: int | None = None) -> bytes:
        """A message as serialised, or at least its first `limit` bytes."""
        _, channel, file, chunk, offset = self._index[row].item()
        try:
            data = self._storages[file].read(chunk, offset, limit)
            if data.startswith(ZSTD_MAGIC) and self._channels[channel].encoding == "cdr":
                data = decompress("zstd", self._storages[file].read(chunk, offset))
        except struct.error as error:
            raise InputError("a message lies in a damaged part of the file") from error
        return data

    def stamp_ns(self, row: int) -> int:
        """The stamp of a message that starts with a header, without deserialising it."""
        head = self.read(row, _STAMP_BYTES)
        if len(head) < _STAMP_BYTES:
            raise InputError("a message is too short to hold a header")
        channel = self._channel(row)
        layout = ">iI" if channel.encoding == "cdr" and head[1] == 0 else "<iI"
        unnumbered = channel.encoding == "ros1" and channel.type.startswith("foxglove_msgs/")
        seconds, nanoseconds = struct.unpack_from(layout, head, 0 if unnumbered else 4)
        return seconds * 10**9 + nanoseconds

    def message(self, row: int) -> Message:
        return self._deserialise(row, self._stores(self._channel(row)))

    def messages(self, topics: Iterable[str]) -> Iterator[tuple[str, int, Message]]:
        """Topic, arrival and message, in order of arrival."""
        for row, topic, arrival_ns in self._in_order(topics):
            try:
                message = self.message(row)
            except InputError:
                self.unreadable[topic] += 1
            else:
                yield topic, arrival_ns, message

    def serialised(self, topics: Iterable[str]) -> Iterator[tuple[str, int, bytes]]:
        """As `messages`, but in CDR as recorded; ROS 1 is converted."""
        for row, topic, arrival_ns in self._in_order(topics):
            channel = self._channel(row)
            try:
                data = self.read(row)
                if channel.encoding == "ros1":
                    data = _rosbags_types().ros1_to_cdr(data, channel.type)
            except Exception:  # as in `message`
                self.unreadable[topic] += 1
            else:
                yield topic, arrival_ns, data

    def typestore(self, topic: str) -> "Typestore":
        """The rosbags types that this topic's messages are read with."""
        row = self.topics[topic].rows[0]
        for store in self._stores(self._channel(row)):
            with suppress(InputError):
                self._deserialise(row, [store])
                return store
        return _rosbags_types().known_types()

    def _deserialise(self, row: int, stores: Iterable[Any]) -> Message:
        channel, data = self._channel(row), self.read(row)
        cause = f"the bag does not define the type {channel.type}; record it as MCAP"
        for store in stores:
            read = store.deserialize_ros1 if channel.encoding == "ros1" else store.deserialize_cdr
            try:
                return read(memoryview(data), channel.type)
            except Exception:  # generated code, which has many ways to fail on damaged bytes
                cause = f"a message is damaged, or is not the {channel.type} that the bag says"
        raise InputError(cause)

    def _in_order(self, topics: Iterable[str]) -> Iterator[tuple[int, str, int]]:
        chosen = [self.topics[name].rows for name in set(topics) if name in self.topics]
        for row in np.sort(np.concatenate(chosen)) if chosen else ():
            yield row, self._channel(row).topic, int(self.arrivals_ns[row])

    def _channel(self, row: int) -> Channel:
        return self._channels[self._index["channel"][row]]

    def _stores(self, channel: Channel) -> Iterable[Any]:
        if channel.encoding not in ("cdr", "ros1"):
            raise InputError(f"it is serialised as '{channel.encoding:.20}'; record it as CDR")
        return self._types(channel)

    def _open_all(self) -> Array:
        files = storage_files(self.path)
        parts = []
        for file in self._show(files, "opening files", len(files)):
            storage = self._open(file)
            if storage is not None:
                self._resources.callback(storage.close)
                parts.append(self._rows_of(storage))
                self._storages.append(storage)
            if storage is None or storage.damage:
                kept = f"{len(parts[-1])} messages were read" if storage else "it was left out"
                cause = storage.damage if storage else "is empty or is no bag"
                self.damage.append(f"{file.name} {cause}; {kept}")
        if not parts:
            raise InputError(
                f"{files[0]} is not an MCAP, SQLite or ROS 1 bag, or is empty; give a bag's "
                "folder, or a .mcap, .db3 or .bag file"
            )
        index = np.concatenate(parts)
        return index[np.argsort(index["arrival"], kind="stable")]

    def _open(self, file: Path) -> Storage | None:
        if _magic(file).startswith(ZSTD_MAGIC):
            file = self._unpacked(file)
        magic = _magic(file)
        if magic.startswith(SQLITE_MAGIC):
            return SqliteStorage(file)
        if magic.startswith(MCAP_MAGIC):
            return McapStorage(file, self._cache, self._show)
        return Ros1Storage(file, self._cache, self._show) if magic.startswith(ROS1_MAGIC) else None

    def _unpacked(self, file: Path) -> Path:
        folder = self._resources.enter_context(tempfile.TemporaryDirectory(prefix="savor-"))
        plain = Path(folder) / file.stem
        try:
            with file.open("rb") as source, plain.open("wb") as target:
                target.writelines(self._show(blocks("zstd", source), "unpacking", 0))
        except OSError as error:
            raise InputError(
                f"cannot unpack {file} into {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with room for it"
            ) from error
        return plain

    def _rows_of(self, storage: Storage) -> Array:
        found = np.array(storage.index, np.int64).reshape(-1, 4)
        del storage.index[:]
        rows = np.zeros(len(found), _ROW)
        rows["arrival"], _, rows["chunk"], rows["offset"] = found.T
        rows["file"], rows["channel"] = len(self._storages), -1
        for number, channel in storage.channels.items():
            rows["channel"][found[:, 1] == number] = len(self._channels)
            name = channel.type.replace("/", "/msg/" if channel.type.count("/") == 1 else "/")
            self._channels.append(
                replace(channel, topic=f"/{channel.topic.lstrip('/')}", type=name)
            )
        return rows[rows["channel"] >= 0]

    def _topics(self) -> dict[str, Topic]:
        numbers: dict[str, list[int]] = {}
        for number, channel in enumerate(self._channels):
            numbers.setdefault(channel.topic, []).append(number)
        column = np.ascontiguousarray(self._index["channel"])
        return {
            name: Topic(name, self._channels[own[-1]].type, np.flatnonzero(np.isin(column, own)))
            for name, own in sorted(numbers.items())
        }


def _rosbags_types() -> Any:
    return import_module("savor_ros.ashore.bags.types")


def storage_files(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"there is no bag at {path}; check the path")
    if path.name == "metadata.yaml":
        path = path.parent
    if not path.is_dir():
        return [path]
    files = _files_in(path)
    inner = [] if files else sorted(f for f in path.iterdir() if f.is_dir() and _files_in(f))
    if len(inner) > 1:
        names = ", ".join(folder.name for folder in inner[:10])
        raise InputError(f"{path} holds several bags ({names}); give one of them")
    files = _files_in(inner[0]) if inner else files
    if not files:
        raise InputError(f"{path} holds no .mcap, .db3 or .bag file; give the bag's own folder")
    return files


def _files_in(folder: Path) -> list[Path]:
    """In the order of their numbers. Playing a compressed bag leaves a plain copy beside it."""
    names = {file.name for file in folder.glob("*.*") if _STORAGE_NAME.fullmatch(file.name)}
    originals = [name for name in names if not {f"{name}.zstd", f"{name}.zst"} & names]
    originals.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
    return [folder / name for name in originals if (folder / name).is_file()]


def _magic(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(16)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}; check its permissions") from error
