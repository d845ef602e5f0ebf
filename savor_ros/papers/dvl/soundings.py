"""Maps the bed by sound alone, for as long as the visual odometry gives no ground."""

from dataclasses import replace

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array, transform
from savor_ros.core.measurements import Ping
from savor_ros.onboard.odometry.pings import PingQueue, RecentPoses

_BEAMS_AFTER = 2.0  # s with no other ground, after which the DVL's beams join in
_MIN_SWATH_RETURNS = 16  # returns with one pose; fewer are an altimeter's


class Soundings:
    """Places multibeam pings and DVL beams by the fused pose."""

    def __init__(self) -> None:
        self._pings = PingQueue()
        self._recent_poses = RecentPoses()  # since vision last placed the pings
        self._ground_at = -np.inf

    def add(self, ping: Ping, base_from_sensor: Array) -> None:
        self._pings.add(ping, base_from_sensor)

    def rewind(self) -> None:
        self._recent_poses.clear()
        self._ground_at = -np.inf

    def complete(self, estimate: Estimate, beams: Array) -> Estimate:
        """Fill in the ground and the altitude. `beams` are the DVL's new returns, in the base."""
        pose, beams = estimate.odom_from_base, transform(estimate.odom_from_base, beams)
        if len(beams) and np.isnan(estimate.altitude):
            estimate = replace(estimate, altitude=float(pose[2, 3] - np.median(beams[:, 2])))
        swath = self._swath(estimate)
        if len(estimate.ground) or len(swath) >= _MIN_SWATH_RETURNS:
            self._ground_at = estimate.time
        if estimate.time - self._ground_at <= _BEAMS_AFTER:
            beams = beams[:0]
        return replace(estimate, ground=np.concatenate([estimate.ground, swath, beams]))

    def _swath(self, estimate: Estimate) -> Array:
        pings, at = self._pings.take(estimate.time), (estimate.time, estimate.odom_from_base)
        if estimate.inliers or len(estimate.ground):
            self._recent_poses.clear()
            pings = []
        swath = self._recent_poses.place(pings, *at)
        self._recent_poses.add(*at)
        return swath
