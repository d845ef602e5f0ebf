"""The faults of a dive, each with the stretch over which it stood."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from savor_ros.core.faults.fault import Fault, Severity
from savor_ros.core.faults.kinds import INITIALISING, KINDS, NOTE

PERIOD_NS = 200_000_000  # of the stamps, from one look at what is wrong to the next
PATIENCE = 2.0  # s in all; what stood for less, and states no start of its own, is not kept
_PAUSE = 2.5  # s; a fault that returns sooner has not ended
_START_UP = 5.0  # s; every dive begins by initialising, which with stills takes two images
_MOST_STRETCHES = 50  # of one fault; after that the last one grows
_MOST_FAULTS = 200


@dataclass
class _Entry:
    fault: Fault  # in its last words, and at its worst
    stretches: list[tuple[float, float]] = field(default_factory=list)
    seconds: float = 0.0
    noticed: float | None = None

    def cover(self, start: float, end: float) -> None:
        if self.stretches:
            first, last = self.stretches[-1]
            adjoins = start < last + _PAUSE and end > first - _PAUSE
            if adjoins or len(self.stretches) == _MOST_STRETCHES:
                self.stretches[-1] = min(start, first), max(end, last)
                return
        self.stretches.append((start, end))

    def faults(self) -> list[Fault]:
        """One for each stretch. A prompt start-up is only advice."""
        fault = self.fault.but(noticed=self.noticed)
        if KINDS.get(fault.code, NOTE).is_lasting:
            return [fault.but(start=None, end=None)]
        found = [fault.but(start=start, end=end) for start, end in self.stretches]
        start, end = self.stretches[0]
        if fault.code == INITIALISING.code and end - start <= _START_UP:
            found[0] = found[0].at_most(Severity.ADVICE)
        return found


class Ledger:
    """Tell it the standing faults again and again, and it gathers them into stretches of time."""

    def __init__(self) -> None:
        self._entries: dict[tuple[str, str, str], _Entry] = {}
        self._times: dict[str, float] = {}

    def add(self, time: float, faults: Iterable[Fault], teller: str = "") -> None:
        """These stand at this stamp. One without a start has stood since the teller's last call."""
        since = self._times.get(teller, time)
        if not 0 <= time - since < _PAUSE:
            since = time
        self._times[teller] = time
        for key, fault in {fault.identity: fault for fault in faults}.items():
            if key not in self._entries:
                self._make_room(fault)
            entry = self._entries.setdefault(key, _Entry(fault))
            if fault.severity.rank >= entry.fault.severity.rank:
                entry.fault = fault
            entry.seconds += time - since
            if entry.noticed is None and (fault.start is not None or entry.seconds >= PATIENCE):
                entry.noticed = time
            entry.cover(
                since if fault.start is None else fault.start,
                time if fault.end is None else fault.end,
            )

    def faults(self) -> list[Fault]:
        noticed = (entry for entry in self._entries.values() if entry.noticed is not None)
        return in_order(fault for entry in noticed for fault in entry.faults())

    def _make_room(self, new: Fault) -> None:
        """One with the subject and the start of another is a revised verdict, and replaces it."""
        if new.subject and new.start is not None:
            self._entries = {
                key: entry
                for key, entry in self._entries.items()
                if (entry.fault.subject, entry.fault.start) != (new.subject, new.start)
            }
        if len(self._entries) == _MOST_FAULTS:
            del self._entries[min(self._entries, key=lambda key: self._entries[key].seconds)]


def in_order(faults: Iterable[Fault]) -> list[Fault]:
    """Causes before symptoms; then as they came to light, for one may have caused the next."""

    def place(fault: Fault) -> tuple[bool, bool, float]:
        is_symptom = KINDS.get(fault.code, NOTE).is_symptom
        return is_symptom, is_symptom and not fault.severity.rank, fault.noticed or 0.0

    return sorted(faults, key=place)


def grouped(faults: Iterable[Fault]) -> list[list[Fault]]:
    """The stretches of each fault together."""
    groups: defaultdict[object, list[Fault]] = defaultdict(list)
    for fault in faults:
        groups[fault.identity, fault.message, fault.severity].append(fault)
    return list(groups.values())


def sentences(faults: Iterable[Fault]) -> list[str]:
    """One for each fault, however many stretches it has."""
    said = []
    for group in grouped(faults):
        seconds = sum(f.end - f.start for f in group if f.start is not None and f.end is not None)
        lasted = f"for {seconds:.0f} s in all, " if seconds >= PATIENCE else ""
        reporter = f"{group[0].source} reported: " if group[0].source else ""
        said.append(lasted + reporter + group[0].message)
    return said
