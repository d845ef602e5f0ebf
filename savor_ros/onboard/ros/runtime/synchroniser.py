"""Groups the messages of several topics by their stamp."""

from collections.abc import Callable

import message_filters

from savor_ros.core.measurements import TIME_JUMP_NS
from savor_ros.onboard.sensors.messages.header import Message, stamp_ns


class Synchroniser:
    """A TimeSynchronizer that starts anew when time jumps back, as it does when a bag loops.

    A plain one evicts the lowest stamp, and would then drop every new message.
    """

    def __init__(self, inputs: int, depth: int, callback: Callable[..., None]) -> None:
        self._depth, self._callback = depth, callback
        self._start(inputs)

    def input_callback(self, index: int) -> Callable[[Message], None]:
        def take(message: Message) -> None:
            stamp = stamp_ns(message.header)
            if stamp < self._newest_ns[index] - TIME_JUMP_NS:
                self._start(len(self._filters))
            self._newest_ns[index] = stamp
            self._filters[index].signalMessage(message)

        return take

    def _start(self, inputs: int) -> None:
        self._newest_ns = [0] * inputs
        self._filters = [message_filters.SimpleFilter() for _ in range(inputs)]
        synchronizer = message_filters.TimeSynchronizer(self._filters, self._depth)
        synchronizer.registerCallback(self._callback)
