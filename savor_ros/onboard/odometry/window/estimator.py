"""The default odometry: a fixed-lag smoother over images, ranges, IMU, pressure and DVL.

`FrontEnd` tracks features and solves each image's pose by PnP. At a keyframe, `SlidingWindow` runs
bundle adjustment, with the sonar's ranges for metric scale, and calibrates the rig online. Where no
image can be tracked, it adds a state that only the other sensors and the motion prior measure.
`SlidingWindow._factors` lists the terms of its cost.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.estimate import MIN_COVARIANCE, Estimate, Overlay, TrackingState
from savor_ros.core.factors.motion import decay, step_of
from savor_ros.core.geometry import (
    Array,
    invert,
    orthonormalised,
    pose_to_vector,
    rotate_covariance,
    transform,
)
from savor_ros.core.lens_fit import lone_k1, stated_lens
from savor_ros.core.measurements import Frame, Measurement, Ping
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings import Settings
from savor_ros.onboard.odometry.motion_model import MAX_GAP, UNKNOWN_TWIST
from savor_ros.onboard.odometry.pings import Returns
from savor_ros.onboard.odometry.window import status
from savor_ros.onboard.odometry.window.aiding import MAX_SAMPLES, Aiding
from savor_ros.onboard.odometry.window.depth_guess import depths_by_landmarks
from savor_ros.onboard.odometry.window.front_end import FrontEnd, PosedFrame, project_to_pixels
from savor_ros.onboard.odometry.window.graph import CONVERGED_DEPTH_SIGMA, Graph, Keyframe
from savor_ros.onboard.odometry.window.jump_limiter import MAX_JUMP, JumpLimiter
from savor_ros.onboard.odometry.window.keyframe_log import KeyframeLog
from savor_ros.onboard.odometry.window.pnp import PoseFit
from savor_ros.onboard.odometry.window.resumption import ResumptionGate
from savor_ros.onboard.odometry.window.sliding import SlidingWindow
from savor_ros.onboard.odometry.window.sonar import PingBuffer, returns_in_odom
from savor_ros.onboard.odometry.window.twist_covariance import (
    StepCovariance,
    blind_step_covariance,
    clock_sigma,
)

_MAX_DROPOUT = 0.35  # s without a pose before the old features are given up
_TRIAL_INTERVAL = 0.25  # s between the first keyframes, while an IMU is untested
_MAX_KEYFRAME_INTERVAL = 3.0  # s; a hovering vehicle needs states too, for its other sensors
_EARLY_KEYFRAMES = 5  # so many first keyframes may come at a shorter baseline
_NOMINAL_DEPTH = 2.0  # m, of the scene, until landmarks or pings give it
_MIN_SCENE_DEPTH = 1e-2  # m; it is a divisor
_MAX_SCALE_SIGMA = 0.04  # relative; above it, the landmarks lie far off the sonar's surface
_MAPPED_DEPTH_SIGMA = CONVERGED_DEPTH_SIGMA / 2  # relative; a landmark this sure goes to the map
_JUMP_PER_NOISE = 30.0  # times the image noise; such a jump only undoes the last pose's error
_MIN_STEP = 1e-6  # s; it is a divisor
_NO_NOISE = np.zeros((6, 6))
_MAX_BLIND_DRIFT = 0.5  # m/s at which a blind pose may leave its prediction at once
_MIN_PUBLISHED_FRACTION = 0.01  # of a keyframe interval; it is a divisor
# Seconds between keyframes while there is no metric scale: for the first few, and after those.
_UNSCALED_KEYFRAMES, _FIRST_INTERVAL, _LATER_INTERVAL = 3, 0.15, 2.0


class WindowEstimator:
    """Keyframe-based monocular odometry, aided by a sonar, an IMU, a pressure sensor and a DVL."""

    def __init__(
        self, settings: Settings, rig: RigEstimate | None = None, max_samples: float = MAX_SAMPLES
    ) -> None:
        """`rig` is what an earlier estimator of the same dive had found. Of each aiding sensor,
        `max_samples` are kept."""
        self._calibration, self._max_coast = settings.calibration, settings.odometry.max_coast
        self._needs_ranges = settings.odometry.method == "window"  # `monocular` has no sonar
        self.aiding, self._pings = Aiding(settings, max_samples), PingBuffer()
        self._front_end = FrontEnd(settings.odometry)
        self._window = SlidingWindow(settings, self.aiding, rig)
        self.keyframe_log = KeyframeLog(self.aiding)
        self._step_covariance, self._jumps = StepCovariance(settings), JumpLimiter()
        self._resumption = ResumptionGate()
        # The last pose that was published, and the twist by which the next is predicted.
        self._time, self._pose, self._twist = -np.inf, np.eye(4), np.zeros(6)
        self._measured_at = -np.inf  # when the camera or the DVL last measured the motion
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
        self._add_landmarks()
        pings = self._pings.take_until(frame.time, self.graph.parameters)
        if not self.graph.keyframes:
            return self._start(frame, base_from_camera)

        # Track the features from their predicted pixels, and solve PnP against their landmarks.
        predicted = PosedFrame(
            frame, self._predict(frame.time) @ base_from_camera, base_from_camera
        )
        fit = self._front_end.estimate_pose(
            self.graph, predicted, partial(self._is_plausible, predicted)
        )
        if fit is None:
            return self._lose_track(predicted, "too few features to follow")
        posed, fit = self._add_pose(predicted, fit)
        pings = self._pings.add_to_sweep(pings, self.graph.pose_buffer, self.graph.parameters)

        # When the view has changed enough, add a keyframe and optimise the window.
        if self._wants_keyframe(frame):
            posed = self._add_keyframe(posed, predicted)
        return self._publish(posed, fit, pings)

    def coast(self, stamp_ns: int, note: str) -> Estimate:
        """Add a state at a time with no usable image, and give the smoother's estimate of it."""
        window, time, seconds = self._window, stamp_ns / 1e9, stamp_ns / 1e9 - self._time
        self._end_tracking()
        self._pings.take_until(time, self.graph.parameters)  # dropped: no pose is sure enough
        before = window.covariance.marginal_at(self._pose)
        predicted, mount = self._predict(time), self.graph.keyframes[-1].base_from_camera
        state = self._new_state(time, predicted @ mount, mount, is_blind=True)
        solved = window.add_blind_state(state, predicted, decay(seconds)[0] * self._twist)
        solved = self._jumps.limit(
            self.graph, predicted @ mount, solved, _MAX_BLIND_DRIFT * seconds
        )
        pose = self._jumps.catch_up(self.graph, solved, seconds, self._scene_depth) @ invert(mount)

        marginals = before, window.covariance.marginal_at(pose)
        noise = blind_step_covariance(self._pose, invert(self._pose) @ pose, seconds, marginals)
        self._resumption.add_blind_step(noise, seconds)
        if self.aiding.has_bottom_lock(time):
            self._measured_at = time
        tracking = status.while_blind(time - self._measured_at, self._max_coast)
        estimate = self._advance(stamp_ns, pose, mount, noise)
        self._twist = self.graph.twists[-1]
        return replace(estimate, state=tracking, note=note)

    def overlay(self) -> Overlay:
        graph, tracks, posed = self.graph, self._front_end.tracks, self._front_end.reference
        if posed is None or posed.frame.time != self._time:
            return Overlay()
        pings = [ping for keyframe in graph.keyframes for ping in keyframe.pings]
        points = returns_in_odom(pings, graph.pose_buffer, graph.parameters)[::3]
        depths = transform(invert(posed.odom_from_camera), points)[:, 2]
        pixels = project_to_pixels(graph, posed.frame.camera, points, posed)[0]
        matches = np.stack([tracks.before, tracks.pixels], axis=1)
        return Overlay(matches, np.column_stack([pixels, depths]))

    def _start(self, frame: Frame, base_from_camera: Array) -> Estimate:
        """The first image is the origin of `odom`, and the first keyframe."""
        self._time, self._pose = frame.time, self.aiding.first_pose(frame.time)
        self._window.start(Keyframe(frame.time, base_from_camera, is_blind=True), self._pose)
        self._front_end.restart(PosedFrame(frame, self.graph.poses[0], base_from_camera))
        estimate = self._advance(frame.stamp_ns, self._pose, base_from_camera, _NO_NOISE)
        return replace(
            estimate,
            state=TrackingState.INITIALISING,
            twist_covariance=np.diag(UNKNOWN_TWIST**2),
            note="waiting for a second image",
        )

    def _predict(self, time: float) -> Array:
        """The base's pose at this time, by the last twist and the gyro."""
        seconds = time - self._time
        motion = decay(seconds)[1] * self._twist * (seconds <= MAX_GAP)
        rotation = self.aiding.gyro_rotation(self._time, time, self.graph.parameters)
        return orthonormalised(self._pose @ step_of(motion, rotation))

    def _is_plausible(self, predicted: PosedFrame, found: PosedFrame) -> bool:
        poses = predicted.odom_from_base, found.odom_from_base
        seconds = found.frame.time - self._time
        return self._resumption.admits(*poses, seconds, self._scene_depth)

    def _add_pose(self, predicted: PosedFrame, fit: PoseFit) -> tuple[PosedFrame, PoseFit]:
        """Add the PnP pose to the pose buffer. After a dropout, limit its jump from the prediction,
        which continues the poses that were published meanwhile."""
        graph, pose, time = self.graph, fit.odom_from_camera, predicted.frame.time
        self._window.add_pose(time, predicted.at(pose).odom_from_base)
        if graph.seen_count < len(graph.keyframes):
            max_jump = MAX_JUMP * self._scene_depth
            pose = self._jumps.limit(graph, predicted.odom_from_camera, pose, max_jump)
            fit = replace(fit, odom_from_camera=pose)
        else:
            pose = self._jumps.catch_up(graph, pose, time - self._time, self._scene_depth)
        self._front_end.reference = predicted.at(pose)
        return self._front_end.reference, fit

    def _wants_keyframe(self, frame: Frame) -> bool:
        count, age = len(self.graph.keyframes), frame.time - self.graph.keyframes[-1].time
        if self.graph.seen_count < count or age > _MAX_KEYFRAME_INTERVAL:
            return True
        # Ranges are matched only at keyframes, and a vehicle at rest needs its scale too.
        awaits_scale = self._pings.has_sweep and not self._window.has_scale
        interval = _FIRST_INTERVAL if count < _UNSCALED_KEYFRAMES else _LATER_INTERVAL
        if awaits_scale and age > interval:
            return True
        # An IMU is used only once a few links have tested it, and it helps most at the start.
        if count < _EARLY_KEYFRAMES and age > _TRIAL_INTERVAL and self.aiding.awaits_test:
            return True
        # With no altitude the first depths are poor guesses, so triangulate them sooner.
        early = count < _EARLY_KEYFRAMES and np.isnan(self._pings.altitude(frame.time))
        return self._front_end.view_has_changed(self.graph, frame, early)

    def _add_keyframe(self, posed: PosedFrame, predicted: PosedFrame) -> PosedFrame:
        """Make this frame a keyframe and optimise the window. Gives it at its corrected pose."""
        graph, time, pose = self.graph, posed.frame.time, posed.odom_from_camera
        keyframe = self._new_state(time, pose, posed.base_from_camera, self._pings.take_sweep())
        self._window.add_keyframe(keyframe, pose, self._front_end.observe(graph, posed))
        self._window.optimise()
        # The correction covers the time since the keyframe before. Only the fraction of it that
        # belongs to poses already published is a jump.
        since = graph.keyframes[-2].time
        published = max((self._time - since) / (time - since), _MIN_PUBLISHED_FRACTION)
        max_jump = (MAX_JUMP + _JUMP_PER_NOISE * graph.image_noise) / published * self._scene_depth
        # Nor is it a jump to undo a poor PnP fit, so measure from the prediction if that is nearer.
        optimised = graph.poses[-1]
        nearer = min(
            (posed, predicted),
            key=lambda one: float(np.linalg.norm((one.odom_from_camera - optimised)[:3, 3])),
        )
        posed = posed.at(self._jumps.limit(graph, nearer.odom_from_camera, optimised, max_jump))
        self._front_end.continue_from_keyframe(graph, posed)
        self.keyframe_log.update(graph)
        return posed

    def _new_state(
        self,
        time: float,
        odom_from_camera: Array,
        base_from_camera: Array,
        pings: Sequence[Returns] = (),
        is_blind: bool = False,
    ) -> Keyframe:
        graph = self.graph
        travel = np.linalg.norm((odom_from_camera - graph.poses[-1])[:3, 3]) / self._scene_depth
        since = graph.keyframes[-1].time
        return Keyframe(time, base_from_camera, [*pings], float(travel), since, is_blind)

    def _add_landmarks(self) -> None:
        """If the newest keyframe is yet to get new features, start them at guessed depths."""
        graph, posed = self.graph, self._front_end.reference
        if posed is None or not self._front_end.is_detection_due:
            return
        graph.stated_lens = stated_lens(posed.frame.camera, posed.frame.source)
        observations = self._front_end.detect(posed.frame)
        rays = graph.undistorted_rays(observations)
        depths = depths_by_landmarks(graph, rays)
        if depths is None:
            depths = self._pings.guess_depths(rays, posed.frame.camera, posed.base_from_camera)
        if depths is None:
            depths = np.full(len(rays), self._scene_depth)
        graph.add_landmarks(observations, depths)

    def _end_tracking(self) -> None:
        """Make the last image that was tracked a keyframe, so that the smoother has its pose."""
        last = self._front_end.reference
        if last is not None and last.frame.time > self.graph.keyframes[-1].time:
            self._add_keyframe(last, last)
        self._add_landmarks()

    def _lose_track(self, predicted: PosedFrame, note: str) -> Estimate:
        """Coast to an image that could not be tracked. If the old features are of no more use,
        start new ones in this image."""
        frame = predicted.frame
        estimate = self.coast(frame.stamp_ns, note)
        if not self._front_end.can_resume(frame.time - _MAX_DROPOUT):
            self.keyframe_log.close()
            self._window.restart()
            self._resumption.clear()  # the new features start from this pose
            self._front_end.restart(predicted.at(self.graph.poses[0]))
        return estimate

    def _publish(self, posed: PosedFrame, fit: PoseFit, pings: list[Returns]) -> Estimate:
        """The estimate of a measured pose, with its tracking state and new points for the map."""
        graph, window, time = self.graph, self._window, posed.frame.time
        pose, mount = posed.odom_from_base, posed.base_from_camera
        step, seconds = invert(self._pose) @ pose, time - self._time
        travel = float(np.linalg.norm(step[:3, 3])) / self._scene_depth
        noise = self._step_covariance.add_fit(fit, posed.odom_from_camera, mount, travel)
        lasting = self._step_covariance.add_step(step, seconds, window, self._scene_depth)
        estimate = self._advance(posed.frame.stamp_ns, pose, mount, noise + lasting, noise)
        self._resumption.clear()
        self._measured_at = time

        features, depth_coverage = self._front_end.features(graph, posed)
        if len(features.ids):
            self._scene_depth = max(upper_median(features.points[:, 2]), _MIN_SCENE_DEPTH)
        is_silent, is_multibeam = self._pings.is_silent(time), self._pings.is_multibeam
        needs_ranges = self._needs_ranges and not self.aiding.gives_scale(time)
        if needs_ranges and (is_silent or not window.has_scale):
            state, note = status.without_scale(is_silent, window.had_scale)
        elif is_multibeam and window.has_scale and window.scale_sigma > _MAX_SCALE_SIGMA:
            state, note = TrackingState.COASTING, status.range_mismatch(window)
        else:
            state, has_few_features = TrackingState.TRACKING, self._front_end.has_few_features
            note = status.worst_fault(window, self.aiding, has_few_features, self._calibration)
        if is_multibeam and not is_silent:
            ground = returns_in_odom(pings, graph.pose_buffer, graph.parameters)
        else:
            ground = graph.take_converged(_MAPPED_DEPTH_SIGMA)
        return replace(
            estimate,
            state=state,
            note=note,
            inliers=len(features.ids),
            depth_coverage=depth_coverage,
            ground=ground,
            features=features,
        )

    def _advance(
        self,
        stamp_ns: int,
        pose: Array,
        base_from_camera: Array,
        step_covariance: Array,
        pnp_covariance: Array = _NO_NOISE,
    ) -> Estimate:
        """Move on to this pose of the base, and give what every estimate has."""
        window, time, reference = self._window, stamp_ns / 1e9, self._front_end.reference
        assert reference is not None
        seconds = max(time - self._time, _MIN_STEP)
        twist = pose_to_vector(invert(self._pose) @ pose) / seconds
        self._time, self._pose, self._twist = time, pose, twist
        camera = (pose @ base_from_camera)[:3, 3]
        covariance = window.covariance.at(pose, camera, twist, clock_sigma(window.rig))
        return Estimate(
            stamp_ns,
            TrackingState.TRACKING,
            pose,
            covariance + rotate_covariance(pose[:3, :3], pnp_covariance),
            twist,
            step_covariance / seconds**2 + MIN_COVARIANCE,
            altitude=self._pings.altitude(time),
            lens=lone_k1(window.rig.lens, reference.frame.camera),
            rig=window.rig,
            keyframes=self.keyframe_log.take(),
        )
