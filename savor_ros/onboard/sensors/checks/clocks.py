"""Which sensor is on a clock of its own, by when the sensors' messages arrive.

The method is under "Late messages and wrong clocks" in docs/methods/sensor-checks.md.
"""

from collections import defaultdict
from itertools import permutations

from savor_ros.onboard.sensors.health import MAX_CLOCK_OFFSET, MAX_DELAY, ClockWatch, beyond_delay

_RECENT = 1.5  # s within which two sensors' arrivals are paired

_NODE = "node"  # the computer's own clock, which is read as each image arrives


class CameraClocks:
    """Compares the other sensors' clocks with the camera's, and allows for images that come late.

    `now` is a steady clock in seconds.
    """

    def __init__(self) -> None:
        self._latest: dict[str, tuple[int, float]] = {}  # not yet paired with an image
        self._watches: defaultdict[str, ClockWatch] = defaultdict(ClockWatch)

    def add(self, sensor: str, stamp_ns: int, now: float) -> None:
        self._latest[sensor] = stamp_ns, now

    def add_image(self, stamp_ns: int, now: float, node_ns: int) -> None:
        """Sampled in pairs, two clocks show a pause or a loop of a bag at the same moment."""
        latest, self._latest = self._latest | {_NODE: (node_ns, now)}, {}
        for sensor, (own_ns, arrival) in latest.items():
            if now - arrival < _RECENT:
                self._watches[sensor].saw(sensor, own_ns, arrival)
                self._watches[sensor].saw("camera", stamp_ns, now)

    @property
    def delay(self) -> float:
        """The seconds by which the images come after the other sensors' messages of their time."""
        leads = self._leads()
        age = leads.pop(_NODE, None)
        if age is not None and -MAX_CLOCK_OFFSET < age < MAX_DELAY:
            delay = min(age, max(leads.values(), default=0.0))  # no stamp lies in the future
        else:  # as in a recording; a delay makes all the others seem ahead
            delay = min(leads.values(), default=0.0)
        return delay if 0 < delay < MAX_DELAY else 0.0

    def offset(self, sensor: str) -> float:
        """How far the sensor's clock is ahead of the camera's. It is zero while unknown."""
        return beyond_delay(self._leads().get(sensor, 0.0), self.delay)

    def _leads(self) -> dict[str, float]:
        found = {name: watch.offset(name, "camera") for name, watch in self._watches.items()}
        return {name: lead for name, lead in found.items() if lead is not None}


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
