"""MAVLink messages over a port that may drop, come back, and carry garbage."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NamedTuple

from savor_ros.core.errors import InputError
from savor_ros.onboard.autopilot.ports import Port, port_opener
from savor_ros.onboard.extras import missing

MavlinkMessage = Any  # as pymavlink decodes it

COMPONENT = 197  # MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY

_START = re.compile(rb"[\xfd\xfe]")  # the first byte of a frame of MAVLink 2, or of MAVLink 1
_SHORTEST_FRAME = 8  # bytes
_RETRY = 1.0  # s between two tries to open the port
_MAX_SILENCE = 10.0  # s after which the port is opened anew, as TCP does not notice a pulled cable
_MAX_READS = 200  # in one call, so that a flood cannot hold up the poses


class MavlinkDraft(NamedTuple):
    """A message to send, by its name and its fields in the MAVLink definitions."""

    name: str
    fields: dict[str, Any]


def require_pymavlink() -> None:
    if advice := missing("pymavlink"):
        raise InputError(f"`autopilot.url` is set, but {advice}")


def _dialect() -> Any:
    require_pymavlink()
    return import_module("pymavlink.dialects.v20.ardupilotmega")


class FrameReader:
    """Finds the messages in a stream of bytes.

    pymavlink's parser trusts the length after any start byte, so one stray byte costs it the good
    messages in the next 280. Here a frame that fails its checksum costs only its first byte.
    """

    def __init__(self) -> None:
        self._dialect = _dialect()
        self._codec, self._rest = self._dialect.MAVLink(None), b""
        self.bytes_skipped = 0  # garbage, and messages that pymavlink does not know

    def read(self, data: bytes) -> list[MavlinkMessage]:
        data, found = self._rest + data, []
        place, unfinished, used = 0, None, 0
        while match := _START.search(data, place):
            start = match.start()
            end, place = start + _frame_size(data[start : start + 3]), start + 1
            if end > len(data):  # it is kept, unless a whole message turns up inside it
                unfinished = start if unfinished is None else unfinished
            elif (message := self._decode(data[start:end])) is not None:
                found.append(message)
                place, unfinished, used = end, None, used + end - start
        self._rest = b"" if unfinished is None else data[unfinished:]
        self.bytes_skipped += len(data) - used - len(self._rest)
        return found

    def _decode(self, frame: bytes) -> MavlinkMessage | None:
        try:
            message = self._codec.decode(bytearray(frame))
        except (self._dialect.MAVError, ValueError):
            return None
        is_checked = message.get_msgId() in self._dialect.mavlink_map  # the others have no checksum
        return message if is_checked else None


def _frame_size(head: bytes) -> int:
    if len(head) < 3:
        return _SHORTEST_FRAME
    if head[0] == 0xFE:
        return _SHORTEST_FRAME + head[1]
    is_signed = head[2] & 1
    return 12 + head[1] + 13 * is_signed


class MavlinkLink:
    """Keeps the port open, and never blocks. Times are seconds of a steady clock."""

    def __init__(self, url: str) -> None:
        self._open, self._reader = port_opener(url), FrameReader()
        self._codec = _dialect().MAVLink(None, srcComponent=COMPONENT)
        self._port: Port | None = None
        self._opened = self._heard = -math.inf
        self.error = ""  # why the port last failed; empty once it has been heard again
        self.counts: Counter[str] = Counter()

    def receive(self, now: float) -> list[MavlinkMessage]:
        if now - max(self._opened, self._heard) > _MAX_SILENCE:
            self.close()
        found = []
        try:
            if self._port is None and now - self._opened >= _RETRY:
                self._opened = now
                self._port = self._open()
            if self._port is not None:
                for _ in range(_MAX_READS):
                    found += self._reader.read(self._port.read())
        except BlockingIOError:
            pass
        except OSError as error:
            self._fail(error)
        if found:
            self._heard, self.error = now, ""
            self.counts["MAVLink messages received"] += len(found)
        self.counts["MAVLink bytes skipped"] = self._reader.bytes_skipped
        return found

    def send(self, drafts: Sequence[MavlinkDraft], system: int) -> None:
        """Send as a component of this system. What the port cannot take now is dropped."""
        if not drafts:
            return
        self._codec.srcSystem = system
        data = b"".join(map(self._pack, drafts))
        try:
            if self._port is None:
                raise BlockingIOError
            self._port.write(data)
        except OSError as error:
            self.counts["MAVLink messages not sent"] += len(drafts)
            if not isinstance(error, BlockingIOError):
                self._fail(error)

    def close(self) -> None:
        if self._port is not None:
            self._port.close()
        self._port = None

    def _pack(self, draft: MavlinkDraft) -> bytes:
        codec = self._codec
        frame = getattr(codec, f"{draft.name.lower()}_encode")(**draft.fields).pack(codec)
        codec.seq = (codec.seq + 1) % 256
        return frame

    def _fail(self, error: OSError) -> None:
        self.error = error.strerror or str(error)
        self.close()
