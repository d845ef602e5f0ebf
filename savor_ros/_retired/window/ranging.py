"""Pings on their way from the sonar to the map and to the keyframes."""

from collections import deque

import numpy as np

from savor_ros._retired.window.sweep import Sweep
from savor_ros.core.camera import Pinhole
from savor_ros.core.geometry import Array, invert, transform
from savor_ros.core.measurements import Ping
from savor_ros.onboard.odometry.pings import LATEST, PingQueue, RecentPoses, Returns, altitude
from savor_ros.onboard.odometry.window.sonar import depths_by_ping

_SILENCE_SECONDS = 2.5
_SWEEP_POINTS = 6000
_FAN_BEAMS = 5  # fewer are an altimeter's


class Ranging:
    def __init__(self) -> None:
        self._queue = PingQueue()
        self._newest: Returns | None = None
        self._wake = RecentPoses()  # of measured poses
        self._due: list[Returns] = []
        self._swept: deque[tuple[float, Array]] = deque()  # ground that no keyframe has taken

    def add(self, ping: Ping, base_from_sensor: Array) -> None:
        self._queue.add(ping, base_from_sensor)

    def begin(self, time: float) -> None:
        """Take up the pings that this frame's pose will let us place."""
        self._due = self._queue.take(time)
        if self._due or self._queue.waiting:
            self._newest = self._due[-1] if self._due else self._queue.waiting[0]

    def is_silent(self, time: float) -> bool:
        return self._newest is None or abs(time - self._newest.time) > _SILENCE_SECONDS

    def altitude(self, time: float) -> float:
        return float("nan") if not self._newest or self.is_silent(time) else altitude(self._newest)

    @property
    def is_fan(self) -> bool:
        """Whether the pings are wide enough to be the map's ground."""
        return self._newest is not None and self._newest.beams >= _FAN_BEAMS

    @property
    def has_sweep(self) -> bool:
        return bool(self._swept or self._due)

    def guess_depths(self, rays: Array, camera: Pinhole, base_from_camera: Array) -> Array | None:
        """A first idea of how deep the scene is along each ray, from the newest ping."""
        if self._newest is None:
            return None
        return depths_by_ping(self._newest, rays, camera, base_from_camera)

    def take_sweep(
        self, time: float, odom_from_base: Array, base_from_camera: Array
    ) -> Sweep | None:
        """The ground swept since the last keyframe, seen from a new one."""
        newest = self._wake.place(self._due, time, odom_from_base)
        points = np.concatenate([*(points for _, points in self._swept), newest])
        self._swept.clear()
        if not len(points):
            return None
        points = points[:: 1 + len(points) // _SWEEP_POINTS]
        return Sweep(transform(invert(odom_from_base @ base_from_camera), points), not self.is_fan)

    def finish(self, time: float, odom_from_base: Array, swept: bool) -> Array:
        """Settle the frame's pose and give its pings as ground; `swept` if a keyframe has them."""
        ground = self._wake.place(self._due, time, odom_from_base)
        self._wake.add(time, odom_from_base)
        if len(ground) and not swept:
            self._swept.append((time, ground))
        while self._swept and self._swept[0][0] < time - LATEST:
            self._swept.popleft()
        return ground

    def interrupt(self) -> None:
        """The pose was not measured, so no ping up to here can be placed."""
        self._wake.clear()
        self._swept.clear()
