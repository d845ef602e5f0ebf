"""A cloud sorted into squares on disk, so that work on it needs one square's memory."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from savor_ros.ashore.deliverables.ply import VERTEX, vertices
from savor_ros.core.geometry import Array

Key = tuple[int, int]

MAX_POINTS = 3_000_000  # of one square; a long hover is thinned to it
_RECORD = np.dtype([*VERTEX.descr, ("time", "<f8")])
_PACKED = np.dtype([("vertex", f"V{VERTEX.itemsize}"), ("time", "<f8")])  # the same, quick to fill


@dataclass(frozen=True)
class Blocks:
    directory: Path
    side: float

    def fill(self, parts: Iterable[Sequence[Array]]) -> set[Key]:
        """Sort points, colours and any times into their squares, and give the keys of those."""
        self.directory.mkdir()
        keys = set()
        for points, colours, *times in parts:
            if not len(points):
                continue
            x, y = self._keys(points)
            codes = (x - x.min()) << 32 | (y - y.min())
            order = np.argsort(codes, kind="stable")
            records = np.empty(len(order), _PACKED)
            in_order = vertices(points.take(order, axis=0), colours.take(order, axis=0))
            records["vertex"] = in_order.view(_PACKED["vertex"])
            records["time"] = times[0].take(order) if times else np.nan
            starts = np.append(0, np.flatnonzero(np.diff(codes[order])) + 1)
            for first, part in zip(order[starts], np.split(records, starts[1:]), strict=True):
                keys.add(key := (int(x[first]), int(y[first])))
                with self._path(key).open("ab") as file:
                    file.write(part.tobytes())
        return keys

    def within(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The points and colours whose x and y lie between `low` and `high`."""
        return self.timed_within(low, high)[:2]

    def timed_within(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """As `within`, with the time of each point, or NaN."""
        columns, rows = (
            range(first, last + 1) for first, last in self._keys(np.stack([low, high]))
        )
        parts = [np.empty((0, _RECORD.itemsize), np.uint8)]
        for key in itertools.product(columns, rows):
            if (path := self._path(key)).exists():
                records = np.memmap(path, _RECORD, "r").view(np.ndarray)
                rows_of_bytes = records.view(np.uint8).reshape(-1, _RECORD.itemsize)
                step = -(-len(records) // MAX_POINTS)
                x, y, _ = records["position"][::step].T
                inside = (x >= low[0]) & (x < high[0]) & (y >= low[1]) & (y < high[1])
                parts.append(rows_of_bytes.take(np.flatnonzero(inside) * step, axis=0))
        points, colours, times = (one.copy() for one in np.hsplit(np.concatenate(parts), [12, 15]))
        return points.view("<f4"), colours, times.view("<f8")[:, 0]

    def owns(self, key: Key, points: Array) -> Array:
        x, y = self._keys(points)
        return (x == key[0]) & (y == key[1])

    def _keys(self, points: Array) -> list[Array]:
        return [
            np.floor(points[:, axis].astype(float) / self.side).astype(np.int64) for axis in (0, 1)
        ]

    def _path(self, key: Key) -> Path:
        return self.directory / f"{key[0]}_{key[1]}"
