"""Decides when the visual odometry may enter the graph, and at what scale and mounting."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from savor_ros.core.estimate import Estimate, Features, TrackingState
from savor_ros.core.geometry import Array, invert, make_pose, rotation_to_vector
from savor_ros.onboard.navigation.schedule import VisualEstimate
from savor_ros.papers.dvl import biases as b
from savor_ros.papers.dvl.alignment import Alignment, align, remounted
from savor_ros.papers.dvl.dead_reckoning import Reckoning
from savor_ros.papers.dvl.graph import VisualMeasurement

_MIN_INLIERS = 8  # with fewer, a visual pose is not trusted
_ALIGN_DISTANCE = 2.0  # m travelled before the scale is sought
_ALIGN_SPACING = 0.2  # m between the poses that are aligned
_ALIGNED_SCALE_SIGMA = 0.2  # of the log scale; loose, since the graph refines it
# against dead reckoning: m, and of the distance
_MAX_POSITION_ERROR, _MAX_ERROR_FRACTION = 0.05, 0.2
_MAX_MOUNT_DISAGREEMENT = 0.1  # rad between the estimated mount and a new run's
_DISAGREEMENTS_TO_RESEED = 3  # such runs in a row, after which the estimated mount is wrong
_MAX_TILT, _MAX_YAW = np.radians([5.0, 1.5])  # against dead reckoning, from node to node
_GATE_SIGMAS = 4  # of dead reckoning's own error, added to those limits
_MIN_ALIGN_POSES = 4  # so that seven unknowns are well overdetermined
_MAX_ALIGN_POSES = 40  # bounds the time of a fit


@dataclass(frozen=True, eq=False)
class _Sample:
    camera: Array  # its pose in the visual odometry's own frame and scale
    reckoning: Reckoning
    jitter: Array  # see `VisualMeasurement`


class Vision:
    """The visual front end of the graph. It aligns and gates one unbroken run at a time."""

    def __init__(self, has_ranges: bool, counts: Counter[str]) -> None:
        self._has_ranges, self._counts = has_ranges, counts
        self._unaligned: list[_Sample] = []
        self._seed: Alignment | None = None
        self._at_node: _Sample | None = None
        self._before: _Sample | None = None
        self._newest: _Sample | None = None
        self.metric = self._seeded_metric = False
        self.aligned = False  # the graph holds the scale of this run
        self.mount_known = False
        self._was_rejected = False
        self._disagreements = 0
        self.base_from_camera: Array | None = None  # as TF has it

    def see(self, sight: VisualEstimate, reckoning: Reckoning, biases: Array) -> None:
        """Take the visual odometry's estimate at the instant of this dead reckoning."""
        estimate, self.base_from_camera = sight.estimate, sight.base_from_camera
        lost = estimate.state is TrackingState.LOST
        metric = self._has_ranges and estimate.state is not TrackingState.INITIALISING
        metric = self.metric if lost else metric
        camera = estimate.odom_from_base @ sight.base_from_camera
        sample = _Sample(camera, reckoning, self._rotation_sigmas(estimate, reckoning))
        measured = estimate.inliers >= _MIN_INLIERS and np.isfinite(camera).all()
        if metric != self.metric or not measured:
            self.drop()
        elif self._at_node is not None and not self._agrees(self._at_node, sample, biases):
            self._counts["visual motions refused"] += 1
            self._was_rejected = True
            self.drop()
        self.metric = metric
        if measured:
            self._before, self._newest = self._newest, sample
            if not self.aligned and self._seed is None:
                self._seed = self._align(sample, biases)

    def drop(self) -> None:
        """End the run. The next one finds its own scale."""
        self._counts["visual dropouts"] += self.aligned
        self._unaligned, self.aligned = [], False
        self._seed = self._at_node = self._before = self._newest = None

    def step(self, since: Reckoning, biases: Array) -> Array | None:
        """The base's visual motion from that instant to the newest image, if there is one."""
        if not self.aligned or self._before is None or self._before.reckoning is not since:
            return None
        assert self._newest is not None
        return self._base_motion(self._before, self._newest, biases)

    def view(self, features: Features, change: b.Transition) -> VisualMeasurement | None:
        """The measurement for a new node. The first of a run seeds the biases in `change`."""
        if self._seed is not None:
            if not self.metric:
                change.reseed(b.VISUAL_SCALE, np.log(self._seed.scale), _ALIGNED_SCALE_SIGMA)
            elif not self._seeded_metric:  # ranges err the same way in every run
                change.reseed(b.VISUAL_SCALE, 0.0, b.METRIC_SIGMA)
            self._seeded_metric = self.metric
            if not self.mount_known or self._disagreements:
                change.reseed(b.MOUNT, self._seed.mount_error, b.MOUNT_SIGMAS)
            self._seed, self.aligned, self.mount_known = None, True, True
            self._was_rejected, self._disagreements = False, 0
        if not self.aligned:
            return None
        assert self._newest is not None and self.base_from_camera is not None
        before, self._at_node = self._at_node, self._newest
        motion = None if before is None else invert(before.camera) @ self._newest.camera
        usable = np.isfinite(features.points).all(axis=1) & (features.points[:, 2] > 0)
        features = Features(features.ids[usable], features.points[usable])
        return VisualMeasurement(self.base_from_camera, motion, features, self._newest.jitter)

    def mount(self, biases: Array) -> Array:
        assert self.base_from_camera is not None
        return remounted(self.base_from_camera, biases[b.MOUNT])

    def _rotation_sigmas(self, estimate: Estimate, reckoning: Reckoning) -> Array:
        span = reckoning.elapsed - self._newest.reckoning.elapsed if self._newest else 0.0
        covariance, up = estimate.twist_covariance[3:, 3:] * span**2, reckoning.pose[2, :3]
        yaw = up @ covariance @ up
        return np.sqrt(np.fmax([(np.trace(covariance) - yaw) / 2, yaw], 0.0))

    def _align(self, sample: _Sample, biases: Array) -> Alignment | None:
        reckoning, samples = sample.reckoning, self._unaligned
        has_dead_reckoning = reckoning.locked and reckoning.has_attitude
        if self.metric and (self.mount_known > self._was_rejected or not has_dead_reckoning):
            self._disagreements = 0
            return Alignment(1.0, np.zeros(6))
        if not reckoning.locked:
            samples.clear()
            return None
        position = reckoning.pose[:3, 3]
        if (
            samples
            and np.linalg.norm(position - samples[-1].reckoning.pose[:3, 3]) < _ALIGN_SPACING
        ):
            return None
        samples.append(sample)
        del samples[:-_MAX_ALIGN_POSES]
        travelled = np.linalg.norm(position - samples[0].reckoning.pose[:3, 3])
        if len(samples) < _MIN_ALIGN_POSES or travelled < _ALIGN_DISTANCE:
            return None
        assert self.base_from_camera is not None
        bases = np.array([one.reckoning.pose for one in samples])
        alignment = align(bases, np.array([one.camera for one in samples]), self.base_from_camera)
        if alignment is not None and self.mount_known:
            disagrees = alignment.differs(biases[b.MOUNT]) > _MAX_MOUNT_DISAGREEMENT
            self._disagreements = self._disagreements + 1 if disagrees else 0
            alignment = None if 0 < self._disagreements < _DISAGREEMENTS_TO_RESEED else alignment
        if alignment is None:
            self._counts["visual alignments failed"] += 1
            del samples[: len(samples) // 2]
        return alignment

    def _base_motion(self, start: _Sample, end: _Sample, biases: Array) -> Array:
        motion, mount = invert(start.camera) @ end.camera, self.mount(biases)
        scaled = make_pose(motion[:3, :3], np.exp(biases[b.VISUAL_SCALE]) * motion[:3, 3])
        return mount @ scaled @ invert(mount)

    def _agrees(self, start: _Sample, end: _Sample, biases: Array) -> bool:
        """Whether the camera saw what was dead-reckoned, and not a fish or a cloud of silt."""
        first, last = start.reckoning, end.reckoning
        error = invert(last.pose) @ first.pose @ self._base_motion(start, end, biases)
        *tilt, yaw = last.pose[:3, :3] @ rotation_to_vector(error[:3, :3])
        yaw_sigma = np.sqrt(last.yaw_variance - first.yaw_variance)
        tolerance = _MAX_POSITION_ERROR + (_MAX_ERROR_FRACTION + yaw_sigma) * (
            last.distance - first.distance
        )
        tolerance += _GATE_SIGMAS * np.sqrt(last.position_variance - first.position_variance)
        return bool(
            np.linalg.norm(error[:3, 3]) < tolerance
            and np.hypot(*tilt) < _MAX_TILT + yaw_sigma
            and abs(yaw) < _MAX_YAW + _GATE_SIGMAS * yaw_sigma
        )
