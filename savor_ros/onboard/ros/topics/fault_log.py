"""What the nodes report over a dive, kept for its grade and its report."""

import time

from diagnostic_msgs.msg import DiagnosticArray

from savor_ros.core.errors import InputError
from savor_ros.core.faults.fault import Fault
from savor_ros.core.faults.ledger import Ledger, sentences
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.runtime.faults import from_message
from savor_ros.onboard.sensors.messages.header import stamp_ns

_REPEAT_WITHIN = 2.5  # s within which an active fault is published again


class FaultLog:
    def __init__(self, node: SavorNode) -> None:
        self._ledger = Ledger()
        self._lead = 0.0  # of the newest pose's stamp over the steady clock
        node.listen(DiagnosticArray, "faults", self._take, 100)

    def clear(self) -> None:
        self._ledger = Ledger()

    def add_event(self, fault: Fault, stamp: float) -> None:
        """Keep what happened once, and so is not among the faults that a node shows."""
        self._ledger.add(
            stamp, [fault.but(start=stamp, end=stamp, subject=f"{fault.cause} {stamp}")]
        )

    def add_pose(self, stamp: float) -> None:
        """What comes without a stamp is dated from the newest pose."""
        self._lead = stamp - time.monotonic()

    def faults(self) -> list[Fault]:
        return self._ledger.faults()

    def standing(self) -> list[Fault]:
        """The faults that are still active."""
        since = time.monotonic() + self._lead - _REPEAT_WITHIN
        return [fault for fault in self.faults() if fault.end is None or fault.end > since]

    def notes(self) -> list[str]:
        return sentences(self.faults())

    def _take(self, message: DiagnosticArray) -> None:
        try:
            faults = from_message(message)
        except ValueError as error:
            raise InputError(f"the topic `faults` is for SAVOR's nodes alone ({error})") from error
        node, stamp = message.header.frame_id, stamp_ns(message.header) / 1e9
        self._ledger.add(stamp or time.monotonic() + self._lead, faults, f"{node} {bool(stamp)}")
