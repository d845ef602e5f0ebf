"""Decides whether the vehicle may follow the pipe, and where it should be.

The method is in docs/methods/following.md.
"""

import math
from dataclasses import replace
from enum import Enum

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import Array, wrapped, yaw_of
from savor_ros.core.settings.follower import FollowerSettings
from savor_ros.onboard.pipe.guidance import Aim, Guidance
from savor_ros.onboard.pipe.track import PipeState, PipeTrack

COMMAND_PERIOD = 0.1  # s

_HANDOVER = 1.0  # s of zeros after `stop`, so that a link which loses some still carries one
_SEARCH_SPEED = 0.3  # m/s
# A pose that is this far from where the last one was heading is in another frame than the track.
_JUMP, _JUMP_YAW = 0.5, math.radians(15)
# m from the line at which the speed is halved, so that little pipe goes by before it is reached.
_HALF_SPEED_ERROR = 1.5
_CLEARANCE_BAND = 0.3  # the share of `min_altitude` below it over which the speed falls to zero


class FollowerState(Enum):
    IDLE = "idle"  # nothing is commanded, and the vehicle is the pilot's
    SEARCHING = "searching"  # since the start, the sonar has not seen the pipe
    FOLLOWING = "following"
    HALTED = "halted"  # it has stopped by itself, and commands zero until `start` or `stop`


class LineFollower:
    """Add the inputs as they arrive, and call `command` every `COMMAND_PERIOD`.

    `now` is the time in seconds on any clock that runs as fast as the vehicle's motion does.
    """

    def __init__(self, settings: FollowerSettings) -> None:
        self.settings = settings
        self.state = FollowerState.IDLE
        self.reason = ""  # why it has halted, or why it commands zero for the moment
        self._pose: Estimate | None = None
        self._track: PipeTrack | None = None
        self._odometry_state, self._altitude = TrackingState.INITIALISING, math.nan
        self._heard = dict.fromkeys(("odom/fast", "status", "pipe/track"), -math.inf)
        self._guidance: Guidance | None = None
        self._search_from = np.eye(4)
        self._started = self._steered = self._stopped = -math.inf
        self._stale_since: float | None = None

    @property
    def is_steering(self) -> bool:
        return self.state in (FollowerState.SEARCHING, FollowerState.FOLLOWING)

    def add_pose(self, pose: Estimate, now: float) -> None:
        """Take the pose and the twist of the present. A repeated stamp is no news."""
        last = self._pose
        if last is not None and pose.stamp_ns == last.stamp_ns:
            return
        self._pose, self._heard["odom/fast"] = pose, now
        if last is not None and self.is_steering and _has_jumped(last, pose):
            self.halt("the pose has jumped, as it does after `reset` or `set_pose`")

    def add_status(self, state: TrackingState, altitude: float, now: float) -> None:
        """Take the odometry's state, and the height over the seabed, which is NaN if unknown."""
        self._odometry_state, self._altitude, self._heard["status"] = state, altitude, now
        if self.is_steering and state is TrackingState.LOST:
            self.halt("the odometry is lost")

    def add_track(self, track: PipeTrack, now: float) -> None:
        """A pipe that is found after a loss may be another, so even one lost track is a halt."""
        self._track, self._heard["pipe/track"] = track, now
        if track.has_pipe and self._pose is not None:
            self._search_from = self._pose.odom_from_base
        if self.state is FollowerState.SEARCHING and track.state is PipeState.TRACKING:
            self.state = FollowerState.FOLLOWING
        elif self.state is FollowerState.FOLLOWING and not track.has_pipe:
            self.halt("the pipe is lost")

    def start(self, now: float) -> str:
        """Says what it will do, or raises InputError with the reason why it cannot."""
        if self.is_steering:
            return f"already {self.state.value}"
        if stale := self._stale_input(now):
            raise InputError(f"{stale}; check the sensors and the nodes on /diagnostics")
        assert self._pose is not None and self._track is not None
        if self._odometry_state is TrackingState.LOST:
            raise InputError("the odometry is lost; bring the seabed into the camera's view")
        settings, has_pipe = self.settings, self._track.has_pipe
        if not has_pipe and not settings.search_time:
            raise InputError(
                "no pipe is tracked; fly a few metres along it first, or set follower.search_time"
            )
        is_seen = self._track.state is PipeState.TRACKING
        self.state = FollowerState.FOLLOWING if is_seen else FollowerState.SEARCHING
        self._guidance, self._search_from = Guidance(self._pose), self._pose.odom_from_base
        self._started, self._steered, self._stale_since, self.reason = now, now, None, ""
        if has_pipe:
            return f"following the pipe at {settings.speed:g} m/s, {settings.height:g} m above it"
        return f"searching straight ahead for up to {settings.search_time:g} s"

    def stop(self, now: float) -> str:
        if self.state is FollowerState.IDLE:
            return "already stopped"
        self.state, self.reason, self._stopped = FollowerState.IDLE, "", now
        return "stopped"

    def halt(self, reason: str) -> None:
        self.state, self.reason = FollowerState.HALTED, reason

    def command(self, now: float) -> Array | None:
        """The twist (6,) in `base_link`, or None when nothing is to be sent."""
        if self.state is FollowerState.IDLE:
            return np.zeros(6) if 0 <= now - self._stopped <= _HANDOVER else None
        if self.is_steering:
            self._supervise(now)
        if self.state is FollowerState.HALTED:
            return np.zeros(6)
        assert self._guidance is not None and self._pose is not None
        seconds, self._steered = max(now - self._steered, 0.0), now
        if self.reason:
            self._guidance.pause()
            return np.zeros(6)
        aim = self._clear_of_the_bed(self._aim(self._pose.odom_from_base))
        return self._guidance.steer(aim, self._pose, seconds, self.settings)

    def _supervise(self, now: float) -> None:
        """Hold still while an input is stale, and halt if that or the search goes on too long."""
        settings, since = self.settings, self._stale_since
        assert self._track is not None
        self.reason = self._stale_input(now)
        self._stale_since = (now if since is None else since) if self.reason else None
        if self._stale_since is not None and now - self._stale_since >= settings.resume_time:
            self.halt(self.reason)
        elif now - self._steered > settings.pose_timeout + settings.resume_time:
            self.halt(f"the follower itself was held up for {now - self._steered:.1f} s")
        elif not self._track.has_pipe and now - self._started > settings.search_time:
            self.halt("no pipe was found within follower.search_time")

    def _stale_input(self, now: float) -> str:
        """Which input is too old to steer by. Empty if none is."""
        settings = self.settings
        for topic, heard in self._heard.items():
            timeout = settings.pose_timeout if topic == "odom/fast" else settings.track_timeout
            if abs(now - heard) > timeout:
                return f"`{topic}` is silent"
        assert self._pose is not None and self._track is not None
        if abs(self._pose.time - self._track.time) > settings.track_timeout:
            return "the stamps of `pipe/track` and `odom/fast` are too far apart"
        # The tracker and the odometry both go on for a while after the sonar has failed.
        if self._track.state is not PipeState.TRACKING and not math.isfinite(self._altitude):
            return "the sonar sees neither the pipe nor the seabed"
        return ""

    def _aim(self, odom_from_base: Array) -> Aim:
        settings, track = self.settings, self._track
        assert track is not None
        if not track.has_pipe:
            _, left, up = _offsets(self._search_from, odom_from_base)
            return Aim(yaw_of(self._search_from), -left, -up, min(_SEARCH_SPEED, settings.speed))
        # The vehicle has moved on since the track's stamp, so the pipe is continued as an arc.
        along, left, up = _offsets(track.odom_from_pipe, odom_from_base)
        east, north, rise = track.odom_from_pipe[:3, 0]
        slope = float(rise / max(math.hypot(east, north), 0.5))
        yaw = yaw_of(track.odom_from_pipe) + track.curvature * along
        to_line = settings.offset - (left - track.curvature * along**2 / 2)
        facing = max(math.cos(yaw - yaw_of(odom_from_base)), 0.0)
        speed = settings.speed * min(2 * facing, 1.0) / (1 + (to_line / _HALF_SPEED_ERROR) ** 2)
        to_height = settings.height - (up - slope * along)
        return Aim(yaw, to_line, to_height, speed, slope, track.curvature)

    def _clear_of_the_bed(self, aim: Aim) -> Aim:
        """The aim, raised to `min_altitude`. Below that the vehicle slows down while it climbs."""
        least = self.settings.min_altitude
        lacking = least - self._altitude
        if not lacking > aim.up:
            return aim
        share = min(max(1 - lacking / (_CLEARANCE_BAND * least), 0.0), 1.0)
        return replace(aim, up=lacking, speed=share * aim.speed, slope=max(aim.slope, 0.0))


def _offsets(odom_from_line: Array, odom_from_base: Array) -> tuple[float, float, float]:
    """How far the vehicle is ahead of a pose, to its left and above it, on level axes."""
    east, north, up = (odom_from_base - odom_from_line)[:3, 3].tolist()
    cos, sin = math.cos(yaw := yaw_of(odom_from_line)), math.sin(yaw)
    return cos * east + sin * north, cos * north - sin * east, up


def _has_jumped(last: Estimate, pose: Estimate) -> bool:
    seconds = abs(pose.time - last.time)
    shift = np.linalg.norm((pose.odom_from_base - last.odom_from_base)[:3, 3])
    turned = abs(wrapped(yaw_of(pose.odom_from_base) - yaw_of(last.odom_from_base)))
    speed, yaw_rate = np.linalg.norm(last.twist[:3]), abs(last.twist[5])
    return bool(shift > _JUMP + speed * seconds or turned > _JUMP_YAW + yaw_rate * seconds)
