"""Keeps the track going through the two things that interrupt it.

When the camera stalls, `StallClock` and `next_pose_ns` say at which stamps poses are due without an
image. When the estimator has to be replaced, `Continuation` joins the new track to the old one.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import invert, make_pose, propagate_covariance
from savor_ros.onboard.odometry.motion_model import MAX_GAP
from savor_ros.onboard.odometry.shift import Shift

_PERIOD_NS = 400_000_000  # between the poses of a stall
_MARGIN_NS = 100_000_000  # by which such a pose stays behind an image that may yet come
_STALL_INTERVALS = 2.2  # of the camera's usual one, so that one lost image is no stall
_FIRST_INTERVAL_NS = 2 * 10**9  # assumed until one is seen; the longest that the odometry takes
_MEMORY = 12  # intervals between images, from which the usual one is taken


class StallClock:
    """Detects that the camera has stalled, by comparing its silence with its usual interval."""

    def __init__(self) -> None:
        self._intervals_ns: deque[int] = deque(maxlen=_MEMORY)
        self._frame_ns, self._arrival = 0, 0.0  # of the newest image

    def hear(self, stamp_ns: int, now: float) -> bool:
        """Take an image. True if it ends a stall."""
        has_stalled = self._has_stalled(stamp_ns)
        if self._frame_ns:
            self._intervals_ns.append(stamp_ns - self._frame_ns)
        self._frame_ns, self._arrival = stamp_ns, now
        return has_stalled

    def stalled_until(self, now: float, silence: float) -> int | None:
        """During a stall, the stamp that an image would have if it came now.

        `silence` is the time since the last image by the other sensors' stamps. Both that and `now`
        must have moved on, so neither a paused recording nor a wild stamp passes for a stall.
        """
        until_ns = self._frame_ns + round(min(now - self._arrival, silence) * 1e9)
        return until_ns if self._has_stalled(until_ns) else None

    def _has_stalled(self, stamp_ns: int) -> bool:
        if not self._frame_ns or stamp_ns - self._frame_ns <= _PERIOD_NS + _MARGIN_NS:
            return False
        intervals = sorted(self._intervals_ns) or [_FIRST_INTERVAL_NS]
        return stamp_ns - self._frame_ns > _STALL_INTERVALS * intervals[len(intervals) * 3 // 4]


def next_pose_ns(pose_ns: int, until_ns: int | None) -> int | None:
    """The stamp of the pose after `pose_ns`, if a stall that lasts until `until_ns` calls for one.

    It follows from the last image's stamp alone, so it is the same live and in a replay.
    """
    is_due = until_ns is not None and _PERIOD_NS + _MARGIN_NS < until_ns - pose_ns < MAX_GAP * 1e9
    return pose_ns + _PERIOD_NS if is_due else None


class Continuation:
    """Restates a new estimator's track so that it starts where the old one's `last` estimate was
    heading, and inherits its covariance."""

    def __init__(self, last: Estimate) -> None:
        self._last, self._covariance = last, last.pose_covariance.copy()
        self._shift: Shift | None = None

    def of(self, estimate: Estimate) -> Estimate:
        start = self._last.odom_from_base
        if self._shift is None:
            gap = estimate.time - self._last.time  # in which the vehicle moved unmeasured
            missed = start[:3, :3] @ self._last.twist[:3] * gap * (0 < gap < MAX_GAP)
            self._covariance[:3, :3] += np.outer(missed, missed)
            first = make_pose(start[:3, :3], start[:3, 3] + missed)
            self._shift = Shift(first @ invert(estimate.odom_from_base))
        estimate = self._shift.of(estimate)
        step = invert(start) @ estimate.odom_from_base
        inherited = propagate_covariance(start, self._covariance, step, np.zeros((6, 6)))
        return replace(estimate, pose_covariance=estimate.pose_covariance + inherited)
