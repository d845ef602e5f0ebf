"""The `altimeter` method: rotation by the IMU, translation by features, scale by one beam."""

from dataclasses import dataclass, replace

import numpy as np

from savor_ros.core.estimate import Estimate, Features, Overlay
from savor_ros.core.geometry import (
    Array,
    invert,
    make_pose,
    rotation_from_rpy,
    rotation_from_vector,
    rotation_to_rpy,
    transform,
)
from savor_ros.core.measurements import Frame, ImuSample, Measurement, Ping
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.odometry.motion_model import MotionModel
from savor_ros.onboard.odometry.pings import PingQueue, place
from savor_ros.onboard.tracking.flow import FlowTracker
from savor_ros.papers.altimeter.attitudes import Attitudes, TiltResidual
from savor_ros.papers.altimeter.bed import Bed
from savor_ros.papers.altimeter.candidates import FeatureCandidates, VelocityGate
from savor_ros.papers.altimeter.flatness import BareStrip, Flatness
from savor_ros.papers.altimeter.linear import linear_translation

_NO_IMU_TURN_SIGMA = np.radians(3.0)  # from one image to the next, while the IMU is silent
_MAX_RANGE = 4.0  # altitudes; a flatter ray meets no plane safely
_MIN_ALTITUDE = 0.1  # m; a nearer echo is the vehicle or the transducer's ringing
_SETTLED_SIGMA = 0.03  # of its range, below which a feature enters the map
_MATURE_AGE = 5  # images that a candidate must keep still for, to enter the filter
_MAX_FEATURES = 50  # in the filter, whose time grows with their cube
_ECHO_MEMORY = 2.0  # seconds for which an echo can start a bed
_LEVEL_BY_IMU = RigEstimate.as_stated(np.array([0.0, 0.0, 1.0]), ("attitude",))


@dataclass(frozen=True, eq=False)
class _Echo:
    time: float
    point: Array  # in `odom`


class AltimeterEstimator:
    """Visual-inertial odometry over a nearly flat bed, after Xu et al."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings.altimeter
        self._tracker = FlowTracker(self._settings.features, "fast")
        self._motion_model = MotionModel(settings.odometry.max_coast)
        self._attitudes, self._pings = Attitudes(), PingQueue()
        self._candidates = FeatureCandidates(self._settings.roughness)
        self._velocity_gate, self._tilt_residual = VelocityGate(), TiltResidual()
        self._flatness, self._bare_strip = Flatness(self._settings), BareStrip()
        self._bed: Bed | None = None
        self._scaled_at = np.zeros(3)  # where the camera was when the scale was last set
        self._echo: _Echo | None = None
        self._time = -np.inf
        self._attitude: Array | None = None  # by the IMU, at the last image
        self._mapped = np.empty(0, np.int64)
        self._overlay = Overlay()

    def add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        if isinstance(measurement, Ping):
            self._pings.add(measurement, base_from_sensor)
        elif isinstance(measurement, ImuSample):
            self._attitudes.add(measurement, base_from_sensor)

    def track(self, frame: Frame, base_from_camera: Array) -> Estimate:
        attitude, before = self._attitudes.at(frame.time), self._motion_model.pose

        # Measure the step. Failing that, coast, and start a new bed from this image.
        estimate = self._step(self._bed, frame, base_from_camera, attitude) if self._bed else None
        if estimate is None:
            estimate = self._coast(frame, attitude)
        camera = estimate.odom_from_base @ base_from_camera
        echo = self._take_echo(frame.time, before, estimate.odom_from_base)
        self._time, self._attitude = frame.time, attitude
        if self._bed is None:
            self._bed, self._scaled_at = self._start(frame, camera), camera[:3, 3]
            self._flatness.start(frame.time, camera[:3, 3])
        elif echo is not None:
            self._add_echo(self._bed, echo, camera[:3, 3])
        estimate = _with_scale_bias(estimate, self._settings.scale_sigma)
        if self._bed is None:
            return estimate

        estimate = self._with_features(estimate, self._bed, frame, camera)
        self._replenish(self._bed, frame, camera[:3, 3])
        return estimate

    def coast(self, stamp_ns: int, note: str) -> Estimate:
        return self._motion_model.forecast(stamp_ns, note)

    def overlay(self) -> Overlay:
        return self._overlay

    def _step(
        self, bed: Bed, frame: Frame, base_from_camera: Array, attitude: Array | None
    ) -> Estimate | None:
        # Predict by the IMU's attitude and the last velocity, and track the features from there.
        pose, step = self._motion_model.pose, self._motion_model.predict(frame.stamp_ns)
        turn_sigma = _NO_IMU_TURN_SIGMA
        if attitude is not None:
            step[:3, :3] = pose[:3, :3].T @ rotation_from_vector((0, 0, bed.heading)) @ attitude
            turn_sigma = np.radians(self._settings.attitude_noise_deg)
        origin, expected = (pose @ base_from_camera)[:3, 3], pose @ step @ base_from_camera
        rotation, pinhole, ids = expected[:3, :3], frame.camera, self._tracker.ids
        points = bed.on_plane(pinhole.rays(self._tracker.pixels))
        points[np.searchsorted(ids, bed.ids)] = bed.points
        guess = pinhole.project(transform(invert(expected), origin + points))
        warp = (rotation.T @ bed.rotation)[:2, :2]
        tracks = self._tracker.follow(frame.pixels, guess, warp)
        if len(tracks) == 0:
            return None

        # Solve the translation linearly, from all features.
        rays, points = pinhole.rays(tracks.pixels), points[np.searchsorted(ids, tracks.ids)]
        weights, climb = np.minimum(tracks.ages, _MATURE_AGE) ** 2, expected[2, 3] - origin[2]
        shift, inliers = linear_translation(points, rays @ rotation.T, weights, climb)
        seconds, mature = frame.time - self._time, np.isin(tracks.ids, bed.ids)
        if not self._velocity_gate.allows(shift @ pose[:3, :3] / seconds, inliers, mature, seconds):
            return None

        # Refine the whole pose by the features in the filter.
        bed.keep(np.isin(bed.ids, tracks.ids[inliers]))
        rows = np.searchsorted(tracks.ids, bed.ids)
        sigmas = np.hypot(tracks.sigmas, self._settings.pixel_noise)
        is_candidate = inliers & ~np.isin(tracks.ids, bed.ids)
        shift, shift_covariance = bed.move(
            rotation, turn_sigma, shift, rays[rows, :2], sigmas[rows] / pinhole.fx
        )
        if not bed.level < -_MIN_ALTITUDE:
            return None
        camera = make_pose(bed.rotation, origin + shift)
        self._tilt_residual.add(rotation, bed.rotation, turn_sigma, seconds)

        # Keep the candidates that are static.
        gate_sigmas = np.hypot(
            2 * sigmas[is_candidate] / pinhole.fx, turn_sigma * (len(bed.ids) < 3)
        )
        is_candidate[is_candidate] = self._candidates.judge(
            tracks.ids[is_candidate], rays[is_candidate, :2], gate_sigmas, camera
        )
        self._tracker.accept(tracks, is_candidate | np.isin(tracks.ids, bed.ids))

        step = invert(pose) @ camera @ invert(base_from_camera)
        covariance = np.eye(6) * turn_sigma**2
        covariance[:3, :3] = pose[:3, :3].T @ shift_covariance @ pose[:3, :3]
        estimate = self._motion_model.advance(frame.stamp_ns, step, covariance)
        note = self._tilt_residual.note or self._flatness.note(frame.time) or self._bare_strip.note
        return replace(estimate, inliers=len(self._tracker.ids), note=note)

    def _coast(self, frame: Frame, attitude: Array | None) -> Estimate:
        """Keep the speed, but take the attitude from the IMU."""
        note = "too few features to follow"
        if self._bed is None:
            note = "waiting for the IMU" if attitude is None else "waiting for an echo from the bed"
        yaw = rotation_to_rpy(self._motion_model.pose[:3, :3])[2]
        estimate = self._motion_model.coast(frame.stamp_ns, note)
        self._bed, self._overlay = None, Overlay()
        if attitude is None:
            return estimate
        roll, pitch, heading = rotation_to_rpy(attitude)
        if self._attitude is not None:
            yaw += heading - rotation_to_rpy(self._attitude)[2]
        pose = make_pose(rotation_from_rpy((roll, pitch, yaw)), estimate.odom_from_base[:3, 3])
        self._motion_model.pose = pose
        return replace(estimate, odom_from_base=pose)

    def _take_echo(self, time: float, before: Array, now: Array) -> _Echo | None:
        """The newest echo up to this image; of a multibeam, the one most nearly below."""
        pings = [ping for ping in self._pings.take(time) if ping.time > time - _ECHO_MEMORY]
        if not pings:
            return None
        track = Trajectory(np.array([self._time, time]), np.stack([before, now]))
        if not np.isfinite(self._time):
            track = Trajectory(np.array([time]), now[None])
        points = place(pings[-1:], track)
        self._echo = _Echo(time, points[np.hypot(*(points - now[:3, 3]).T[:2]).argmin()])
        return self._echo

    def _add_echo(self, bed: Bed, echo: _Echo, origin: Array) -> None:
        offset, height = echo.point - origin, bed.height
        if scale_error := bed.add_echo(offset):
            # The distance already travelled at the wrong scale stays in the track.
            error, self._scaled_at = scale_error * (origin - self._scaled_at), origin
            self._motion_model.covariance[:3, :3] += np.outer(error, error)
        self._flatness.add(echo.time, origin, offset[2], height, bed.height)
        self._bare_strip.add(echo.time, echo.point, origin + bed.points, -bed.height)

    def _start(self, frame: Frame, camera: Array) -> Bed | None:
        echo = self._echo
        if self._attitude is None or echo is None or frame.time - echo.time > _ECHO_MEMORY:
            return None
        level = echo.point[2] - camera[2, 3]
        self._tracker.restart(frame.pixels)
        heading = rotation_to_rpy(self._motion_model.pose[:3, :3] @ self._attitude.T)[2]
        bed = Bed(
            camera[:3, :3], heading, level, self._settings.roughness, self._settings.range_noise
        )
        return bed if level < -_MIN_ALTITUDE else None

    def _replenish(self, bed: Bed, frame: Frame, origin: Array) -> None:
        """Add the mature candidates to the filter, and detect new ones."""
        tracker, pinhole = self._tracker, frame.camera
        mature = (tracker.tracks.ages >= _MATURE_AGE) & ~np.isin(tracker.ids, bed.ids)
        rows = np.flatnonzero(mature)[: _MAX_FEATURES - len(bed.ids)]
        if len(rows):
            sigma = self._settings.pixel_noise / pinhole.fx
            bed.add_features(tracker.ids[rows], pinhole.rays(tracker.pixels[rows]), sigma)
        ids, pixels = tracker.replenish()
        offsets = bed.on_plane(pinhole.rays(pixels))
        near = np.linalg.norm(offsets, axis=1) < _MAX_RANGE * -bed.level
        self._candidates.add(ids[near], origin, offsets[near])
        tracker.tracks = tracker.tracks[~np.isin(tracker.ids, ids[~near])]

    def _with_features(self, estimate: Estimate, bed: Bed, frame: Frame, camera: Array) -> Estimate:
        tracks, sigmas = self._tracker.tracks, bed.depth_sigmas
        pixels = tracks.pixels[np.searchsorted(tracks.ids, bed.ids)]
        depths = bed.points @ bed.rotation[:, 2]
        points = frame.camera.rays(pixels) * depths[:, None]
        settled = sigmas < _SETTLED_SIGMA
        new = settled & ~np.isin(bed.ids, self._mapped)
        self._mapped = bed.ids[settled | np.isin(bed.ids, self._mapped)]
        matches = np.stack([tracks.before, tracks.pixels], axis=1)
        self._overlay = Overlay(matches, np.column_stack([pixels, depths]))
        return replace(
            estimate,
            depth_coverage=float(settled.sum() / max(len(settled), 1)),
            altitude=float(estimate.odom_from_base[2, 3] - camera[2, 3] - bed.level),
            ground=transform(camera, points[new]),
            features=Features(bed.ids, points, sigmas),
            rig=_LEVEL_BY_IMU,
        )


def _with_scale_bias(estimate: Estimate, sigma: float) -> Estimate:
    error = sigma * np.append(estimate.odom_from_base[:3, 3], np.zeros(3))
    return replace(estimate, pose_covariance=estimate.pose_covariance + np.outer(error, error))
