"""The front end: follows features from image to image, and fits each image's pose to them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.camera import Pinhole
from savor_ros.core.estimate import Features
from savor_ros.core.factors.parameters import READOUT
from savor_ros.core.factors.priors import RANGE_GUESS_SIGMA
from savor_ros.core.geometry import Array, adjoint, cross, invert, transform
from savor_ros.core.lens_fit import stated_lens
from savor_ros.core.measurements import Frame
from savor_ros.core.optimization.factor import cauchy_weights
from savor_ros.core.settings.odometry import OdometrySettings
from savor_ros.core.tracking.flow import FlowTracker
from savor_ros.core.tracking.median import upper_median
from savor_ros.core.tracking.regions import view_from_above
from savor_ros.core.tracking.sizes import WIDE
from savor_ros.core.tracking.tracks import Tracks
from savor_ros.core.window.graph import OBSERVATION, SURE_DEPTH, Graph
from savor_ros.core.window.pnp import PoseFit, solve_pnp
from savor_ros.core.window.shading import Shading

_MIN_INLIERS = 10
_FIRST_INLIERS = 20  # or half the features: with no depths yet, a few flakes fit some motion
_SCARCE = 40  # features; so few may all be snow
_MIN_SPREAD = 0.1  # of the image; features closer together may all be on one fish
_BIRTH_SIGMA_PX = 0.15
_KEYFRAME_FLOW = 0.2  # of the image's shorter side
_KEYFRAME_LOSS = 0.45  # of the features
_LEAST_READOUT = 0.002  # s; a quicker shutter moves no feature by a tenth of a pixel
_NEIGHBOURS = 5
_WIDE_DRAG = 3.0  # wide patches blur the relief, which misleads the calibration as shading does
_STILLS = 0.45  # s between images, which leaves time to search them whole
_WIDEST_VIEW = 0.3  # the cotangent of the angle beyond which no lens model holds


@dataclass(frozen=True, eq=False)
class PosedFrame:
    frame: Frame
    odom_from_camera: Array
    base_from_camera: Array

    @cached_property
    def odom_from_base(self) -> Array:
        return self.odom_from_camera @ invert(self.base_from_camera)

    def at(self, odom_from_camera: Array) -> "PosedFrame":
        return PosedFrame(self.frame, odom_from_camera, self.base_from_camera)


class FrontEnd:
    def __init__(self, settings: OdometrySettings) -> None:
        self._tracker = FlowTracker(settings.features, may_widen=True)
        self._noise_px, self._shading = settings.pixel_noise, Shading()
        self._full_count = 0  # of the features that outlived the last keyframe by an image
        self.reference: PosedFrame | None = None  # the image that the features were last found in
        self.is_due_new_features = False

    @property
    def tracks(self) -> Tracks:
        return self._tracker.tracks

    @property
    def is_scarce(self) -> bool:
        return len(self.tracks) < min(_SCARCE, self._tracker.wanted // 4)

    def can_resume(self, since: float) -> bool:
        """Whether there are features enough, last found no earlier than this time."""
        is_recent = self.reference is not None and self.reference.frame.time >= since
        return is_recent and len(self.tracks) >= _MIN_INLIERS

    def restart(self, posed: PosedFrame) -> None:
        self.reference = posed
        self._tracker.restart(posed.frame.pixels)

    def follow(self, graph: Graph, predicted: PosedFrame) -> PoseFit | None:
        """Find the features where the predicted pose puts them, and fit a pose to them."""
        tracker, frame, last = self._tracker, predicted.frame, self.reference
        if last is None:
            return None
        points = graph.landmarks["point"][graph.rows(tracker.ids)]
        then, now = pixels_of(graph, frame.camera, points, last, predicted)
        above = None
        if frame.time - last.frame.time > _STILLS and len(points) >= _MIN_INLIERS:
            above = view_from_above(
                frame.camera, plane_of(transform(invert(last.odom_from_camera), points))
            )
        tracks = tracker.follow(frame.pixels, tracker.pixels + now - then, above=above)
        if len(tracks) < _MIN_INLIERS:
            return None
        rows, plane = graph.rows(tracks.ids), frame.camera.rays(tracks.pixels)[:, :2]
        points, covariances = graph.landmarks["point"][rows], graph.landmarks["covariance"][rows]
        seen = graph.frame_lens(frame.camera).undistort(plane)
        sigmas = np.hypot(self._sigmas(frame, tracks), graph.image_noise)
        fit = solve_pnp(predicted.odom_from_camera, points, covariances, seen, sigmas)
        if fit.inliers.mean() < 0.5:
            # After a gap the prediction may be the worse start. And over a long step, guessed
            # depths hold the pose too loosely to settle, unless they are taken more at their word.
            others = (
                solve_pnp(start.odom_from_camera, points, share * covariances, seen, sigmas)
                for start, share in ((last, 1.0), (predicted, 0.02), (last, 0.02))
            )
            fit = max(fit, *others, key=lambda one: one.inliers.sum())

        # Under a rolling shutter each row has its own pose, and the twist is known only now.
        readout = graph.stated_readout + graph.parameters[READOUT][0]
        if abs(readout) > _LEAST_READOUT:
            pose, camera_from_base = fit.odom_from_camera, invert(predicted.base_from_camera)
            track = graph.track[-2:].with_pose(frame.time, pose @ camera_from_base)
            twist = adjoint(camera_from_base) @ track.twists(track.times[-1:])[0]
            motions = twist[:3] + cross(twist[3:], transform(invert(pose), points))
            points = (
                points - readout * _sensor_rows(frame, plane)[:, None] * motions @ pose[:3, :3].T
            )
            fit = solve_pnp(pose, points, covariances, seen, sigmas)

        agreeing = tracks.pixels[fit.inliers]
        needed = min(_FIRST_INLIERS, len(tracker.ids) / 2) if len(graph.keyframes) == 1 else 0
        if len(agreeing) < max(needed, _MIN_INLIERS) or not np.isfinite(fit.covariance).all():
            return None
        if agreeing.std(axis=0).max() < _MIN_SPREAD * min(frame.pixels.shape):
            return None
        before = tracker.tracks
        tracker.accept(tracks, fit.inliers)
        if not self._full_count:
            self._shading.add(before, tracker.as_seen())
            graph.drag = _WIDE_DRAG if tracker.size is WIDE else self._shading.drag
        self._full_count = self._full_count or len(agreeing)
        return fit

    def view_has_changed(self, graph: Graph, frame: Frame, early: bool) -> bool:
        """Whether the features have moved or thinned enough for a keyframe. `early` takes half."""
        then = graph.observations_in(len(graph.keyframes) - 1)
        order = then["id"].argsort()
        seen = then["seen"][order[then["id"].searchsorted(self.tracks.ids, sorter=order)]]
        flow = upper_median(np.hypot(*(frame.camera.rays(self.tracks.pixels)[:, :2] - seen).T))
        far = flow * frame.camera.fx > _KEYFRAME_FLOW * min(frame.pixels.shape) / (1 + early)
        fewest = max((1 - _KEYFRAME_LOSS) * self._full_count, 2 * _MIN_INLIERS)
        return far or len(self.tracks) < fewest

    def observe(self, graph: Graph, posed: PosedFrame) -> Array:
        """A keyframe's observations, with those of lost features that are found again."""
        size = self._tracker.size
        graph.footprint = size.radius * size.step / posed.frame.camera.fx
        sure = graph.landmarks[graph.landmarks["depth_sigma"] < SURE_DEPTH]
        self._tracker.revive(
            sure["id"], pixels_of(graph, posed.frame.camera, sure["point"], posed)[0]
        )
        return self._observations(posed.frame, self.tracks)

    def take_keyframe(self, graph: Graph, posed: PosedFrame) -> None:
        """Go on from the optimised pose, without the features whose landmarks were dropped."""
        self._tracker.accept(self.tracks, np.isin(self.tracks.ids, graph.landmarks["id"]))
        self.reference, self.is_due_new_features = posed, True

    def features(self, graph: Graph, posed: PosedFrame) -> tuple[Features, float]:
        """Those in track, and the share of them that have a range."""
        camera, marks, rows = posed.frame.camera, graph.landmarks, graph.rows(self.tracks.ids)
        pose, rays = posed.odom_from_camera, camera.rays(self.tracks.pixels)
        rays[:, :2] = graph.frame_lens(camera).undistort(rays[:, :2])
        rays *= ((marks["point"][rows] - pose[:3, 3]) @ pose[:3, 2])[:, None]
        ranged = float(marks["ranged"][rows].sum() / max(len(rows), 1))
        return Features(self.tracks.ids, rays, marks["depth_sigma"][rows]), ranged

    def detect(self, frame: Frame) -> Array:
        """Start features in the image last followed, and give their observations."""
        ids, _ = self._tracker.replenish()
        self._full_count, self.is_due_new_features = 0, False
        born = self._observations(frame, self.tracks[len(self.tracks) - len(ids) :])
        born["sigma"] = np.hypot(_BIRTH_SIGMA_PX, self._noise_px) / frame.camera.fx
        return born

    def _observations(self, frame: Frame, tracks: Tracks) -> Array:
        camera, observations = frame.camera, np.zeros(len(tracks), OBSERVATION)
        observations["id"], observations["seen"] = tracks.ids, camera.rays(tracks.pixels)[:, :2]
        observations["row"] = _sensor_rows(frame, observations["seen"])
        observations["sigma"] = self._sigmas(frame, tracks)
        return observations

    def _sigmas(self, frame: Frame, tracks: Tracks) -> Array:
        return np.hypot(tracks.sigmas, self._noise_px) / frame.camera.fx


def _sensor_rows(frame: Frame, seen: Array) -> Array:
    """Where points of the unit plane were read out, before the frame was undistorted."""
    sensor = frame.source.pinhole if frame.source else frame.camera
    down = stated_lens(frame.camera, frame.source).distort(seen)[:, 1]
    return (sensor.fy * down + sensor.cy + 0.5) / sensor.height - 0.5


def pixels_of(graph: Graph, camera: Pinhole, points: Array, *frames: PosedFrame) -> Array:
    """Where (frames, N, 2) each frame shows points of `odom`, through the lens as found."""
    poses = np.array([frame.odom_from_camera for frame in frames])
    x, y, z = ((points - poses[:, None, :3, 3]) @ poses[:, :3, :3]).transpose(2, 0, 1)
    ahead = z > _WIDEST_VIEW * np.hypot(x, y)
    plane = np.stack([x, y], axis=2) / np.where(ahead, z, np.inf)[:, :, None]
    pixels = graph.frame_lens(camera).distort(plane) * (camera.fx, camera.fy) + (
        camera.cx,
        camera.cy,
    )
    pixels[~ahead] = -1e9
    return pixels


def depths_around(graph: Graph, rays: Array) -> Array | None:
    """The depth of the landmarks near each ray of the newest keyframe, if enough are known."""
    trusted = graph.landmarks["point"][graph.landmarks["depth_sigma"] < RANGE_GUESS_SIGMA / 2]
    points = transform(invert(graph.poses[-1]), trusted)
    points = points[points[:, 2] > np.hypot(points[:, 0], points[:, 1]) / 2]
    if len(points) < _NEIGHBOURS or not len(rays):
        return None
    _, nearest = cKDTree(points[:, :2] / points[:, 2:]).query(rays[:, :2], _NEIGHBOURS)
    plane = plane_of(points)
    beyond = np.median((points @ plane)[nearest], axis=1)  # times as far as the plane
    typical = 1 / upper_median(points[:, 2])
    return np.clip(beyond, 0.5, 2.0) / np.clip(rays @ plane, typical / 3, typical * 3)


def plane_of(points: Array) -> Array:
    """The plane n · p = 1 of most of these points (N, 3), which lie ahead of a camera."""
    rays, nearness = points / points[:, 2:], 1 / points[:, 2]
    weights, facing = np.ones(len(rays)), np.diag([1e-3, 1e-3, 0.0])  # for points in a row
    for _ in range(3):
        weighted = rays.T * weights
        plane = np.linalg.solve(weighted @ rays + facing, weighted @ nearness)
        misses = np.abs(rays @ plane - nearness)
        weights = cauchy_weights(misses**2, upper_median(misses) + 1e-12)
    return plane
