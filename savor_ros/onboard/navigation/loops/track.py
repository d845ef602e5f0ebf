"""Where loop detection takes the vehicle to have been, and how far that may have drifted."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import Array
from savor_ros.core.trajectory import Trajectory

_HOVER_RATE = 0.02  # m/s of drift distance: a vehicle that holds still drifts too
_COASTING_RATE = 20.0  # m/s: a second of coasting drifts as much as 20 m of measured track
_MAX_STEP = 10.0  # s; a longer gap is a step of the clock
_MAX_LOOPS = 300


@dataclass(frozen=True, eq=False)
class TrackPoint:
    """A pose of the odometry, with the measure of distance that its drift grows with."""

    time: float
    pose: Array  # odom_from_base
    drift_distance: float  # m travelled so far, plus an allowance for hovering and coasting
    unmeasured: float = 0.0  # m of that allowance which is for coasting


@dataclass(frozen=True, eq=False)
class Loop:
    """A loop closure: the measured relative pose between two points of the track."""

    then: TrackPoint
    now: TrackPoint
    then_from_now: Array  # between the two poses of the base
    covariance: Array  # (6, 6) along and about the axes of the base now


class LoopTrack:
    """Add every estimate and loop, and set `solution` whenever the pose graph has been solved."""

    def __init__(self) -> None:
        self.newest: TrackPoint | None = None
        self.solution = Trajectory(np.zeros(1), np.eye(4)[None])  # `map_from_odom` over time
        self._loops: list[Loop] = []

    def add(self, estimate: Estimate) -> TrackPoint:
        last, drift_distance, unmeasured = self.newest, 0.0, 0.0
        if last is not None:
            if estimate.time <= last.time:
                self._loops = [loop for loop in self._loops if loop.now.time < estimate.time]
            measured = estimate.state is TrackingState.TRACKING or estimate.inliers > 0
            span = min(max(estimate.time - last.time, 0.0), _MAX_STEP)
            allowance = span * (_HOVER_RATE if measured else _COASTING_RATE)
            step = float(np.linalg.norm(estimate.odom_from_base[:3, 3] - last.pose[:3, 3]))
            drift_distance = last.drift_distance + allowance + step
            unmeasured = last.unmeasured + (0.0 if measured else allowance)
        self.newest = TrackPoint(estimate.time, estimate.odom_from_base, drift_distance, unmeasured)
        return self.newest

    def add_loop(self, loop: Loop) -> None:
        """Over the limit, the loop whose neighbours are nearest each other is dropped."""
        self._loops.append(loop)
        if len(self._loops) > _MAX_LOOPS:
            distances = np.array([one.now.drift_distance for one in self._loops])
            del self._loops[1 + int((distances[2:] - distances[:-2]).argmin())]

    def corrected(self, marks: list[TrackPoint]) -> Array:
        """The poses of these points in `map`, as last solved."""
        return self.solution.at([point.time for point in marks]) @ [point.pose for point in marks]

    def drift_distances_since(self, marks: list[TrackPoint]) -> Array:
        """The drift distance from each point to now, along the track or through one loop."""
        assert self.newest is not None
        now, distances = self.newest.drift_distance, np.array([one.drift_distance for one in marks])
        ends = [(loop.then.drift_distance, loop.now.drift_distance) for loop in self._loops]
        earlier, later = np.array([(now, now), *ends]).T
        return (np.abs(distances[:, None] - earlier) + now - later).min(axis=1)
