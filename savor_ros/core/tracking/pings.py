"""Pings that wait for the poses around them."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array, transform
from savor_ros.core.measurements import TIME_JUMP_NS, Ping
from savor_ros.core.trajectory import Trajectory

MAX_WAITING_PINGS = 1024


@dataclass(frozen=True, eq=False)
class Returns:
    """The returns of one ping."""

    time: float
    points: Array  # (N, 3) in `base_link`
    beams: int


class PingQueue:
    """Bounded, and in time order: a ping that is overtaken is dropped."""

    def __init__(self) -> None:
        self.waiting: deque[Returns] = deque(maxlen=MAX_WAITING_PINGS)
        self._newest_ns = 0

    def add(self, ping: Ping, base_from_sensor: Array) -> None:
        if ping.stamp_ns < self._newest_ns - TIME_JUMP_NS:
            self.waiting.clear()
        elif ping.stamp_ns < self._newest_ns:
            return
        self._newest_ns = ping.stamp_ns
        if len(points := ping.points):
            in_base = transform(base_from_sensor, points)
            self.waiting.append(Returns(ping.time, in_base, len(ping.ranges)))

    def take(self, until: float) -> list[Returns]:
        taken = []
        while self.waiting and self.waiting[0].time <= until:
            taken.append(self.waiting.popleft())
        return taken


def place(pings: list[Returns], track: Trajectory) -> Array:
    """The returns (N, 3) in the track's frame, each ping from the pose at its own stamp."""
    if not pings:
        return np.empty((0, 3))
    poses = track.at([ping.time for ping in pings])
    return np.concatenate(
        [transform(pose, ping.points) for pose, ping in zip(poses, pings, strict=True)]
    )


def altitude(ping: Returns) -> float:
    """How far below `base_link` the most downward return lies; NaN if none points down."""
    x, y, z = ping.points.T
    downward = -z / np.sqrt(x * x + y * y + z * z)
    beam = downward.argmax()
    return float(-z[beam]) if downward[beam] > 0.7 else float("nan")
