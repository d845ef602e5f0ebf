"""The default odometry: track, resect, and at each keyframe adjust the window to the ranges."""

from dataclasses import replace

import numpy as np

from savor_ros.core.estimate import Estimate, Features, Overlay, TrackingState
from savor_ros.core.geometry import (
    Array,
    adjoint,
    interpolate,
    invert,
    make_pose,
    pose_to_vector,
    rotate_covariance,
    rotation_from_rpy,
    transform,
)
from savor_ros.core.measurements import Frame, ImuSample, Measurement, Ping
from savor_ros.core.settings import Settings
from savor_ros.core.tracking.flow import FlowTracker, Tracks
from savor_ros.core.tracking.middle import middle
from savor_ros.core.tracking.reckoner import Reckoner
from savor_ros.core.window.bundle import DEPTH_PRIOR, Adjusted
from savor_ros.core.window.keyframes import SURE_DEPTH, Keyframe, Window
from savor_ros.core.window.leveller import IMU_WOBBLE, VEHICLE_WOBBLE, Leveller, Step
from savor_ros.core.window.projection import undistort
from savor_ros.core.window.ranging import Ranging
from savor_ros.core.window.resection import Resection, resect

_MIN_INLIERS = 10
_MIN_SPREAD = 0.1  # of the image; features closer together may all be on one fish
_LEAST_SIGMA_PX = 0.03
_BIRTH_SIGMA_PX = 0.15
_KEYFRAME_FLOW = 0.2  # of the image's shorter side
_KEYFRAME_LOSS = 0.45  # of the features
_PATIENCE = 0.35  # seconds without a pose before the old features are given up
_NOMINAL_DEPTH = 2.0
_MAX_JUMP = 0.01  # of the scene's depth
_NOISY_JUMP = 30.0  # times the image noise: a correction that is only the last error undone
_STEP_NOISE = 1.0
_SCALE_BIAS = 0.001  # what calibration leaves, however many ranges are averaged


class WindowEstimator:
    def __init__(self, settings: Settings) -> None:
        self._settings = odometry = settings.odometry
        self._needs_ranges = odometry.method == "window"
        self._tracker = FlowTracker(odometry.features)
        self._reckoner = Reckoner(odometry.max_coast)
        self._leveller = Leveller(IMU_WOBBLE if odometry.level == "imu" else VEHICLE_WOBBLE)
        self._ranging = Ranging()
        self._window = Window()
        self._ups: list[tuple[float, Array]] = []  # the IMU's vertical in base_link, by time
        self._was_ranged = False
        self._depth = _NOMINAL_DEPTH  # of the scene
        self._posed_time = -np.inf  # of the tracker's reference image
        self._posed = np.eye(4)  # and the camera's pose there
        self._jitter = np.zeros((6, 6))  # the covariance of that image's resection
        self._is_continuous = False
        self._expected_count = 0  # of the features that outlived the last keyframe by an image
        self._view: tuple[Frame, Array] | None = None

    def add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        if isinstance(measurement, Ping) and self._needs_ranges:
            self._ranging.add(measurement, base_from_sensor)
        elif isinstance(measurement, ImuSample) and self._settings.level == "imu":
            attitude = measurement.world_from_imu
            up = measurement.acceleration if attitude is None else attitude[2]
            if (length := np.linalg.norm(up)) > 0:
                self._ups.append((measurement.time, base_from_sensor[:3, :3] @ up / length))
                del self._ups[:-500]

    def track(self, frame: Frame, base_from_camera: Array) -> Estimate:
        if self._view is None and (up := self._up(frame.time)) is not None:
            tilt = np.arctan2(up[1], up[2]), np.arctan2(-up[0], np.hypot(up[1], up[2])), 0.0
            self._reckoner.pose = make_pose(rotation_from_rpy(tilt))
        self._view = frame, base_from_camera
        self._ranging.begin(frame.time)

        # Follow the features from where the motion so far would put them, and fit a pose to them.
        predicted = self._reckoner.pose @ self._reckoner.predict(frame.stamp_ns) @ base_from_camera
        points = self._window.landmarks["point"][self._window.rows(self._tracker.ids)]
        ahead, behind = (
            frame.camera.project(transform(invert(pose), points))
            for pose in (predicted, self._posed)
        )
        guess = self._tracker.pixels + ahead - behind
        tracks = self._tracker.follow(frame.pixels, guess)
        fit = self._resect(frame, tracks, predicted)
        if fit is None:
            return self._coast(frame, base_from_camera)
        self._tracker.accept(tracks, fit.inliers)
        tracks, pose = self._tracker.tracks, fit.world_from_camera
        if not self._is_continuous:
            pose = self._without_jump(predicted, pose, _MAX_JUMP)

        # When the view has changed enough, refine the whole window and start new features.
        resected, is_keyframe = pose, self._wants_keyframe(frame, tracks)
        if is_keyframe:
            pose = self._add_keyframe(frame, base_from_camera, pose)
        estimate = self._advance(frame, base_from_camera, pose, resected, fit)
        swath = self._ranging.finish(frame.time, estimate.odom_from_base, swept=is_keyframe)
        estimate = self._describe(estimate, frame, pose, swath)
        if is_keyframe:
            self._replenish(frame, estimate.features)
        return estimate

    def overlay(self) -> Overlay:
        if self._view is None or not self._is_continuous:
            return Overlay()
        frame, base_from_camera = self._view
        camera_from_world = invert(self._reckoner.pose @ base_from_camera)
        swept = [
            transform(camera_from_world @ keyframe.world_from_camera, keyframe.sweep.points)
            for keyframe in self._window.keyframes
            if keyframe.sweep
        ]
        points = np.concatenate([np.empty((0, 3)), *swept])[::3]
        tracks = self._tracker.tracks
        depths = np.column_stack([frame.camera.project(points), points[:, 2]])
        return Overlay(np.stack([tracks.before, tracks.pixels], axis=1), depths)

    def _resect(self, frame: Frame, tracks: Tracks, predicted: Array) -> Resection | None:
        if len(tracks) < _MIN_INLIERS:
            return None
        marks, rows = self._window.landmarks, self._window.rows(tracks.ids)
        seen, sigmas = _on_unit_plane(frame, tracks)
        seen, sigmas = undistort(seen, self._window.lens), np.hypot(sigmas, self._window.noise)
        fit = resect(predicted, marks["point"][rows], marks["covariance"][rows], seen, sigmas)
        if fit.inliers.sum() < _MIN_INLIERS or not np.isfinite(fit.covariance).all():
            return None
        spread = tracks.pixels[fit.inliers].std(axis=0).max() / min(frame.pixels.shape)
        return fit if spread >= _MIN_SPREAD else None

    def _coast(self, frame: Frame, base_from_camera: Array) -> Estimate:
        """Carry the motion on. Soon, start afresh from the first image that has features."""
        estimate = self._reckoner.coast(frame.stamp_ns, "too few features to follow")
        self._ranging.interrupt()
        self._is_continuous = False
        if frame.time - self._posed_time > _PATIENCE or len(self._tracker.ids) < _MIN_INLIERS:
            self._tracker.restart(frame.pixels)
            self._posed = estimate.odom_from_base @ base_from_camera
            self._window = Window([Keyframe(frame.time, self._posed)], lens=self._leveller.lens)
            self._leveller.observe(estimate.odom_from_base, self._up(frame.time))
            self._depth = self._ranging.scene_depth(frame.camera, base_from_camera) or self._depth
            self._replenish(frame, Features())
            self._ranging.finish(frame.time, estimate.odom_from_base, swept=False)
            self._posed_time, self._is_continuous = frame.time, True
        return replace(estimate, altitude=self._ranging.altitude(frame.time))

    def _wants_keyframe(self, frame: Frame, tracks: Tracks) -> bool:
        window = self._window
        self._expected_count = self._expected_count or len(tracks)
        then = window.landmarks["seen"][window.rows(tracks.ids), len(window.keyframes) - 1]
        flow = np.linalg.norm(frame.camera.rays(tracks.pixels)[:, :2] - then, axis=1)
        # A vehicle that has not moved yet still needs its first ranges taken in.
        age = frame.time - window.keyframes[-1].time
        unranged = not window.is_ranged and self._ranging.has_sweep
        return bool(
            middle(flow) * frame.camera.fx > _KEYFRAME_FLOW * min(frame.pixels.shape)
            or len(tracks) < max((1 - _KEYFRAME_LOSS) * self._expected_count, 2 * _MIN_INLIERS)
            or (unranged and age > (0.15 if len(window.keyframes) < 3 else 2.0))
        )

    def _add_keyframe(self, frame: Frame, base_from_camera: Array, pose: Array) -> Array:
        """Gives the camera's pose as the refined window has it."""
        window, camera_from_base = self._window, invert(base_from_camera)
        sweep = self._ranging.take_sweep(frame.time, pose @ camera_from_base, base_from_camera)
        keyframe = Keyframe(frame.time, pose, sweep)
        known = window.landmarks[["id", "point"]][window.landmarks["depth_sigma"] < SURE_DEPTH]
        self._tracker.revive(
            known["id"], frame.camera.project(transform(invert(pose), known["point"]))
        )
        tracks = self._tracker.tracks
        window.add_keyframe(keyframe, tracks.ids, *_on_unit_plane(frame, tracks))
        solution = window.refine()
        self._level(frame.time, solution, camera_from_base)
        window.drop_unfit()
        self._tracker.accept(tracks, np.isin(tracks.ids, window.landmarks["id"]))
        self._was_ranged |= window.is_ranged
        self._expected_count = 0
        # Only the part of the correction that belongs to poses already given is a jump.
        since = window.keyframes[-2].time
        given = max((self._posed_time - since) / (frame.time - since), 0.01)
        return self._without_jump(
            pose, keyframe.world_from_camera, (_MAX_JUMP + _NOISY_JUMP * window.noise) / given
        )

    def _level(self, time: float, solution: Adjusted, camera_from_base: Array) -> None:
        if self._settings.level == "off":
            return
        window = self._window
        before, now = window.poses[-2:]
        # A lens error tilts the track only of a camera that looks down on the ground it passes.
        looks_down = camera_from_base[2, 2] < -0.5
        step = Step(
            float(np.linalg.norm(now[:3, 3] - before[:3, 3])) / self._depth,
            looks_down * (solution.motions_by_lens[-1] - solution.motions_by_lens[-2])[3:5],
            window.lens + solution.lens_error,
            solution.lens_sigma,
        )
        turn = self._leveller.advance(step, now @ camera_from_base, self._up(time))
        window.correct_lens(self._leveller.lens, solution)
        pivot = (window.poses[-1] @ camera_from_base)[:3, 3]
        window.move(make_pose(turn, pivot - turn @ pivot))

    def _without_jump(self, expected: Array, found: Array, allowed_depths: float) -> Array:
        """Take a small correction of the camera's pose; move the window by the rest of a big one."""
        jump = float(np.linalg.norm(found[:3, 3] - expected[:3, 3])) / self._depth
        if jump <= allowed_depths:
            return found
        taken = interpolate(expected, found, allowed_depths / jump)
        self._window.move(taken @ invert(found))
        return taken

    def _advance(
        self, frame: Frame, base_from_camera: Array, pose: Array, resected: Array, fit: Resection
    ) -> Estimate:
        """Publish the step to this camera pose, with what is uncertain in it."""
        camera_from_base = invert(base_from_camera)
        step = invert(self._reckoner.pose) @ pose @ camera_from_base
        in_camera = rotate_covariance(pose[:3, :3].T, fit.covariance) * fit.misfit**2
        lever = adjoint(base_from_camera)
        jitter = _STEP_NOISE * lever @ in_camera @ lever.T
        correction = lever @ pose_to_vector(invert(resected) @ pose)
        scale_sigma = self._window.scale_sigma if self._needs_ranges else 0.0
        stretch = np.hypot(scale_sigma, _SCALE_BIAS) * np.r_[step[:3, 3], 0, 0, 0]
        covariance = jitter + self._jitter + np.outer(correction, correction)
        covariance += np.outer(stretch, stretch)
        self._posed_time, self._posed = frame.time, pose
        self._jitter, self._is_continuous = jitter, True
        return self._reckoner.advance(frame.stamp_ns, step, covariance)

    def _describe(self, estimate: Estimate, frame: Frame, pose: Array, swath: Array) -> Estimate:
        marks, tracks = self._window.landmarks, self._tracker.tracks
        rows = self._window.rows(tracks.ids)
        depths = transform(invert(pose), marks["point"][rows])[:, 2]
        points = undistort(frame.camera.rays(tracks.pixels), self._window.lens) * depths[:, None]
        if len(depths):
            self._depth = max(middle(depths), 1e-2)
        state, note = self._state(frame.time)
        if not self._ranging.is_fan or self._ranging.is_silent(frame.time):
            settled = ~marks["given"] & (marks["depth_sigma"] < SURE_DEPTH / 2)
            marks["given"] |= settled
            swath = marks["point"][settled]
        ranged = np.isfinite(marks["range"][rows]).any(axis=1)
        return replace(
            estimate,
            state=state,
            note=note,
            inliers=len(tracks),
            depth_coverage=float(ranged.sum() / max(len(ranged), 1)),
            altitude=self._ranging.altitude(frame.time),
            ground=swath,
            features=Features(tracks.ids, points, marks["depth_sigma"][rows]),
        )

    def _state(self, time: float) -> tuple[TrackingState, str]:
        silent = self._ranging.is_silent(time)
        if not self._needs_ranges or (self._window.is_ranged and not silent):
            return TrackingState.TRACKING, ""
        cause = "no ranges are coming" if silent else "no ranges have met a feature"
        if self._was_ranged:
            return TrackingState.COASTING, f"{cause}; the scale is carried on"
        return TrackingState.INITIALISING, f"{cause}; the scale is unknown"

    def _replenish(self, frame: Frame, known: Features) -> None:
        """Start new landmarks, each at the depth of the known ones around it."""
        ids, pixels = self._tracker.replenish()
        rays, depths = frame.camera.rays(pixels), np.full(len(ids), self._depth)
        trusted = known.points[(known.depth_sigmas < DEPTH_PRIOR / 2) & (known.points[:, 2] > 0)]
        if len(trusted) >= 5 and len(ids):
            gaps = np.linalg.norm(rays[:, None] - trusted / trusted[:, 2:], axis=2)
            depths = np.median(trusted[np.argpartition(gaps, 4, axis=1)[:, :5], 2], axis=1)
        self._window.add_landmarks(ids, rays, depths, _BIRTH_SIGMA_PX / frame.camera.fx)

    def _up(self, time: float) -> Array | None:
        """The vertical in `base_link` at this time, as far as anything tells it."""
        if self._settings.level == "steady":
            return np.array([0.0, 0.0, 1.0])
        nearest = min(self._ups, key=lambda up: abs(up[0] - time), default=None)
        return nearest[1] if nearest and abs(nearest[0] - time) < 0.1 else None


def _on_unit_plane(frame: Frame, tracks: Tracks) -> tuple[Array, Array]:
    sigmas = np.hypot(tracks.sigmas, _LEAST_SIGMA_PX) / frame.camera.fx
    return frame.camera.rays(tracks.pixels)[:, :2], sigmas
