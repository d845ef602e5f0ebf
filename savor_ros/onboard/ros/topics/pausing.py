"""The services `pause` and `resume`, and the topic on which a bag can keep what they did."""

from functools import partial

from savor_ros.core.commands import Pause, dated
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.msg import Pause as PauseMessage
from savor_ros.onboard.odometry.commands import Pauses
from savor_ros.onboard.ros.messages import commands
from savor_ros.onboard.ros.messages.draft import to_ros
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.runtime.qos import LATCHED


class Pausing:
    def __init__(self, node: SavorNode) -> None:
        self._node, self._pauses, self._newest_ns = node, Pauses(), 0
        self._has_command = False
        self.faults: list[Fault] = []  # so that the operator sees it; the report has its own words
        self._publisher = node.advertise(PauseMessage, commands.PAUSED, LATCHED)
        node.listen(PauseMessage, commands.PAUSED, lambda m: self._add(commands.to_pause(m)), 10)
        node.serve("pause", partial(self._serve, True))
        node.serve("resume", partial(self._serve, False))

    def carry_on(self, paused: bool) -> None:
        """After a respawn, stay paused if the stored dive was, unless a command has come since."""
        if paused and not self._has_command:
            self._serve(True)

    def at(self, stamp_ns: int) -> bool:
        """Whether the survey is paused at this pose, which is the newest."""
        self._newest_ns = stamp_ns
        return self._pauses.at(stamp_ns)

    def _serve(self, paused: bool) -> str:
        self._add(command := Pause(self._newest_ns, "", paused))
        self._publisher.publish(to_ros(commands.pause(command)))
        return (
            "the track goes on, and nothing is mapped" if paused else "the ground is being mapped"
        )

    def _add(self, command: Pause) -> None:
        self._has_command = True
        self._pauses.add(dated(command, self._newest_ns))
        self.faults = [kinds.PAUSED().but(start=0.0)] * self._pauses.wanted
        self._node.faults.found(self.faults)
