"""Image and CompressedImage in any common encoding, as mono8 or BGR."""

import re
import struct
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from savor_ros.core.calibration import check_image_size
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.onboard.sensors.messages.header import Message, as_bytes, frame_id, stamp_ns


class LazyImage(NamedTuple):
    """A camera's image, whose pixels cost nothing until they are asked for."""

    stamp_ns: int
    frame_id: str
    size: tuple[int, int]
    pixels: Callable[[bool, int], Array]  # given `colour` and `reduction`, as `ImageDecoder.decode`


class _Encoding(NamedTuple):
    sample: str
    channels: int
    to_grey: int | None = None
    to_bgr: int | None = None


def _family(pattern: str, channels: int, source: str | None) -> dict[str, _Encoding]:
    codes = [getattr(cv2, f"COLOR_{source}2{target}", None) for target in ("GRAY", "BGR")]
    return {pattern.format(bits): _Encoding(f"u{bits // 8}", channels, *codes) for bits in (8, 16)}


_UYVY = _Encoding("u1", 2, cv2.COLOR_YUV2GRAY_UYVY, cv2.COLOR_YUV2BGR_UYVY)
_YUYV = _Encoding("u1", 2, cv2.COLOR_YUV2GRAY_YUY2, cv2.COLOR_YUV2BGR_YUY2)
_SEMI_PLANAR = {
    "nv12": _Encoding("u1", 1, cv2.COLOR_YUV2GRAY_NV12, cv2.COLOR_YUV2BGR_NV12),
    "nv21": _Encoding("u1", 1, cv2.COLOR_YUV2GRAY_NV21, cv2.COLOR_YUV2BGR_NV21),
}
_ENCODINGS = {
    **_family("mono{}", 1, None),
    **_family("{}uc1", 1, None),
    **_family("bgr{}", 3, "BGR"),
    **_family("{}uc3", 3, "BGR"),
    **_family("rgb{}", 3, "RGB"),
    **_family("bgra{}", 4, "BGRA"),
    **_family("{}uc4", 4, "BGRA"),
    **_family("rgba{}", 4, "RGBA"),
    # OpenCV names a Bayer pattern by its second row and column.
    **_family("bayer_rggb{}", 1, "BayerBG"),
    **_family("bayer_bggr{}", 1, "BayerRG"),
    **_family("bayer_gbrg{}", 1, "BayerGR"),
    **_family("bayer_grbg{}", 1, "BayerGB"),
    **{"yuv422": _UYVY, "uyvy": _UYVY, "yuv422_yuy2": _YUYV, "yuyv": _YUYV},
    **_SEMI_PLANAR,
    "32fc1": _Encoding("f4", 1),  # of an imaging sonar
}
_BRIDGED = ("mono8", "mono16", "bgr8", "rgb8", "bgra8", "rgba8")
_JPEG, _PNG = b"\xff\xd8", b"\x89PNG"
_JPEG_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_REDUCED = {1: 0, 2: 16, 4: 32, 8: 64}  # the bits of cv2.IMREAD_REDUCED_*


class ImageDecoder:
    """Decodes one camera's images. `unpack` is cv_bridge's `imgmsg_to_cv2`, where there is one."""

    def __init__(self, unpack: Callable[[Message], Array] | None = None) -> None:
        self._unpack = unpack
        self._bits = 8  # of the 16 in a sample, those that this camera has been seen to use
        self.size = (0, 0)  # of the newest image, before any reduction

    def picture(self, message: Message) -> LazyImage:
        at = stamp_ns(message.header), frame_id(message.header)
        return LazyImage(*at, image_size(message), partial(self.decode, message))

    def decode(self, message: Message, colour: bool, reduction: int = 1) -> Array:
        """BGR if `colour` is wanted and there is any, else mono8. A JPEG is `reduction` smaller."""
        self.size = image_size(message)
        if hasattr(message, "format"):
            samples, encoding = self._decompress(message, colour, reduction)
        else:
            encoding = _encoding(message.encoding)
            samples = self._samples(message)
        if samples.dtype.kind == "f":
            raise InputError(
                f"the image encoding '{message.encoding}' holds depths, not a picture; "
                "choose the camera's topic"
            )
        samples = self._eight_bits(samples)
        code = encoding.to_bgr if colour else encoding.to_grey
        try:
            return samples if code is None else cv2.cvtColor(samples, code)
        except cv2.error as error:
            raise InputError(
                f"an image's size {self.size} does not suit its encoding; check the driver"
            ) from error

    def _samples(self, message: Message) -> Array:
        samples = raw_samples(message)
        # cv_bridge skews colour rows whose padding is not whole pixels, and fails on big-endian.
        plain = samples.nbytes == len(message.data) and not message.is_bigendian
        if self._unpack and plain and message.step and message.encoding in _BRIDGED:
            return self._unpack(message)
        return samples

    def _decompress(
        self, message: Message, colour: bool, reduction: int
    ) -> tuple[Array, _Encoding]:
        data = as_bytes(message.data)
        # image_transport writes "bayer_rggb8; jpeg compressed": the mosaic went in as grey.
        source, _, stored = message.format.lower().partition(";")
        mosaic = source.startswith("bayer") and not re.search("bgr|rgb", stored)
        whole = all(side % reduction == 0 for side in self.size)  # else pixel centres would shift
        flags = cv2.IMREAD_IGNORE_ORIENTATION | cv2.IMREAD_ANYDEPTH
        if colour and not mosaic:
            flags |= cv2.IMREAD_ANYCOLOR
        if bytes(data[:2]) == _JPEG:
            if b"\xff\xd9" not in bytes(data[-64:]) and b"\xff\xd9" not in _last_scan(data):
                raise _torn()
            flags |= _REDUCED[reduction] if whole and not mosaic else 0
        try:
            samples = cv2.imdecode(data, flags)
        except cv2.error as error:
            raise _torn() from error
        if samples is None:
            raise _torn()
        if "compressed rgb" in stored and samples.ndim == 3:
            return samples, _ENCODINGS["rgb8"]
        return samples, _encoding(source if mosaic else "mono8")

    def _eight_bits(self, samples: Array) -> Array:
        if samples.dtype.itemsize == 1:
            return samples
        # The depth only ever grows, so brightness does not flicker. A hot pixel does not count.
        brightest = int(np.percentile(samples[::4, ::4], 99.9))
        self._bits = max(self._bits, (brightest.bit_length() + 1) // 2 * 2)
        return np.minimum(samples >> (self._bits - 8), 255).astype(np.uint8)


def image_size(message: Message) -> tuple[int, int]:
    """Width and height, found and checked before anything is decoded."""
    if not hasattr(message, "format"):
        size = int(message.width), int(message.height)
    elif "depth" in message.format.lower():
        raise InputError("compressedDepth holds depths, not a picture; choose the camera's topic")
    else:
        try:
            size = _stored_size(as_bytes(message.data).data, message.format)
        except struct.error as error:
            raise _torn() from error
    check_image_size(*size)
    return size


def raw_samples(message: Message) -> Array:
    """An Image's samples in this machine's byte order, without the padding."""
    width, height = image_size(message)
    encoding = _encoding(message.encoding)
    if message.encoding.lower() in _SEMI_PLANAR:
        height = height * 3 // 2
    sample = np.dtype((">" if message.is_bigendian else "<") + encoding.sample)
    row = width * encoding.channels * sample.itemsize
    step, data = int(message.step) or row, as_bytes(message.data)
    if step < row or len(data) < step * (height - 1) + row:
        raise InputError(
            f"a {message.encoding} image of {width}×{message.height} does not fit its {len(data)} "
            f"bytes in rows of {step}; check the driver's `encoding` and `step`"
        )
    rows: Array = np.ndarray((height, row), np.uint8, data, strides=(step, 1))
    samples = np.ascontiguousarray(rows).view(sample).astype(encoding.sample, copy=False)
    return samples if encoding.channels == 1 else samples.reshape(height, width, -1)


def _encoding(name: str) -> _Encoding:
    if name.strip().lower() not in _ENCODINGS:
        raise InputError(
            f"the image encoding '{name:.40}' is not supported; publish mono, RGB, BGR or Bayer "
            "in 8 or 16 bits, YUV 4:2:2, NV12, NV21, JPEG or PNG"
        )
    return _ENCODINGS[name.strip().lower()]


def _stored_size(data: memoryview, format_name: str) -> tuple[int, int]:
    if data[:4] == _PNG:
        return struct.unpack_from(">II", data, 16)
    if data[:2] != _JPEG:
        raise InputError(
            f"a compressed image of format '{format_name:.40}' holds neither JPEG nor PNG; "
            "republish it as one of them"
        )
    place = 2
    for _ in range(4096):
        lead, marker, length = struct.unpack_from(">BBH", data, place)
        if lead != 0xFF:
            break
        if marker in _JPEG_FRAMES:
            height, width = struct.unpack_from(">HH", data, place + 5)
            return width, height
        place += 1 if marker == 0xFF else 2 + length
    raise _torn()


def _last_scan(data: Array) -> bytes:
    """Cameras that fill a fixed buffer leave anything at all after the end mark."""
    return data.tobytes().rpartition(b"\xff\xda")[2]


def _torn() -> InputError:
    return InputError("a compressed image is torn or corrupt; check the link from the camera")
