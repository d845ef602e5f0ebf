"""Puts an autopilot's time since boot on our clock."""

from collections import deque

from savor_ros.core.measurements import TIME_JUMP_NS

_MEMORY_NS = 5 * 10**9  # long enough to hold a prompt message, too short for a crystal to drift
_MAX_SLEW = 0.002  # s/s; well above a crystal's error, and harmless to an integrated gyro
_MAX_ERROR_NS = 20_000_000  # a larger one is corrected at once


class BootClock:
    """A message cannot arrive before it was sent, so the least delayed of the recent ones gives
    the offset between the clocks. The stamps then have the autopilot's spacing, and not the link's.
    """

    def __init__(self) -> None:
        self.reboots = 0
        # Arrivals with their offsets, which rise: each is the least from there on.
        self._least: deque[tuple[int, int]] = deque()
        self._boot_ns = self._offset_ns = 0

    def stamp_ns(self, boot_ns: int, arrival_ns: int) -> int:
        """Call it for each message, in the order of their arrival."""
        least, offset_ns = self._least, arrival_ns - boot_ns
        if least and boot_ns < self._boot_ns - TIME_JUMP_NS:
            self.reboots += 1
            least.clear()
        if not least:
            self._boot_ns, self._offset_ns = boot_ns, offset_ns
        while least and least[-1][1] >= offset_ns:
            least.pop()
        least.append((arrival_ns, offset_ns))
        while least[0][0] < arrival_ns - _MEMORY_NS:
            least.popleft()
        error_ns = least[0][1] - self._offset_ns
        step_ns = round(_MAX_SLEW * max(boot_ns - self._boot_ns, 0))
        is_far = abs(error_ns) > _MAX_ERROR_NS
        self._offset_ns += error_ns if is_far else min(max(error_ns, -step_ns), step_ns)
        self._boot_ns = max(boot_ns, self._boot_ns)
        return boot_ns + self._offset_ns
