"""The paper's odometry: match, filter, slide the pings, fit translation and yaw."""

from dataclasses import replace

import numpy as np

from savor_ros.core.estimate import Estimate, Overlay
from savor_ros.core.geometry import Array, invert, transform
from savor_ros.core.measurements import Frame, Measurement, Ping
from savor_ros.core.settings import Settings
from savor_ros.onboard.odometry.motion_model import MotionModel
from savor_ros.onboard.odometry.pings import PingQueue, Returns, altitude
from savor_ros.onboard.tracking.descriptors import Described, DescriptorMatcher
from savor_ros.papers.savor.steps import Band, consistent, fit_step

_MIN_MATCHES = 8  # fewer give no reliable median
_MIN_INLIER_RATIO = 0.3  # of the matches; chance alone leaves about 0.03


class PaperEstimator:
    """Four-DoF odometry from descriptor matches and a multibeam, after Coffelt et al."""

    def __init__(self, settings: Settings) -> None:
        self._settings = paper = settings.paper
        self._matcher = DescriptorMatcher(paper.detector, paper.features, paper.ratio)
        self._motion_model = MotionModel(settings.odometry.max_coast)
        self._pings = PingQueue()
        self._previous: tuple[float, Described] | None = None
        self._overlay = Overlay()

    def add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        if isinstance(measurement, Ping):
            if self._settings.beams == "one":
                centre = [len(measurement.ranges) // 2] if len(measurement.ranges) else []
                directions, ranges = measurement.directions[centre], measurement.ranges[centre]
                measurement = replace(measurement, directions=directions, ranges=ranges)
            self._pings.add(measurement, base_from_sensor)

    def track(self, frame: Frame, base_from_camera: Array) -> Estimate:
        camera, features = frame.camera, self._matcher.describe(frame.pixels)
        previous, self._previous = self._previous, (frame.time, features)
        pings = self._pings.take(frame.time)
        self._overlay = Overlay()
        if previous is None:
            return self._motion_model.coast(frame.stamp_ns, "waiting for a second image")

        before, now = self._good_matches(previous[1], features)
        if len(now) < _MIN_MATCHES:
            return self._motion_model.coast(frame.stamp_ns, "too few features match")

        interval = previous[0], frame.time
        pings = self._chosen(pings, interval)
        if not pings:
            return self._motion_model.coast(frame.stamp_ns, "no ranges between these images")
        displacement = np.median(now - before, axis=0)
        band = Band.slide(pings, interval, displacement, camera, invert(base_from_camera))
        if not len(band.depths):
            return self._motion_model.coast(frame.stamp_ns, "no ranges in front of the camera")

        # A band too thin to hold matches (one ping, one beam) lends its nearest depth to them all.
        points_before, points_now, in_band = band.lift(before, now, camera)
        used = in_band if in_band.sum() >= _MIN_MATCHES else np.ones(len(now), bool)
        step, covariance = fit_step(
            transform(base_from_camera, points_before[used]),
            transform(base_from_camera, points_now[used]),
        )
        estimate = self._motion_model.advance(frame.stamp_ns, step, covariance)

        depths = np.column_stack([band.now, band.depths])
        self._overlay = Overlay(np.stack([before[used], now[used]], axis=1), depths)
        ground = camera.rays(band.now) * band.depths[:, None]
        if pings[-1].beams == 1:
            ground = points_now
        return replace(
            estimate,
            inliers=int(used.sum()),
            depth_coverage=float(in_band.mean()),
            altitude=altitude(pings[-1]),
            ground=transform(estimate.odom_from_base @ base_from_camera, ground),
        )

    def coast(self, stamp_ns: int, note: str) -> Estimate:
        return self._motion_model.forecast(stamp_ns, note)

    def overlay(self) -> Overlay:
        return self._overlay

    def _good_matches(self, previous: Described, current: Described) -> tuple[Array, Array]:
        first, second = self._matcher.match(previous, current)
        before, now = previous.pixels[first], current.pixels[second]
        tolerance = np.radians(self._settings.direction_tolerance_deg)
        # A median is wrong when most matches are; the clearer ones alone then get another try.
        count = len(now)
        while count >= _MIN_MATCHES:
            good = consistent((now - before)[:count], self._settings.length_tolerance, tolerance)
            if good.mean() >= _MIN_INLIER_RATIO:
                return before[:count][good], now[:count][good]
            count //= 2
        return before[:0], now[:0]

    def _chosen(self, pings: list[Returns], interval: tuple[float, float]) -> list[Returns]:
        """The pings of this interval, with any of the one before that came late."""
        start, end = interval
        pings = [ping for ping in pings if ping.time > start - (end - start)]
        if pings and self._settings.pings == "one":
            return [min(pings, key=lambda ping: abs(ping.time - (start + end) / 2))]
        return pings
