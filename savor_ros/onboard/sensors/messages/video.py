"""Decodes H.264 and H.265 through PyAV. A frame that depends on a lost one is dropped."""

import re
from collections import Counter, deque
from contextlib import suppress
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from savor_ros.core.errors import MAX_IMAGE_PIXELS, InputError
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.geometry import Array
from savor_ros.onboard.extras import install_line
from savor_ros.onboard.sensors.messages.h264 import FrameNumbers
from savor_ros.onboard.sensors.messages.header import (
    Message,
    as_bytes,
    frame_id,
    header_of,
    stamp_ns,
    type_name,
)
from savor_ros.onboard.sensors.messages.images import LazyImage

LOST, LEADING = "video frames lost", "video frames before the first keyframe"
MAX_DELAY = 17  # packets for which a decoder may hold a frame back to reorder it

_CODECS = {"h264": re.compile(r"[hx]\.?264|avc"), "hevc": re.compile(r"[hx]\.?265|hevc")}
_PAUSE, _OUTAGE = 1.5, 12.0  # usual intervals; over an outage the frames' numbers may wrap


def is_video(message: Message) -> bool:
    """Some drivers send their packets in a CompressedImage."""
    kind = type_name(message)
    if kind == "CompressedImage":
        return _codec(message) is not None
    return kind in ("FFMPEGPacket", "CompressedVideo")


def lost_frames(topic: str, count: int) -> Fault:
    return kinds.VIDEO_LOST(topic=topic, count=count)


def no_keyframe(topic: str) -> str:
    return (
        f"the video on {topic} has no keyframe that can be decoded; make the encoder send Annex B "
        "with a keyframe and its parameter sets every second"
    )


class VideoDecoder:
    """Takes every packet of one stream, in the order in which they were sent."""

    def __init__(self, topic: str) -> None:
        self._topic, self._av = topic, _pyav(topic)
        self.counts: Counter[str] = Counter()
        self.has_started = False
        self._context: Any = None
        # The one that PyAV shares may have threads, which do not survive the replay's fork.
        self._converter = self._av.video.reformatter.VideoReformatter()
        self._numbers = FrameNumbers()
        self._sent = 0
        self._held: dict[int, tuple[int, str]] = {}  # stamp and frame id, by the packet's number
        self._stamps_ns: deque[int] = deque(maxlen=32)
        self._last = 0, b""

    def add(self, message: Message) -> list[LazyImage]:
        """The pictures that this packet completes, in the order in which they were taken."""
        header, data = header_of(message), as_bytes(message.data).tobytes()
        if not data or (stamp_ns(header), data) == self._last:
            return []
        self._last = stamp_ns(header), data
        self._open(message)
        pictures = [] if self._follows(*self._last) else self.flush()
        packet = self._av.Packet(data)
        packet.pts = self._sent = self._sent + 1
        self._held[self._sent] = stamp_ns(header), frame_id(header)
        try:
            frames = self._context.decode(packet)
        except self._av.FFmpegError:
            frames = None
        if frames is None or any(frame.is_corrupt for frame in frames):
            self._restart()
            return pictures
        pictures += self._pictures(frames)
        self._give_up(self._sent - MAX_DELAY)
        return pictures

    def flush(self) -> list[LazyImage]:
        """The pictures still held. Decoding then waits for a keyframe."""
        if self._context is None:
            return []
        pictures = []
        with suppress(self._av.FFmpegError):
            pictures = self._pictures(self._context.decode(None))
        self._restart()
        return pictures

    def _open(self, message: Message) -> None:
        codec = _codec(message)
        if codec is None:
            raise InputError(
                f"the video on {self._topic} is '{_format(message):.40}', which is not supported; "
                "encode it as H.264 or H.265"
            )
        if self._context is None or self._context.name != codec:
            self._context = self._av.CodecContext.create(codec, "r")
            self._context.thread_count = 1  # each further thread holds a frame back
            checks = "explode+crccheck"
            self._context.options = {"err_detect": checks, "max_pixels": str(MAX_IMAGE_PIXELS)}

    def _follows(self, stamp: int, data: bytes) -> bool:
        """Whether nothing that this packet needs was lost. H.265's decoder knows by itself."""
        intervals = np.diff(np.unique(self._stamps_ns))
        step = (stamp - max(self._stamps_ns)) / np.median(intervals) if len(intervals) else 1.0
        self._stamps_ns.append(stamp)
        paused = step > _PAUSE and not self._context.has_b_frames
        try:
            numbered = self._context.name != "h264" or self._numbers.follows(data, paused)
        except InputError:
            return False
        return numbered and step < _OUTAGE

    def _pictures(self, frames: list[Any]) -> list[LazyImage]:
        pictures = []
        for frame in frames:
            if frame.pts in self._held and not frame.is_corrupt:
                if frame.key_frame or not self._context.has_b_frames:  # no earlier one can follow
                    self._give_up(frame.pts)
                size, pixels = (frame.width, frame.height), partial(self._pixels, frame)
                pictures.append(LazyImage(*self._held.pop(frame.pts), size, pixels))
                self.has_started = True
        return pictures

    def _pixels(self, frame: Any, colour: bool, _reduction: int) -> Array:
        converted = self._converter.reformat(frame, format="bgr24" if colour else "gray")
        return np.ascontiguousarray(converted.to_ndarray())

    def _restart(self) -> None:
        self._context.flush_buffers()  # which keeps the parameter sets
        self._give_up(self._sent + 1)

    def _give_up(self, before: int) -> None:
        """Count the packets before this number that have given no picture."""
        for number in [number for number in self._held if number < before]:
            del self._held[number]
            self.counts[LOST if self.has_started else LEADING] += 1


def _format(message: Message) -> str:
    return message.format if hasattr(message, "format") else message.encoding


def _codec(message: Message) -> str | None:
    """Drivers name the codec or their encoder: `h264`, `libx264`, `hevc_nvenc;nv12;bgr8`."""
    name = _format(message).lower()
    return next((codec for codec, pattern in _CODECS.items() if pattern.search(name)), None)


def _pyav(topic: str) -> ModuleType:
    try:
        import av
    except ImportError as error:
        raise InputError(
            f"{topic} is video, and decoding it needs PyAV; install savor_ros with its `video` "
            f"extra, or run `{install_line('av>=16')}`"
        ) from error
    return av
