"""Moves `map` with the vehicle's navigation while the odometry coasts, until the next solve."""

from collections import deque

import numpy as np

from savor_ros.core.geometry import Array, transform
from savor_ros.core.positioning.fixes import Fixes
from savor_ros.onboard.navigation.history import ThinnedDive

_HEADING_SECONDS = 10.0  # of measured motion, before a solve knows the heading again
_LEAST_JUMP, _MOST_SPEED = 0.3, 3.0  # m, and m/s: a step longer than these allow is a jump
_MOST_WAITING = 500  # positions that are ahead of the newest pose


class Follower:
    """Add the navigation's positions as they come, and take the `shift` at each estimate."""

    def __init__(self, history: ThinnedDive) -> None:
        self._history = history
        self._waiting: deque[Array] = deque(maxlen=_MOST_WAITING)
        self._last: Array | None = None
        self.solved_at = np.inf  # the time of the last solve, if that trusted the navigation
        self.follows_depth = True

    def add(self, fix: Array) -> None:
        """Take one record of FIX. A repeated place is ignored, as it has frozen."""
        last = self._waiting[-1] if self._waiting else self._last
        if last is None or (last["place"] != fix["place"]).any():
            self._waiting.append(fix)

    def shift(self, map_from_odom: Array | None) -> Array:
        """How much further (3,) the navigation has moved than the odometry, since the last call."""
        shift, history = np.zeros(3), self._history
        is_doubted = history.last_blind + _HEADING_SECONDS > self.solved_at
        while self._waiting and self._waiting[0]["time"] <= history.span[1]:
            last, self._last = self._last, self._waiting.popleft()
            if is_doubted and last is not None and map_from_odom is not None:
                shift += self._slip(np.array([last, self._last]), map_from_odom)
        return shift

    def _slip(self, pair: Array, map_from_odom: Array) -> Array:
        pair = Fixes(pair, self._history.is_geographic["navigation"]).in_rough_metres()
        poses = [self._history.pose_at(time) for time in pair["time"]]
        step = np.append(np.diff(pair["place"], axis=0), -np.diff(pair["depth"]))
        is_jump = np.hypot(*step[:2]) > _LEAST_JUMP + _MOST_SPEED * np.ptp(pair["time"])
        if is_jump or any(pose is None for pose in poses):
            return np.zeros(3)
        first, second = transform(map_from_odom @ np.array(poses), pair["lever"])
        return np.nan_to_num(step - (second - first)) * [1, 1, self.follows_depth]
