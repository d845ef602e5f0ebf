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
    read_end, write_end = os.pipe()
    with suppress(OSError, AttributeError):
        fcntl.fcntl(write_end, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    if not (child := os.fork()):
        os.close(read_end)
        _serve(produce, write_end, backlog)
    os.close(write_end)
    try:
        with os.fdopen(read_end, "rb") as pipe:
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


def _serve(produce: Callable[[], Iterable[object]], write_end: int, backlog: int) -> NoReturn:
    """Never returns into the parent's code, whose files and clean-up are not this process's."""
    pickles: Queue[bytes] = Queue(backlog)

    def send() -> None:
        try:
            with os.fdopen(write_end, "wb") as pipe:
                while data := pickles.get():
                    pipe.write(data)
                    pipe.flush()
        finally:
            os._exit(0)  # all is sent, or the parent has gone

    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers it
        (sender := Thread(target=send)).start()
        try:
            for item in produce():
                pickles.put(pickle.dumps(item, pickle.HIGHEST_PROTOCOL))
            end = _End(None)
        except (InputError, OSError, MemoryError) as error:
            end = _End(error)
        except Exception:
            end = _End(RuntimeError(traceback.format_exc()))
        pickles.put(pickle.dumps(end))
        pickles.put(b"")
        sender.join()
    finally:
        os._exit(1)
