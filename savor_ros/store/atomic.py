"""Writes a file so that a crash leaves the old one or the new one, never a part."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from savor_ros.core.errors import InputError


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        if partial.exists():
            partial.unlink()


def write_atomically(path: Path, data: bytes | str) -> None:
    with atomic_write(path) as file:
        file.write(data.encode() if isinstance(data, str) else data)


def make_directory(path: Path) -> Path:
    """Make an output directory, and find out now, not after the work, that it takes files."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=path) as probe:
            probe.write(b"savor")
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to {path}: {cause}; choose another directory") from error
    return path
