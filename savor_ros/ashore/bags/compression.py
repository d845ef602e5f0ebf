"""Decompression that keeps what it can of a cut-off stream, and stops at a limit."""

import bz2
import io
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import IO, Any

from savor_ros.ashore.bags.system_zstd import ZstdStream
from savor_ros.core.errors import MAX_MESSAGE_BYTES, InputError
from savor_ros.onboard.extras import missing

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_BLOCK = 2**17
_PACKAGES = {"zstd": "zstandard", "lz4": "lz4"}


def blocks(kind: str, source: IO[bytes]) -> Iterator[bytes]:
    """The decompressed stream, up to its end or to the first damage."""
    stream, damage = _opened(kind, source)
    try:
        while block := stream.read1(_BLOCK):
            yield block
    except (damage, EOFError, OSError):
        return


def _opened(kind: str, source: IO[bytes]) -> tuple[Any, type[Exception]]:
    """The stream, and what it raises for damaged data. rosdep has neither zstandard nor lz4."""
    if kind == "bz2":
        return bz2.BZ2File(source), OSError
    if kind not in _PACKAGES:
        raise InputError(f"the compression '{kind:.20}' is not known; use zstd, lz4 or bz2")
    with suppress(ImportError):
        if kind == "lz4":
            return import_module("lz4.frame").open(source), RuntimeError
        zstandard = import_module("zstandard")
        reader = zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
        return reader, zstandard.ZstdError
    if kind == "zstd":
        with suppress(OSError):
            return ZstdStream(source), OSError
    raise InputError(f"it is compressed with {kind}, but {missing(_PACKAGES[kind])}")


def decompress(kind: str, data: bytes) -> bytes:
    whole = io.BytesIO()
    for block in blocks(kind, io.BytesIO(data)):
        if whole.tell() + len(block) > MAX_MESSAGE_BYTES:
            raise too_large()
        whole.write(block)
    return whole.getvalue()


def too_large() -> InputError:
    return InputError(
        f"a message or chunk is over the limit of {MAX_MESSAGE_BYTES >> 20} MiB; "
        "record with smaller chunks"
    )
