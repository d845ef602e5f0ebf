"""The pose graph of a whole dive on GTSAM. The product uses that of `core.positioning`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array, adjoint, invert, skew
from savor_ros.core.settings.navigation import NavigationSettings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.navigation.loops.track import Loop, LoopTrack, TrackPoint  # noqa: F401
from savor_ros.papers.dvl.gtsam_backend import gtsam, noise

_MAX_NODES = 400  # this and the next bound the time of a solve
_MAX_FIXES = 300
_NODE_SPACING = 1.0  # m of drift distance
_NODE_PERIOD = 0.9  # s, at least
_DRIFT_LENGTH = 0.1  # m over which `odometry_drift` is the sigma of a random walk
_DRIFT_LEVER = 6.0  # m; a turn's error moves a point this far away as much as a shift's does
_TILT_SIGMA = np.radians(1.0)  # how far a correction may tilt the track
_FREE_SIGMA = 1e4  # m, of an axis that a factor leaves free
_UP = np.array([0.0, 0.0, 1.0])
_COASTING_WEIGHT = 3  # so that a loop's correction goes mostly into the coasted stretch
_HUBER = 3.0  # sigmas, for loops and fixes


@dataclass(frozen=True, eq=False)
class _Fix:
    now: TrackPoint
    east_north: Array
    sigma: float


class GlobalPoseGraph(LoopTrack):
    """Add every estimate, fix and loop; `solve` gives `map_from_odom` over the dive."""

    def __init__(self, settings: NavigationSettings) -> None:
        super().__init__()
        self._settings = settings
        self._nodes: list[TrackPoint] = []
        self._fixes: list[_Fix] = []

    @property
    def size(self) -> int:
        """What the time of `solve` grows with."""
        return len(self._nodes) + len(self._loops) + len(self._fixes)

    @property
    def start_time(self) -> float:
        return self._nodes[0].time

    def add(self, estimate: Estimate) -> TrackPoint:
        if self.newest is not None and estimate.time <= self.newest.time:
            self._forget(estimate.time)
        newest = super().add(estimate)
        node = self._nodes[-1] if self._nodes else None
        if node is None or (
            newest.drift_distance - node.drift_distance >= _NODE_SPACING
            and estimate.time - node.time >= _NODE_PERIOD
        ):
            self._nodes.append(newest)
            _thin(self._nodes, self._nodes, _MAX_NODES)
        return newest

    def add_fix(self, east_north: Array, sigma: float) -> None:
        assert self.newest is not None
        self._fixes.append(_Fix(self.newest, east_north, sigma))
        _thin(self._fixes, [fix.now for fix in self._fixes], _MAX_FIXES)

    def solve(self, map_from_odom: Array, has_depth: bool) -> Trajectory:
        """`map_from_odom` over time. The one given is what is known without loops or smoothing."""
        if self.newest is None or not (self._loops or self._fixes):
            return _constant(map_from_odom, self.newest.time if self.newest else 0.0)
        marks = [*(point for point in self._nodes if point is not self.newest), self.newest]
        poses = np.array([point.pose for point in marks])
        graph, guesses = gtsam.NonlinearFactorGraph(), gtsam.Values()
        uncorrected = map_from_odom @ poses
        starts = self.corrected(marks) if len(self.solution) > 1 else uncorrected
        for index, (start, pose) in enumerate(zip(starts, uncorrected, strict=True)):
            guesses.insert(index, gtsam.Pose3(start))
            _add_tilt_and_depth(
                graph, index, pose, self._settings.depth_noise if has_depth else None
            )
        self._add_start(graph, gtsam.Pose3(uncorrected[0]))
        self._add_odometry(graph, marks, poses)
        self._add_loops_and_fixes(graph, marks)
        parameters = gtsam.LevenbergMarquardtParams()
        parameters.setMaxIterations(15)
        parameters.setRelativeErrorTol(1e-3)
        parameters.setlambdaInitial(1e-8)
        solved = gtsam.LevenbergMarquardtOptimizer(graph, guesses, parameters).optimize()
        corrected = np.array([solved.atPose3(index).matrix() for index in range(len(marks))])
        times = np.array([point.time for point in marks])
        self.solution = Trajectory(times, corrected @ invert(poses))
        return self.solution

    def _add_start(self, graph: Any, start: Any) -> None:
        heading_sigma = np.radians(self._settings.heading_sigma_deg) if self._fixes else 1e-4
        position_sigma = 100.0 if self._fixes else 1e-3
        sigmas = np.array([1.0, 1.0, heading_sigma, position_sigma, position_sigma, 1e-2])
        axes = np.kron(np.eye(2), start.rotation().matrix())
        model = gtsam.noiseModel.Gaussian.SqrtInformation(axes / sigmas[:, None])
        graph.add(gtsam.PriorFactorPose3(0, start, model))

    def _add_odometry(self, graph: Any, marks: list[TrackPoint], poses: Array) -> None:
        sigmas = self._settings.odometry_drift * np.repeat([1 / _DRIFT_LEVER, 1.0], 3)
        for index, step in enumerate(invert(poses[:-1]) @ poses[1:]):
            drift_distance = marks[index + 1].drift_distance - marks[index].drift_distance + 1e-3
            # Measured motion errs as a random walk, and coasting as a bias.
            unmeasured = marks[index + 1].unmeasured - marks[index].unmeasured
            model = noise(
                sigmas
                * np.hypot(np.sqrt(drift_distance * _DRIFT_LENGTH), _COASTING_WEIGHT * unmeasured)
            )
            graph.add(gtsam.BetweenFactorPose3(index, index + 1, gtsam.Pose3(step), model))

    def _add_loops_and_fixes(self, graph: Any, marks: list[TrackPoint]) -> None:
        distances = np.array([point.drift_distance for point in marks])

        def nearest_node(point: TrackPoint) -> tuple[int, Array]:
            index = int(np.abs(distances - point.drift_distance).argmin())
            return index, invert(marks[index].pose) @ point.pose

        huber = gtsam.noiseModel.mEstimator.Huber.Create(_HUBER)
        for loop in self._loops:
            (first, from_then), (second, from_now) = nearest_node(loop.then), nearest_node(loop.now)
            if first != second:
                between = gtsam.Pose3(from_then @ loop.then_from_now @ invert(from_now))
                axes = np.roll(adjoint(from_now), 3, axis=0)  # GTSAM puts rotation first
                model = gtsam.noiseModel.Gaussian.Covariance(axes @ loop.covariance @ axes.T)
                model = gtsam.noiseModel.Robust.Create(huber, model)
                graph.add(gtsam.BetweenFactorPose3(first, second, between, model))
        for fix in self._fixes:
            index, from_now = nearest_node(fix.now)
            # Fixes that follow one another share their errors, and so count for less.
            model = noise(np.array([2 * fix.sigma, 2 * fix.sigma, _FREE_SIGMA]), _HUBER)
            position = np.append(fix.east_north, 0.0)
            graph.add(position_factor(index, position, from_now[:3, 3], model))

    def _forget(self, since: float) -> None:
        """The clock has gone back, so these times will come again."""
        self._nodes = [point for point in self._nodes if point.time < since]
        self._fixes = [fix for fix in self._fixes if fix.now.time < since]


def position_factor(key: int, position: Array, lever_arm: Array, model: Any) -> Any:
    """The point at `lever_arm` from a pose was measured at `position`."""

    def evaluate(_: Any, values: Any, jacobians: Any) -> Array:
        pose = values.atPose3(key).matrix()
        rotation = pose[:3, :3]
        if jacobians is not None:
            jacobians[0] = np.hstack([-rotation @ skew(lever_arm), rotation])
        return pose[:3, 3] + rotation @ lever_arm - position

    return gtsam.CustomFactor(model, [key], evaluate)


def _add_tilt_and_depth(graph: Any, index: int, pose: Array, depth_sigma: float | None) -> None:
    """Gravity and pressure do not drift, so the correction leaves what they gave."""
    model = noise(np.full(2, _TILT_SIGMA))
    graph.add(gtsam.AttitudeFactorPose3(index, gtsam.Unit3(_UP), model, gtsam.Unit3(pose[2, :3])))
    if depth_sigma is not None:
        model = noise(np.array([_FREE_SIGMA, _FREE_SIGMA, depth_sigma]))
        graph.add(gtsam.GPSFactor(index, pose[:3, 3], model))


def _thin(items: list[Any], marks: list[TrackPoint], limit: int) -> None:
    """Over the limit, drop the item whose neighbours are nearest each other."""
    if len(items) > limit:
        distances = np.array([point.drift_distance for point in marks])
        del items[1 + int((distances[2:] - distances[:-2]).argmin())]


def _constant(pose: Array, time: float = 0.0) -> Trajectory:
    return Trajectory(np.array([time]), pose[None])
