"""Stands in for message_filters: joins the messages that share a stamp."""

from collections.abc import Callable, Sequence
from typing import Any


class SimpleFilter:
    def __init__(self) -> None:
        self._callbacks: list[tuple[Callable[..., None], tuple[Any, ...]]] = []

    def registerCallback(self, callback: Callable[..., None], *args: Any) -> None:
        self._callbacks.append((callback, args))

    def signalMessage(self, *messages: Any) -> None:
        for callback, args in self._callbacks:
            callback(*messages, *args)


class TimeSynchronizer(SimpleFilter):
    def __init__(self, filters: Sequence[SimpleFilter], queue_size: int) -> None:
        super().__init__()
        self._queue_size = queue_size
        self._queues: list[dict[tuple[int, int], Any]] = [{} for _ in filters]
        for source, queue in zip(filters, self._queues, strict=True):
            source.registerCallback(self._add, queue)

    def _add(self, message: Any, queue: dict[tuple[int, int], Any]) -> None:
        stamp = message.header.stamp.sec, message.header.stamp.nanosec
        queue[stamp] = message
        if len(queue) > self._queue_size:
            del queue[min(queue)]
        if all(stamp in other for other in self._queues):
            self.signalMessage(*(other.pop(stamp) for other in self._queues))
