"""Which of several sensors is on a clock of its own, by when their messages arrive."""

from collections import defaultdict
from itertools import permutations

from savor_ros.onboard.sensors.health import MAX_CLOCK_OFFSET, ClockWatch

_RECENT = 1.5  # s within which two sensors' arrivals are paired


class OddClock:
    """Finds sensors whose clocks differ from the rest. Of two, the earlier in `sensors` wins."""

    def __init__(self, sensors: tuple[str, ...]) -> None:
        self._sensors = sensors
        self._latest: defaultdict[tuple[str, str], dict[str, tuple[int, float]]] = defaultdict(dict)
        self._watches: defaultdict[tuple[str, str], ClockWatch] = defaultdict(ClockWatch)
        self.odd: dict[str, tuple[str, float]] = {}  # against which sensor, and how far ahead

    def add(self, sensor: str, stamp_ns: int, now: float) -> None:
        for other in self._sensors:
            if other != sensor:
                self._latest[_pair(sensor, other)][sensor] = stamp_ns, now

    def compare(self, now: float) -> None:
        """Call it when no message is waiting. Sampled in pairs, two clocks show a pause or a loop
        of a bag at the same moment."""
        pairs = [
            pair
            for pair, latest in self._latest.items()
            if sum(now - arrival < _RECENT for _, arrival in latest.values()) == 2
        ]
        for pair in pairs:
            for sensor, (stamp_ns, arrival) in self._latest.pop(pair).items():
                self._watches[pair].saw(sensor, stamp_ns, arrival)
        if pairs:
            self.odd = self._find_odd()

    def _find_odd(self) -> dict[str, tuple[str, float]]:
        offsets = {
            (sensor, other): offset
            for sensor, other in permutations(self._sensors, 2)
            if (offset := self._watches[_pair(sensor, other)].offset(sensor, other)) is not None
        }
        heard = [sensor for sensor in self._sensors if any(sensor in pair for pair in offsets)]
        apart = {pair for pair, offset in offsets.items() if abs(offset) >= MAX_CLOCK_OFFSET}
        reference = min(heard, key=lambda one: sum(one in pair for pair in apart), default="")
        return {s: (reference, offsets[s, reference]) for s in heard if (s, reference) in apart}


def _pair(one: str, other: str) -> tuple[str, str]:
    return min(one, other), max(one, other)
