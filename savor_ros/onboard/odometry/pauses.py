"""Whether the survey is paused, pose by pose."""

from collections import deque

from savor_ros.core.commands import Pause


class Pauses:
    """A queue of pause and resume commands, applied by their stamps."""

    def __init__(self) -> None:
        self._waiting: deque[Pause] = deque()
        self.paused = False  # at the newest pose

    @property
    def wanted(self) -> bool:
        """As it will be once the poses have reached every command."""
        return self._waiting[-1].paused if self._waiting else self.paused

    def add(self, command: Pause) -> None:
        if command.paused != self.wanted:
            self._waiting.append(command)

    def at(self, stamp_ns: int) -> bool:
        """Call it for each pose in turn. A command holds for the poses after its stamp."""
        while self._waiting and self._waiting[0].stamp_ns < stamp_ns:
            self.paused = self._waiting.popleft().paused
        return self.paused
