"""A stand-in autopilot on loopback, which speaks MAVLink through pymavlink's own parser."""

import socket
import struct
from collections import defaultdict
from contextlib import suppress

import pytest

mavlink = pytest.importorskip(
    "pymavlink.dialects.v20.ardupilotmega", reason="needs the `autopilot` extra"
)

SOUND = {
    **{"VISO_TYPE": 1, "VISO_ORIENT": 0, "VISO_SCALE": 1, "VISO_DELAY_MS": 10, "BARO_PRIMARY": 1},
    **{"AHRS_EKF_TYPE": 3, "EK3_ENABLE": 1, "EK3_SRC1_POSXY": 6, "EK3_SRC1_VELXY": 6},
    "ORIGIN_LAT": 47.6,
}


def frame(name, *values, source=(1, 1), **fields):
    codec = mavlink.MAVLink(None, *source)
    return getattr(codec, f"{name}_encode")(*values, **fields).pack(codec)


def decoded(data):
    return mavlink.MAVLink(None).decode(bytearray(data))


def heartbeat(make=mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, source=(1, 1)):
    return frame("heartbeat", mavlink.MAV_TYPE_SUBMARINE, make, 0, 0, 3, source=source)


def imu(boot_ms, angles=(0, 0, 0), rates=(0, 0, 0), force_mg=(0, 0, -1000), source=(1, 1)):
    force = frame("raw_imu", boot_ms * 1000, *force_mg, *6 * [0], source=source)
    return force + frame("attitude", boot_ms, *angles, *rates, source=source)


def distance(boot_ms, centimetres, quality=0, orientation=25, source=(1, 1)):
    values = boot_ms, 20, 5000, centimetres, 1, 0, orientation, 0
    return frame("distance_sensor", *values, signal_quality=quality, source=source)


class StandIn:
    """Listens on a UDP port, keeps all that it hears, and answers requests for parameters."""

    def __init__(self, parameters=SOUND, make=mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, system=1):
        self.parameters, self.make, self.source = dict(parameters), make, (system, 1)
        self.heard, self._peer = defaultdict(list), None
        self._parser = mavlink.MAVLink(None)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        self.url = f"udpout:127.0.0.1:{self._socket.getsockname()[1]}"

    def __enter__(self):
        return self

    def __exit__(self, *details):
        self._socket.close()

    def send(self, data):
        if self._peer:
            self._socket.sendto(data, self._peer)

    def beat(self):
        self.send(heartbeat(self.make, self.source))

    def listen(self):
        with suppress(BlockingIOError):
            while True:
                data, self._peer = self._socket.recvfrom(65536)
                for message in self._parser.parse_buffer(data):
                    self.heard[message.get_type()].append(message)
                    if message.get_type() == "PARAM_REQUEST_READ":
                        self._answer(message.param_id)

    def _answer(self, name):
        if (value := self.parameters.get(name)) is None:
            return
        kind = mavlink.MAV_PARAM_TYPE_REAL32
        if self.make == mavlink.MAV_AUTOPILOT_PX4 and isinstance(value, int):
            kind, (value,) = (
                mavlink.MAV_PARAM_TYPE_INT32,
                struct.unpack("f", struct.pack("i", value)),
            )
        self.send(frame("param_value", name.encode(), value, kind, 1, 0, source=self.source))
