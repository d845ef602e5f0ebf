"""When a node that has ended is started again. The launch files and `savor run` both ask here."""

import signal
import tempfile
from pathlib import Path

from savor_ros.core.errors import InputError
from savor_ros.onboard.ros.launching.process import BAD_INPUT, CAUSE_FILE
from savor_ros.onboard.ros.launching.roster import RESPAWN_DELAY

STARTED = 30.0  # s; a node that lived this long had started well
_MAX_STARTS = 4
_LONGEST_DELAY = 16.0  # s; after 30 s the odometry would begin a new dive


class Respawn:
    """Exponential back-off for one node. Times are in seconds of any steady clock.

    A node that has never started well is given up. One that has is not, since the rest of the
    dive may do without it.
    """

    def __init__(self, name: str, now: float) -> None:
        self.name, self._start = name, now
        self._folder = tempfile.TemporaryDirectory(prefix="savor-")
        self._cause = Path(self._folder.name, "cause")
        self.environment = {CAUSE_FILE: str(self._cause)}  # for the node's process
        self._failures, self._has_run = 0, False

    def delay(self, code: int, now: float) -> float:
        """How long to wait before starting it again. Raises InputError if it is given up."""
        cause = self._take_cause(code)
        if now - self._start >= STARTED:
            self._failures, self._has_run = 0, True
        self._failures += 1
        if not self._has_run and code == BAD_INPUT:  # it would only refuse the same again
            raise InputError(f"{self.name} could not start: {cause}")
        if not self._has_run and self._failures == _MAX_STARTS:
            raise InputError(
                f"{self.name} died {_MAX_STARTS} times as it started ({cause}); see its messages "
                "above, and docs/guides/install.md for what it needs"
            )
        delay = min(RESPAWN_DELAY * 2 ** min(self._failures - 1, 16), _LONGEST_DELAY)
        self._start = now + delay
        return delay

    def _take_cause(self, code: int) -> str:
        try:
            cause = self._cause.read_text(encoding="utf-8", errors="replace")
            self._cause.unlink()
        except OSError:
            cause = ""
        return cause or ending(code)


def ending(code: int) -> str:
    """A process's exit code in words."""
    return f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"
