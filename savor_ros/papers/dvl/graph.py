"""The factor graph: iSAM2 over the last few nodes, with all older ones marginalised."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from savor_ros.core.estimate import Features
from savor_ros.core.geometry import UP, Array, transform, wrapped, yaw_of
from savor_ros.core.settings.navigation import NavigationSettings
from savor_ros.papers.dvl import biases as b
from savor_ros.papers.dvl import factors
from savor_ros.papers.dvl.alignment import remounted
from savor_ros.papers.dvl.dead_reckoning import Reckoning
from savor_ros.papers.dvl.gtsam_backend import FixedLagSmoother, gtsam, noise

LAG = 4  # nodes
_LANDMARKS = 12  # at a node; the relative-pose factor carries the rest
_LANDMARK_HUBER = 1.345  # sigmas; 95 % efficient on Gaussian noise
_UNKNOWN_TILT_SIGMA = np.radians(20.0)  # with no IMU, a vehicle is still roughly level
_RANGE_SIGMA = 1.0  # of the range; it only keeps a landmark seen once from being singular
_MOUNT_FLEX_SIGMAS = np.array([1e-3] * 3 + [3e-4] * 3)  # m and rad; a rigid tie would be singular
# the visual odometry's drift, in m and rad per √m
_VISUAL_SIGMAS = np.array([0.005, 0.005, 0.005, *np.radians([0.3, 0.3, 0.015])])
_HUBER = 3.0  # sigmas, for depth, fixes and visual motion, whose outliers are rare
_FREE_SIGMA = 1e5  # m, the sigma of an axis that a factor says nothing of
_SWAP = [3, 4, 5, 0, 1, 2]  # between GTSAM's order of a pose's axes and ROS's
_MIN_DISTANCE = 0.05  # m; keeps the visual sigmas above zero in a hover


class GraphError(Exception):
    """The solver met a system that it cannot solve."""


@dataclass(frozen=True, eq=False)
class Node:
    """The estimated state at one node of the graph."""

    pose: Array  # map_from_base
    covariance: Array  # (6, 6) along and about the axes of `map`
    biases: Array
    bias_covariance: Array


@dataclass(frozen=True, eq=False)
class VisualMeasurement:
    """The camera's relative motion and features at a node."""

    base_from_camera: Array  # as TF has it
    motion: Array | None  # of the camera since the node before, unscaled; None to start anew
    features: Features  # unscaled
    jitter: Array = field(default_factory=lambda: np.zeros(2))  # rad, sigmas of tilt and yaw


class NavigationGraph:
    """For each node: `extend`, then add what was observed there, then `solve`."""

    def __init__(self, start: Node, settings: NavigationSettings | None = None) -> None:
        self._settings = settings or NavigationSettings()
        parameters = gtsam.ISAM2Params()
        parameters.setFactorization("QR")  # millimetres between nodes, metres overall
        parameters.setRelinearizeThreshold(0.01)
        parameters.relinearizeSkip = 1
        parameters.findUnusedFactorSlots = True
        self._smoother = FixedLagSmoother(LAG, parameters)
        self._index = self._landmark_count = 0
        self._landmarks: dict[int, int] = {}  # the key of each feature id seen at the last node
        self._distance = 0.0
        self.node = start
        self._begin(start.pose, start.biases)
        axes = _map_from_tangent(start.pose)
        model = gtsam.noiseModel.Gaussian.Covariance(axes.T @ start.covariance @ axes)
        self._factors.add(gtsam.PriorFactorPose3(self._key("x"), gtsam.Pose3(start.pose), model))
        model = gtsam.noiseModel.Gaussian.Covariance(start.bias_covariance)
        self._factors.add(gtsam.PriorFactorVector(self._key("b"), start.biases, model))
        self.solve()

    @property
    def size(self) -> int:
        """The variables and the factors held."""
        return self._smoother.size

    def extend(
        self, guess: Array, start: Reckoning, end: Reckoning, change: b.Transition, slack: Array
    ) -> None:
        """Add a node by dead reckoning. `slack` (m, by axis) is an extra sigma on that step."""
        self._index += 1
        biases, yaw = change.kept @ self.node.biases + change.seeds, yaw_of(end.pose)
        biases[b.HEADING] += wrapped(yaw - yaw_of(guess) - biases[b.HEADING])
        self._begin(guess, biases)
        self._distance = end.distance - start.distance
        yaw_sigma = change.sigmas[b.HEADING]
        variances = end.position_variance - start.position_variance + 1e-8 + slack**2
        angle_sigmas = np.array([yaw_sigma, yaw_sigma, self._settings.dvl_tilt_sigma])
        variances += (self._distance * angle_sigmas) ** 2
        error = partial(factors.dvl_error, end.pose[:3, 3] - start.pose[:3, 3], yaw)
        model = noise(np.append(np.sqrt(variances), np.radians(self._settings.yaw_noise_deg)))
        keys = [self._key("x", -1), self._key("x"), self._key("b")]
        self._factors.add(factors.factor(error, keys, model))
        self._add_transition(change)

    def add_attitude_and_depth(self, reckoning: Reckoning) -> None:
        tilt_sigma = np.radians(self._settings.tilt_noise_deg)
        sigma = tilt_sigma if reckoning.has_attitude else _UNKNOWN_TILT_SIGMA
        up, measured_up = gtsam.Unit3(UP), gtsam.Unit3(reckoning.pose[2, :3])
        model = noise(np.full(2, sigma))
        self._factors.add(gtsam.AttitudeFactorPose3(self._key("x"), up, model, measured_up))
        if reckoning.depth is not None:
            position = np.array([*self._guess[:2, 3], -reckoning.depth])
            model = noise(np.array([_FREE_SIGMA, _FREE_SIGMA, self._settings.depth_noise]), _HUBER)
            self._factors.add(gtsam.GPSFactor(self._key("x"), position, model))

    def add_fix(self, east_north: Array, sigma: float) -> None:
        error = partial(factors.gnss_error, east_north, sigma)
        model = noise(np.full(2, sigma), _HUBER)
        self._factors.add(factors.factor(error, [self._key("x"), self._key("b")], model))

    def add_view(self, view: VisualMeasurement) -> None:
        camera = self._guess @ remounted(view.base_from_camera, self._biases[b.MOUNT])
        self._insert(self._key("c"), gtsam.Pose3(camera))
        error = partial(factors.mount_error, view.base_from_camera)
        keys = [self._key("x"), self._key("c"), self._key("b")]
        self._factors.add(factors.factor(error, keys, noise(_MOUNT_FLEX_SIGMAS)))
        if view.motion is None:
            self._landmarks = {}
        else:
            error = partial(factors.visual_error, view.motion, camera[:3, :3], self._distance)
            sigmas = _VISUAL_SIGMAS * np.sqrt(self._distance + _MIN_DISTANCE)
            sigmas[:3] *= np.exp(-self._biases[b.VISUAL_SCALE])
            # Over a flat bed, an error of tilt comes with a shift that hides it.
            (tilt, yaw), depths = view.jitter, view.features.points[:, 2]
            shift = tilt * np.median(depths) if len(depths) else 0.0
            sigmas = np.hypot(sigmas, [shift, shift, shift, tilt, tilt, yaw])
            keys = [self._key("c", -1), self._key("c"), self._key("b")]
            self._factors.add(factors.factor(error, keys, noise(sigmas, _HUBER)))
        self._add_landmarks(view.features, camera)

    def solve(self, iterations: int = 1) -> Node:
        try:
            self._smoother.update(self._factors, self._values, self._stamps, iterations)
            solution = self._smoother.solution()
            pose = solution.calculateEstimatePose3(self._key("x")).matrix()
            biases = solution.calculateEstimateVector(self._key("b"))
            covariance = solution.marginalCovariance(self._key("x"))
            bias_covariance = solution.marginalCovariance(self._key("b"))
        except (RuntimeError, IndexError, ValueError) as error:
            raise GraphError(str(error)) from error
        if not np.isfinite(pose.sum() + biases.sum() + covariance.sum()):
            raise GraphError("the solution is not finite")
        axes = _map_from_tangent(pose)
        self.node = Node(pose, axes @ covariance @ axes.T, biases, bias_covariance)
        return self.node

    def _begin(self, guess: Array, biases: Array) -> None:
        self._factors, self._values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        self._stamps: dict[int, float] = {}
        self._guess, self._biases = guess, biases
        self._insert(self._key("x"), gtsam.Pose3(guess))
        self._insert(self._key("b"), biases)

    def _add_transition(self, change: b.Transition) -> None:
        before, after = self._key("b", -1), self._key("b")
        linear = gtsam.JacobianFactor(
            before, -change.kept, after, np.eye(b.SIZE), change.seeds, noise(change.sigmas)
        )
        zero = gtsam.Values()
        zero.insert(before, np.zeros(b.SIZE))
        zero.insert(after, np.zeros(b.SIZE))
        self._factors.add(gtsam.LinearContainerFactor(linear, zero))

    def _add_landmarks(self, features: Features, camera: Array) -> None:
        known, self._landmarks = self._landmarks, {}
        tracked = np.isin(features.ids, list(known))
        new = np.flatnonzero(~tracked)
        wanted = min(_LANDMARKS - int(tracked.sum()), len(new))
        new = new[np.linspace(0, len(new) - 1, max(wanted, 0)).astype(int)]
        bearing_sigma = self._settings.bearing_noise
        bearing_model = noise(np.full(2, bearing_sigma), _LANDMARK_HUBER)
        scale, camera_key = np.exp(self._biases[b.VISUAL_SCALE]), self._key("c")
        for index in [*np.flatnonzero(tracked), *new]:
            feature_id, point = int(features.ids[index]), scale * features.points[index]
            bearing, distance = gtsam.Unit3(point), float(np.linalg.norm(point))
            if feature_id in known:
                key = self._landmarks[feature_id] = known[feature_id]
                self._stamps[key] = self._index
                self._factors.add(gtsam.BearingFactor3D(camera_key, key, bearing, bearing_model))
            else:
                self._landmark_count += 1
                key = self._landmarks[feature_id] = gtsam.symbol("l", self._landmark_count)
                self._insert(key, transform(camera, point))
                sigmas = np.array([bearing_sigma, bearing_sigma, _RANGE_SIGMA * distance])
                model = noise(sigmas, _LANDMARK_HUBER)
                self._factors.add(
                    gtsam.BearingRangeFactor3D(camera_key, key, bearing, distance, model)
                )

    def _insert(self, key: int, value: Any) -> None:
        self._values.insert(key, value)
        self._stamps[key] = self._index

    def _key(self, letter: str, offset: int = 0) -> int:
        return gtsam.symbol(letter, self._index + offset)


def _map_from_tangent(pose: Array) -> Array:
    return np.kron(np.eye(2), pose[:3, :3])[:, _SWAP]
