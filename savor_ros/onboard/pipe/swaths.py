"""Places the newest pings in `odom`, without waiting for a pose that covers them."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.factors.parameters import RIG, SONAR_CLOCK
from savor_ros.core.geometry import Array, make_pose, turn, wrapped, yaw_of
from savor_ros.core.measurements import Ping
from savor_ros.core.pose_buffer import PoseBuffer
from savor_ros.onboard.odometry.pings import LATEST, PingQueue, Returns
from savor_ros.onboard.odometry.window.sonar import odom_from_stated_base, transformed_returns

SWEEP_LENGTH = 3.0  # m: across the thickest pipe and the seabed on both its sides

_SLICE_PINGS = 4  # put a dozen returns on a pipe that is three beams wide
_SLICE_AGE = 0.5  # s
_SWEEP_SPACING = 0.04  # m between the pings of a sweep, which is under a pixel of its height map
_SWEEP_BEAMS = 512  # a ping with twice as many returns is thinned
_YAW_LEVER = 2.0  # m from the vehicle at which a turn counts as movement of the fan
_POSE_SPACING = 0.2  # s; a rate taken from closer poses would be mostly noise
_SPLINE_REACH = 0.4  # s for which rates of roll and pitch hold; a vehicle rolls back in seconds
_PLACING_SIGMA = 0.02  # m: a fitted crown, placed by a measured pose
_GUESSING_SIGMA = 0.1  # m: the same where the roll is a guess, being 1.5° from 4 m up


class SwathPlacer:
    """Keeps the newest slice of ground, and the sweep of the last few metres."""

    def __init__(self) -> None:
        self.estimate: Estimate | None = None
        self.swept = 0.0  # m that the fan has moved in all
        self._poses, self._rig = PoseBuffer(), np.zeros(RIG.stop)
        self._queue = PingQueue()  # those that no pose covers yet
        self._slice: deque[Returns] = deque(maxlen=_SLICE_PINGS)
        self._sweep: deque[tuple[float, Returns, Array]] = deque()  # with `swept`, and the pose
        self._carried: tuple[float, PoseBuffer] | None = None

    @property
    def newest_ping(self) -> Returns | None:
        return self._slice[-1] if self._slice else None

    def add_ping(self, ping: Ping, base_from_sonar: Array) -> None:
        waiting = self._queue.waiting
        before = waiting[-1] if waiting else None
        self._queue.add(ping, base_from_sonar)
        if waiting and waiting[-1] is not before:
            self._slice.append(waiting[-1])

    def add_estimate(self, estimate: Estimate) -> None:
        self.estimate, self._carried, time = estimate, None, estimate.time
        if estimate.rig is not None:
            self._rig = estimate.rig.values
        poses = self._poses[self._poses.times > time - LATEST]
        if len(poses) > 1 and poses.times[-1] - poses.times[-2] < _POSE_SPACING / 2:
            poses = poses[:-1]
        self._poses = poses.with_pose(time, estimate.odom_from_base)
        pings = self._queue.take(time - self._clock)
        if estimate.state is TrackingState.INITIALISING:  # it may be moving, and not know
            self._sweep.clear()
        elif pings := [ping for ping in pings if ping.time + self._clock >= self._poses.times[0]]:
            self._extend_sweep(pings)

    def poses_at(self, times: list[float]) -> Array:
        """`odom_from_base` at rising times. After the last estimate, its motion is continued."""
        return self._poses_until(times[-1]).at(np.array(times))

    def sigma_at(self, time: float) -> float:
        """How far from its true place a pipe that was seen at this time may be put."""
        assert self.estimate is not None
        lead = max(time - self.estimate.time, 0.0)
        is_guessed = self.estimate.state is TrackingState.COASTING
        share = 1.0 if is_guessed else min(lead / (2 * _SPLINE_REACH), 1.0)
        return math.hypot(_PLACING_SIGMA, share * _GUESSING_SIGMA)

    def slice(self) -> tuple[float, Array]:
        """The mean time of the last few pings, and their returns in `odom`."""
        pings = [ping for ping in self._slice if abs(self._slice[-1].time - ping.time) < _SLICE_AGE]
        poses = self._poses_until(pings[-1].time + self._clock)
        placed = odom_from_stated_base(pings, poses, self._rig)
        time = sum(ping.time for ping in pings) / len(pings) + self._clock
        return time, transformed_returns(pings, placed, self._rig)

    def sweep(self) -> Array:
        """The returns of the last SWEEP_LENGTH that measured poses cover, in `odom`."""
        if not self._sweep:
            return np.empty((0, 3))
        _, pings, poses = zip(*self._sweep, strict=True)
        return transformed_returns(pings, np.array(poses), self._rig)

    @property
    def _clock(self) -> float:
        return float(self._rig[SONAR_CLOCK][0])

    def _poses_until(self, time: float) -> PoseBuffer:
        assert self.estimate is not None
        lead, last = time - self.estimate.time, self.estimate.odom_from_base
        if lead <= _SPLINE_REACH:
            return self._poses
        if self._carried is None or self._carried[0] < time:
            velocity, rates = self.estimate.twist.reshape(2, 3) @ last[:3, :3].T
            position = last[:3, 3] + lead * turn(lead * rates[2] / 2) @ velocity
            pose = make_pose(turn(lead * rates[2]) @ last[:3, :3], position)
            self._carried = time, self._poses.with_pose(time, pose)
        return self._carried[1]

    def _extend_sweep(self, pings: list[Returns]) -> None:
        sweep, poses = self._sweep, odom_from_stated_base(pings, self._poses, self._rig)
        for ping, pose in zip(pings, poses, strict=True):
            if sweep:
                last = sweep[-1][2]
                moved = math.hypot(pose[0, 3] - last[0, 3], pose[1, 3] - last[1, 3])
                moved += _YAW_LEVER * abs(wrapped(yaw_of(pose) - yaw_of(last)))
                if moved < _SWEEP_SPACING:
                    continue
                self.swept += moved
            stride = max(len(ping.points) // _SWEEP_BEAMS, 1)
            sweep.append((self.swept, replace(ping, points=ping.points[::stride]), pose))
        while sweep[0][0] < self.swept - SWEEP_LENGTH:
            sweep.popleft()
