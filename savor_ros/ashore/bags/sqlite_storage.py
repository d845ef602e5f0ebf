"""rosbag2's SQLite files, of any schema version."""

import sqlite3
from contextlib import suppress
from pathlib import Path

from savor_ros.ashore.bags.storage import CUT_OFF, Channel, Storage
from savor_ros.core.errors import InputError

SQLITE_MAGIC = b"SQLite format 3\0"

_TOPICS = "SELECT id, name, type, serialization_format FROM topics"
_DEFINITIONS = "SELECT topic_type, encoded_message_definition FROM message_definitions"
_MESSAGES = "SELECT timestamp, topic_id, 0, id FROM messages ORDER BY id"
_DATA = "SELECT CAST(data AS BLOB) FROM messages WHERE id = ?"


class SqliteStorage(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__()
        # After a power loss the newest messages are in the write-ahead log, which SQLite reads
        # only when it may lock the file. Otherwise the folder can be read-only.
        log = path.with_name(f"{path.name}-wal")
        modes = ["mode=ro"] * (log.is_file() and log.stat().st_size > 0) + ["immutable=1"]
        for mode in modes:
            self._database = sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)
            try:
                self._read_channels()
                self._read_index()
                return
            except (sqlite3.Error, TypeError, ValueError):
                self.damage = CUT_OFF
                if self.channels:
                    return
                self._database.close()

    def read(self, chunk: int, offset: int, limit: int | None = None) -> bytes:
        try:
            row = self._database.execute(_DATA, (offset,)).fetchone()
        except sqlite3.Error as error:
            raise InputError("a message lies in a damaged part of the file") from error
        return (row[0] or b"")[:limit] if row else b""

    def close(self) -> None:
        self._database.close()

    def _read_channels(self) -> None:
        self._database.execute("PRAGMA writable_schema = ON")  # accepts a file shorter than stated
        definitions = {}
        with suppress(sqlite3.Error):  # the table came with Iron
            definitions = dict(self._database.execute(_DEFINITIONS))
        for number, topic, name, encoding in self._database.execute(_TOPICS):
            texts = topic, name, encoding, definitions.get(name, "")
            self.channels[int(number)] = Channel(*map(str, texts))

    def _read_index(self) -> None:
        for row in self._database.execute(_MESSAGES):
            self.index.extend([int(value) for value in row])
