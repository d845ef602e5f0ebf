"""An optional sensor of the odometry, such as the IMU. A fault in it is only a warning."""

from collections import deque
from collections.abc import Callable

from savor_ros.core.measurements import Measurement
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.runtime.feed import TopicFeed
from savor_ros.onboard.sensors import health
from savor_ros.onboard.sensors.checks.clocks import CameraClocks
from savor_ros.onboard.sensors.health import MAX_CLOCK_OFFSET, MAX_DELAY
from savor_ros.onboard.sensors.messages.roles import clock_parameters

_RATE_WINDOW = 500  # messages over which the rate is taken
_FLOOD_PAUSE = 30.0  # s for which a flood is not listened to


class Aid:
    """The sensor's subscription. It is left out while its clock or its rate is wrong."""

    def __init__(
        self,
        node: SavorNode,
        role: str,
        callback: Callable[[Measurement], None],
        clocks: CameraClocks,
    ) -> None:
        self._node, self._role, self._callback, self._clocks = node, role, callback, clocks
        self._feed = TopicFeed.of_measurements(node, role, self._take)
        self._stamps_ns: deque[int] = deque(maxlen=_RATE_WINDOW)
        self._clock_fault: str | None = None
        node.every(0.5, self._check_rate)
        node.every(0.2, self._check_clock)

    def _take(self, measurement: Measurement) -> None:
        self._stamps_ns.append(measurement.stamp_ns)
        self._clocks.add(self._role, measurement.stamp_ns, self._node.arrival_ns() / 1e9)
        if self._clock_fault is None:
            self._callback(measurement)

    def _check_clock(self) -> None:
        self._clock_fault = None
        if self._stamps_ns and abs(offset := self._clocks.offset(self._role)) >= MAX_CLOCK_OFFSET:
            parameters = clock_parameters(self._role, is_aid=True)
            fault = health.another_clock(self._feed.topic, "the camera", offset, *parameters)
            if -MAX_DELAY < offset < 0:
                fault = fault.but(fix=f"unless its messages only come that late, {fault.fix}")
            self._clock_fault = self._feed.left_out(fault)
        self._node.faults.report(
            f"{self._role} clock", self._clock_fault, warning=True, patience=1.2
        )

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
            stamps_ns.clear()
