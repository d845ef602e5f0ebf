"""Finds `map_from_odom` by loops and GNSS, from the pose graph of the whole dive."""

from collections import Counter

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array, invert, make_pose
from savor_ros.core.positioning.pose_graph import LOOP
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.navigation.history import ThinnedDive
from savor_ros.onboard.navigation.live_graph import FixedByDvl, LoopGraph
from savor_ros.onboard.navigation.loops.track import Loop, LoopTrack
from savor_ros.papers.dvl.fusion import Fusion

_SOLVE_RATE = 18.0  # factors a second: while loops keep closing, a longer dive is solved less often
_HANDOVER_GAP = 1e-3  # s between inherited corrections and new ones, too short to interpolate over


class Corrections:
    """Keeps the pose graph solved as loops close, and joins it to a predecessor's corrections."""

    def __init__(
        self, settings: Settings, fusion: Fusion | None, history: ThinnedDive, counts: Counter[str]
    ) -> None:
        self.track = LoopTrack()
        self.inherited = Trajectory(np.empty(0), np.empty((0, 4, 4)))  # from before a respawn
        self.is_final = False  # the dive has ended, so a solve is done in full
        self._has_unsolved_loops = False
        self._fusion, self._history, self._counts = fusion, history, counts
        self._graph = LoopGraph(history, settings)
        self._by_loops = np.eye(4)  # what loops have added to the fusion's `map_from_odom`
        self._first_turn: Array | None = None  # of `map_from_odom`, at the first fix
        self._solved_for: tuple[int, bytes, bool] | None = None
        self._newest: Estimate | None = None
        self._start, self._solved_at = np.inf, -np.inf

    @property
    def aiding(self) -> FixedByDvl:
        if (fusion := self._fusion) is None:
            return FixedByDvl()
        return FixedByDvl(
            fusion.dead_reckoner.knows_north,
            fusion.has_depth,
            fusion.gnss.origin,
            fusion.vision.mount_known,
            make_pose(
                fusion.map_from_odom[:3, :3] if self._first_turn is None else self._first_turn
            ),
        )

    @property
    def map_from_odom(self) -> Array:
        """The newest correction, as last solved."""
        return self._by_loops @ self._without_loops

    def add_estimate(self, estimate: Estimate) -> None:
        self._newest, self._start = estimate, min(self._start, estimate.time)
        self.track.add(estimate)
        if self._fusion is not None and self._fusion.fix is not None:
            self._by_loops = np.eye(4)  # the fusion's own `map_from_odom` has just been fixed
            if self._first_turn is None:
                self._first_turn = self._fusion.map_from_odom[:3, :3]

    def add_loop(self, loop: Loop) -> Array:
        """Add a loop for the next solve, and give it as a record of LOOP."""
        times = loop.then.time, loop.now.time
        record = np.array((times, loop.then_from_now, loop.covariance), LOOP)
        self._history.add_loop(record, np.array([loop.then.pose, loop.now.pose]))
        self.track.add_loop(loop)
        self._has_unsolved_loops = True
        return record

    def update(self, time: float) -> bool:
        """Solve for new loops if that is due, and say whether it was."""
        period = (len(self.track.solution) + len(self._history.tables["loops"])) / _SOLVE_RATE
        if not self._has_unsolved_loops or abs(time - self._solved_at) < period:
            return False
        self._by_loops = self.solve().poses[-1] @ invert(self._without_loops)
        self._solved_at, self._has_unsolved_loops = time, False
        return True

    def solve(self) -> Trajectory:
        """`map_from_odom` over the whole dive."""
        old, start = self.inherited, self._start
        if self._newest is None:
            return old if len(old) else Trajectory(np.zeros(1), self._without_loops[None])
        self._solve_if_changed(self._newest)
        new = self.track.solution
        if not len(old):
            return new
        # The inherited corrections hold up to the respawn, and are not blended into the new ones.
        before = np.append(old.times[old.times < start - _HANDOVER_GAP], start - _HANDOVER_GAP)
        after = np.append(start, new.times[new.times > start])
        return Trajectory(np.append(before, after), np.r_[old.at(before), new.at(after)])

    def _solve_if_changed(self, newest: Estimate) -> None:
        # A later fix turns `map` to suit the heading then, which is not the heading at the start.
        known = self._without_loops.copy()
        if self._first_turn is not None:
            known[:3, :3] = self._first_turn
        if self._solved_for == (inputs := (self._history.revision, known.tobytes(), self.is_final)):
            return
        self._solved_for, start = inputs, self._start
        try:
            self.track.solution = self._graph.solve(
                start, newest, known, self.aiding, self.is_final
            )
        except np.linalg.LinAlgError:  # the last solution stands, if there was one
            self._counts["graph restarts"] += 1
            if len(self.track.solution) == 1:
                self.track.solution = Trajectory(np.array([start]), self._without_loops[None])

    @property
    def _without_loops(self) -> Array:
        if self._fusion is not None:
            return self._fusion.map_from_odom
        return self.inherited.poses[-1] if len(self.inherited) else np.eye(4)
