"""The control law that holds a vehicle on a line. It is derived in docs/methods/following.md."""

import math
from dataclasses import dataclass

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array, turn, wrapped, yaw_of
from savor_ros.core.settings.follower import FollowerSettings

# The gains scale with the vehicle's response time, but not below this many seconds, because the
# delays of sensing and of the link then set the limit.
_QUICKEST_RESPONSE = 1.0
_POSITION_GAIN, _HEADING_GAIN = 0.75, 1.0  # for each response time
_VELOCITY_GAIN = 0.7  # below 1, so that no delay can make this loop unstable
# Response times over which the drift is averaged: at the start, and once it has been learnt.
_FIRST_DRIFT_TIME, _DRIFT_TIME = 1.5, 5.0
_MAX_APPROACH = 0.4  # m/s toward the line, so that consecutive images still overlap
_MIN_APPROACH = 0.12  # m/s toward the line that is asked for, even if that takes a turn
_MAX_CRAB = math.radians(50)  # beyond this the swath no longer cuts across the pipe
_MIN_HEADWAY = 0.1  # m/s; below this the direction of travel says nothing about where to head


@dataclass(frozen=True)
class Aim:
    """Where the wanted line lies from the vehicle, and how to move along it."""

    yaw: float  # of the line, in `odom`
    left: float  # m from the vehicle to the line
    up: float
    speed: float
    slope: float = 0.0  # rise for each metre along the line
    curvature: float = 0.0


class Guidance:
    """Turns aims into twists. It learns the drift, which is all motion that it did not command."""

    def __init__(self, pose: Estimate) -> None:
        """It takes the vehicle over at this pose and twist."""
        self.drift = np.zeros(3)  # m/s in `odom`
        self._expected = pose.twist[:3].copy()  # the velocity that the commands should have given
        self._command, self._age = np.zeros(3), 0.0

    def steer(self, aim: Aim, pose: Estimate, seconds: float, settings: FollowerSettings) -> Array:
        """The twist (6,) in `base_link`, `seconds` after the last one."""
        axes, line_axes = pose.odom_from_base[:3, :3], turn(aim.yaw)[:3, :3]
        response = max(settings.response_time, _QUICKEST_RESPONSE)
        self._observe(pose, seconds, response, settings)

        approach = np.array([aim.left, aim.up]) * _POSITION_GAIN / response
        sideways, climb = np.clip(approach, -_MAX_APPROACH, _MAX_APPROACH)
        sideways = _within_reach(sideways, self.drift @ line_axes[:, 1], settings.max_sway)
        wanted = line_axes @ (aim.speed, sideways, climb + aim.slope * aim.speed)
        through_water = wanted - self.drift
        correction = _VELOCITY_GAIN * (wanted - axes @ pose.twist[:3])
        linear = self._limited((through_water + correction) @ axes, seconds, settings)

        crab = _crab_angle(through_water @ line_axes, settings.max_sway)
        off_heading = wrapped(aim.yaw + crab - yaw_of(pose.odom_from_base))
        yaw_rate = aim.curvature * aim.speed + off_heading * _HEADING_GAIN / response
        most = math.radians(settings.max_yaw_rate_deg)
        return np.array([*linear, 0.0, 0.0, min(max(yaw_rate, -most), most)])

    def pause(self) -> None:
        """Note that zero was commanded, so that the next command builds up from there."""
        self._command = np.zeros(3)

    def _observe(
        self, pose: Estimate, seconds: float, response: float, settings: FollowerSettings
    ) -> None:
        """The limited command is what is compared, so nothing winds up at a limit."""
        reached = -math.expm1(-seconds / settings.response_time)
        self._expected += reached * (self._command - self._expected)
        unexplained = pose.odom_from_base[:3, :3] @ (pose.twist[:3] - self._expected)
        self._age += seconds
        memory = min(_FIRST_DRIFT_TIME * response + self._age / 2, _DRIFT_TIME * response)
        self.drift -= math.expm1(-seconds / memory) * (unexplained - self.drift)

    def _limited(self, linear: Array, seconds: float, settings: FollowerSettings) -> Array:
        most = np.array([settings.max_surge, settings.max_sway, settings.max_heave])
        change = settings.max_acceleration * seconds
        self._command += np.clip(np.clip(linear, -most, most) - self._command, -change, change)
        return self._command


def _within_reach(approach: float, drift: float, max_sway: float) -> float:
    """The approach, slowed to the sway that the drift leaves. Turning for more makes it weave."""
    floor = max(_MIN_APPROACH, _MAX_APPROACH - max_sway)  # with little sway, it can only turn
    least, most = min(drift - max_sway, -floor), max(drift + max_sway, floor)
    return min(max(approach, least), most)


def _crab_angle(velocity: Array, max_sway: float) -> float:
    """The least turn from the line that leaves no more than `max_sway` of this velocity abeam."""
    ahead, sideways = max(float(velocity[0]), _MIN_HEADWAY), float(velocity[1])
    if abs(sideways) <= max_sway:
        return 0.0
    slip = math.asin(max_sway / math.hypot(ahead, sideways))
    return math.copysign(min(math.atan2(abs(sideways), ahead) - slip, _MAX_CRAB), sideways)
