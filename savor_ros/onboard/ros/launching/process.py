"""Starts one node's process. This runs before NumPy and rclpy are imported."""

import ctypes
import os
import signal
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from savor_ros.onboard.ros.launching.dds import tune_dds
from savor_ros.onboard.tuning import tune_process


class _Flag:
    """Like `threading.Event`, whose lock would deadlock if a signal interrupted its handler."""

    _raised = False

    def set(self) -> None:
        self._raised = True

    def is_set(self) -> bool:
        return self._raised


stopping = _Flag()

STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
BAD_INPUT = 2  # the exit code
CAUSE_FILE = "SAVOR_CAUSE_FILE"  # set by whatever respawns the node, to learn why it died

_PR_SET_PDEATHSIG = 1


def prepare() -> None:
    """Keep to one thread, so that the nodes do not fight, and turn signals into `stopping`."""
    tune_process()
    tune_dds()
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: stopping.set())


def end_with_parent(number: int = signal.SIGTERM) -> None:
    """Have Linux send this signal here when the parent dies, however it dies."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, number)


def leave_cause(cause: str) -> None:
    """Tell whatever respawns this process why it ends."""
    with suppress(KeyError, OSError):
        Path(os.environ[CAUSE_FILE]).write_text(cause, encoding="utf-8", errors="replace")


def refuse(cause: str) -> int:
    """Say why the node cannot take its input, and give the exit code."""
    print(f"savor: {cause}", file=sys.stderr)
    leave_cause(cause)
    return BAD_INPUT


def main(node: str | None = None, package: str = "savor_ros.onboard.ros") -> int:
    """Run the node of this name, which by default is the name of the executable."""
    prepare()
    if CAUSE_FILE in os.environ:
        end_with_parent()
    try:
        return import_module(f"{package}.{node or Path(sys.argv[0]).name}").main()
    except Exception as error:
        leave_cause(f"{type(error).__name__}: {error}")
        raise
