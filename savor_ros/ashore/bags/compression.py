"""Decompression that keeps what it can of a cut-off stream, and stops at a limit."""

import bz2
import io
from collections.abc import Iterator
from typing import IO, Any

import lz4.frame
import zstandard

from savor_ros.core.errors import MAX_MESSAGE_BYTES, InputError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_BLOCK = 2**17


def blocks(kind: str, source: IO[bytes]) -> Iterator[bytes]:
    """The decompressed stream, up to its end or to the first damage."""
    stream: Any
    if kind == "zstd":
        stream = zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
    elif kind == "lz4":
        stream = lz4.frame.open(source)
    elif kind == "bz2":
        stream = bz2.BZ2File(source)
    else:
        raise InputError(f"the compression '{kind:.20}' is not known; use zstd, lz4 or bz2")
    try:
        while block := stream.read1(_BLOCK):
            yield block
    except (zstandard.ZstdError, EOFError, RuntimeError, OSError):
        return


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
