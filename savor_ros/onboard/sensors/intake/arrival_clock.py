"""Turns a time of arrival into a stamp on the sensors' clock."""

from collections import deque

from savor_ros.core.measurements import TIME_JUMP_NS

_REFERENCES = ("imu", "pressure", "dvl", "image", "sonar")  # the least delayed first
_HISTORY = 15  # messages, of which the least delayed sets the offset


class ArrivalClock:
    """Arrivals are in nanoseconds of any steady clock: a recorder's, or this computer's.

    It answers zero until a sensor has been heard.
    """

    def __init__(self) -> None:
        # Each message's stamp, and how far that is ahead of its arrival.
        self._recent = {role: deque[tuple[int, int]](maxlen=_HISTORY) for role in _REFERENCES}

    def hear(self, role: str, stamp_ns: int, arrival_ns: int) -> None:
        if (recent := self._recent.get(role)) is None:
            return
        if recent and stamp_ns - arrival_ns < recent[-1][1] - TIME_JUMP_NS:
            recent.clear()
        recent.append((stamp_ns, stamp_ns - arrival_ns))

    def stamp_ns(self, arrival_ns: int) -> int:
        """The sensors' time at this arrival, by the least delayed of the recent messages."""
        recent = self._reference()
        return arrival_ns + max(lead_ns for _, lead_ns in recent) if recent else 0

    def now_ns(self, arrival_ns: int) -> int:
        """The same, but no later than the sensor's next stamp, for a bag may be paused."""
        if not (recent := self._reference()):
            return 0
        first_ns, last_ns = recent[0][0], recent[-1][0]
        next_ns = last_ns + (last_ns - first_ns) // max(len(recent) - 1, 1)
        return min(self.stamp_ns(arrival_ns), next_ns)

    def _reference(self) -> deque[tuple[int, int]] | None:
        return next(filter(None, self._recent.values()), None)
