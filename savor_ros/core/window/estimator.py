"""The default odometry: a sliding window of keyframes over images, ranges, IMU and pressure."""

from dataclasses import replace

import numpy as np

from savor_ros.core.camera import Pinhole
from savor_ros.core.estimate import Estimate, Overlay, TrackingState
from savor_ros.core.geometry import Array, invert, make_pose, transform
from savor_ros.core.lens_fit import lone_k1, stated_lens
from savor_ros.core.measurements import Frame, Measurement, Ping
from savor_ros.core.settings import Settings
from savor_ros.core.tracking.median import upper_median
from savor_ros.core.tracking.motion_model import MotionModel
from savor_ros.core.tracking.pings import Returns
from savor_ros.core.window import findings
from savor_ros.core.window.aiding import Aiding
from savor_ros.core.window.front_end import FrontEnd, PosedFrame, depths_around, pixels_of
from savor_ros.core.window.graph import CONVERGED_DEPTH_SIGMA, Graph, Keyframe
from savor_ros.core.window.keyframe_log import KeyframeLog
from savor_ros.core.window.pnp import PoseFit
from savor_ros.core.window.sliding import SlidingWindow
from savor_ros.core.window.sonar import PingBuffer, placed
from savor_ros.core.window.uncertainty import MotionUncertainty

_MAX_DROPOUT = 0.35  # s without a pose before the old features are given up
_EARLY_KEYFRAMES = 5  # so many first keyframes may come at a shorter baseline
_NOMINAL_DEPTH = 2.0  # m, of a scene that nothing has ranged yet
_MAX_JUMP = 0.01  # of the scene's depth
_CATCHING_UP = 1.0  # s over which the rest of a correction follows
_UNMEASURED_SCALE = 0.04  # a sigma that only features far off the swept ground leave
_NOISY_JUMP = 30.0  # times the image noise: a correction that is only the last error undone
# Seconds between keyframes while no range has been matched: for the first few, and after those.
_UNRANGED_KEYFRAMES, _FIRST_INTERVAL, _LATER_INTERVAL = 3, 0.15, 2.0


class WindowEstimator:
    def __init__(self, settings: Settings, memory: float = 20.0) -> None:
        """The readings of the IMU and the pressure sensor are kept for `memory` seconds."""
        self._priors = settings.calibration
        self._needs_ranges = settings.odometry.method == "window"
        self.aiding, self._pings = Aiding(settings, memory), PingBuffer()
        self._front_end = FrontEnd(settings.odometry)
        self._window = SlidingWindow(settings, self.aiding)
        self.keyframe_log = KeyframeLog(self.aiding)
        self._motion_model = MotionModel(settings.odometry.max_coast)
        self._uncertainty = MotionUncertainty(settings)
        self._time = -np.inf  # of the last image
        self._depth = _NOMINAL_DEPTH  # of the scene
        self._deferred = np.zeros(3)  # corrections not yet published, so that `odom` is smooth

    @property
    def graph(self) -> Graph:
        return self._window.graph

    def add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        if isinstance(measurement, Ping) and self._needs_ranges:
            self._pings.add(measurement, base_from_sensor)
        self.aiding.add(measurement, base_from_sensor)

    def track(self, frame: Frame, base_from_camera: Array) -> Estimate:
        # The last keyframe's new features waited until now, so that its pose came sooner.
        if self._front_end.is_due_new_features:
            self._add_features()
        pings = self._pings.take_due(frame.time, self.graph.parameters)

        # Predict the pose, by the motion so far and the gyro.
        turn = self.aiding.turn(self._time, frame.time, self.graph.parameters)
        pose = self._motion_model.pose @ self._motion_model.predict(frame.stamp_ns, turn)
        predicted = PosedFrame(frame, pose @ base_from_camera, base_from_camera)

        # Track the features from there, and fit the pose to their landmarks.
        fit = self._front_end.follow(self.graph, predicted)
        if fit is None:
            return self._coast(predicted, turn, "too few features to follow")
        posed, fit = self._add_pose(predicted, fit)
        pings = self._pings.keep(pings, self.graph.track, self.graph.parameters)

        # When the view has changed enough, add a keyframe and optimise the window.
        if self._wants_keyframe(frame):
            posed = self._add_keyframe(posed, predicted)

        # Publish the step, and this frame's pings as ground.
        noise = self._uncertainty.of_fit(fit, posed.odom_from_camera, base_from_camera)
        if self._front_end.is_scarce and self._motion_model.is_uninformative(frame.stamp_ns, noise):
            self._front_end.reference = None
            return self._coast(posed, turn, "too few features to measure the motion")
        return self._publish(posed, noise, pings)

    def overlay(self) -> Overlay:
        graph, tracks, posed = self.graph, self._front_end.tracks, self._front_end.reference
        if posed is None or posed.frame.time != self._time:
            return Overlay()
        pings = [ping for keyframe in graph.keyframes for ping in keyframe.pings]
        points = placed(pings, graph.track, graph.parameters)[::3]
        depths = transform(invert(posed.odom_from_camera), points)[:, 2]
        swept = np.column_stack([*pixels_of(graph, posed.frame.camera, points, posed), depths])
        return Overlay(np.stack([tracks.before, tracks.pixels], axis=1), swept)

    def _add_pose(self, predicted: PosedFrame, fit: PoseFit) -> tuple[PosedFrame, PoseFit]:
        """After a gap, the fit may lie further from the poses already given than a step can."""
        posed, has_gap = predicted.at(fit.odom_from_camera), self.graph.track.times[-1] < self._time
        self._window.add_pose(posed.frame.time, posed.odom_from_base)
        if has_gap:
            posed = self._without_jump(predicted, posed.odom_from_camera, _MAX_JUMP)
            fit = replace(fit, odom_from_camera=posed.odom_from_camera)
        elif self._deferred.any():
            posed = self._with_deferred(posed)
        self._front_end.reference = posed
        return posed, fit

    def _wants_keyframe(self, frame: Frame) -> bool:
        count, age = len(self.graph.keyframes), frame.time - self.graph.keyframes[-1].time
        # A vehicle that has not moved yet still needs its first ranges taken in.
        unranged = self._pings.has_sweep and not self._window.is_ranged
        if unranged and age > (_FIRST_INTERVAL if count < _UNRANGED_KEYFRAMES else _LATER_INTERVAL):
            return True
        # Unless a level bed lets their depths be guessed, new features hold the pose poorly.
        early = count < _EARLY_KEYFRAMES and np.isnan(self._pings.altitude(frame.time))
        return self._front_end.view_has_changed(self.graph, frame, early)

    def _add_keyframe(self, posed: PosedFrame, predicted: PosedFrame) -> PosedFrame:
        """Gives the frame as the optimised window has it."""
        graph, time, pose = self.graph, posed.frame.time, posed.odom_from_camera
        travel = float(np.linalg.norm(pose[:3, 3] - graph.poses[-1, :3, 3])) / self._depth
        keyframe = Keyframe(time, posed.base_from_camera, self._pings.take_sweep(), travel)
        self._window.add_keyframe(keyframe, pose, self._front_end.observe(graph, posed))
        self._window.optimise()
        # Only the part of the correction that belongs to poses already given is a jump.
        since = graph.keyframes[-2].time
        given = max((self._time - since) / (time - since), 0.01)
        allowed = (_MAX_JUMP + _NOISY_JUMP * graph.image_noise) / given
        # Nor is it one to undo a poor fit of this frame, and return to the prediction.
        found = graph.poses[-1]
        gaps = [np.linalg.norm((one.odom_from_camera - found)[:3, 3]) for one in (posed, predicted)]
        posed = self._without_jump(posed if gaps[0] <= gaps[1] else predicted, found, allowed)
        self._front_end.take_keyframe(graph, posed)
        return posed

    def _without_jump(self, given: PosedFrame, found: Array, allowed_depths: float) -> PosedFrame:
        """Limit a correction of the position. The rest is deferred to the next poses, and the
        window is shifted back by it meanwhile."""
        jump = found[:3, 3] - given.odom_from_camera[:3, 3]
        excess = 1 - allowed_depths * self._depth / max(float(np.linalg.norm(jump)), 1e-12)
        if excess <= 0:
            return given.at(found)
        self._deferred = self._deferred + excess * jump
        self.graph.shift(-excess * jump)
        return given.at(make_pose(translation=-excess * jump) @ found)

    def _with_deferred(self, posed: PosedFrame) -> PosedFrame:
        is_small = np.linalg.norm(self._deferred) < _MAX_JUMP / 4 * self._depth
        share = 1.0 if is_small else -np.expm1((self._time - posed.frame.time) / _CATCHING_UP)
        shift = share * self._deferred
        self._deferred = self._deferred - shift
        self.graph.shift(shift)
        return posed.at(make_pose(translation=shift) @ posed.odom_from_camera)

    def _add_features(self) -> None:
        graph, posed = self.graph, self._front_end.reference
        assert posed is not None
        graph.stated_lens = stated_lens(posed.frame.camera, posed.frame.source)
        born = self._front_end.detect(posed.frame)
        rays = graph.ideal_rays(born)
        depths = depths_around(graph, rays)
        if depths is None:
            depths = self._pings.guess_depths(rays, posed.frame.camera, posed.base_from_camera)
        if depths is None:
            depths = np.full(len(rays), self._depth)
        graph.add_landmarks(born, depths)

    def _coast(self, posed: PosedFrame, turn: Array | None, note: str) -> Estimate:
        """Hold the last velocity. After a dropout, reinitialise from this image."""
        frame, window = posed.frame, self._window
        if not self._motion_model.has_measured:
            self._motion_model.pose = self.aiding.first_pose(frame.time)
            note = note if self.graph.keyframes else "waiting for a second image"
        climb = self.aiding.climb(self._time, frame.time)
        estimate = self._motion_model.coast(frame.stamp_ns, note, turn, climb)
        if not self._front_end.can_resume(frame.time - _MAX_DROPOUT):
            posed = posed.at(estimate.odom_from_base @ posed.base_from_camera)
            keyframe = Keyframe(frame.time, posed.base_from_camera)
            window.restart(keyframe, posed.odom_from_camera, has_gyro=turn is not None)
            self._pings.take_sweep()
            self._front_end.restart(posed)
            self._add_features()
        return self._with_rig(estimate, frame.camera)

    def _publish(self, posed: PosedFrame, noise: Array, pings: list[Returns]) -> Estimate:
        graph, window, time = self.graph, self._window, posed.frame.time
        step = invert(self._motion_model.pose) @ posed.odom_from_base
        covariance = noise + self._uncertainty.of_rig(step, time - self._time, window, self._depth)
        estimate = self._motion_model.advance(posed.frame.stamp_ns, step, covariance)

        features, ranged = self._front_end.features(graph, posed)
        if len(features.ids):
            self._depth = max(upper_median(features.points[:, 2]), 1e-2)
        is_silent = self._pings.is_silent(time)
        if self._needs_ranges and (is_silent or not window.is_ranged):
            state, note = findings.without_scale(is_silent, window.was_ranged)
        elif self._pings.is_fan and window.scale_sigma > _UNMEASURED_SCALE:
            state, note = TrackingState.COASTING, findings.range_mismatch(window)
        else:
            state = TrackingState.TRACKING
            note = findings.worst_flaw(window, self.aiding, self._front_end.is_scarce, self._priors)
        if self._pings.is_fan and not is_silent:
            ground = placed(pings, graph.track, graph.parameters)
        else:
            ground = graph.take_settled(CONVERGED_DEPTH_SIGMA / 2)
        estimate = replace(
            estimate,
            state=state,
            note=note,
            inliers=len(features.ids),
            depth_coverage=ranged,
            ground=ground,
            features=features,
        )
        return self._with_rig(estimate, posed.frame.camera)

    def _with_rig(self, estimate: Estimate, camera: Pinhole) -> Estimate:
        window, self._time = self._window, estimate.time
        lasting = self._uncertainty.since_origin(estimate.odom_from_base, window)
        return replace(
            estimate,
            pose_covariance=estimate.pose_covariance + lasting,
            altitude=self._pings.altitude(estimate.time),
            lens=lone_k1(window.rig.lens, camera),
            rig=window.rig,
            keyframes=self.keyframe_log.follow(self.graph),
        )
