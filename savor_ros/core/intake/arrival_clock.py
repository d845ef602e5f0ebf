"""Turns a time of arrival into a stamp on the sensors' clock."""

from collections import deque

from savor_ros.core.measurements import TIME_JUMP_NS

_REFERENCES = ("imu", "pressure", "dvl", "image")  # the least delayed first
_REMEMBERED = 15


class ArrivalClock:
    """Arrivals are in nanoseconds of any steady clock: a recorder's, or this computer's."""

    def __init__(self) -> None:
        self._leads_ns: dict[str, deque[int]] = {r: deque(maxlen=_REMEMBERED) for r in _REFERENCES}

    def hear(self, role: str, stamp_ns: int, arrival_ns: int) -> None:
        if (leads_ns := self._leads_ns.get(role)) is None:
            return
        if leads_ns and stamp_ns - arrival_ns < leads_ns[-1] - TIME_JUMP_NS:
            leads_ns.clear()
        leads_ns.append(stamp_ns - arrival_ns)

    def stamp_ns(self, arrival_ns: int) -> int:
        """Zero until a sensor is heard. A delay only lowers a lead, so the highest counts."""
        leads_ns = next(filter(None, self._leads_ns.values()), None)
        return arrival_ns + max(leads_ns) if leads_ns else 0
