"""The default odometry: a sliding window of keyframes over images, ranges, IMU and pressure."""

from dataclasses import replace

import numpy as np

from savor_ros.core.estimate import Estimate, Features, Overlay, TrackingState
from savor_ros.core.factors import parameters as layout
from savor_ros.core.geometry import Array, invert, transform
from savor_ros.core.lens_fit import stated_lens
from savor_ros.core.measurements import Frame, Measurement, Ping
from savor_ros.core.rectifier import found_lens
from savor_ros.core.settings import Settings
from savor_ros.core.tracking.middle import middle
from savor_ros.core.tracking.pings import Returns
from savor_ros.core.tracking.reckoner import Reckoner
from savor_ros.core.window.aiding import Aiding
from savor_ros.core.window.front_end import (
    MIN_INLIERS,
    FrontEnd,
    PosedFrame,
    depths_around,
    pixels_of,
)
from savor_ros.core.window.graph import SURE_DEPTH, Graph, Keyframe
from savor_ros.core.window.sliding import SlidingWindow
from savor_ros.core.window.sonar import PingBuffer, placed
from savor_ros.core.window.uncertainty import MotionUncertainty

_PATIENCE = 0.35  # seconds without a pose before the old features are given up
_YOUNG = 5  # keyframes, which then come early
_NOMINAL_DEPTH = 2.0
_MAX_JUMP = 0.01  # of the scene's depth
_NOISY_JUMP = 30.0  # times the image noise: a correction that is only the last error undone
_BLIND_TILT = np.radians(3.0)  # how far a vehicle may tilt unseen, in a second or more
_BAD_LENS = 0.02
_BAD_MOUNT = np.radians(1.5)


class WindowEstimator:
    def __init__(self, settings: Settings, memory: float = 20.0) -> None:
        """The readings of the IMU and the pressure sensor are kept for `memory` seconds."""
        self._settings, odometry = settings, settings.odometry
        self._needs_ranges = odometry.method == "window"
        self._front_end = FrontEnd(odometry)
        self._motion = Reckoner(odometry.max_coast)
        self._pings, self.aiding = PingBuffer(), Aiding(settings, memory)
        self._uncertainty = MotionUncertainty(settings)
        self._window: SlidingWindow | None = None
        self._reference: PosedFrame | None = None  # the image that the features were last found in
        self._time = 0.0  # of the last image
        self._was_ranged = False
        self._depth = _NOMINAL_DEPTH  # of the scene

    def add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        if isinstance(measurement, Ping) and self._needs_ranges:
            self._pings.add(measurement, base_from_sensor)
        self.aiding.add(measurement, base_from_sensor)

    def track(self, frame: Frame, base_from_camera: Array) -> Estimate:
        if self._window is None:
            self._motion.pose = self.aiding.first_pose(frame.time)
            self._pings.take_due(frame.time, np.zeros(layout.COUNT))
            return self._coast(frame, base_from_camera, None, "waiting for a second image")
        window, graph, reference = self._window, self._window.graph, self._reference
        camera_from_base, since = invert(base_from_camera), self._time

        # The last keyframe's new features waited until now, so that its pose came sooner.
        if (
            reference
            and reference.frame.time == since == graph.keyframes[-1].time
            and len(graph.keyframes) > 1
        ):
            self._add_features(window, reference.frame)
        pings = self._pings.take_due(frame.time, graph.parameters)

        # Predict the pose, by the motion so far and the gyro.
        turn = self.aiding.turn(since, frame.time, graph.parameters)
        predicted = (
            self._motion.pose @ self._motion.predict(frame.stamp_ns, turn) @ base_from_camera
        )

        # Track the features from there, and fit the pose to their landmarks.
        fit = reference and self._front_end.follow(
            graph, reference, PosedFrame(frame, predicted), base_from_camera
        )
        if not fit:
            return self._coast(frame, base_from_camera, turn, "too few features to follow")
        pose = fit.odom_from_camera
        window.add_pose(frame.time, pose @ camera_from_base)
        if reference.frame.time != since:
            pose = self._without_jump(window, predicted, pose, _MAX_JUMP)
            fit = replace(fit, odom_from_camera=pose)
        pings = self._pings.keep(pings, graph.track, graph.parameters)

        # When the view has changed enough, add a keyframe and optimise the window.
        if self._wants_keyframe(window, frame):
            pose = self._add_keyframe(window, PosedFrame(frame, pose), base_from_camera)
        self._reference = PosedFrame(frame, pose)

        # Publish the step, and this frame's pings as ground.
        step = invert(self._motion.pose) @ pose @ camera_from_base
        covariance = self._uncertainty.of_fit(fit, pose, base_from_camera)
        if self._front_end.is_scarce and self._motion.is_no_news(frame.stamp_ns, covariance):
            self._reference = None
            return self._coast(
                frame, base_from_camera, turn, "too few features to measure the motion"
            )
        self._time = frame.time
        covariance += self._uncertainty.of_rig(step, frame.time - since, window, self._depth)
        estimate = self._motion.advance(frame.stamp_ns, step, covariance)
        estimate = self._uncertainty.with_lasting_errors(estimate, window)
        return self._describe(estimate, window, self._reference, pings)

    @property
    def graph(self) -> Graph:
        """Of the window, from the first image on."""
        assert self._window is not None
        return self._window.graph

    def overlay(self) -> Overlay:
        reference = self._reference
        if self._window is None or reference is None or reference.frame.time != self._time:
            return Overlay()
        graph, tracks = self._window.graph, self._front_end.tracks
        pings = [ping for keyframe in graph.keyframes for ping in keyframe.pings]
        points = placed(pings, graph.track, graph.parameters)[::3]
        depths = transform(invert(reference.odom_from_camera), points)[:, 2]
        swept = np.column_stack([pixels_of(graph, reference, points), depths])
        return Overlay(np.stack([tracks.before, tracks.pixels], axis=1), swept)

    def _coast(
        self, frame: Frame, base_from_camera: Array, turn: Array | None, note: str
    ) -> Estimate:
        """Carry the motion on. Soon, start afresh from the first image that has features."""
        estimate = self._motion.coast(frame.stamp_ns, note, turn)
        window, waited = self._window, np.inf
        if self._reference is not None:
            waited = frame.time - self._reference.frame.time
        if window is None or waited > _PATIENCE or len(self._front_end.tracks) < MIN_INLIERS:
            keyframe = Keyframe(frame.time, base_from_camera)
            pose = estimate.odom_from_base @ base_from_camera
            if window is None:
                window = self._window = SlidingWindow(self._settings, self.aiding, keyframe, pose)
            else:
                blind = min(frame.time - self._time, 1.0) * (
                    len(window.graph.keyframes) > 1
                    or window.rig.sigmas is not window.rig.prior_sigmas
                )
                window.restart(
                    keyframe, pose, _BLIND_TILT * np.sqrt(blind) * (0.02 if turn is not None else 1)
                )
            self._reference = PosedFrame(frame, pose)
            self._pings.take_sweep()
            self._front_end.restart(frame)
            self._add_features(window, frame)
        self._time = frame.time
        altitude = self._pings.altitude(frame.time)
        estimate = self._uncertainty.with_lasting_errors(estimate, window)
        return replace(estimate, altitude=altitude, lens=window.rig.lens.k1, rig=window.rig)

    def _wants_keyframe(self, window: SlidingWindow, frame: Frame) -> bool:
        count, age = len(window.graph.keyframes), frame.time - window.graph.keyframes[-1].time
        # A vehicle that has not moved yet still needs its first ranges taken in.
        if not window.is_ranged and self._pings.has_sweep and age > (0.15 if count < 3 else 2.0):
            return True
        # Unless a level bed lets their depths be guessed, new features hold the pose poorly.
        early = count < _YOUNG and np.isnan(self._pings.altitude(frame.time))
        return self._front_end.view_has_changed(window.graph, frame, early)

    def _add_keyframe(
        self, window: SlidingWindow, posed: PosedFrame, base_from_camera: Array
    ) -> Array:
        """Gives the camera's pose as the optimised window has it."""
        graph, time, pose = window.graph, posed.frame.time, posed.odom_from_camera
        travel = float(np.linalg.norm(pose[:3, 3] - graph.poses[-1, :3, 3])) / self._depth
        keyframe = Keyframe(time, base_from_camera, self._pings.take_sweep(), travel)
        window.add_keyframe(keyframe, pose, self._front_end.observe(graph, posed))
        window.optimise()
        self._front_end.forget_dropped(graph)
        self._was_ranged |= window.is_ranged
        # Only the part of the correction that belongs to poses already given is a jump.
        since = graph.keyframes[-2].time
        given = max((self._time - since) / (time - since), 0.01)
        allowed = (_MAX_JUMP + _NOISY_JUMP * graph.image_noise) / given
        return self._without_jump(window, pose, graph.poses[-1], allowed)

    def _without_jump(
        self, window: SlidingWindow, expected: Array, found: Array, allowed_depths: float
    ) -> Array:
        """Take a small correction of the camera; shift the window by the rest of a big one."""
        jump = found[:3, 3] - expected[:3, 3]
        excess = 1 - allowed_depths * self._depth / max(float(np.linalg.norm(jump)), 1e-12)
        if excess <= 0:
            return found
        taken = found.copy()
        taken[:3, 3] -= excess * jump
        window.shift(-excess * jump)
        return taken

    def _add_features(self, window: SlidingWindow, frame: Frame) -> None:
        graph, born = window.graph, self._front_end.detect(frame)
        graph.stated_lens = stated_lens(frame.camera, frame.source)
        rays = graph.ideal_rays(born)
        depths = depths_around(graph, rays)
        if depths is None:
            mount = graph.keyframes[-1].base_from_camera
            depths = self._pings.guess_depths(rays, frame.camera, mount)
        window.add_landmarks(born, np.full(len(rays), self._depth) if depths is None else depths)

    def _describe(
        self, estimate: Estimate, window: SlidingWindow, posed: PosedFrame, pings: list[Returns]
    ) -> Estimate:
        graph, tracks, time = window.graph, self._front_end.tracks, posed.frame.time
        marks, rows = graph.landmarks, graph.rows(tracks.ids)
        depths = transform(invert(posed.odom_from_camera), marks["point"][rows])[:, 2]
        rays = posed.frame.camera.rays(tracks.pixels)
        rays[:, :2] = found_lens(window.rig, 0.0, posed.frame).undistort(rays[:, :2])
        if len(depths):
            self._depth = max(middle(depths), 1e-2)
        if self._pings.is_fan and not self._pings.is_silent(time):
            ground = placed(pings, graph.track, graph.parameters)
        else:
            settled = ~marks["mapped"] & (marks["depth_sigma"] < SURE_DEPTH / 2)
            marks["mapped"] |= settled
            ground = marks["point"][settled]
        state, note = self._state(window, time)
        return replace(
            estimate,
            state=state,
            note=note,
            inliers=len(tracks),
            depth_coverage=float(graph.has_any(graph.ranges)[rows].sum() / max(len(rows), 1)),
            altitude=self._pings.altitude(time),
            lens=window.rig.lens.k1,
            ground=ground,
            features=Features(tracks.ids, rays * depths[:, None], marks["depth_sigma"][rows]),
            rig=window.rig,
        )

    def _state(self, window: SlidingWindow, time: float) -> tuple[TrackingState, str]:
        silent = self._pings.is_silent(time)
        if not self._needs_ranges or (window.is_ranged and not silent):
            return TrackingState.TRACKING, self._flaw(window)
        cause = "no ranges are coming" if silent else "no ranges have met a feature"
        if self._was_ranged:
            return TrackingState.COASTING, f"{cause}; the scale is carried on"
        return TrackingState.INITIALISING, f"{cause}; the scale is unknown"

    def _flaw(self, window: SlidingWindow) -> str:
        if self._front_end.is_scarce:
            return "few features, which may be snow; on bare ground use the preset altimeter or dvl"
        if self.aiding.note:
            return self.aiding.note
        lens = window.rig.lens.k1
        tilt = float(np.linalg.norm(window.rig.values[layout.SONAR_ROTATION]))
        if abs(lens) > _BAD_LENS:
            return f"correcting radial distortion of {lens:+.2f}; calibrate the camera under water"
        if tilt > _BAD_MOUNT:
            return f"sonar and camera are {np.degrees(tilt):.1f}° askew; check both mountings"
        return ""
