"""The default odometry: a sliding window of keyframes over images, ranges, IMU and pressure.

`FrontEnd` tracks features and solves each image's pose by PnP. At a keyframe, `SlidingWindow` runs
bundle adjustment, with the sonar's ranges for metric scale, and calibrates the rig online.
`SlidingWindow._factors` lists the terms of its cost.
"""

from dataclasses import replace

import numpy as np

from savor_ros.core.camera import Pinhole
from savor_ros.core.estimate import Estimate, Overlay, TrackingState
from savor_ros.core.geometry import Array, invert, transform
from savor_ros.core.lens_fit import lone_k1, stated_lens
from savor_ros.core.measurements import Frame, Measurement, Ping
from savor_ros.core.settings import Settings
from savor_ros.core.tracking.median import upper_median
from savor_ros.core.tracking.motion_model import MotionModel
from savor_ros.core.tracking.pings import Returns
from savor_ros.core.window import status
from savor_ros.core.window.aiding import Aiding
from savor_ros.core.window.depth_guess import depths_by_landmarks
from savor_ros.core.window.front_end import FrontEnd, PosedFrame, project_to_pixels
from savor_ros.core.window.graph import CONVERGED_DEPTH_SIGMA, Graph, Keyframe
from savor_ros.core.window.jump_limiter import MAX_JUMP, JumpLimiter
from savor_ros.core.window.keyframe_log import KeyframeLog
from savor_ros.core.window.pnp import PoseFit
from savor_ros.core.window.sliding import SlidingWindow
from savor_ros.core.window.sonar import PingBuffer, returns_in_odom
from savor_ros.core.window.uncertainty import MotionUncertainty

_MAX_DROPOUT = 0.35  # s without a pose before the old features are given up
_EARLY_KEYFRAMES = 5  # so many first keyframes may come at a shorter baseline
_NOMINAL_DEPTH = 2.0  # m, of the scene, until landmarks or pings give it
_MIN_SCENE_DEPTH = 1e-2  # m; it is a divisor
_MAX_SCALE_SIGMA = 0.04  # relative; above it, the landmarks lie far off the sonar's surface
_MAPPED_DEPTH_SIGMA = CONVERGED_DEPTH_SIGMA / 2  # relative; a landmark this sure goes to the map
_JUMP_PER_NOISE = 30.0  # times the image noise; such a jump only undoes the last pose's error
_MIN_PUBLISHED_FRACTION = 0.01  # of a keyframe interval; it is a divisor
# Seconds between keyframes while there is no metric scale: for the first few, and after those.
_UNSCALED_KEYFRAMES, _FIRST_INTERVAL, _LATER_INTERVAL = 3, 0.15, 2.0


class WindowEstimator:
    """Keyframe-based monocular odometry, aided by a sonar, an IMU and a pressure sensor."""

    def __init__(self, settings: Settings, memory: float = 20.0) -> None:
        """The readings of the IMU and the pressure sensor are kept for `memory` seconds."""
        self._calibration = settings.calibration
        self._needs_ranges = settings.odometry.method == "window"  # `monocular` has no sonar
        self.aiding, self._pings = Aiding(settings, memory), PingBuffer()
        self._front_end = FrontEnd(settings.odometry)
        self._window = SlidingWindow(settings, self.aiding)
        self.keyframe_log = KeyframeLog(self.aiding)
        self._motion_model = MotionModel(
            settings.odometry.max_coast, self.aiding.gyro_walk, settings.odometry.depth_noise
        )
        self._uncertainty, self._jumps = MotionUncertainty(settings), JumpLimiter()
        self._last_time = -np.inf  # of the last image whose estimate was returned
        self._scene_depth = _NOMINAL_DEPTH  # m, the median depth of the tracked landmarks

    @property
    def graph(self) -> Graph:
        return self._window.graph

    def add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        if isinstance(measurement, Ping) and self._needs_ranges:
            self._pings.add(measurement, base_from_sensor)
        self.aiding.add(measurement, base_from_sensor)

    def track(self, frame: Frame, base_from_camera: Array) -> Estimate:
        # Detect features in the last keyframe. That waited until now, to publish its pose sooner.
        if self._front_end.is_detection_due:
            self._add_landmarks()
        pings = self._pings.take_until(frame.time, self.graph.parameters)

        # Predict the pose, by the motion model and the gyro.
        rotation = self.aiding.gyro_rotation(self._last_time, frame.time, self.graph.parameters)
        odom_from_base = self._motion_model.pose @ self._motion_model.predict(
            frame.stamp_ns, rotation
        )
        predicted = PosedFrame(frame, odom_from_base @ base_from_camera, base_from_camera)

        # Track the features from their predicted pixels, and solve PnP against their landmarks.
        fit = self._front_end.estimate_pose(self.graph, predicted)
        if fit is None:
            return self._coast(predicted, rotation, "too few features to follow")
        posed, fit = self._add_pose(predicted, fit)
        pings = self._pings.add_to_sweep(pings, self.graph.pose_buffer, self.graph.parameters)

        # When the view has changed enough, add a keyframe and optimise the window.
        if self._wants_keyframe(frame):
            posed = self._add_keyframe(posed, predicted)

        # Publish the step from the last pose, unless it is too uncertain to tell the speed.
        noise = self._uncertainty.add_fit(fit, posed.odom_from_camera, base_from_camera)
        if self._front_end.has_few_features and self._motion_model.is_uninformative(
            frame.stamp_ns, noise
        ):
            self._front_end.reference = None  # so that `_coast` reinitialises
            return self._coast(posed, rotation, "too few features to measure the motion")
        return self._publish(posed, noise, pings)

    def overlay(self) -> Overlay:
        graph, tracks, posed = self.graph, self._front_end.tracks, self._front_end.reference
        if posed is None or posed.frame.time != self._last_time:
            return Overlay()
        pings = [ping for keyframe in graph.keyframes for ping in keyframe.pings]
        points = returns_in_odom(pings, graph.pose_buffer, graph.parameters)[::3]
        depths = transform(invert(posed.odom_from_camera), points)[:, 2]
        pixels = project_to_pixels(graph, posed.frame.camera, points, posed)[0]
        matches = np.stack([tracks.before, tracks.pixels], axis=1)
        return Overlay(matches, np.column_stack([pixels, depths]))

    def _add_pose(self, predicted: PosedFrame, fit: PoseFit) -> tuple[PosedFrame, PoseFit]:
        """Add the PnP pose to the pose buffer. After a dropout, limit its jump from the prediction,
        which continues the poses that were published meanwhile."""
        graph, posed = self.graph, predicted.at(fit.odom_from_camera)
        time, had_dropout = posed.frame.time, graph.pose_buffer.times[-1] < self._last_time
        self._window.add_pose(time, posed.odom_from_base)
        if had_dropout:
            max_jump = MAX_JUMP * self._scene_depth
            posed = self._jumps.limit(graph, predicted, posed.odom_from_camera, max_jump)
            fit = replace(fit, odom_from_camera=posed.odom_from_camera)
        else:
            posed = self._jumps.catch_up(graph, posed, time - self._last_time, self._scene_depth)
        self._front_end.reference = posed
        return posed, fit

    def _wants_keyframe(self, frame: Frame) -> bool:
        count, age = len(self.graph.keyframes), frame.time - self.graph.keyframes[-1].time
        # Ranges are matched only at keyframes, and a vehicle at rest needs its scale too.
        awaits_scale = self._pings.has_sweep and not self._window.has_scale
        interval = _FIRST_INTERVAL if count < _UNSCALED_KEYFRAMES else _LATER_INTERVAL
        if awaits_scale and age > interval:
            return True
        # With no altitude the first depths are poor guesses, so triangulate them sooner.
        early = count < _EARLY_KEYFRAMES and np.isnan(self._pings.altitude(frame.time))
        return self._front_end.view_has_changed(self.graph, frame, early)

    def _add_keyframe(self, posed: PosedFrame, predicted: PosedFrame) -> PosedFrame:
        """Make this frame a keyframe and optimise the window. Gives it at its corrected pose."""
        graph, time, pose = self.graph, posed.frame.time, posed.odom_from_camera
        travel = float(np.linalg.norm(pose[:3, 3] - graph.poses[-1, :3, 3])) / self._scene_depth
        keyframe = Keyframe(time, posed.base_from_camera, self._pings.take_sweep(), travel)
        self._window.add_keyframe(keyframe, pose, self._front_end.observe(graph, posed))
        self._window.optimise()
        # The correction covers the time since the keyframe before. Only the fraction of it that
        # belongs to poses already published is a jump.
        since = graph.keyframes[-2].time
        published = max((self._last_time - since) / (time - since), _MIN_PUBLISHED_FRACTION)
        max_jump = (MAX_JUMP + _JUMP_PER_NOISE * graph.image_noise) / published * self._scene_depth
        # Nor is it a jump to undo a poor PnP fit, so measure from the prediction if that is nearer.
        optimised = graph.poses[-1]
        nearer = min(
            (posed, predicted),
            key=lambda one: float(np.linalg.norm((one.odom_from_camera - optimised)[:3, 3])),
        )
        posed = self._jumps.limit(graph, nearer, optimised, max_jump)
        self._front_end.continue_from_keyframe(graph, posed)
        return posed

    def _add_landmarks(self) -> None:
        """Detect features in the newest keyframe, and start their landmarks at guessed depths."""
        graph, posed = self.graph, self._front_end.reference
        assert posed is not None
        graph.stated_lens = stated_lens(posed.frame.camera, posed.frame.source)
        observations = self._front_end.detect(posed.frame)
        rays = graph.undistorted_rays(observations)
        depths = depths_by_landmarks(graph, rays)
        if depths is None:
            depths = self._pings.guess_depths(rays, posed.frame.camera, posed.base_from_camera)
        if depths is None:
            depths = np.full(len(rays), self._scene_depth)
        graph.add_landmarks(observations, depths)

    def _coast(self, posed: PosedFrame, gyro_rotation: Array | None, note: str) -> Estimate:
        """Extrapolate the pose by the motion model, the gyro and the pressure. At the first image,
        or if tracking cannot resume, (re)initialise with this image as the first keyframe."""
        frame, window = posed.frame, self._window
        if not self._motion_model.has_measured:
            self._motion_model.pose = self.aiding.first_pose(frame.time)
            note = note if self.graph.keyframes else "waiting for a second image"
        climb = self.aiding.climb(self._last_time, frame.time)
        estimate = self._motion_model.coast(frame.stamp_ns, note, gyro_rotation, climb)
        if not self._front_end.can_resume(frame.time - _MAX_DROPOUT):
            posed = posed.at(estimate.odom_from_base @ posed.base_from_camera)
            keyframe = Keyframe(frame.time, posed.base_from_camera)
            window.restart(keyframe, posed.odom_from_camera, has_gyro=gyro_rotation is not None)
            self._pings.take_sweep()  # dropped: the new window has no poses for these pings
            self._front_end.restart(posed)
            self._add_landmarks()
        return self._finish(estimate, frame.camera)

    def _publish(self, posed: PosedFrame, pnp_covariance: Array, pings: list[Returns]) -> Estimate:
        """The estimate of a measured pose, with its tracking state and new points for the map."""
        graph, window, time = self.graph, self._window, posed.frame.time
        step = invert(self._motion_model.pose) @ posed.odom_from_base
        rig_covariance = self._uncertainty.add_step(
            step, time - self._last_time, window, self._scene_depth
        )
        estimate = self._motion_model.advance(
            posed.frame.stamp_ns, step, pnp_covariance + rig_covariance
        )

        features, depth_coverage = self._front_end.features(graph, posed)
        if len(features.ids):
            self._scene_depth = max(upper_median(features.points[:, 2]), _MIN_SCENE_DEPTH)
        is_silent, is_multibeam = self._pings.is_silent(time), self._pings.is_multibeam
        if self._needs_ranges and (is_silent or not window.has_scale):
            state, note = status.without_scale(is_silent, window.had_scale)
        elif is_multibeam and window.scale_sigma > _MAX_SCALE_SIGMA:
            state, note = TrackingState.COASTING, status.range_mismatch(window)
        else:
            state, has_few_features = TrackingState.TRACKING, self._front_end.has_few_features
            note = status.worst_fault(window, self.aiding, has_few_features, self._calibration)
        if is_multibeam and not is_silent:
            ground = returns_in_odom(pings, graph.pose_buffer, graph.parameters)
        else:
            ground = graph.take_converged(_MAPPED_DEPTH_SIGMA)
        estimate = replace(
            estimate,
            state=state,
            note=note,
            inliers=len(features.ids),
            depth_coverage=depth_coverage,
            ground=ground,
            features=features,
        )
        return self._finish(estimate, posed.frame.camera)

    def _finish(self, estimate: Estimate, camera: Pinhole) -> Estimate:
        """End this image: advance `_last_time`, log keyframes, and add what every estimate has."""
        window, self._last_time = self._window, estimate.time
        systematic = self._uncertainty.since_origin(estimate.odom_from_base, window)
        return replace(
            estimate,
            pose_covariance=estimate.pose_covariance + systematic,
            altitude=self._pings.altitude(estimate.time),
            lens=lone_k1(window.rig.lens, camera),
            rig=window.rig,
            keyframes=self.keyframe_log.update(self.graph),
        )
