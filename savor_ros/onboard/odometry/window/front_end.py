"""The front end: tracks features from image to image, and solves each image's pose by PnP."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.camera import Pinhole
from savor_ros.core.estimate import Features
from savor_ros.core.factors.parameters import READOUT
from savor_ros.core.geometry import Array, adjoint, cross, invert, transform
from savor_ros.core.lens_fit import stated_lens
from savor_ros.core.measurements import Frame
from savor_ros.core.settings.odometry import OdometrySettings
from savor_ros.onboard.odometry.window.graph import CONVERGED_DEPTH_SIGMA, OBSERVATION, Graph
from savor_ros.onboard.odometry.window.planes import dominant_plane
from savor_ros.onboard.odometry.window.pnp import PoseFit, solve_pnp
from savor_ros.onboard.odometry.window.shading import Shading
from savor_ros.onboard.tracking.flow import FlowTracker
from savor_ros.onboard.tracking.regions import view_from_above
from savor_ros.onboard.tracking.tracks import WIDE, Tracks

_MIN_INLIERS = 10  # for a pose to count as measured
_MIN_INITIAL_INLIERS = 20  # or half the features: with no depths yet, marine snow fits some motion
_FEW_FEATURES = 40  # so few may all be marine snow
_MIN_SPREAD = 0.1  # of the image's shorter side; inliers with less spread may be on one fish
_DETECTION_SIGMA_PX = 0.15  # of a feature's first observation, which has no fit to state one
_KEYFRAME_FLOW = 0.2  # median flow that makes a keyframe, over the image's shorter side
_KEYFRAME_LOSS = 0.45  # the share of features whose loss makes one too
_MIN_READOUT = 0.002  # s; a quicker shutter moves no feature by a tenth of a pixel
_WIDE_PATCH_BIAS = 3.0  # as `Shading.shading_bias`; wide patches blur relief, to the same effect
_STILLS_INTERVAL = 0.45  # s; images further apart are stills, and get wide-baseline matching
_MIN_VIEW_COTANGENT = 0.3  # no lens model holds over 73° from the optical axis
_MIN_INLIER_RATIO = 0.5  # below it, PnP is tried again from other starts
_RETRY_COVARIANCE_SCALE = 0.02  # of the landmarks' covariances, in those retries
_OFF_IMAGE = -1e9  # px, for a point that the camera cannot see


@dataclass(frozen=True, eq=False)
class PosedFrame:
    """A frame with its camera's pose and mount."""

    frame: Frame
    odom_from_camera: Array
    base_from_camera: Array

    @cached_property
    def odom_from_base(self) -> Array:
        return self.odom_from_camera @ invert(self.base_from_camera)

    def at(self, odom_from_camera: Array) -> "PosedFrame":
        return PosedFrame(self.frame, odom_from_camera, self.base_from_camera)


class FrontEnd:
    """Tracks features against the graph's landmarks, and turns them into observations."""

    def __init__(self, settings: OdometrySettings) -> None:
        self._tracker = FlowTracker(settings.features, may_widen=True)
        self._noise_px, self._shading = settings.pixel_noise, Shading()
        self._features_at_keyframe = 0  # inliers in the image after the last keyframe; 0 until then
        self.reference: PosedFrame | None = None  # the image that the features were last found in
        self.is_detection_due = False  # the reference is a keyframe that `detect` has not seen

    @property
    def tracks(self) -> Tracks:
        return self._tracker.tracks

    @property
    def has_few_features(self) -> bool:
        return len(self.tracks) < min(_FEW_FEATURES, self._tracker.wanted // 4)

    def can_resume(self, since: float) -> bool:
        """Whether there are enough features to track, last found no earlier than this time."""
        is_recent = self.reference is not None and self.reference.frame.time >= since
        return is_recent and len(self.tracks) >= _MIN_INLIERS

    def restart(self, posed: PosedFrame) -> None:
        self.reference, self.is_detection_due = posed, True
        self._tracker.restart(posed.frame.pixels)

    def estimate_pose(
        self, graph: Graph, predicted: PosedFrame, is_plausible: Callable[[PosedFrame], bool]
    ) -> PoseFit | None:
        """Track the features from their predicted pixels, solve PnP, and keep only its inliers.

        None if that fails; the reference image then stays.
        """
        tracker, frame, last = self._tracker, predicted.frame, self.reference
        if last is None:
            return None
        points = graph.landmarks["point"][graph.rows(tracker.ids)]
        then, now = project_to_pixels(graph, frame.camera, points, last, predicted)
        above = None
        if frame.time - last.frame.time > _STILLS_INTERVAL and len(points) >= _MIN_INLIERS:
            ground = dominant_plane(transform(invert(last.odom_from_camera), points))
            above = view_from_above(frame.camera, ground)
        tracks = tracker.follow(frame.pixels, tracker.pixels + now - then, above=above)
        if len(tracks) < _MIN_INLIERS:
            return None
        rows, normalised = graph.rows(tracks.ids), frame.camera.rays(tracks.pixels)[:, :2]
        points, covariances = graph.landmarks["point"][rows], graph.landmarks["covariance"][rows]
        observed = graph.residual_distortion(frame.camera).undistort(normalised)
        sigmas = np.hypot(self._sigmas(frame, tracks), graph.image_noise)
        fit = solve_pnp(predicted.odom_from_camera, points, covariances, observed, sigmas)
        if fit.inliers.mean() < _MIN_INLIER_RATIO:
            # After a gap the last pose may be a better start than the prediction. Over a long step,
            # guessed depths constrain the pose too loosely to converge, so tighten them.
            tight = _RETRY_COVARIANCE_SCALE
            others = (
                solve_pnp(start.odom_from_camera, points, scale * covariances, observed, sigmas)
                for start, scale in ((last, 1.0), (predicted, tight), (last, tight))
            )
            fit = max(fit, *others, key=lambda one: one.inliers.sum())

        # Compensate a rolling shutter, by the twist that this fit has given, and solve again.
        readout = graph.stated_readout + graph.parameters[READOUT][0]
        if abs(readout) > _MIN_READOUT:
            pose, camera_from_base = fit.odom_from_camera, invert(predicted.base_from_camera)
            recent = graph.pose_buffer[-2:].with_pose(frame.time, pose @ camera_from_base)
            twist = adjoint(camera_from_base) @ recent.twists(recent.times[-1:])[0]
            motions = twist[:3] + cross(twist[3:], transform(invert(pose), points))
            delays = readout * _sensor_rows(frame, normalised)[:, None]
            points = points - delays * motions @ pose[:3, :3].T
            fit = solve_pnp(pose, points, covariances, observed, sigmas)

        # Refuse a pose that rests on few inliers or on a small part of the image, or cannot be.
        inlier_pixels = tracks.pixels[fit.inliers]
        needed = min(_MIN_INITIAL_INLIERS, len(tracker.ids) / 2) if graph.seen_count == 1 else 0
        if len(inlier_pixels) < max(needed, _MIN_INLIERS) or not np.isfinite(fit.covariance).all():
            return None
        if inlier_pixels.std(axis=0).max() < _MIN_SPREAD * min(frame.pixels.shape):
            return None
        if not is_plausible(predicted.at(fit.odom_from_camera)):
            return None
        before = tracker.tracks
        tracker.accept(tracks, fit.inliers)
        if not self._features_at_keyframe:  # this is the first image after a keyframe
            self._shading.add(before, tracker.with_current_patches())
            graph.shading_bias = (
                _WIDE_PATCH_BIAS if tracker.size is WIDE else self._shading.shading_bias
            )
            self._features_at_keyframe = len(inlier_pixels)
        return fit

    def view_has_changed(self, graph: Graph, frame: Frame, early: bool) -> bool:
        """The keyframe test: enough median flow (half as much if `early`), or too many lost."""
        then = graph.observations_in(len(graph.keyframes) - 1)
        order = then["id"].argsort()
        observed = then["seen"][order[then["id"].searchsorted(self.tracks.ids, sorter=order)]]
        flow = upper_median(np.hypot(*(frame.camera.rays(self.tracks.pixels)[:, :2] - observed).T))
        far = flow * frame.camera.fx > _KEYFRAME_FLOW * min(frame.pixels.shape) / (1 + early)
        fewest = max((1 - _KEYFRAME_LOSS) * self._features_at_keyframe, 2 * _MIN_INLIERS)
        return far or len(self.tracks) < fewest

    def observe(self, graph: Graph, posed: PosedFrame) -> Array:
        """Re-detect lost features whose depth is known, and give a new keyframe's observations."""
        size = self._tracker.size
        graph.footprint = size.radius * size.step / posed.frame.camera.fx
        converged = graph.landmarks[graph.landmarks["depth_sigma"] < CONVERGED_DEPTH_SIGMA]
        self._tracker.revive(
            converged["id"],
            project_to_pixels(graph, posed.frame.camera, converged["point"], posed)[0],
        )
        return self._observations(posed.frame, self.tracks)

    def continue_from_keyframe(self, graph: Graph, posed: PosedFrame) -> None:
        """Continue from the optimised pose, without the features of dropped landmarks."""
        self._tracker.accept(self.tracks, np.isin(self.tracks.ids, graph.landmarks["id"]))
        self.reference, self.is_detection_due = posed, True

    def features(self, graph: Graph, posed: PosedFrame) -> tuple[Features, float]:
        """The tracked features as 3D points, and the share of them that have a sonar range."""
        camera, landmarks, rows = posed.frame.camera, graph.landmarks, graph.rows(self.tracks.ids)
        pose, rays = posed.odom_from_camera, camera.rays(self.tracks.pixels)
        rays[:, :2] = graph.residual_distortion(camera).undistort(rays[:, :2])
        rays *= ((landmarks["point"][rows] - pose[:3, 3]) @ pose[:3, 2])[:, None]
        ranged = float(landmarks["ranged"][rows].sum() / max(len(rows), 1))
        return Features(self.tracks.ids, rays, landmarks["depth_sigma"][rows]), ranged

    def detect(self, frame: Frame) -> Array:
        """Detect new features in the reference image, and give their first observations."""
        ids, _ = self._tracker.replenish()
        self._features_at_keyframe, self.is_detection_due = 0, False
        observations = self._observations(frame, self.tracks[len(self.tracks) - len(ids) :])
        observations["sigma"] = np.hypot(_DETECTION_SIGMA_PX, self._noise_px) / frame.camera.fx
        return observations

    def _observations(self, frame: Frame, tracks: Tracks) -> Array:
        camera, observations = frame.camera, np.zeros(len(tracks), OBSERVATION)
        observations["id"], observations["seen"] = tracks.ids, camera.rays(tracks.pixels)[:, :2]
        observations["row"] = _sensor_rows(frame, observations["seen"])
        observations["sigma"] = self._sigmas(frame, tracks)
        return observations

    def _sigmas(self, frame: Frame, tracks: Tracks) -> Array:
        """The tracks' noise, in normalised image coordinates."""
        return np.hypot(tracks.sigmas, self._noise_px) / frame.camera.fx


def _sensor_rows(frame: Frame, observed: Array) -> Array:
    """The sensor row, from −0.5 to 0.5, at which each normalised image point was read out."""
    sensor = frame.source.pinhole if frame.source else frame.camera
    down = stated_lens(frame.camera, frame.source).distort(observed)[:, 1]
    return (sensor.fy * down + sensor.cy + 0.5) / sensor.height - 0.5


def project_to_pixels(graph: Graph, camera: Pinhole, points: Array, *frames: PosedFrame) -> Array:
    """The pixels (frames, N, 2) of points of `odom` in each frame, by the estimated lens."""
    poses = np.array([frame.odom_from_camera for frame in frames])
    x, y, z = ((points - poses[:, None, :3, 3]) @ poses[:, :3, :3]).transpose(2, 0, 1)
    ahead = z > _MIN_VIEW_COTANGENT * np.hypot(x, y)
    normalised = np.stack([x, y], axis=2) / np.where(ahead, z, np.inf)[:, :, None]
    distorted = graph.residual_distortion(camera).distort(normalised)
    pixels = distorted * (camera.fx, camera.fy) + (camera.cx, camera.cy)
    pixels[~ahead] = _OFF_IMAGE
    return pixels
