"""The `altimeter` method: the IMU gives the turn, the features the way, and the echo its length."""

from dataclasses import dataclass, replace

import numpy as np

from savor_ros.core.altimeter.attitudes import Attitudes
from savor_ros.core.altimeter.bed import Bed
from savor_ros.core.altimeter.linear import linear_translation
from savor_ros.core.altimeter.probation import Probation
from savor_ros.core.altimeter.strain import Strain
from savor_ros.core.altimeter.suspicion import Suspicion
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
from savor_ros.core.settings import Settings
from savor_ros.core.tracking.flow import FlowTracker
from savor_ros.core.tracking.motion_model import MotionModel
from savor_ros.core.tracking.pings import PingQueue, place
from savor_ros.core.trajectory import Trajectory

_PIXEL_SIGMA = 0.15  # what the tracker's own figure leaves out
_BLIND_TURN_SIGMA = np.radians(3.0)  # from one image to the next, while the IMU is silent
_MAX_REACH = 4.0  # altitudes; a flatter ray meets no plane safely
_MIN_ALTITUDE = 0.1
_SETTLED_SIGMA = 0.03
_SCALE_BIAS = 0.005  # such as a wrong speed of sound leaves, however many echoes there are
_PROVEN_AGE = 5  # images
_MAX_PLANTED = 50  # the filter's time grows with their cube
_ECHO_MEMORY = 2.0  # seconds for which an echo can start a bed


@dataclass(frozen=True, eq=False)
class _Echo:
    time: float
    point: Array  # in `odom`


class AltimeterEstimator:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings.altimeter
        self._tracker = FlowTracker(self._settings.features, "fast")
        self._reckoner = MotionModel(settings.odometry.max_coast)
        self._attitudes, self._pings = Attitudes(), PingQueue()
        self._probation = Probation(self._settings.roughness)
        self._suspicion, self._strain = Suspicion(), Strain()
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
        attitude, before = self._attitudes.at(frame.time), self._reckoner.pose

        # Measure the step. Failing that, coast, and start a new bed from this image.
        estimate = self._step(self._bed, frame, base_from_camera, attitude) if self._bed else None
        if estimate is None:
            estimate = self._coast(frame, attitude)
        camera = estimate.odom_from_base @ base_from_camera
        echo = self._listen(frame.time, before, estimate.odom_from_base)
        self._time, self._attitude = frame.time, attitude
        if self._bed is None:
            self._bed, self._scaled_at = self._start(frame, camera), camera[:3, 3]
        elif echo is not None and (upset := self._bed.sound(echo.point - camera[:3, 3])):
            # The way already made at the wrong scale stays in the track.
            error, self._scaled_at = upset * (camera[:3, 3] - self._scaled_at), camera[:3, 3]
            self._reckoner.covariance[:3, :3] += np.outer(error, error)
        estimate = _with_scale_bias(estimate)
        if self._bed is None:
            return estimate

        estimate = self._described(estimate, self._bed, frame, camera)
        self._replenish(self._bed, frame, camera[:3, 3])
        return estimate

    def overlay(self) -> Overlay:
        return self._overlay

    def _step(
        self, bed: Bed, frame: Frame, base_from_camera: Array, attitude: Array | None
    ) -> Estimate | None:
        # Expect the IMU's attitude and the speed so far, and follow the features from there.
        pose, step = self._reckoner.pose, self._reckoner.predict(frame.stamp_ns)
        turn_sigma = _BLIND_TURN_SIGMA
        if attitude is not None:
            step[:3, :3] = pose[:3, :3].T @ rotation_from_vector((0, 0, bed.heading)) @ attitude
            turn_sigma = np.radians(self._settings.attitude_noise_deg)
        origin, expected = (pose @ base_from_camera)[:3, 3], pose @ step @ base_from_camera
        rotation, lens, ids = expected[:3, :3], frame.camera, self._tracker.ids
        points = bed.on_plane(lens.rays(self._tracker.pixels))
        points[np.searchsorted(ids, bed.ids)] = bed.points
        guess = lens.project(transform(invert(expected), origin + points))
        warp = (rotation.T @ bed.rotation)[:2, :2]
        tracks = self._tracker.follow(frame.pixels, guess, warp)
        if len(tracks) == 0:
            return None

        # Solve the translation linearly, from all features.
        rays, points = lens.rays(tracks.pixels), points[np.searchsorted(ids, tracks.ids)]
        trust, climb = np.minimum(tracks.ages, _PROVEN_AGE) ** 2, expected[2, 3] - origin[2]
        shift, agreeing = linear_translation(points, rays @ rotation.T, trust, climb)
        seconds, proven = frame.time - self._time, np.isin(tracks.ids, bed.ids)
        if not self._suspicion.allows(shift @ pose[:3, :3] / seconds, agreeing, proven, seconds):
            return None

        # Refine the whole pose by the proven ones.
        bed.keep(np.isin(bed.ids, tracks.ids[agreeing]))
        rows, sigmas = np.searchsorted(tracks.ids, bed.ids), np.hypot(tracks.sigmas, _PIXEL_SIGMA)
        on_trial = agreeing & ~np.isin(tracks.ids, bed.ids)
        shift, spread = bed.move(
            rotation, turn_sigma, shift, rays[rows, :2], sigmas[rows] / lens.fx
        )
        if not bed.level < -_MIN_ALTITUDE:
            return None
        camera = make_pose(bed.rotation, origin + shift)
        self._strain.add(rotation, bed.rotation, turn_sigma, seconds)

        # Keep the new ones that hold still.
        doubt = np.hypot(2 * sigmas[on_trial] / lens.fx, turn_sigma * (len(bed.ids) < 3))
        on_trial[on_trial] = self._probation.judge(
            tracks.ids[on_trial], rays[on_trial, :2], doubt, camera
        )
        self._tracker.accept(tracks, on_trial | np.isin(tracks.ids, bed.ids))

        step = invert(pose) @ camera @ invert(base_from_camera)
        covariance = np.eye(6) * turn_sigma**2
        covariance[:3, :3] = pose[:3, :3].T @ spread @ pose[:3, :3]
        estimate = self._reckoner.advance(frame.stamp_ns, step, covariance)
        return replace(estimate, inliers=len(self._tracker.ids), note=self._strain.note)

    def _coast(self, frame: Frame, attitude: Array | None) -> Estimate:
        """Keep the speed, but take the attitude from the IMU."""
        note = "too few features to follow"
        if self._bed is None:
            note = "waiting for the IMU" if attitude is None else "waiting for an echo from the bed"
        yaw = rotation_to_rpy(self._reckoner.pose[:3, :3])[2]
        estimate = self._reckoner.coast(frame.stamp_ns, note)
        self._bed, self._overlay = None, Overlay()
        if attitude is None:
            return estimate
        roll, pitch, heading = rotation_to_rpy(attitude)
        if self._attitude is not None:
            yaw += heading - rotation_to_rpy(self._attitude)[2]
        pose = make_pose(rotation_from_rpy((roll, pitch, yaw)), estimate.odom_from_base[:3, 3])
        self._reckoner.pose = pose
        return replace(estimate, odom_from_base=pose)

    def _listen(self, time: float, before: Array, now: Array) -> _Echo | None:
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

    def _start(self, frame: Frame, camera: Array) -> Bed | None:
        echo = self._echo
        if self._attitude is None or echo is None or frame.time - echo.time > _ECHO_MEMORY:
            return None
        level = echo.point[2] - camera[2, 3]
        self._tracker.restart(frame.pixels)
        heading = rotation_to_rpy(self._reckoner.pose[:3, :3] @ self._attitude.T)[2]
        bed = Bed(camera[:3, :3], heading, level, self._settings.roughness)
        return bed if level < -_MIN_ALTITUDE else None

    def _replenish(self, bed: Bed, frame: Frame, origin: Array) -> None:
        """Plant the features that have proved themselves, and put new ones on probation."""
        tracker, lens = self._tracker, frame.camera
        proven = (tracker.tracks.ages >= _PROVEN_AGE) & ~np.isin(tracker.ids, bed.ids)
        rows = np.flatnonzero(proven)[: _MAX_PLANTED - len(bed.ids)]
        if len(rows):
            bed.plant(tracker.ids[rows], lens.rays(tracker.pixels[rows]), _PIXEL_SIGMA / lens.fx)
        ids, pixels = tracker.replenish()
        offsets = bed.on_plane(lens.rays(pixels))
        near = np.linalg.norm(offsets, axis=1) < _MAX_REACH * -bed.level
        self._probation.add(ids[near], origin, offsets[near])
        tracker.tracks = tracker.tracks[~np.isin(tracker.ids, ids[~near])]

    def _described(self, estimate: Estimate, bed: Bed, frame: Frame, camera: Array) -> Estimate:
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
        )


def _with_scale_bias(estimate: Estimate) -> Estimate:
    stretch = _SCALE_BIAS * np.append(estimate.odom_from_base[:3, 3], np.zeros(3))
    return replace(estimate, pose_covariance=estimate.pose_covariance + np.outer(stretch, stretch))
