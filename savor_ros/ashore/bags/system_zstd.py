"""Reads zstd with the system's own library, which rosbag2 uses, where pip's package is absent."""

import ctypes
import weakref
from functools import cache
from typing import IO

_BLOCK = 2**17


class _Buffer(ctypes.Structure):
    """ZSTD_inBuffer and ZSTD_outBuffer have this same layout."""

    _fields_ = (("data", ctypes.c_char_p), ("size", ctypes.c_size_t), ("position", ctypes.c_size_t))


@cache
def _library() -> ctypes.CDLL:
    library, buffer = ctypes.CDLL("libzstd.so.1"), ctypes.POINTER(_Buffer)
    library.ZSTD_createDStream.restype = ctypes.c_void_p
    library.ZSTD_freeDStream.argtypes = [ctypes.c_void_p]
    library.ZSTD_decompressStream.argtypes = [ctypes.c_void_p, buffer, buffer]
    library.ZSTD_decompressStream.restype = ctypes.c_size_t
    library.ZSTD_isError.argtypes = [ctypes.c_size_t]
    return library


class ZstdStream:
    """Raises OSError if there is no library, and later for data that is damaged."""

    def __init__(self, source: IO[bytes]) -> None:
        self._source, self._input = source, _Buffer(b"", 0, 0)
        self._state = _library().ZSTD_createDStream()
        weakref.finalize(self, _library().ZSTD_freeDStream, self._state)

    def read1(self, size: int) -> bytes:
        """Up to `size` bytes, and none only at the end of the source."""
        room = ctypes.create_string_buffer(size)
        output = _Buffer(ctypes.cast(room, ctypes.c_char_p), size, 0)
        while True:
            code = _library().ZSTD_decompressStream(self._state, output, self._input)
            if _library().ZSTD_isError(code):
                raise OSError("the zstd stream is damaged")
            if output.position:
                return ctypes.string_at(room, output.position)
            if self._input.position == self._input.size:
                if not (data := self._source.read(_BLOCK)):
                    return b""
                self._input = _Buffer(data, len(data), 0)
