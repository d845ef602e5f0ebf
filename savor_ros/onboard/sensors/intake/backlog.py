"""Holds readings back, so that what an estimator knows at an instant follows from the stamps.

Were it given all that has arrived, its track would depend on how fast the computer is.
"""

from bisect import insort
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import itemgetter

from savor_ros.core.geometry import Array
from savor_ros.core.measurements import TIME_JUMP_NS, Measurement

_MAX_HOLD_NS = 15 * 10**9  # that a reading is held, by its sensor's later stamps
_MAX_HELD = 4096
_EARLY = 0.9  # of a sensor's shortest interval, after which its next reading may be stamped


@dataclass
class _Queue:
    held: deque[tuple[int, Sequence[Measurement], Array]] = field(default_factory=deque)
    intervals_ns: deque[int] = field(default_factory=lambda: deque(maxlen=8))
    newest_ns: int = 0
    given_ns: int = 0


class Backlog:
    """A queue for each type of measurement, which hands its readings to `give` in stamp order."""

    def __init__(self, give: Callable[[Measurement, Array], None]) -> None:
        self._give = give
        self._queues: defaultdict[type, _Queue] = defaultdict(_Queue)

    def add(self, raw: Measurement, admitted: Sequence[Measurement], mount: Array) -> None:
        """`admitted` is what the checks have made of the reading; it may be nothing."""
        queue, stamp_ns = self._queues[type(raw)], raw.stamp_ns
        if stamp_ns < queue.newest_ns - TIME_JUMP_NS:
            while queue.held:
                self._give_one(queue)
            queue = self._queues[type(raw)] = _Queue()
        if stamp_ns < queue.newest_ns:
            insort(queue.held, (stamp_ns, admitted, mount), key=itemgetter(0))
        else:
            queue.held.append((stamp_ns, admitted, mount))
            if 0 < queue.newest_ns < stamp_ns:
                queue.intervals_ns.append(stamp_ns - queue.newest_ns)
            queue.newest_ns = stamp_ns
        while queue.held[0][0] < stamp_ns - _MAX_HOLD_NS or len(queue.held) > _MAX_HELD:
            self._give_one(queue)

    def expects(self, until_ns: int, patience: float) -> bool:
        """Whether a reading up to this stamp may be on its way, and under `patience` s overdue."""
        return any(
            _EARLY * min(queue.intervals_ns, default=0)
            < until_ns - queue.newest_ns
            < max(queue.intervals_ns, default=0) + patience * 1e9
            for queue in self._queues.values()
        )

    def release(self, until_ns: int, enough_ns: int | None = None) -> None:
        """Give the readings up to a stamp, but none after the first that reaches `enough_ns`."""
        for queue in self._queues.values():
            while queue.held and queue.held[0][0] <= until_ns:
                if enough_ns is not None and queue.given_ns >= enough_ns:
                    break
                self._give_one(queue)

    def _give_one(self, queue: _Queue) -> None:
        queue.given_ns, admitted, mount = queue.held.popleft()
        for measurement in admitted:
            self._give(measurement, mount)
