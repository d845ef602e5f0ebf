"""A camera's pictures in a bag, whether each message holds one or they form a video."""

from collections import Counter
from contextlib import suppress

import numpy as np

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.replay.discovery import samples
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.onboard.sensors.messages.images import ImageDecoder, LazyImage
from savor_ros.onboard.sensors.messages.video import MAX_DELAY, VideoDecoder, is_video, no_keyframe

_KEPT = 2 * MAX_DELAY  # decoded pictures that wait to be asked for


class Stills:
    """A camera whose messages are whole images. Only those asked for are read."""

    def __init__(self, bag: Bag, rows: Array) -> None:
        self._bag, self._rows, self._decoder = bag, rows, ImageDecoder()

    def first(self) -> LazyImage:
        """An image that decodes. Several are tried, and only if all fail is that an error."""
        errors = []
        for row in self._rows[np.linspace(0, len(self._rows) - 1, 8).astype(int)]:
            try:
                (picture := self.at(row)).pixels(False, 2)
            except InputError as error:
                errors.append(error)
            else:
                return picture
        raise errors[0]

    def at(self, row: int) -> LazyImage:
        return self._decoder.picture(self._bag.message(row))

    def finish(self) -> Counter[str]:
        return Counter()


class Video:
    """A camera whose messages are packets. All are decoded, up to the picture asked for."""

    def __init__(self, bag: Bag, topic: str, rows: Array) -> None:
        self._bag, self._topic, self._rows = bag, topic, rows
        self._decoder, self._next = VideoDecoder(topic), 0
        self._ready: dict[int, LazyImage] = {}  # by stamp

    def first(self) -> LazyImage:
        while not self._ready and self._next < len(self._rows):
            self._advance()
        if not self._ready:
            raise InputError(no_keyframe(self._topic))
        return next(iter(self._ready.values()))

    def at(self, row: int) -> LazyImage | None:
        """The picture of this message, or None if it was lost. Ask in the order of the stamps."""
        stamp_ns = self._bag.stamp_ns(row)
        place = int(np.searchsorted(self._rows, row))
        end = min(place + MAX_DELAY, len(self._rows))
        while self._next <= place or (stamp_ns not in self._ready and self._next < end):
            self._advance()
        return self._ready.pop(stamp_ns, None)

    def finish(self) -> Counter[str]:
        """How many frames could not be decoded."""
        while self._next < len(self._rows):
            self._advance()
        return self._decoder.counts

    def _advance(self) -> None:
        message, row = None, self._rows[self._next]
        self._next += 1
        with suppress(InputError):  # the decoder notices the gap
            message = self._bag.message(row)
        pictures = [] if message is None else self._decoder.add(message)
        if self._next == len(self._rows):
            pictures += self._decoder.flush()
        for picture in pictures:
            self._ready.setdefault(picture.stamp_ns, picture)
        for stamp_ns in list(self._ready)[:-_KEPT]:
            del self._ready[stamp_ns]


def open_pictures(bag: Bag, topic: str, rows: Array) -> Stills | Video:
    """`rows` are those of the topic's messages that count."""
    video = any(is_video(message) for message in samples(bag, topic, 3))
    return Video(bag, topic, rows) if video else Stills(bag, rows)
