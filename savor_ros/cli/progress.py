"""Shows how far long work has come: a bar on a terminal, and an occasional line in a log."""

import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

T = TypeVar("T")

_BAR_WIDTH = 24


def progress(
    items: Iterable[T], description: str, total: int | None = None, unit: str = ""
) -> Iterator[T]:
    """Yield the items. Work that ends within a moment shows nothing."""
    if total is None and isinstance(items, Sized):
        total = len(items)
    terminal = sys.stderr.isatty()
    period = 0.25 if terminal else 10.0
    start = shown = time.monotonic()
    try:
        for done, item in enumerate(items, 1):
            yield item
            now = time.monotonic()
            if now - shown >= period:
                shown = now
                line = f"{description} {_state(done, total, unit, now - start, terminal)}"
                fitted = line[: shutil.get_terminal_size().columns - 1]
                _write(f"\r{fitted}\x1b[K" if terminal else f"{line}\n")
    finally:
        if terminal and shown != start:
            _write("\r\x1b[K")


def _state(done: int, total: int | None, unit: str, elapsed: float, with_bar: bool) -> str:
    if not total:
        return f"{done} {unit}".rstrip()
    fraction = min(done / total, 1.0)
    bar = f"[{'#' * round(fraction * _BAR_WIDTH):{_BAR_WIDTH}}] " if with_bar else ""
    minutes, seconds = divmod(round(elapsed * (1 / fraction - 1)), 60)
    count = f"{done}/{total} {unit}".rstrip()
    return f"{bar}{fraction:.0%}, {count}, {minutes}:{seconds:02} left"


def _write(text: str) -> None:
    sys.stderr.write(text)
    sys.stderr.flush()
