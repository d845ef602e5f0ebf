"""Keeps `odom` continuous: a large correction of the position is spread over the next poses."""

import numpy as np

from savor_ros.core.geometry import Array, make_pose
from savor_ros.onboard.odometry.window.graph import Graph

MAX_JUMP = 0.01  # scene depths by which one pose may be corrected: a few pixels
_NEGLIGIBLE_JUMP = MAX_JUMP / 4  # scene depths; so small a remainder is applied at once
_TIME_CONSTANT = 1.0  # s, of the exponential decay of what is deferred


class JumpLimiter:
    """Holds the part of past corrections that is not published yet. The graph is shifted back by
    that part, so that it stays in the frame of the published poses."""

    def __init__(self) -> None:
        self._deferred = np.zeros(3)  # m, in `odom`

    def limit(self, graph: Graph, old: Array, corrected: Array, max_jump: float) -> Array:
        """Move a pose to its `corrected` one by at most `max_jump` metres, and defer the rest."""
        jump = corrected[:3, 3] - old[:3, 3]
        excess = 1 - max_jump / max(float(np.linalg.norm(jump)), 1e-12)
        return self._shifted(graph, corrected, -excess * jump) if excess > 0 else corrected

    def catch_up(self, graph: Graph, pose: Array, seconds: float, scene_depth: float) -> Array:
        """Shift a pose and the graph by as much of the deferred correction as `seconds` allow."""
        if not self._deferred.any():
            return pose
        is_small = np.linalg.norm(self._deferred) < _NEGLIGIBLE_JUMP * scene_depth
        fraction = 1.0 if is_small else -np.expm1(-seconds / _TIME_CONSTANT)
        return self._shifted(graph, pose, fraction * self._deferred)

    def _shifted(self, graph: Graph, pose: Array, shift: Array) -> Array:
        self._deferred = self._deferred - shift
        graph.shift(shift)
        return make_pose(translation=shift) @ pose
