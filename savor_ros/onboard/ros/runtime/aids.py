"""An optional sensor of the odometry, such as the IMU. A fault in it is only a warning."""

import time
from collections import deque
from collections.abc import Callable

from savor_ros.core.measurements import Frame, Measurement
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.runtime.feed import TopicFeed
from savor_ros.onboard.sensors import health
from savor_ros.onboard.sensors.messages.roles import clock_parameters

_RATE_WINDOW = 500  # messages over which the rate is taken
_FLOOD_PAUSE = 30.0  # s for which a flood is not listened to


class Aid:
    """The sensor's subscription. It is left out while its clock or its rate is wrong."""

    def __init__(self, node: SavorNode, role: str, callback: Callable[[Measurement], None]) -> None:
        self._node, self._role, self._callback = node, role, callback
        self._feed = TopicFeed.of_measurements(node, role, self._take)
        self._clocks = health.ClockWatch()
        self._stamps_ns: deque[int] = deque(maxlen=_RATE_WINDOW)
        self._arrival: float | None = None  # of a message that no frame has been paired with
        self._clock_fault: str | None = None
        node.every(0.5, self._check_rate)

    def add_frame(self, frame: Frame) -> None:
        """Compare the two clocks."""
        if self._arrival is None:
            return
        self._clocks.saw("camera", frame.stamp_ns, time.monotonic())
        self._clocks.saw("aid", self._stamps_ns[-1], self._arrival)
        offset = self._clocks.offset("aid", "camera") or 0.0
        self._arrival = self._clock_fault = None
        if abs(offset) >= health.MAX_CLOCK_OFFSET:
            parameters = clock_parameters(self._role, is_aid=True)
            fault = health.another_clock(self._feed.topic, "the camera", offset, *parameters)
            self._clock_fault = self._feed.left_out(fault)
        self._node.faults.report(
            f"{self._role} clock", self._clock_fault, warning=True, patience=1.2
        )

    def _take(self, measurement: Measurement) -> None:
        self._stamps_ns.append(measurement.stamp_ns)
        self._arrival = time.monotonic()
        if self._clock_fault is None:
            self._callback(measurement)

    def _check_rate(self) -> None:
        """Unsubscribe from a flood, since merely taking its messages would starve the odometry."""
        stamps_ns = self._stamps_ns
        span = (max(stamps_ns, default=0) - min(stamps_ns, default=0)) / 1e9
        if fault := health.too_fast(len(stamps_ns), span):
            flood = self._feed.left_out(health.about(self._feed.topic, fault))
            self._node.faults.report(
                f"{self._role} rate", flood, warning=True, lasting=_FLOOD_PAUSE
            )
            self._feed.rest(_FLOOD_PAUSE)
            self._arrival = None
            stamps_ns.clear()
