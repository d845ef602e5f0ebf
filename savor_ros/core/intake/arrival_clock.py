"""Turns a time of arrival into a stamp on the sensors' clock."""

from collections import deque

from savor_ros.core.measurements import TIME_JUMP_NS

_REFERENCES = ("imu", "pressure", "dvl", "image", "sonar")  # the least delayed first
_REMEMBERED = 15


class ArrivalClock:
    """Arrivals are in nanoseconds of any steady clock: a recorder's, or this computer's.

    It answers zero until a sensor has been heard.
    """

    def __init__(self) -> None:
        # Each message's stamp, and how far that is ahead of its arrival.
        self._heard = {role: deque[tuple[int, int]](maxlen=_REMEMBERED) for role in _REFERENCES}

    def hear(self, role: str, stamp_ns: int, arrival_ns: int) -> None:
        if (heard := self._heard.get(role)) is None:
            return
        if heard and stamp_ns - arrival_ns < heard[-1][1] - TIME_JUMP_NS:
            heard.clear()
        heard.append((stamp_ns, stamp_ns - arrival_ns))

    def stamp_ns(self, arrival_ns: int) -> int:
        """A delay only lowers a lead, so the highest counts."""
        heard = self._reference()
        return arrival_ns + max(lead_ns for _, lead_ns in heard) if heard else 0

    def now_ns(self, arrival_ns: int) -> int:
        """The same, but no later than the sensor's next stamp, for a bag may be paused."""
        if not (heard := self._reference()):
            return 0
        first_ns, last_ns = heard[0][0], heard[-1][0]
        next_ns = last_ns + (last_ns - first_ns) // max(len(heard) - 1, 1)
        return min(self.stamp_ns(arrival_ns), next_ns)

    def _reference(self) -> deque[tuple[int, int]] | None:
        return next(filter(None, self._heard.values()), None)
