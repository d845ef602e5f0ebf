"""A gate on the velocity while features are few: a handful may be on a fish."""

import numpy as np

from savor_ros.core.geometry import Array

_MIN_INLIERS = 9  # from which the gate is open
_MAX_VELOCITY_CHANGE = 0.1  # m/s
_GATE_TIME = 2.0  # s; no fish keeps pace for longer


class VelocityGate:
    """Until there are more features, all must be inliers, and the velocity must hold steady."""

    def __init__(self) -> None:
        self._velocity: Array | None = None
        self._time_left = 0.0

    def allows(self, velocity: Array, agreeing: Array, proven: Array, seconds: float) -> bool:
        """Test a step's velocity in the base. `agreeing` are inliers; `proven`, in the filter."""
        is_proven = (agreeing & proven).any()
        self._time_left = self._time_left - seconds if is_proven else _GATE_TIME
        if agreeing.sum() >= _MIN_INLIERS or self._time_left <= 0:
            self._velocity, self._time_left = velocity, 0.0
        if self._velocity is None:
            return True
        change = np.linalg.norm(velocity - self._velocity)
        return bool(change < _MAX_VELOCITY_CHANGE and (not self._time_left or agreeing.all()))
