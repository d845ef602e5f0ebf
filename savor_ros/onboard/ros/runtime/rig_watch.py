"""Watches that the sensors share a clock, and that camera and sonar share a view."""

import time
from collections import deque

import numpy as np

from savor_ros.core.geometry import Array, transform
from savor_ros.core.measurements import Frame, Measurement, Ping, SonarScan
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.sensors import health
from savor_ros.onboard.sensors.checks.clocks import CameraClocks
from savor_ros.onboard.sensors.messages.roles import topic_of


class RigWatch:
    def __init__(self, node: SavorNode) -> None:
        self._node, settings = node, node.settings
        self._camera = topic_of(settings, "image") or "the camera"
        self._sonar = topic_of(settings, "mbes") or topic_of(settings, "sonar") or "the sonar"
        self.clocks = CameraClocks()
        self._pings: deque[tuple[Ping, Array]] = deque(maxlen=3)
        self._view: tuple[Frame, Array] | None = None
        node.every(1.0, self._check)

    def add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        if isinstance(measurement, Ping | SonarScan):
            self.clocks.add("sonar", measurement.stamp_ns, self._node.arrival_ns() / 1e9)
        if isinstance(measurement, Ping):
            self._pings.append((measurement, base_from_sensor))

    def hear(self, frame: Frame) -> None:
        """In its callback: take an image's stamp, whether or not its mount is known."""
        arrival_ns, node_ns = self._node.arrival_ns(), self._node.get_clock().now().nanoseconds
        waited_ns = time.monotonic_ns() - arrival_ns
        self.clocks.add_image(frame.stamp_ns, arrival_ns / 1e9, node_ns - waited_ns)

    def add_frame(self, frame: Frame, base_from_camera: Array) -> None:
        self._view = frame, base_from_camera

    def _check(self) -> None:
        report, max_wait = self._node.faults.report, self._node.settings.odometry.max_wait
        offset = self.clocks.offset("sonar")
        fault = health.different_clocks(self._camera, self._sonar, offset, max_wait)
        report("clocks", fault, patience=1.2)
        report("delay", health.images_late(self.clocks.delay), warning=True, patience=1.2)
        if self._view and self._pings:
            frame, base_from_camera = self._view
            points = np.concatenate([transform(mount, ping.points) for ping, mount in self._pings])
            fault = health.out_of_view(points, base_from_camera, frame.camera, frame.frame_id)
            report("view", fault, patience=2.2)
