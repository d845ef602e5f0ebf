"""The callback by which long work reports its progress."""

from collections.abc import Iterable, Iterator
from typing import Protocol, TypeVar

T = TypeVar("T")


class Show(Protocol):
    """Passes items on, and may show how far they have come. A total of 0 is unknown."""

    def __call__(self, items: Iterable[T], description: str, total: int, /) -> Iterator[T]: ...


def quietly(items: Iterable[T], description: str, total: int, /) -> Iterator[T]:
    return iter(items)
