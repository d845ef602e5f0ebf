"""Puts a bag's messages in the order of their stamps, whatever order they arrived in."""

import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.showing import Show, quietly
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import TIME_JUMP_NS
from savor_ros.onboard.sensors.health import MAX_CLOCK_OFFSET
from savor_ros.onboard.sensors.intake.arrival_clock import ArrivalClock

_UNREADABLE = -1
_OUTLIER_NS = 60 * 10**9  # from the stamps around it
_STEP_WINDOW = 50  # messages over which a clock's step must hold
_STEP_CONFIRMATIONS = 5  # messages after a step that must all be older than those before it


@dataclass(frozen=True, eq=False)
class Stream:
    """One topic's messages, in order of arrival."""

    topic: str
    rows: Array
    arrivals_ns: Array
    stamps_ns: Array

    @property
    def stamped(self) -> bool:
        """Whether at least half of the messages have a stamp other than zero."""
        return bool((self.stamps_ns == 0).sum() <= len(self.rows) / 2)

    @property
    def lead(self) -> float:
        """How far the stamps usually are ahead of the recorder's clock, in seconds."""
        return float(np.median(self.stamps_ns / 1e9 - self.arrivals_ns / 1e9))

    @property
    def intervals(self) -> Array:
        """Seconds from each stamp to the next."""
        times_ns = self.stamps_ns[self.stamps_ns > 0] if self.stamped else self.arrivals_ns
        return np.diff(np.unique(times_ns)) / 1e9

    @property
    def stuck(self) -> int:
        """How many messages have the stamp of the one before."""
        return int((np.diff(self.stamps_ns) == 0).sum())

    def only(self, kept: Array) -> "Stream":
        return Stream(self.topic, self.rows[kept], self.arrivals_ns[kept], self.stamps_ns[kept])

    def shifted(self, seconds: float) -> "Stream":
        """The stream with these seconds added to each stamp, unless it is zero or unreadable."""
        shifts_ns = round(seconds * 1e9) * (self.stamps_ns > 0)
        return replace(self, stamps_ns=self.stamps_ns + shifts_ns)


class Streams:
    """Reads the stamps of a bag's topics, once each."""

    def __init__(self, bag: Bag, show: Show = quietly) -> None:
        self.bag, self._show = bag, show
        self._read: dict[str, Stream] = {}

    def of(self, names: Iterable[str]) -> dict[str, Stream]:
        names = list(names)
        new = [self.bag.topics[name] for name in set(names) - self._read.keys()]
        if new:
            rows = np.sort(np.concatenate([topic.rows for topic in new]))  # one pass over the file
            shown = self._show(rows, "indexing", len(rows))
            stamps = np.fromiter(map(self._stamp_ns, shown), np.int64)
            for topic in new:
                own = stamps[np.searchsorted(rows, topic.rows)]
                arrivals = self.bag.arrivals_ns[topic.rows]
                self._read[topic.name] = Stream(topic.name, topic.rows, arrivals, own)
        return {name: self._read[name] for name in names}

    def _stamp_ns(self, row: int) -> int:
        try:
            return self.bag.stamp_ns(row)
        except InputError:
            return _UNREADABLE


def by_arrival(stream: Stream, stamped: Mapping[str, Stream]) -> Stream:
    """The stream with its arrival times as stamps, on the clock of the `stamped` streams."""
    messages = [
        (arrival_ns, stamp_ns, role)
        for role, one in {**stamped, "": stream}.items()
        for arrival_ns, stamp_ns in zip(
            one.arrivals_ns.tolist(), one.stamps_ns.tolist(), strict=True
        )
    ]
    clock, stamps_ns = ArrivalClock(), []
    for arrival_ns, stamp_ns, role in sorted(messages, key=itemgetter(0)):
        if not role:
            stamps_ns.append(clock.stamp_ns(arrival_ns))
        elif stamp_ns > 0:
            clock.hear(role, stamp_ns, arrival_ns)
    restamped = replace(stream, stamps_ns=np.array(stamps_ns, np.int64))
    return restamped.only(restamped.stamps_ns > 0)


def cleaned(bag: Bag, stream: Stream) -> tuple[Stream, Counter[str]]:
    """The stream without repeats and unusable stamps, and a count of each cause."""
    dropped: Counter[str] = Counter()
    for cause, find in {
        "were unreadable": lambda s: s.stamps_ns < 0,
        "had a stamp of zero": lambda s: s.stamps_ns == 0,
        "repeated earlier ones, as in a bag that loops": lambda s: _repeats(bag, s),
        "had a wild stamp": lambda s: _outliers(s.stamps_ns),
    }.items():
        bad = find(stream)
        dropped[cause] = int(bad.sum())
        stream = stream.only(~bad)
    return stream, +dropped


def clock_steps(stream: Stream) -> list[int]:
    """The messages at which the clock was set back for good, as opposed to late ones."""
    leads = stream.stamps_ns - stream.arrivals_ns
    steps: list[int] = []
    for index in (np.flatnonzero(np.diff(stream.stamps_ns) < -TIME_JUMP_NS) + 1).tolist():
        start = max(index - _STEP_WINDOW, *steps[-1:], 0)
        before, after = leads[start:index], leads[index : index + _STEP_WINDOW]
        # Late messages fill a gap and are soon followed by newer ones; a clock set back is not.
        next_few = stream.stamps_ns[index : index + _STEP_CONFIRMATIONS]
        stays = (
            len(next_few) == _STEP_CONFIRMATIONS
            and next_few.max() < stream.stamps_ns[start:index].max()
        )
        if stays and np.median(after) < np.median(before) - TIME_JUMP_NS:
            steps.append(index)
    return steps


def clock_offset(stream: Stream, leader: Stream) -> float:
    """The seconds by which a sensor's clock is ahead of the leader's.

    It is zero for a sensor whose messages only arrive late, or that was switched on for longer.
    Another clock moves both ends of a sensor's span of stamps, whereas a delay moves only its
    arrivals.
    """
    first = float(stream.stamps_ns.min() - leader.stamps_ns.min()) / 1e9
    last = float(stream.stamps_ns.max() - leader.stamps_ns.max()) / 1e9
    length = leader.intervals.sum()
    apart = first > length or last < -length
    by_arrival = stream.lead - leader.lead
    if abs(by_arrival) >= MAX_CLOCK_OFFSET:
        confirmed = apart or np.median([first, last, by_arrival]) / by_arrival > 0.5
        return by_arrival if confirmed else 0.0
    # In a converted bag the arrivals are the stamps, so only the ends can tell.
    slack = sum(np.median(s.intervals) if len(s.intervals) else 0.0 for s in (stream, leader))
    shifted = min(abs(first), abs(last)) > MAX_CLOCK_OFFSET + slack
    alike = abs(first - last) <= (0.2 * length if apart else 0.1 * abs(first)) + slack
    return (first + last) / 2 if shifted and alike else 0.0


def in_stamp_order(streams: Mapping[str, Stream], leader: str) -> Iterator[tuple[str, int, int]]:
    """Role, row and stamp of every message. A clock that is set back starts a new epoch."""
    roles = sorted(streams, key=lambda role: (role == leader, role))  # on a tie it comes last
    steps = clock_steps(streams[leader])
    columns = []
    for number, role in enumerate(roles):
        stream = streams[role]
        own = clock_steps(stream)
        if len(own) == len(steps):
            epochs = np.searchsorted(own, np.arange(len(stream.rows)), "right")
        else:
            epochs = np.searchsorted(
                streams[leader].arrivals_ns[steps], stream.arrivals_ns, "right"
            )
        columns.append([stream.rows, np.full(len(epochs), number), stream.stamps_ns, epochs])
    keys = np.concatenate(columns, axis=1)
    for index in np.lexsort(keys):
        row, number, stamp_ns, _ = keys[:, index].tolist()
        yield roles[number], row, stamp_ns


def _repeats(bag: Bag, stream: Stream) -> Array:
    """Which messages repeat an earlier one.

    A sonar may give two different pings one stamp, so the contents are compared too.
    """
    _, group, sizes = np.unique(stream.stamps_ns, return_inverse=True, return_counts=True)
    repeats = np.zeros(len(group), bool)
    seen = set()
    for index in np.flatnonzero(sizes[group] > 1):
        try:
            content = zlib.crc32(bag.read(stream.rows[index])[12:])  # what follows the stamp
        except InputError:
            continue
        repeats[index] = (group[index], content) in seen
        seen.add((group[index], content))
    return repeats


def _outliers(stamps_ns: Array) -> Array:
    if len(stamps_ns) < 5:
        return np.zeros(len(stamps_ns), bool)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(stamps_ns, 2, "reflect"), 5)
    usual_ns = np.median(np.abs(np.diff(stamps_ns)))
    return np.abs(stamps_ns - np.sort(around, axis=1)[:, 2]) > max(_OUTLIER_NS, 10 * usual_ns)
