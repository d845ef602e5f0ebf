"""The front end: follows features from image to image, and fits each image's pose to them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.factors.parameters import READOUT, lens_of
from savor_ros.core.factors.priors import RANGE_GUESS_SIGMA
from savor_ros.core.geometry import Array, adjoint, cross, invert, transform
from savor_ros.core.lens_fit import residual_lens, stated_lens
from savor_ros.core.measurements import Frame
from savor_ros.core.settings.odometry import OdometrySettings
from savor_ros.core.tracking.flow import FlowTracker, Tracks
from savor_ros.core.tracking.middle import middle
from savor_ros.core.window.graph import OBSERVATION, SURE_DEPTH, Graph
from savor_ros.core.window.pnp import PoseFit, solve_pnp

MIN_INLIERS = 10
_FIRST_INLIERS = 20  # or half the features: with no depths yet, a few flakes fit some motion
_SCARCE = 40  # features; so few may all be snow
_MIN_SPREAD = 0.1  # of the image; features closer together may all be on one fish
_BIRTH_SIGMA_PX = 0.15
_KEYFRAME_FLOW = 0.2  # of the image's shorter side
_KEYFRAME_LOSS = 0.45  # of the features
_LEAST_READOUT = 0.002  # s; a quicker shutter moves no feature by a tenth of a pixel
_NEIGHBOURS = 5


@dataclass(frozen=True, eq=False)
class PosedFrame:
    frame: Frame
    odom_from_camera: Array


class FrontEnd:
    def __init__(self, settings: OdometrySettings) -> None:
        self._tracker = FlowTracker(settings.features)
        self._scarce, self._noise_px = min(_SCARCE, settings.features // 4), settings.pixel_noise
        self._full_count = 0  # of the features that outlived the last keyframe by an image

    @property
    def tracks(self) -> Tracks:
        return self._tracker.tracks

    @property
    def is_scarce(self) -> bool:
        return len(self.tracks) < self._scarce

    def restart(self, frame: Frame) -> None:
        self._tracker.restart(frame.pixels)

    def follow(
        self, graph: Graph, last: PosedFrame, predicted: PosedFrame, base_from_camera: Array
    ) -> PoseFit | None:
        """Find the features where the predicted pose puts them, and fit a pose. None if it fails."""
        tracker, frame = self._tracker, predicted.frame
        points = graph.landmarks["point"][graph.rows(tracker.ids)]
        flow = pixels_of(graph, predicted, points) - pixels_of(graph, last, points)
        tracks = tracker.follow(frame.pixels, tracker.pixels + flow)
        if len(tracks) < MIN_INLIERS:
            return None
        marks, observed = graph.landmarks[graph.rows(tracks.ids)], self._observations(frame, tracks)
        points, covariances = marks["point"], marks["covariance"]
        seen = graph.ideal_rays(observed)[:, :2]
        sigmas = np.hypot(observed["sigma"], graph.image_noise)
        fit = solve_pnp(predicted.odom_from_camera, points, covariances, seen, sigmas)
        if fit.inliers.mean() < 0.5:  # after a gap, the prediction may be the worse start
            other = solve_pnp(last.odom_from_camera, points, covariances, seen, sigmas)
            fit = max(fit, other, key=lambda one: one.inliers.sum())

        # Under a rolling shutter each row has its own pose, and the twist is known only now.
        readout = graph.stated_readout + graph.parameters[READOUT][0]
        if abs(readout) > _LEAST_READOUT:
            pose, camera_from_base = fit.odom_from_camera, invert(base_from_camera)
            track = graph.track[-2:].with_pose(frame.time, pose @ camera_from_base)
            twist = adjoint(camera_from_base) @ track.twists(track.times[-1:])[0]
            motions = twist[:3] + cross(twist[3:], transform(invert(pose), points))
            points = points - readout * observed["row"][:, None] * motions @ pose[:3, :3].T
            fit = solve_pnp(pose, points, covariances, seen, sigmas)

        agreeing = tracks.pixels[fit.inliers]
        needed = min(_FIRST_INLIERS, len(tracker.ids) / 2) if len(graph.keyframes) == 1 else 0
        if len(agreeing) < max(needed, MIN_INLIERS) or not np.isfinite(fit.covariance).all():
            return None
        if agreeing.std(axis=0).max() < _MIN_SPREAD * min(frame.pixels.shape):
            return None
        tracker.accept(tracks, fit.inliers)
        self._full_count = self._full_count or len(agreeing)
        return fit

    def view_has_changed(self, graph: Graph, frame: Frame, early: bool) -> bool:
        """Whether the features have moved or thinned enough for a keyframe; `early` at half that."""
        then = graph.observations_in(len(graph.keyframes) - 1)
        order = then["id"].argsort()
        seen = then["seen"][order[then["id"].searchsorted(self.tracks.ids, sorter=order)]]
        flow = middle(np.hypot(*(frame.camera.rays(self.tracks.pixels)[:, :2] - seen).T))
        far = flow * frame.camera.fx > _KEYFRAME_FLOW * min(frame.pixels.shape) / (1 + early)
        fewest = max((1 - _KEYFRAME_LOSS) * self._full_count, 2 * MIN_INLIERS)
        return far or len(self.tracks) < fewest

    def observe(self, graph: Graph, posed: PosedFrame) -> Array:
        """A keyframe's observations, with those of lost features that are found again."""
        sure = graph.landmarks[graph.landmarks["depth_sigma"] < SURE_DEPTH]
        self._tracker.revive(sure["id"], pixels_of(graph, posed, sure["point"]))
        return self._observations(posed.frame, self.tracks)

    def forget_dropped(self, graph: Graph) -> None:
        self._tracker.accept(self.tracks, np.isin(self.tracks.ids, graph.landmarks["id"]))

    def detect(self, frame: Frame) -> Array:
        """Start features in the image last followed, and give their observations."""
        ids, _ = self._tracker.replenish()
        self._full_count = 0
        born = self._observations(frame, self.tracks[len(self.tracks) - len(ids) :])
        born["sigma"] = np.hypot(_BIRTH_SIGMA_PX, self._noise_px) / frame.camera.fx
        return born

    def _observations(self, frame: Frame, tracks: Tracks) -> Array:
        camera, observations = frame.camera, np.zeros(len(tracks), OBSERVATION)
        observations["id"], observations["seen"] = tracks.ids, camera.rays(tracks.pixels)[:, :2]
        observations["row"] = _sensor_rows(frame, observations["seen"])
        observations["sigma"] = np.hypot(tracks.sigmas, self._noise_px) / camera.fx
        return observations


def _sensor_rows(frame: Frame, seen: Array) -> Array:
    """Where points of the unit plane were read out, before the frame was undistorted."""
    sensor = frame.source.pinhole if frame.source else frame.camera
    down = stated_lens(frame.camera, frame.source).distort(seen)[:, 1]
    return (sensor.fy * down + sensor.cy + 0.5) / sensor.height - 0.5


def pixels_of(graph: Graph, posed: PosedFrame, points: Array) -> Array:
    """Where a frame shows points of `odom`, through the lens as found."""
    camera, local = posed.frame.camera, transform(invert(posed.odom_from_camera), points)
    lens = residual_lens(lens_of(graph.parameters), camera, graph.stated_lens)
    ahead = local[:, 2] > 0.3 * np.hypot(local[:, 0], local[:, 1])
    plane = lens.distort(local[:, :2] / np.where(ahead, local[:, 2], 1e9)[:, None])
    return np.where(ahead[:, None], plane * (camera.fx, camera.fy) + (camera.cx, camera.cy), -1e9)


def depths_around(graph: Graph, rays: Array) -> Array | None:
    """The depth of the landmarks near each ray of the newest keyframe, if enough are known."""
    trusted = graph.landmarks["point"][graph.landmarks["depth_sigma"] < RANGE_GUESS_SIGMA / 2]
    points = transform(invert(graph.poses[-1]), trusted)
    points = points[points[:, 2] > 0]
    if len(points) < _NEIGHBOURS or not len(rays):
        return None
    _, nearest = cKDTree(points[:, :2] / points[:, 2:]).query(rays[:, :2], _NEIGHBOURS)
    return np.median(points[nearest, 2], axis=1)
