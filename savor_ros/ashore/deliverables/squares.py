"""The work on one square of an export, and the processes that share the squares."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from savor_ros.ashore.deliverables.blocks import Blocks, Key
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.onboard.mapping import mesh
from savor_ros.onboard.mapping.filters import inliers
from savor_ros.onboard.mapping.raster import Grid
from savor_ros.onboard.pipe.sections import CONTEXT, SECTION, find_sections

MOSAIC_PIXELS = 512  # across a square
DEPTH_PIXELS = 128
_RIM_PIXELS = 4


@dataclass(frozen=True)
class Squares:
    """Cleans, grids and meshes a cloud, a square at a time, in the grid frame.

    The results of each square are left in a file in the `scratch` folder.
    """

    scratch: Path
    side: float
    with_mesh: bool
    with_pipe: bool

    @property
    def cloud(self) -> Blocks:
        return Blocks(self.scratch / "cloud", self.side)

    @property
    def swath(self) -> Blocks:
        return Blocks(self.scratch / "swath", self.side)

    def set_viewpoints(self, positions: Array) -> None:
        np.save(self.scratch / "viewpoints.npy", positions)

    def work_all(self, keys: Sequence[Key], jobs: int) -> Iterator[Array]:
        """Work on every square, and yield each one's pipe sections."""
        if min(jobs, len(keys)) <= 1:
            yield from map(self._work, keys)
            return
        # The workers' libraries read this as they load; a thread pool in each would fight.
        os.environ.setdefault("OMP_NUM_THREADS", "1")
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
        try:
            yield from pool.map(self._work, keys)
        except BrokenProcessPool as error:
            raise InputError(
                "a process of the export was killed, most likely for want of memory; "
                "run it again with fewer --jobs, or with --skip mesh"
            ) from error
        finally:
            pool.shutdown(cancel_futures=True)

    def results(self, keys: Iterable[Key], *names: str) -> Iterator[tuple[Key, list[Array]]]:
        """The named arrays of each square that has them."""
        for key in keys:
            with np.load(self._path(key)) as archive:
                if names[0] in archive:
                    yield key, [archive[name] for name in names]

    def _work(self, key: Key) -> Array:
        low, cell = np.array(key) * self.side, self.side / mesh.CELLS
        high, rim = low + self.side, (mesh.RIM - 1) * cell
        results: dict[str, Any] = {}

        points, colours, times = _cleaned(cell, *self.cloud.timed_within(low - rim, high + rim))
        if (own := self.cloud.owns(key, points)).any():
            results["cloud"], results["cloud_colours"] = points[own], colours[own]
            results["cloud_times"] = times[own]
            results["mosaic"] = _trimmed(self._grid(low, MOSAIC_PIXELS).mosaic(points, colours))
            if self.with_mesh:
                viewpoints = np.load(self.scratch / "viewpoints.npy")
                results |= vars(mesh.mesh_square(points, colours, viewpoints, low, cell))

        context = max(rim, CONTEXT * self.with_pipe)
        around = self.swath.timed_within(low - context, high + context)
        returns, greys, times = _cleaned(cell, *around)
        if (own := self.swath.owns(key, returns)).any():
            results["swath"], results["swath_colours"] = returns[own], greys[own]
            results["swath_times"] = times[own]
        if results:
            grid = self._grid(low, DEPTH_PIXELS)
            measured = grid.heights(returns)
            results["depth"] = _trimmed(
                np.where(np.isnan(measured), grid.heights(points), measured)
            )

        np.savez(self._path(key), **results)
        return find_sections(returns, low, high) if self.with_pipe else np.empty(0, SECTION)

    def _grid(self, low: Array, pixels: int) -> Grid:
        pixel, size = self.side / pixels, pixels + 2 * _RIM_PIXELS
        return Grid(low[0] - _RIM_PIXELS * pixel, low[1] - _RIM_PIXELS * pixel, pixel, size, size)

    def _path(self, key: Key) -> Path:
        return self.scratch / f"{key[0]}_{key[1]}.npz"


def _cleaned(cube: float, points: Array, *attributes: Array) -> list[Array]:
    kept = np.flatnonzero(inliers(points, cube))
    return [values.take(kept, axis=0) for values in (points, *attributes)]


def _trimmed(image: Array) -> Array:
    return image[_RIM_PIXELS:-_RIM_PIXELS, _RIM_PIXELS:-_RIM_PIXELS]


def _start_worker() -> None:
    """Ctrl-C is the parent's to handle, and a worker must not outlive a parent that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    cv2.setNumThreads(1)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
