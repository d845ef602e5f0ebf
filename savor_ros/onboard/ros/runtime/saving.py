"""Saves a dive's track, cloud and report by running the shore's code in a process of its own.

The node therefore never loads the report's libraries, and it survives if they crash.
"""

import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from savor_ros.core.errors import InputError
from savor_ros.onboard.ros.launching.process import STOP_SIGNALS
from savor_ros.onboard.ros.launching.respawn import ending

_PROGRAM = "savor_ros.ashore.deliverables.save"


def save_dive(directory: Path, meanwhile: Callable[[], None] | None = None) -> str:
    """Say what was saved, or raise InputError. `meanwhile` is called over and over until then."""
    with ThreadPoolExecutor(1) as pool:
        saving = pool.submit(_run, directory.absolute())
        while meanwhile and not saving.done():
            meanwhile()
    return saving.result()


def not_saved(directory: Path, cause_and_fix: str) -> str:
    return (
        f"the dive's cloud and report were not written: {cause_and_fix}. The stored dive is "
        f"unharmed, and `savor export {shlex.quote(str(directory))}` writes them from it"
    )


def _run(directory: Path) -> str:
    # The process inherits this thread's mask, so from its first instruction on it cannot be
    # interrupted by a Ctrl-C or a SIGTERM that is sent to the node's whole group.
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    # It must import what this process does, and nothing that lies in the working directory.
    path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    try:
        process = subprocess.Popen(
            [sys.executable, "-m", _PROGRAM, directory, str(os.getpid())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            cwd="/",
            env=os.environ | {"PYTHONPATH": path, "PYTHONIOENCODING": "utf-8:replace"},
        )
    except OSError as error:
        cause = f"no process could be started ({error.strerror}); close other programs"
        raise InputError(not_saved(directory, cause)) from error
    said = process.communicate()[0].decode(errors="replace").strip()
    if process.returncode == 0:
        return said
    if process.returncode > 0 and said:
        raise InputError(said)
    for partial in directory.glob(f".*.{process.pid}.partial"):  # as `atomic_write` names them
        with suppress(OSError):
            partial.unlink()
    cause = f"the process that writes them ended with {ending(process.returncode)}"
    raise InputError(not_saved(directory, f"{cause}; check that memory has not run out"))
