"""Opens a pymavlink address as a stream of bytes that never blocks.

pymavlink's own connections sleep while they reconnect, and would hold up the poses.
"""

import errno
import os
import re
import select
import socket
import termios
import time
import tty
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Protocol

from savor_ros.core.errors import InputError

_NETWORK = re.compile(r"(?:(udp|udpin|udpout|tcp):)?([\w.-]+):([0-9]{1,5})")
_SERIAL = re.compile(r"(/[^,]+)(?:,([0-9]+))?")
_DEFAULT_BAUD = 115200  # as pymavlink's
_CHUNK = 65536  # bytes; the largest datagram
_PEER_MEMORY = 5.0  # s for which a listening port answers an address that has fallen silent
_MAX_PEERS = 8


class Port(Protocol):
    """`read` and `write` raise BlockingIOError to wait, and another OSError if the port is dead."""

    def read(self) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


def port_opener(url: str) -> Callable[[], Port]:
    """A function that opens the address or raises OSError. A malformed address is an InputError."""
    if (match := _NETWORK.fullmatch(url)) and 0 < int(match[3]) < 2**16:
        clients: dict[str, Callable[..., Port]] = {"udpout": _UdpClient, "tcp": _TcpClient}
        return partial(clients.get(match[1], _UdpServer), (match[2], int(match[3])))
    match = _SERIAL.fullmatch(url)
    if match and (speed := getattr(termios, f"B{match[2] or _DEFAULT_BAUD}", 0)):
        return partial(_SerialPort, match[1], speed)
    raise InputError(
        f"parameter 'autopilot.url' is {url!r:.60}; set it to udpin:HOST:PORT, udpout:HOST:PORT, "
        "tcp:HOST:PORT, or a serial device and a standard baud rate such as /dev/ttyACM0,921600"
    )


class _SocketPort:
    def __init__(self, kind: socket.SocketKind, address: tuple[str, int]) -> None:
        self._socket = socket.socket(socket.AF_INET, kind)
        self._socket.setblocking(False)
        try:
            self._address = socket.gethostbyname(address[0]), address[1]
            self._start()
        except (OSError, UnicodeError) as error:
            self.close()
            raise OSError(getattr(error, "strerror", None) or str(error)) from error

    def close(self) -> None:
        self._socket.close()

    def _start(self) -> None:
        pass


class _UdpClient(_SocketPort):
    def __init__(self, address: tuple[str, int]) -> None:
        super().__init__(socket.SOCK_DGRAM, address)

    def read(self) -> bytes:
        return self._socket.recv(_CHUNK)

    def write(self, data: bytes) -> None:
        self._socket.sendto(data, self._address)


class _UdpServer(_SocketPort):
    """Answers all who have sent to it lately, so that a stray packet cannot take the link over."""

    def __init__(self, address: tuple[str, int]) -> None:
        super().__init__(socket.SOCK_DGRAM, address)
        self._peers: dict[tuple[str, int], float] = {}  # when each was last heard, oldest first

    def read(self) -> bytes:
        data, peer = self._socket.recvfrom(_CHUNK)
        self._peers.pop(peer, None)
        self._peers[peer] = now = time.monotonic()
        recent = list(self._peers.items())[-_MAX_PEERS:]
        self._peers = {one: heard for one, heard in recent if now - heard < _PEER_MEMORY}
        return data

    def write(self, data: bytes) -> None:
        for peer in self._peers:
            with suppress(OSError):
                self._socket.sendto(data, peer)

    def _start(self) -> None:
        self._socket.bind(self._address)


class _TcpClient(_SocketPort):
    def __init__(self, address: tuple[str, int]) -> None:
        super().__init__(socket.SOCK_STREAM, address)

    def read(self) -> bytes:
        if not (data := self._socket.recv(_CHUNK)):
            raise OSError("the other end closed the connection")
        return data

    def write(self, data: bytes) -> None:
        self._socket.send(data)

    def _start(self) -> None:
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # A small buffer, so that a stalled connection drops poses and does not deliver them late.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        with suppress(BlockingIOError):
            self._socket.connect(self._address)


class _SerialPort:
    def __init__(self, device: str, speed: int) -> None:
        self._file = os.open(device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        try:
            tty.setraw(self._file)
            modes = termios.tcgetattr(self._file)
            modes[0] &= ~termios.IXOFF
            modes[2] = modes[2] & ~termios.CRTSCTS | termios.CLOCAL | termios.CREAD
            modes[4] = modes[5] = speed
            termios.tcsetattr(self._file, termios.TCSANOW, modes)
        except termios.error as error:
            self.close()
            raise OSError(errno.ENOTTY, "it is no serial port") from error

    def read(self) -> bytes:
        if not (data := os.read(self._file, _CHUNK)):
            raise OSError("the device has gone")
        return data

    def write(self, data: bytes) -> None:
        # Linux calls a port writable while under 256 bytes wait in it. Its whole buffer would hold
        # a third of a second of poses at 115,200 baud.
        if not select.select([], [self._file], [], 0)[1]:
            raise BlockingIOError
        os.write(self._file, data)

    def close(self) -> None:
        os.close(self._file)
