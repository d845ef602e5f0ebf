"""Decides which poses go to the autopilot, with what heading, quality and reset counter."""

import math

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.estimate import TrackingState
from savor_ros.core.geometry import (
    Array,
    invert,
    make_pose,
    pose_from_vector,
    pose_to_vector,
    turn,
    wrapped,
    yaw_of,
)
from savor_ros.core.settings.autopilot import AutopilotSettings
from savor_ros.onboard.autopilot import poses
from savor_ros.onboard.autopilot.link import MavlinkDraft
from savor_ros.onboard.autopilot.poses import Motion

_INITIALISING, _COASTING = TrackingState.INITIALISING, TrackingState.COASTING
_QUALITIES = {TrackingState.TRACKING: 100, _COASTING: 30}  # nothing else is sent
_STATUS_TIMEOUT = 3.0  # s; the odometry takes images up to 2 s apart
_MAX_GAP = 0.3  # s; after this ArduPilot has given the source up, so the next pose starts anew
_JUMP, _JUMP_ANGLE = 0.1, math.radians(3)  # m and rad off the twist's prediction; thrice a bad step
_MAX_VALUE = 1e30  # MAVLink's floats are single
_RATE_SLACK = 0.01  # s; half the interval of the poses, so that their jitter costs none
_DELTA_INTERVAL = 0.055  # s; ArduPilot drops a delta that comes within 50 ms of the last
_HEADING_WAIT = 3.0  # s from the start, to hear a heartbeat and then ask for the attitude
_HEADING_AGE = 0.3  # s after which the autopilot's heading is too old to compare with
_HEADING_TOLERANCE = math.radians(3)  # at a jump; less is not worth turning the frame for
_HEADING_LIMIT, _HEADING_PATIENCE = math.radians(10), 2.0  # rad and s; beyond a compass's errors


class PoseRelay:
    """Turns poses into messages. Times are seconds of a steady clock.

    A jump is announced by `take_status` or `take_jump`, but DDS does not order those against the
    poses. So a pose that does not follow from the last one raises the counter too.
    """

    def __init__(self, settings: AutopilotSettings, now: float, resets: int = 0) -> None:
        self._settings, self._start, self.resets = settings, now, resets
        self._state, self._status_time = _INITIALISING, -math.inf
        self._track_start_ns: int | None = None
        self._last: Motion | None = None  # the last pose that was fit to send, in `odom`
        self._sent: Motion | None = None  # the last that was sent under this counter
        self._local_from_odom = np.eye(4)
        self._has_jumped = self._needs_aligning = self._is_in_use = False
        self._heading, self._heading_time = 0.0, -math.inf  # anticlockwise, as a yaw in `odom` is
        self._agreed = now  # when the two headings were last close

    def take_status(self, state: TrackingState, track_start_ns: int, now: float) -> None:
        if self._track_start_ns not in (None, track_start_ns):
            self.take_jump()
        elif self._track_start_ns and self._state is _INITIALISING and state is _COASTING:
            state = _INITIALISING  # the camera has stalled before the scale was measured
        self._state, self._status_time, self._track_start_ns = state, now, track_start_ns
        if state not in _QUALITIES:
            self._last = None

    def take_jump(self) -> None:
        """Learn that `odom` has moved."""
        self._has_jumped = True

    def take_heading(self, yaw_from_north: float, now: float) -> None:
        if math.isfinite(yaw_from_north) and self._settings.align_heading:
            self._heading, self._heading_time = -yaw_from_north, now

    def restart(self) -> None:
        """Learn that the autopilot may have forgotten all that it was sent."""
        self._last = None

    def relay(self, motion: Motion, now: float) -> list[MavlinkDraft]:
        """The messages for this pose. There are none while it cannot be trusted, because ArduSub
        4.5 and PX4's defaults would fuse it whatever its quality said.
        """
        parts = (
            motion.world_from_body,
            motion.pose_covariance,
            motion.twist,
            motion.twist_covariance,
        )
        if not np.abs(np.concatenate(parts, axis=None)).max() < _MAX_VALUE:
            raise InputError("a pose for the autopilot is not finite; correct its publisher")
        is_trusted = self._state in _QUALITIES and now - self._status_time < _STATUS_TIMEOUT
        if not is_trusted or self._awaits_heading(now):
            self._last = None
            return []
        is_reset = self._follow(motion)
        if self._align(motion.world_from_body, now) or is_reset:
            self.resets, self._sent = self.resets + 1, None
        self._is_in_use = True
        return self._messages(motion)

    def _awaits_heading(self, now: float) -> bool:
        is_starting = now - self._start < _HEADING_WAIT
        return self._settings.align_heading and is_starting and math.isinf(self._heading_time)

    def _follow(self, motion: Motion) -> bool:
        """Whether this pose breaks with the last one."""
        last, self._last = self._last, motion
        is_resumed = last is None or not 0 <= motion.stamp_ns - last.stamp_ns < _MAX_GAP * 1e9
        has_jumped = self._has_jumped or bool(last and not is_resumed and _is_jump(last, motion))
        if has_jumped:
            self._local_from_odom[:3, 3] = 0.0
            self._is_in_use = False
        self._has_jumped = False
        self._needs_aligning |= has_jumped or is_resumed
        return has_jumped or is_resumed

    def _align(self, odom_from_base: Array, now: float) -> bool:
        """Turn the frame to the autopilot's heading if that is called for, and say whether it was.

        A new frame turns about its origin. One that is in use turns about the vehicle, so that the
        position goes on.
        """
        if now - self._heading_time > _HEADING_AGE:
            self._agreed = now
            return False
        local_from_base = self._local_from_odom @ odom_from_base
        error = wrapped(self._heading - yaw_of(local_from_base))
        if abs(error) < _HEADING_LIMIT:
            self._agreed = now
        is_due = self._needs_aligning or now - self._agreed > _HEADING_PATIENCE
        self._needs_aligning = False
        if not is_due or abs(error) < _HEADING_TOLERANCE:
            return False
        pivot = make_pose(translation=local_from_base[:3, 3] * self._is_in_use)
        self._local_from_odom = (
            pivot @ make_pose(turn(error)) @ invert(pivot) @ self._local_from_odom
        )
        self._agreed = now
        return True

    def _messages(self, motion: Motion) -> list[MavlinkDraft]:
        kind, sent = self._settings.message, self._sent
        interval = 1 / self._settings.rate - _RATE_SLACK
        if kind == "VISION_POSITION_DELTA":
            interval = max(interval, _DELTA_INTERVAL)
        if sent and motion.stamp_ns - sent.stamp_ns < interval * 1e9:
            return []
        self._sent = local = poses.in_frd(motion, self._local_from_odom)
        counter, quality = self.resets % 256, _QUALITIES[self._state]
        if kind == "ODOMETRY":
            return poses.odometry(local, counter, quality)
        if kind == "VISION_POSITION_ESTIMATE":
            return poses.vision_estimates(local, counter)
        return poses.vision_delta(sent, local, quality) if sent else []


def _is_jump(before: Motion, after: Motion) -> bool:
    seconds = (after.stamp_ns - before.stamp_ns) / 1e9
    expected = before.world_from_body @ pose_from_vector((before.twist + after.twist) * seconds / 2)
    miss = pose_to_vector(invert(expected) @ after.world_from_body).tolist()
    return math.hypot(*miss[:3]) > _JUMP or math.hypot(*miss[3:]) > _JUMP_ANGLE
