"""Monocular odometry, brought to metres by the imaging sonar's nearest returns."""

from collections import deque
from dataclasses import replace

import numpy as np

from savor_ros.core.estimate import Estimate, Overlay
from savor_ros.core.geometry import Array, invert, make_pose, pose_from_vector
from savor_ros.core.measurements import Frame, Measurement, SonarScan
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings import Settings
from savor_ros.onboard.odometry.window.estimator import WindowEstimator
from savor_ros.onboard.sensors.echoes import leading_edge
from savor_ros.papers.fls.arcs import Arcs
from savor_ros.papers.fls.rescaler import Rescaler

_MAX_WAITING_SCANS = 32
_TIMEOUT = 2.0  # seconds
_DRAWN_ARCS = 100


class FlsEstimator:
    """The monocular window, rescaled by a forward-looking sonar; after Cardaillac and Ludvigsen."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings.fls
        self._monocular = WindowEstimator(settings)
        self._rescaler = Rescaler(settings)
        self._scans: deque[tuple[SonarScan, Array]] = deque(maxlen=_MAX_WAITING_SCANS)
        self._twist = np.zeros(6)
        self._scan_at = self._paired_at = -np.inf  # image times
        self._has_new_scan = False
        self._no_arcs = ""
        self._view: tuple[Frame, Arcs] | None = None
        self._rig: RigEstimate | None = None

    def add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        if isinstance(measurement, SonarScan):
            self._scans.append((measurement, base_from_sensor))
            self._has_new_scan = True
        else:
            self._monocular.add(measurement, base_from_sensor)

    def track(self, frame: Frame, base_from_camera: Array) -> Estimate:
        visual = self._monocular.track(frame, make_pose(base_from_camera[:3, :3]))
        arcs = self._arcs(frame.time, base_from_camera)
        self._view = (frame, arcs) if arcs else None
        estimate = self._rescaler.rescale(visual, base_from_camera, arcs, self._cause(frame, arcs))
        self._twist = estimate.twist
        return replace(estimate, rig=self._vertical(visual.rig))

    def coast(self, stamp_ns: int, note: str) -> Estimate:
        return self._rescaler.forecast(stamp_ns, note)

    def overlay(self) -> Overlay:
        overlay = self._monocular.overlay()
        if self._view is None:
            return overlay
        frame, arcs = self._view
        lines = frame.camera.project(arcs.vertices)
        lines = lines[frame.camera.contains(lines).any(axis=1)]
        return replace(overlay, arcs=lines[:: len(lines) // _DRAWN_ARCS + 1])

    def _vertical(self, found: RigEstimate | None) -> RigEstimate | None:
        """The window's vertical without its calibration, since the arcs use the stated rig."""
        if found and found.up is not None and (self._rig is None or self._rig.up is not found.up):
            self._rig = RigEstimate.as_stated(found.up, found.aids)
        return self._rig

    def _arcs(self, time: float, base_from_camera: Array) -> Arcs | None:
        """The arcs of the scan nearest to this time, or None if no scan is near enough."""
        nearest = min(self._scans, key=lambda scan: abs(scan[0].time - time), default=None)
        if nearest is None or abs(nearest[0].time - time) > self._settings.max_offset:
            return None
        scan, base_from_sensor = nearest
        while self._scans.popleft() is not nearest:
            pass
        base_from_then = pose_from_vector(self._twist * (scan.time - time))
        return Arcs(
            leading_edge(scan, self._settings.threshold, self._settings.min_range),
            scan.bearings,
            scan.aperture,
            invert(base_from_camera) @ base_from_then @ base_from_sensor @ scan.sensor_from_fan,
        )

    def _cause(self, frame: Frame, arcs: Arcs | None) -> str:
        """What keeps the sonar's returns from the image; empty when nothing does."""
        if self._has_new_scan:
            self._scan_at, self._has_new_scan = frame.time, False
        if arcs:
            self._paired_at, self._no_arcs = frame.time, ""
            if not np.isfinite(arcs.ranges).any():
                self._no_arcs = "the sonar has no strong return (check its range and gain)"
            elif not frame.camera.contains(frame.camera.project(arcs.vertices)).any():
                self._no_arcs = "the sonar's returns are outside the image (check both mountings)"
        if frame.time - self._scan_at > _TIMEOUT:
            return "no sonar scans are coming"
        if frame.time - self._paired_at > _TIMEOUT:
            return "no scan is within `fls.max_offset` of an image (check the two clocks)"
        return self._no_arcs
