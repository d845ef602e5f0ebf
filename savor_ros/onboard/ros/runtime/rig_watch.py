"""Watches that camera and sonar share a clock, and a view."""

import time
from collections import deque

import numpy as np

from savor_ros.core.geometry import Array, transform
from savor_ros.core.measurements import Frame, Measurement, Ping, SonarScan
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.sensors import health
from savor_ros.onboard.sensors.messages.roles import topic_of

_RECENT = 1.5  # s within which a ping's arrival is paired with a frame's


class RigWatch:
    def __init__(self, node: SavorNode) -> None:
        self._node, settings = node, node.settings
        self._camera = topic_of(settings, "image") or "the camera"
        self._sonar = topic_of(settings, "mbes") or topic_of(settings, "sonar") or "the sonar"
        self._clocks = health.ClockWatch()
        self._ranges_ns, self._ranges_arrival = 0, -np.inf
        self._pings: deque[tuple[Ping, Array]] = deque(maxlen=3)
        self._view: tuple[Frame, Array] | None = None
        node.every(1.0, self._check)

    def add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        if isinstance(measurement, Ping | SonarScan):
            self._ranges_ns, self._ranges_arrival = measurement.stamp_ns, time.monotonic()
        if isinstance(measurement, Ping):
            self._pings.append((measurement, base_from_sensor))

    def add_frame(self, frame: Frame, base_from_camera: Array) -> None:
        self._view, now = (frame, base_from_camera), time.monotonic()
        # Sampled in pairs, the two clocks show a pause or a loop of a bag at the same moment.
        if now - self._ranges_arrival < _RECENT:
            self._clocks.saw("camera", frame.stamp_ns, now)
            self._clocks.saw("sonar", self._ranges_ns, self._ranges_arrival)
            self._ranges_arrival = -np.inf  # or the last ping before a gap would speak for it

    def _check(self) -> None:
        report = self._node.faults.report
        if (offset := self._clocks.offset("sonar", "camera")) is not None:
            max_wait = self._node.settings.odometry.max_wait
            fault = health.different_clocks(self._camera, self._sonar, offset, max_wait)
            report("clocks", fault, patience=1.2)
        if self._view and self._pings:
            frame, base_from_camera = self._view
            points = np.concatenate([transform(mount, ping.points) for ping, mount in self._pings])
            fault = health.out_of_view(points, base_from_camera, frame.camera, frame.frame_id)
            report("view", fault, patience=2.2)
