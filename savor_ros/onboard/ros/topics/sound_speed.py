"""The topic `sound_speed`, on which the denoiser tells which speed of sound its swaths have."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from rcl_interfaces.msg import ParameterEvent
from rclpy.parameter import Parameter
from rclpy.time import Time

from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.runtime.qos import LATCHED

SPEED, RATIO = "input.sound_speed", "input.sound_speed_ratio"


def _values(settings: Settings) -> dict[str, float]:
    return {SPEED: settings.input.sound_speed, RATIO: settings.input.sound_speed_ratio}


@dataclass(frozen=True)
class SpeedChange:
    parameter: str
    old: float
    new: float
    stamp_ns: int  # of the last ping before it; zero if there was none


class SoundSpeedPublisher:
    def __init__(self, node: SavorNode) -> None:
        self._node, self._publisher = node, node.advertise(ParameterEvent, "sound_speed", LATCHED)
        self._published: Mapping[str, float] = {}

    def refresh(self, newest_ping_ns: int) -> None:
        """Publish the node's values, unless they have been published already."""
        if (values := _values(self._node.settings)) == self._published:
            return
        self._published = values
        parameters = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        stamp, name = (
            Time(nanoseconds=newest_ping_ns).to_msg(),
            self._node.get_fully_qualified_name(),
        )
        self._publisher.publish(
            ParameterEvent(stamp=stamp, node=name, changed_parameters=parameters)
        )


class SoundSpeedListener:
    """Calls back for each value that differs from the one last known, at first the node's own."""

    def __init__(self, node: SavorNode, callback: Callable[[SpeedChange], None]) -> None:
        self._node, self._callback = node, callback
        self._known = _values(node.settings)
        node.listen(ParameterEvent, "sound_speed", self._take, LATCHED)

    def settings(self) -> Settings:
        """The node's settings, with the speed of sound that is now in use."""
        return updated(self._node.settings, self._known)

    def _take(self, message: ParameterEvent) -> None:
        given = {one.name: one.value.double_value for one in message.changed_parameters}
        before, self._known = self._known, _values(updated(self.settings(), given))
        stamp_ns = Time.from_msg(message.stamp).nanoseconds
        for name, value in self._known.items():
            if value != before[name]:
                self._callback(SpeedChange(name, before[name], value, stamp_ns))
