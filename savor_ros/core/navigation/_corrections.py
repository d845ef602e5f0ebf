"""`map_from_odom` by loops and GNSS, from the pose graph of the whole dive."""

import numpy as np

from savor_ros.core.geometry import Array, invert
from savor_ros.core.loops.pose_graph import GlobalPoseGraph, Loop
from savor_ros.core.navigation.fusion import Fusion
from savor_ros.core.settings.navigation import NavigationSettings
from savor_ros.core.trajectory import Trajectory

_SOLVE_RATE = 25.0  # factors a second: while loops keep closing, a longer dive is solved less often
_HANDOVER_GAP = 1e-3  # s between inherited corrections and new ones, too short to interpolate over


class Corrections:
    """Keeps the pose graph solved as loops close, and joins it to a predecessor's corrections."""

    def __init__(self, settings: NavigationSettings, fusion: Fusion | None) -> None:
        self.graph = GlobalPoseGraph(settings)
        self.inherited = Trajectory(np.empty(0), np.empty((0, 4, 4)))  # from before a respawn
        self.has_unsolved_loops = False
        self._fusion = fusion
        self._by_loops = np.eye(4)  # what loops have added to the fusion's `map_from_odom`
        self._solved_at = -np.inf

    @property
    def map_from_odom(self) -> Array:
        """The newest correction, as last solved."""
        return self._by_loops @ self._without_loops

    def add_fix(self, east_north: Array, sigma: float) -> None:
        """The fusion has taken this fix too, so its `map_from_odom` needs no loop's help."""
        self.graph.add_fix(east_north, sigma)
        self._by_loops = np.eye(4)

    def add_loop(self, loop: Loop) -> None:
        self.graph.add_loop(loop)
        self.has_unsolved_loops = True

    def update(self, time: float) -> bool:
        """Solve for new loops if that is due, and say whether it was."""
        period = self.graph.size / _SOLVE_RATE
        if not self.has_unsolved_loops or abs(time - self._solved_at) < period:
            return False
        self._by_loops = self.solve().poses[-1] @ invert(self._without_loops)
        self._solved_at, self.has_unsolved_loops = time, False
        return True

    def solve(self) -> Trajectory:
        """`map_from_odom` over the whole dive."""
        has_depth = self._fusion is not None and self._fusion.has_depth
        old, new = self.inherited, self.graph.solve(self._without_loops, has_depth)
        if not len(old):
            return new
        if self.graph.newest is None:
            return old
        # The old hold up to the break, and are not blended into the new.
        start = self.graph.start_time
        before = np.append(old.times[old.times < start - _HANDOVER_GAP], start - _HANDOVER_GAP)
        after = np.append(start, new.times[new.times > start])
        return Trajectory(np.append(before, after), np.r_[old.at(before), new.at(after)])

    @property
    def _without_loops(self) -> Array:
        if self._fusion is not None:
            return self._fusion.map_from_odom
        return self.inherited.poses[-1] if len(self.inherited) else np.eye(4)
