"""Digests of a stage's settings and files, which tell whether its results are still current."""

import hashlib
import json
from pathlib import Path

from savor_ros.core.errors import InputError


def digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]


def file_digest(name: str) -> str | None:
    """A digest of the contents, so that a file may be moved or saved again. None if unreadable."""
    content = hashlib.sha256()
    try:
        if not Path(name).is_file():
            return None
        with Path(name).open("rb") as file:
            while block := file.read(2**20):
                content.update(block)
    except OSError:
        return None
    return content.hexdigest()


def bag_digest(bag: Path) -> str | None:
    """A digest of the sizes and times of a bag's files, which are too large to read.

    It is None if there is no such bag.
    """
    from savor_ros.ashore.bags.reader import storage_files  # slow, and of no use to a worker

    try:
        return digest([(s.st_size, s.st_mtime_ns) for s in map(Path.stat, storage_files(bag))])
    except (InputError, OSError):
        return None
