"""Runs the stages of a replay side by side, in a fixed order, and times them."""

import sys
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import cv2

T = TypeVar("T")

_SWITCH_INTERVAL = 0.0005  # s; at Python's 5 ms the image thread waits longer than it works


@contextmanager
def side_by_side() -> Iterator[None]:
    """Threads take turns quickly, and OpenCV starts none of its own to fight with them."""
    interval, threads = sys.getswitchinterval(), cv2.getNumThreads()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    cv2.setNumThreads(1)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        cv2.setNumThreads(threads)


class Stopwatch:
    """CPU seconds of each stage. A stage must keep to one thread."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.thread_time()
        try:
            yield
        finally:
            self.seconds[name] += time.thread_time() - start


class Worker:
    """A thread that does its jobs in turn. `submit` waits while `backlog` of them are undone."""

    def __init__(self, stage: str, stopwatch: Stopwatch, backlog: int) -> None:
        self._stage, self._stopwatch, self._backlog = stage, stopwatch, backlog
        self._pool = ThreadPoolExecutor(1, stage)
        self._pending: deque[Future[Any]] = deque()

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._pool.shutdown(cancel_futures=error is not None)
        while error is None and self._pending:
            self._pending.popleft().result()

    def submit(self, job: Callable[..., T], *arguments: object) -> Future[T]:
        if len(self._pending) >= self._backlog:
            self._pending.popleft().result()
        self._pending.append(self._pool.submit(self._timed, job, *arguments))
        return self._pending[-1]

    def _timed(self, job: Callable[..., T], *arguments: object) -> T:
        with self._stopwatch.stage(self._stage):
            return job(*arguments)


def ahead(items: Iterable[T], is_job: Callable[[T], bool], jobs: int, limit: int) -> Iterator[T]:
    """The same items, drawn early enough that `jobs` of them are under way, within a `limit`."""
    held: deque[T] = deque()
    running = 0
    for item in items:
        held.append(item)
        running += is_job(item)
        while running > jobs or len(held) > limit:
            running -= is_job(held[0])
            yield held.popleft()
    yield from held
