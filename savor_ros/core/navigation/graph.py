"""The factor graph: iSAM2 over the last few nodes, with all older ones marginalised."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from savor_ros.core.estimate import Features
from savor_ros.core.geometry import Array, transform
from savor_ros.core.gtsam_backend import FixedLagSmoother, gtsam, noise
from savor_ros.core.navigation import biases as b
from savor_ros.core.navigation import factors
from savor_ros.core.navigation.alignment import remounted
from savor_ros.core.navigation.dead_reckoning import Reckoning
from savor_ros.core.navigation.heading import UP, wrapped, yaw_of

LAG = 4  # nodes
_LANDMARKS = 12  # at a node; the relative pose already speaks for the rest
_HUBER = 1.345
_TILT_SIGMA = np.radians(0.3)
_YAW_SIGMA = np.radians(0.2)  # of one reading; what lasts is among the biases
_UNKNOWN_TILT_SIGMA = np.radians(20.0)
_DEPTH_SIGMA = 0.03  # m
_DVL_TILT_SIGMA = 0.02  # rad; a DVL mounted askew climbs by this much of its way
_BEARING_SIGMA = 0.004  # rad
_RANGE_SIGMA = 1.0  # of the range; it only keeps a landmark seen once from being singular
_MOUNT_PLAY = np.array([1e-3] * 3 + [3e-4] * 3)
_VISUAL_SIGMAS = np.array([0.005, 0.005, 0.005, *np.radians([0.3, 0.3, 0.015])])  # over a metre
_FREE = 1e5  # m, the sigma of an axis that a factor says nothing of
_SWAP = [3, 4, 5, 0, 1, 2]  # between GTSAM's order of a pose's axes and ROS's


class GraphError(Exception):
    """The solver met a system that it cannot solve."""


@dataclass(frozen=True, eq=False)
class Node:
    pose: Array  # map_from_base
    covariance: Array  # (6, 6) along and about the axes of `map`
    biases: Array
    bias_covariance: Array


@dataclass(frozen=True, eq=False)
class VisualMeasurement:
    """What the camera saw at a node."""

    base_from_camera: Array  # as TF has it
    motion: Array | None  # of the camera since the node before, unscaled; None to start anew
    features: Features  # unscaled
    jitter: Array = field(default_factory=lambda: np.zeros(2))  # the sigmas of its tilt and yaw


class Graph:
    """For each node: `extend`, then add what was observed there, then `solve`."""

    def __init__(self, start: Node) -> None:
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
        """Add a node by dead reckoning. `slack` frees its position from the last by so far."""
        self._index += 1
        biases, yaw = change.kept @ self.node.biases + change.seeds, yaw_of(end.pose)
        biases[b.HEADING] += wrapped(yaw - yaw_of(guess) - biases[b.HEADING])
        self._begin(guess, biases)
        self._distance = end.distance - start.distance
        swerve = change.sigmas[b.HEADING]
        variances = end.position_variance - start.position_variance + 1e-8 + slack**2
        variances += (self._distance * np.array([swerve, swerve, _DVL_TILT_SIGMA])) ** 2
        error = partial(factors.dvl_error, end.pose[:3, 3] - start.pose[:3, 3], yaw)
        model = noise(np.append(np.sqrt(variances), _YAW_SIGMA))
        keys = [self._key("x", -1), self._key("x"), self._key("b")]
        self._factors.add(factors.factor(error, keys, model))
        self._add_transition(change)

    def add_attitude_and_depth(self, reckoning: Reckoning) -> None:
        sigma = _TILT_SIGMA if reckoning.has_attitude else _UNKNOWN_TILT_SIGMA
        up, seen_up = gtsam.Unit3(UP), gtsam.Unit3(reckoning.pose[2, :3])
        model = noise(np.full(2, sigma))
        self._factors.add(gtsam.AttitudeFactorPose3(self._key("x"), up, model, seen_up))
        if reckoning.depth is not None:
            place = np.array([*self._guess[:2, 3], -reckoning.depth])
            model = noise(np.array([_FREE, _FREE, _DEPTH_SIGMA]), 3.0)
            self._factors.add(gtsam.GPSFactor(self._key("x"), place, model))

    def add_fix(self, east_north: Array, sigma: float) -> None:
        error = partial(factors.gnss_error, east_north, sigma)
        model = noise(np.full(2, sigma), 3.0)
        self._factors.add(factors.factor(error, [self._key("x"), self._key("b")], model))

    def add_view(self, view: VisualMeasurement) -> None:
        camera = self._guess @ remounted(view.base_from_camera, self._biases[b.MOUNT])
        self._insert(self._key("c"), gtsam.Pose3(camera))
        error = partial(factors.mount_error, view.base_from_camera)
        keys = [self._key("x"), self._key("c"), self._key("b")]
        self._factors.add(factors.factor(error, keys, noise(_MOUNT_PLAY)))
        if view.motion is None:
            self._landmarks = {}
        else:
            error = partial(factors.visual_error, view.motion, camera[:3, :3], self._distance)
            sigmas = _VISUAL_SIGMAS * np.sqrt(self._distance + 0.05)
            sigmas[:3] *= np.exp(-self._biases[b.VISUAL_SCALE])
            # Over a flat bed, an error of tilt comes with a shift that hides it.
            (tilt, yaw), depths = view.jitter, view.features.points[:, 2]
            shift = tilt * np.median(depths) if len(depths) else 0.0
            sigmas = np.hypot(sigmas, [shift, shift, shift, tilt, tilt, yaw])
            keys = [self._key("c", -1), self._key("c"), self._key("b")]
            self._factors.add(factors.factor(error, keys, noise(sigmas, 3.0)))
        self._add_landmarks(view.features, camera)

    def solve(self, iterations: int = 1) -> Node:
        try:
            self._smoother.update(self._factors, self._values, self._touched, iterations)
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
        self._touched: dict[int, float] = {}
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
        followed = np.isin(features.ids, list(known))
        fresh = np.flatnonzero(~followed)
        wanted = min(_LANDMARKS - int(followed.sum()), len(fresh))
        fresh = fresh[np.linspace(0, len(fresh) - 1, max(wanted, 0)).astype(int)]
        bearing_model = noise(np.full(2, _BEARING_SIGMA), _HUBER)
        scale, seer = np.exp(self._biases[b.VISUAL_SCALE]), self._key("c")
        for index in [*np.flatnonzero(followed), *fresh]:
            name, point = int(features.ids[index]), scale * features.points[index]
            bearing, distance = gtsam.Unit3(point), float(np.linalg.norm(point))
            if name in known:
                key = self._landmarks[name] = known[name]
                self._touched[key] = self._index
                self._factors.add(gtsam.BearingFactor3D(seer, key, bearing, bearing_model))
            else:
                self._landmark_count += 1
                key = self._landmarks[name] = gtsam.symbol("l", self._landmark_count)
                self._insert(key, transform(camera, point))
                sigmas = np.array([_BEARING_SIGMA, _BEARING_SIGMA, _RANGE_SIGMA * distance])
                model = noise(sigmas, _HUBER)
                self._factors.add(gtsam.BearingRangeFactor3D(seer, key, bearing, distance, model))

    def _insert(self, key: int, value: Any) -> None:
        self._values.insert(key, value)
        self._touched[key] = self._index

    def _key(self, letter: str, offset: int = 0) -> int:
        return gtsam.symbol(letter, self._index + offset)


def _map_from_tangent(pose: Array) -> Array:
    return np.kron(np.eye(2), pose[:3, :3])[:, _SWAP]
