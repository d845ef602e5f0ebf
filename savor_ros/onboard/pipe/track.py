"""What the tracker says of the pipe at one moment."""

from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from savor_ros.core.geometry import Array, rotate_covariance, transform


class PipeState(Enum):
    SEARCHING = "searching"  # no pipe has been found yet
    TRACKING = "tracking"  # the sonar sees the pipe
    PREDICTED = "predicted"  # the pipe is hidden, and its line is continued
    LOST = "lost"  # the line was continued too far to be trusted; the search goes on


@dataclass(frozen=True, eq=False)
class PipeTrack:
    """The point on top of the pipe that is nearest to `base_link`, and how the vehicle lies to it.

    The pipe's frame has x along the pipe, in the sense in which the vehicle heads, and y level and
    to the left. Only the stamp and the state mean anything unless `has_pipe` holds.
    """

    stamp_ns: int
    state: PipeState
    odom_from_pipe: Array = field(default_factory=lambda: np.eye(4))
    # (6, 6) along and about the axes of `odom`. It leaves out the drift that the vehicle shares.
    covariance: Array = field(default_factory=lambda: np.zeros((6, 6)))
    cross_track: float = 0.0  # positive when `base_link` is to the left of the pipe
    heading_error: float = 0.0  # the vehicle's yaw less the pipe's: positive when it points left
    height: float = 0.0  # of `base_link` over the top of the pipe
    diameter: float = 0.0
    gap: float = float("nan")  # under the pipe: negative where it is sunk, and NaN when unknown
    curvature: float = 0.0  # 1/m in plan: positive when the pipe bends to the left
    unseen: float = 0.0  # m that the vehicle has moved since the sonar last saw the pipe
    # (N, 3) in `odom`: the top of the pipe, from the nearest point onward.
    ahead: Array = field(default_factory=lambda: np.empty((0, 3)))

    @property
    def time(self) -> float:
        return self.stamp_ns / 1e9

    @property
    def has_pipe(self) -> bool:
        return self.state in (PipeState.TRACKING, PipeState.PREDICTED)

    def moved(self, new_from_old: Array) -> "PipeTrack":
        """The track in another level frame, such as `odom` after `set_pose`."""
        if not self.has_pipe or np.array_equal(new_from_old, np.eye(4)):
            return self
        return replace(
            self,
            odom_from_pipe=new_from_old @ self.odom_from_pipe,
            covariance=rotate_covariance(new_from_old[:3, :3], self.covariance),
            ahead=transform(new_from_old, self.ahead),
        )
