"""Tells the present time on the sensors' clock, to which the fast pose is predicted."""

from collections import deque

_MEMORY_NS = 500_000_000  # of arrivals, of which the least delayed counts
_MIN_AGE_NS, _MAX_AGE_NS = -100_000_000, 500_000_000  # of a prompt message on the node's clock
_MAX_SILENCE_NS = 3 * 10**9  # of all inputs, after which there is nothing left to predict from


class Present:
    """The present is the node's time if any sensor's stamps fit that. Otherwise the sensors have a
    clock of their own, as in a recording, and the least delayed of them tells the time."""

    def __init__(self) -> None:
        self._recent: deque[tuple[int, int]] = deque()  # arrivals, and how far ahead the stamp was
        self._heard_ns, self._has_sensor = 0, False

    def hear(self, stamp_ns: int, arrival_ns: int, is_pose: bool = False) -> None:
        """Arrivals are by a steady clock. A pose may be seconds old when it is known, so it tells
        the time only on a vehicle that has no sensor but its camera."""
        self._heard_ns, self._has_sensor = arrival_ns, self._has_sensor or not is_pose
        if is_pose and self._has_sensor:
            return
        self._recent.append((arrival_ns, stamp_ns - arrival_ns))
        while self._recent[0][0] < arrival_ns - _MEMORY_NS:
            self._recent.popleft()

    def stamp_ns(self, steady_ns: int, node_ns: int) -> int | None:
        """The present, given both clocks' readings. None while all inputs are silent."""
        if not self._recent or steady_ns - self._heard_ns > _MAX_SILENCE_NS:
            return None
        node_lead_ns = node_ns - steady_ns
        if any(_MIN_AGE_NS < node_lead_ns - lead < _MAX_AGE_NS for _, lead in self._recent):
            return node_ns
        return steady_ns + max(lead_ns for _, lead_ns in self._recent)
