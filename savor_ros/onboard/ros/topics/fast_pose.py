"""Publishes `odom/fast` from a thread of its own, so that no solve holds it up."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from nav_msgs.msg import Odometry

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import TIME_JUMP_NS, ImuSample, Measurement
from savor_ros.onboard.odometry.predictor import Predictor
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.wire import to_bytes
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.sensors.intake.present import Present

TOPIC = "odom/fast"

_DEPTH = 10
_MAX_INBOX = 4000  # of the inputs that wait for the thread; only a stopped thread lets it fill
_IDLE_PERIOD = 0.1  # s between turns while nothing subscribes


class FastPosePublisher:
    """The node's thread only adds to an inbox. All else is touched by this object's own thread."""

    def __init__(self, node: SavorNode) -> None:
        self._node, self._odom = node, node.settings.odom_frame.lstrip("/")
        self._publisher = node.advertise(Odometry, TOPIC, _DEPTH)
        self._inbox: deque[Callable[[], None]] = deque(maxlen=_MAX_INBOX)
        self._predictor, self._present, self._sent_ns = Predictor(), Present(), 0
        self._is_sim_time = bool(node.get_parameter("use_sim_time").value)
        self._is_closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name=TOPIC, daemon=True)
        self._thread.start()

    def add(self, admitted: Iterable[Measurement], base_from_sensor: Array) -> None:
        """In a callback: take what the sensor checks have admitted of its message."""
        for measurement in admitted:
            arrival_ns = self._node.arrival_ns()
            self._inbox.append(partial(self._present.hear, measurement.stamp_ns, arrival_ns))
            if isinstance(measurement, ImuSample):
                self._inbox.append(partial(self._predictor.add_imu, measurement, base_from_sensor))

    def add_estimate(self, estimate: Estimate, is_jump: bool) -> None:
        heard = estimate.stamp_ns, time.monotonic_ns()
        self._inbox.append(partial(self._present.hear, *heard, is_pose=True))
        self._inbox.append(partial(self._predictor.add_estimate, estimate, is_jump))

    def close(self) -> None:
        self._is_closed.set()
        self._thread.join()

    def _run(self) -> None:
        period, due = 1 / self._node.settings.odometry.fast_rate, time.monotonic()
        while not self._is_closed.wait(due - time.monotonic()):
            while self._inbox:
                self._inbox.popleft()()
            is_watched = self._publisher.get_subscription_count() > 0
            if is_watched:
                self._publish()
            # A late turn is made up for, but a long delay does not end in a burst.
            due = max(due + (period if is_watched else _IDLE_PERIOD), time.monotonic() - period)

    def _publish(self) -> None:
        self._predictor.catch_up()  # before the clock is read, so that the stamp is fresh
        node_ns = self._node.get_clock().now().nanoseconds
        stamp_ns = self._present.stamp_ns(time.monotonic_ns(), node_ns)
        if stamp_ns is not None and self._is_sim_time:  # /clock may stand still or run slow
            stamp_ns = node_ns
        if stamp_ns is None or 0 <= self._sent_ns - stamp_ns < TIME_JUMP_NS:
            return
        estimate = self._predictor.at(stamp_ns)
        if estimate is not None and np.isfinite(estimate.pose_covariance).all():
            self._sent_ns, base = stamp_ns, self._node.sensors.base_frame
            self._publisher.publish(to_bytes(outgoing.odometry(estimate, self._odom, base)))
