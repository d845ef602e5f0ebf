"""Runs a generator ahead, on another core.

It takes a process: two threads that both make many small NumPy calls spend as long handing over
the interpreter's lock as they save.
"""

import fcntl
import os
import pickle
import signal
import traceback
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from queue import Queue
from threading import Thread
from typing import NamedTuple, NoReturn, TypeVar

import cv2

from savor_ros.core.errors import InputError

T = TypeVar("T")

_PIPE_BYTES = 1 << 20


class _End(NamedTuple):
    error: BaseException | None


def in_background(produce: Callable[[], Iterable[T]], backlog: int) -> Generator[T, None, None]:
    """What `produce` yields or raises in a fork of this process, at most `backlog` items ahead."""
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)  # OpenCV's pool would not survive the fork, and both cores are taken
    inlet, outlet = os.pipe()
    with suppress(OSError, AttributeError):
        fcntl.fcntl(outlet, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    if not (child := os.fork()):
        os.close(inlet)
        _serve(produce, outlet, backlog)
    os.close(outlet)
    try:
        with os.fdopen(inlet, "rb") as pipe:
            while not isinstance(item := pickle.load(pipe), _End):
                yield item
    except (EOFError, pickle.UnpicklingError):
        raise InputError(
            "the process that reads the bag died; check for a lack of memory"
        ) from None
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        cv2.setNumThreads(threads)
    if item.error is not None:
        raise item.error


def _serve(produce: Callable[[], Iterable[object]], outlet: int, backlog: int) -> NoReturn:
    """Never returns into the parent's code, whose files and clean-up are not this process's."""
    parcels: Queue[bytes] = Queue(backlog)

    def send() -> None:
        try:
            with os.fdopen(outlet, "wb") as pipe:
                while parcel := parcels.get():
                    pipe.write(parcel)
                    pipe.flush()
        finally:
            os._exit(0)  # all is sent, or the parent has gone

    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers it
        (sender := Thread(target=send)).start()
        try:
            for item in produce():
                parcels.put(pickle.dumps(item, pickle.HIGHEST_PROTOCOL))
            end = _End(None)
        except (InputError, OSError, MemoryError) as error:
            end = _End(error)
        except Exception:
            end = _End(RuntimeError(traceback.format_exc()))
        parcels.put(pickle.dumps(end))
        parcels.put(b"")
        sender.join()
    finally:
        os._exit(1)
