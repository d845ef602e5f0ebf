"""The node that steers the vehicle along the tracked pipe, by `cmd_vel`."""

import time
from contextlib import suppress

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry

from savor_ros.core.errors import InputError
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import Array
from savor_ros.msg import OdometryStatus, PipeTrack
from savor_ros.onboard.pipe.follower import COMMAND_PERIOD, FollowerState, LineFollower
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.onboard.ros.messages.pipe import from_pipe_track
from savor_ros.onboard.ros.messages.wire import to_bytes
from savor_ros.onboard.ros.runtime.base import SavorNode, run
from savor_ros.onboard.ros.runtime.state_files import MAX_AGE, state_path
from savor_ros.onboard.sensors.messages.header import child_frame_id, stamp_ns, twist_vector
from savor_ros.onboard.sensors.messages.poses import to_stamped_pose

COMMANDS, START, STOP = "cmd_vel", "follower/start", "follower/stop"

_MARKING_PERIOD = 1.0  # s
_NOTICE = 1.0  # s for which a halt or a hold stays on /diagnostics once it is over
_UNUSED_COVARIANCE = np.zeros((6, 6))


class PipeFollower(SavorNode):
    def __init__(self) -> None:
        super().__init__("pipe_follower")
        self._follower = LineFollower(self.settings.follower)
        self._base_frame = self.sensors.base_frame  # until the odometry names it
        self._commands = self.advertise(TwistStamped, COMMANDS, 1)
        self.listen(Odometry, "odom/fast", self._take_pose, 1)
        self.listen(OdometryStatus, "status", self._take_status, 10)
        self.listen(PipeTrack, "pipe/track", self._take_track, 10)
        self.serve(START, self._start)
        self.serve(STOP, lambda: self._follower.stop(self._now()))
        for name in ("speed", "height", "offset"):
            self.adjustable(f"follower.{name}", self._take_settings)
        # A vehicle may hold its last command, so a node that was killed while steering sends zero.
        self._marker = state_path(self, self.get_fully_qualified_name(), "steering")
        with suppress(OSError):
            if time.time() - self._marker.stat().st_mtime < MAX_AGE:
                self._follower.halt("its node was restarted")
        self.every(COMMAND_PERIOD, self._steer)
        self.every(_MARKING_PERIOD, self._mark)

    def close(self) -> None:
        """The vehicle is stopped first, since closing waits for the other nodes."""
        self._follower.stop(self._now())
        self._steer()
        self._mark()
        super().close()

    def _now(self) -> float:
        """The steady clock, which nobody sets, unless a simulator's /clock keeps the time."""
        if self.get_parameter("use_sim_time").value:
            return self.get_clock().now().nanoseconds / 1e9
        return time.monotonic()

    def _start(self) -> str:
        answer = self._follower.start(self._now())
        self._mark()
        return answer

    def _mark(self) -> None:
        with suppress(OSError):
            if self._follower.state is FollowerState.IDLE:
                self._marker.unlink()
            else:
                self._marker.parent.mkdir(parents=True, exist_ok=True)
                self._marker.touch()

    def _take_settings(self, _: object) -> None:
        self._follower.settings = self.settings.follower

    def _take_pose(self, message: Odometry) -> None:
        twist = twist_vector(message.twist.twist)
        if not np.isfinite(twist).all():
            raise InputError("the twist on odom/fast is not finite; correct its publisher")
        at, pose = stamp_ns(message.header), to_stamped_pose(message)
        self._base_frame = child_frame_id(message) or self._base_frame
        state, unused = TrackingState.TRACKING, _UNUSED_COVARIANCE
        self._follower.add_pose(Estimate(at, state, pose, unused, twist, unused), self._now())

    def _take_status(self, status: OdometryStatus) -> None:
        if status.state not in [state.value for state in TrackingState]:
            raise InputError(f"'{status.state:.40}' is no state of the odometry; correct `status`")
        altitude = status.altitude if status.altitude != -1 else np.nan
        self._follower.add_status(TrackingState(status.state), altitude, self._now())

    def _take_track(self, message: PipeTrack) -> None:
        self._follower.add_track(from_pipe_track(message), self._now())

    def _steer(self) -> None:
        follower = self._follower
        if (twist := follower.command(self._now())) is not None:
            self._publish(twist)
            self.counts[f"commands {follower.state.value}"] += 1
        if follower.state is FollowerState.HALTED:
            words = f"the follower has halted, because {follower.reason}; call {START} or {STOP}"
            self.faults.report("halt", words, warning=True, lasting=_NOTICE)
        elif follower.reason:
            words = f"the follower is holding still, because {follower.reason}"
            self.faults.report("hold", words, warning=True, lasting=_NOTICE)

    def _publish(self, twist: Array) -> None:
        linear, angular = (dict(zip("xyz", part, strict=True)) for part in twist.reshape(2, 3))
        fields = {
            "header": outgoing.header(self.get_clock().now().nanoseconds, self._base_frame),
            "twist": {"linear": linear, "angular": angular},
        }
        self._commands.publish(to_bytes(Draft("geometry_msgs/msg/TwistStamped", fields)))


def main() -> int:
    return run(PipeFollower)
