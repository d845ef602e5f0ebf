"""A thinned record of the whole dive, bent to meet every fix and loop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import Array, adjoint, invert
from savor_ros.core.gtsam_backend import gtsam, noise, position_factor
from savor_ros.core.settings.navigation import NavigationSettings
from savor_ros.core.trajectory import Trajectory

_MAX_ANCHORS = 400
_MAX_LOOPS = _MAX_FIXES = 300
_ANCHOR_SPACING = 1.0  # m of doubt
_ANCHOR_PERIOD = 0.9  # s, at least
_HOVER_DOUBT = 0.02  # m/s: a vehicle that holds still drifts too
_BLIND_DOUBT = 20.0  # m/s: a second of coasting spoils as much as this much measured way
_DRIFT_LENGTH = 0.1  # m over which `odometry_drift` is the sigma of a random walk
_DRIFT_LEVER = 6.0  # m; a turn's error moves a point this far away as much as a shift's does
_TILT_SIGMA = np.radians(1.0)
_DEPTH_SIGMA = 0.03  # m
_FREE = 1e4  # m
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class TrackPoint:
    """A moment of the dive."""

    time: float
    pose: Array  # odom_from_base
    drift_distance: float  # the way made so far, with extra for what was not measured
    unmeasured: float = 0.0  # that extra


@dataclass(frozen=True, eq=False)
class Loop:
    then: TrackPoint
    now: TrackPoint
    then_from_now: Array  # between the two poses of the base
    covariance: Array  # (6, 6) along and about the axes of the base now


@dataclass(frozen=True, eq=False)
class _Fix:
    now: TrackPoint
    east_north: Array
    sigma: float


class GlobalPoseGraph:
    def __init__(self, settings: NavigationSettings) -> None:
        self._settings = settings
        self._anchors: list[TrackPoint] = []
        self._loops: list[Loop] = []
        self._fixes: list[_Fix] = []
        self._solution = _constant(np.eye(4))
        self.newest: TrackPoint | None = None

    @property
    def size(self) -> int:
        """What the time of `solve` grows with."""
        return len(self._anchors) + len(self._loops) + len(self._fixes)

    @property
    def start_time(self) -> float:
        return self._anchors[0].time

    def add(self, estimate: Estimate) -> TrackPoint:
        last, drift_distance, unmeasured = self.newest, 0.0, 0.0
        if last is not None:
            if estimate.time <= last.time:
                self._forget(estimate.time)
            measured = estimate.state is TrackingState.TRACKING or estimate.inliers > 0
            span = min(max(estimate.time - last.time, 0.0), 10.0)
            drift_distance = last.drift_distance + span * (
                _HOVER_DOUBT if measured else _BLIND_DOUBT
            )
            unmeasured = last.unmeasured + (0.0 if measured else span * _BLIND_DOUBT)
            drift_distance += float(
                np.linalg.norm(estimate.odom_from_base[:3, 3] - last.pose[:3, 3])
            )
        self.newest = TrackPoint(estimate.time, estimate.odom_from_base, drift_distance, unmeasured)
        anchor = self._anchors[-1] if self._anchors else None
        if anchor is None or (
            drift_distance - anchor.drift_distance >= _ANCHOR_SPACING
            and estimate.time - anchor.time >= _ANCHOR_PERIOD
        ):
            self._anchors.append(self.newest)
            _thin(self._anchors, self._anchors, _MAX_ANCHORS)
        return self.newest

    def add_fix(self, east_north: Array, sigma: float) -> None:
        assert self.newest is not None
        self._fixes.append(_Fix(self.newest, east_north, sigma))
        _thin(self._fixes, [fix.now for fix in self._fixes], _MAX_FIXES)

    def add_loop(self, loop: Loop) -> None:
        self._loops.append(loop)
        _thin(self._loops, [loop.now for loop in self._loops], _MAX_LOOPS)

    def corrected(self, marks: list[TrackPoint]) -> Array:
        """The poses of these moments as last solved."""
        return self._solution.at([mark.time for mark in marks]) @ [mark.pose for mark in marks]

    def drift_distances_since(self, marks: list[TrackPoint]) -> Array:
        """The doubt between each moment and now, by the track or by way of one loop."""
        assert self.newest is not None
        doubts, now = np.array([mark.drift_distance for mark in marks]), self.newest.drift_distance
        ends = np.array(
            [
                (now, now),
                *((loop.then.drift_distance, loop.now.drift_distance) for loop in self._loops),
            ]
        )
        return (np.abs(doubts[:, None] - ends[:, 0]) + now - ends[:, 1]).min(axis=1)

    def solve(self, map_from_odom: Array, has_depth: bool) -> Trajectory:
        """`map_from_odom` over time. The one given is what is known without loops or smoothing."""
        if self.newest is None or not (self._loops or self._fixes):
            return _constant(map_from_odom, self.newest.time if self.newest else 0.0)
        marks = [*(mark for mark in self._anchors if mark is not self.newest), self.newest]
        poses = np.array([mark.pose for mark in marks])
        graph, guesses = gtsam.NonlinearFactorGraph(), gtsam.Values()
        uncorrected = map_from_odom @ poses
        starts = self.corrected(marks) if len(self._solution) > 1 else uncorrected
        for index, (start, pose) in enumerate(zip(starts, uncorrected, strict=True)):
            guesses.insert(index, gtsam.Pose3(start))
            _add_level(graph, index, pose, has_depth)
        self._add_start(graph, gtsam.Pose3(uncorrected[0]))
        self._add_odometry(graph, marks, poses)
        self._add_loops_and_fixes(graph, marks)
        parameters = gtsam.LevenbergMarquardtParams()
        parameters.setMaxIterations(15)
        parameters.setRelativeErrorTol(1e-3)
        parameters.setlambdaInitial(1e-8)
        solved = gtsam.LevenbergMarquardtOptimizer(graph, guesses, parameters).optimize()
        corrected = np.array([solved.atPose3(index).matrix() for index in range(len(marks))])
        times = np.array([mark.time for mark in marks])
        self._solution = Trajectory(times, corrected @ invert(poses))
        return self._solution

    def _add_start(self, graph: Any, start: Any) -> None:
        heading = np.radians(self._settings.heading_sigma_deg) if self._fixes else 1e-4
        place = 100.0 if self._fixes else 1e-3
        sigmas = np.array([1.0, 1.0, heading, place, place, 1e-2])
        axes = np.kron(np.eye(2), start.rotation().matrix())
        model = gtsam.noiseModel.Gaussian.SqrtInformation(axes / sigmas[:, None])
        graph.add(gtsam.PriorFactorPose3(0, start, model))

    def _add_odometry(self, graph: Any, marks: list[TrackPoint], poses: Array) -> None:
        sigmas = self._settings.odometry_drift * np.repeat([1 / _DRIFT_LEVER, 1.0], 3)
        for index, step in enumerate(invert(poses[:-1]) @ poses[1:]):
            drift_distance = marks[index + 1].drift_distance - marks[index].drift_distance + 1e-3
            # Measured way errs at random; what was guessed errs all to one side.
            unmeasured = marks[index + 1].unmeasured - marks[index].unmeasured
            model = noise(
                sigmas * np.hypot(np.sqrt(drift_distance * _DRIFT_LENGTH), 3 * unmeasured)
            )
            graph.add(gtsam.BetweenFactorPose3(index, index + 1, gtsam.Pose3(step), model))

    def _add_loops_and_fixes(self, graph: Any, marks: list[TrackPoint]) -> None:
        doubts = np.array([mark.drift_distance for mark in marks])

        def anchored(mark: TrackPoint) -> tuple[int, Array]:
            index = int(np.abs(doubts - mark.drift_distance).argmin())
            return index, invert(marks[index].pose) @ mark.pose

        huber = gtsam.noiseModel.mEstimator.Huber.Create(3.0)
        for loop in self._loops:
            (first, from_then), (second, from_now) = anchored(loop.then), anchored(loop.now)
            if first != second:
                between = gtsam.Pose3(from_then @ loop.then_from_now @ invert(from_now))
                axes = np.roll(adjoint(from_now), 3, axis=0)  # GTSAM puts rotation first
                model = gtsam.noiseModel.Gaussian.Covariance(axes @ loop.covariance @ axes.T)
                model = gtsam.noiseModel.Robust.Create(huber, model)
                graph.add(gtsam.BetweenFactorPose3(first, second, between, model))
        for fix in self._fixes:
            index, from_now = anchored(fix.now)
            # Fixes that follow one another share their errors, and so count for less.
            model = noise(np.array([2 * fix.sigma, 2 * fix.sigma, _FREE]), 3.0)
            position = np.append(fix.east_north, 0.0)
            graph.add(position_factor(index, position, from_now[:3, 3], model))

    def _forget(self, since: float) -> None:
        """The clock has gone back, so these times will come again."""
        self._anchors = [mark for mark in self._anchors if mark.time < since]
        self._loops = [loop for loop in self._loops if loop.now.time < since]
        self._fixes = [fix for fix in self._fixes if fix.now.time < since]


def _add_level(graph: Any, index: int, pose: Array, has_depth: bool) -> None:
    """Gravity and pressure do not drift, so the correction leaves what they gave."""
    model = noise(np.full(2, _TILT_SIGMA))
    graph.add(gtsam.AttitudeFactorPose3(index, gtsam.Unit3(_UP), model, gtsam.Unit3(pose[2, :3])))
    if has_depth:
        model = noise(np.array([_FREE, _FREE, _DEPTH_SIGMA]))
        graph.add(gtsam.GPSFactor(index, pose[:3, 3], model))


def _thin(items: list[Any], marks: list[TrackPoint], limit: int) -> None:
    """Over the limit, drop the item whose neighbours are nearest each other."""
    if len(items) > limit:
        doubts = np.array([mark.drift_distance for mark in marks])
        del items[1 + int((doubts[2:] - doubts[:-2]).argmin())]


def _constant(pose: Array, time: float = 0.0) -> Trajectory:
    return Trajectory(np.array([time]), pose[None])
