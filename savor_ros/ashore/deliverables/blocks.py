"""A cloud sorted into squares on disk, so that work on it needs one square's memory."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from savor_ros.ashore.deliverables.ply import VERTEX, vertices
from savor_ros.core.geometry import Array

Key = tuple[int, int]

MAX_POINTS = 3_000_000  # of one square; a long hover is thinned to it


@dataclass(frozen=True)
class Blocks:
    directory: Path
    side: float

    def fill(self, parts: Iterable[tuple[Array, Array]]) -> set[Key]:
        """Sort points and colours into their squares, and give the keys of those."""
        self.directory.mkdir()
        keys = set()
        for points, colours in parts:
            if not len(points):
                continue
            x, y = self._keys(points)
            codes = (x - x.min()) << 32 | (y - y.min())
            order = np.argsort(codes, kind="stable")
            records = vertices(points.take(order, axis=0), colours.take(order, axis=0))
            starts = np.append(0, np.flatnonzero(np.diff(codes[order])) + 1)
            for first, part in zip(order[starts], np.split(records, starts[1:]), strict=True):
                keys.add(key := (int(x[first]), int(y[first])))
                with self._path(key).open("ab") as file:
                    file.write(part.tobytes())
        return keys

    def within(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The points and colours whose x and y lie between `low` and `high`."""
        columns, rows = (
            range(first, last + 1) for first, last in self._keys(np.stack([low, high]))
        )
        parts = [np.empty((0, VERTEX.itemsize), np.uint8)]
        for key in itertools.product(columns, rows):
            if (path := self._path(key)).exists():
                records = np.memmap(path, VERTEX, "r").view(np.ndarray)
                rows_of_bytes = records.view(np.uint8).reshape(-1, VERTEX.itemsize)
                step = -(-len(records) // MAX_POINTS)
                x, y, _ = records["position"][::step].T
                inside = (x >= low[0]) & (x < high[0]) & (y >= low[1]) & (y < high[1])
                parts.append(rows_of_bytes.take(np.flatnonzero(inside) * step, axis=0))
        found = np.concatenate(parts)
        return found[:, :12].copy().view("<f4"), found[:, 12:].copy()

    def owns(self, key: Key, points: Array) -> Array:
        x, y = self._keys(points)
        return (x == key[0]) & (y == key[1])

    def _keys(self, points: Array) -> list[Array]:
        return [
            np.floor(points[:, axis].astype(float) / self.side).astype(np.int64) for axis in (0, 1)
        ]

    def _path(self, key: Key) -> Path:
        return self.directory / f"{key[0]}_{key[1]}"
