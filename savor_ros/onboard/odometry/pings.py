"""Pings that wait for the poses around them."""

from bisect import bisect
from collections import deque
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np

from savor_ros.core.geometry import Array, transform
from savor_ros.core.measurements import TIME_JUMP_NS, Ping
from savor_ros.core.sound_speed import array_axis
from savor_ros.core.trajectory import Trajectory

MAX_WAITING_PINGS = 1024
LATEST = 4.0  # s by which a ping may come late
_MIN_DOWNWARD = 0.7  # the cosine from straight down: about 45°


@dataclass(frozen=True, eq=False)
class Returns:
    """The returns of one ping."""

    time: float
    points: Array  # (N, 3) in `base_link`
    beams: int
    origin: Array = field(default_factory=lambda: np.zeros(3))  # the sonar, in `base_link`
    axis: Array = field(default_factory=lambda: np.zeros(3))  # of its array, there


class PingQueue:
    """Bounded, and in time order: a ping that is overtaken is dropped."""

    def __init__(self) -> None:
        self.waiting: deque[Returns] = deque(maxlen=MAX_WAITING_PINGS)
        self._newest_ns = self._most_returns = 0
        self._axis = np.zeros(3)

    def add(self, ping: Ping, base_from_sensor: Array) -> None:
        if ping.stamp_ns < self._newest_ns - TIME_JUMP_NS:
            self.waiting.clear()
        elif ping.stamp_ns < self._newest_ns:
            return
        self._newest_ns = ping.stamp_ns
        if len(points := ping.points):
            in_base, origin = transform(base_from_sensor, points), base_from_sensor[:3, 3]
            if len(points) > self._most_returns:  # the widest ping shows the fan best
                self._most_returns, self._axis = len(points), array_axis(points)
            axis = base_from_sensor[:3, :3] @ self._axis
            self.waiting.append(Returns(ping.time, in_base, len(ping.ranges), origin, axis))

    def take(self, until: float) -> list[Returns]:
        taken = []
        while self.waiting and self.waiting[0].time <= until:
            taken.append(self.waiting.popleft())
        return taken


class RecentPoses:
    """The last seconds of an unbroken track, by which even a late ping is placed."""

    def __init__(self) -> None:
        self._track: deque[tuple[float, Array]] = deque()

    def add(self, time: float, odom_from_base: Array) -> None:
        self._track.append((time, odom_from_base))
        while len(self._track) > 2 and self._track[0][0] < time - LATEST:
            self._track.popleft()

    def clear(self) -> None:
        self._track.clear()

    def place(self, pings: list[Returns], time: float, odom_from_base: Array) -> Array:
        """The returns that these poses cover, with this newest one, in `odom`."""
        track = [*self._track, (time, odom_from_base)]
        pings = [ping for ping in pings if ping.time >= track[0][0]]
        first = bisect(track, pings[0].time, key=itemgetter(0)) - 1 if pings else -1
        times, poses = zip(*track[first:], strict=True)
        return place(pings, Trajectory(np.array(times), np.array(poses)))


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
    return float(-z[beam]) if downward[beam] > _MIN_DOWNWARD else float("nan")
