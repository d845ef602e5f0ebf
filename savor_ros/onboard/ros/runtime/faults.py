"""What is wrong with a node now: said once in the log, and published while it lasts."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from rclpy.time import Time

from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault, Severity
from savor_ros.core.faults.ledger import PATIENCE, in_order

SEPARATOR = " | "  # between the faults of one node


@dataclass
class _Active:
    fault: Fault
    shown_from: float
    shown_until: float = math.inf
    logged: object = None


class Faults:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._reported: dict[str, _Active] = {}  # by subject
        self._found: dict[object, _Active] = {}  # by identity

    def report(
        self,
        subject: str,
        sentence: str | None,
        *,
        warning: bool = False,
        patience: float = 0.0,
        lasting: float = math.inf,
    ) -> None:
        """Set the one fault of a subject, or clear it with None. `warning` makes it no error.

        It shows once it has stood for `patience` seconds, and clears itself `lasting` seconds
        after it was last reported.
        """
        now = time.monotonic()
        if sentence is None:
            self._reported.pop(subject, None)
            return
        fault = (kinds.NOTE if warning else kinds.BAD_INPUT).of(sentence)
        fault = fault.at_most(Severity.WARNING) if warning else fault
        active = self._reported.setdefault(subject, _Active(fault, now + patience))
        active.fault, active.shown_until = fault, now + lasting

    def found(self, faults: Iterable[Fault]) -> None:
        """Replace the faults that the node's estimator finds.

        As in a `Ledger`, a fault with no start time shows only after it has lasted a while.
        """
        now, before, self._found = time.monotonic(), self._found, {}
        for fault in faults:
            new = _Active(fault, now + PATIENCE * (fault.start is None))
            self._found[fault.identity] = active = before.get(fault.identity, new)
            active.fault = fault

    def reported(self) -> list[Fault]:
        """The faults from `report` that are showing, as they count towards the dive's grade.

        A fault that clears itself is only advice. It says that some messages were left out, and
        the estimator reports whatever harm that did to the track.
        """
        return [
            one.fault.but(subject=subject).at_most(
                Severity.ERROR if math.isinf(one.shown_until) else Severity.ADVICE
            )
            for subject, one in self._reported.items()
            if one.shown_from <= time.monotonic() < one.shown_until
        ]

    def status(self, counts: Mapping[str, int]) -> DiagnosticStatus:
        """The node's entry for /diagnostics. Faults that are new go to the log."""
        now = time.monotonic()
        self._reported = {key: one for key, one in self._reported.items() if one.shown_until > now}
        active = [*self._reported.values(), *self._found.values()]
        shown = [one for one in active if one.shown_from <= now]
        for one in shown:
            self._log(one)
        faults = in_order(one.fault for one in shown)
        counts = {**counts, **{f"fault {fault.code}": 1 for fault in faults}}
        return DiagnosticStatus(
            level=max(map(_level, faults), default=DiagnosticStatus.OK),
            name=self._node.get_fully_qualified_name(),
            message=SEPARATOR.join(faults) or "ok",
            hardware_id=self._node.get_namespace(),
            values=[KeyValue(key=key, value=str(count)) for key, count in sorted(counts.items())],
        )

    def _log(self, active: _Active) -> None:
        fault = active.fault
        if fault.identity == active.logged:
            return
        active.logged = fault.identity
        if fault.severity is Severity.ERROR:
            self._node.get_logger().error(fault.line)
        else:
            self._node.get_logger().warning(fault.line)


def to_message(node_name: str, faults: Iterable[Fault], stamp_ns: int = 0) -> DiagnosticArray:
    """A message for the topic `faults`. Its stamp is on the sensors' clock, or zero if unknown."""
    statuses = [
        DiagnosticStatus(
            level=_level(fault),
            name=fault.code,
            message=fault.message,
            values=[
                KeyValue(key=key, value=str(value))
                for key, value in fault.but(source=node_name).record().items()
                if value is not None and key != "message"
            ],
        )
        for fault in faults
    ]
    message = DiagnosticArray(status=statuses)
    message.header.stamp, message.header.frame_id = Time(nanoseconds=stamp_ns).to_msg(), node_name
    return message


def from_message(message: DiagnosticArray) -> list[Fault]:
    """Raises ValueError for a message that `to_message` did not make."""
    return [Fault.from_record({one.key: one.value for one in s.values}) for s in message.status]


def _level(fault: Fault) -> bytes:
    return DiagnosticStatus.ERROR if fault.severity is Severity.ERROR else DiagnosticStatus.WARN
