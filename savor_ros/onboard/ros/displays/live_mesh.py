"""The map as a mesh for RViz, made piece by piece in a process that gets only idle time."""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import count
from typing import Any

import numpy as np
from visualization_msgs.msg import Marker

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.onboard.extras import missing
from savor_ros.onboard.ros.displays.markers import delete_all, filled, make_marker
from savor_ros.onboard.ros.launching.process import end_with_parent
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.store.increment import Increment

_PIECE_POINTS = 100_000
_MAX_INCREMENTS = 200


class LiveMesh:
    """Its process starts with the first piece, and ends when `display.mesh` is switched off."""

    def __init__(self, node: SavorNode, frame_id: str) -> None:
        self._node, self._frame_id = node, frame_id
        self._publisher = node.advertise(Marker, "mesh", 1)
        self._increments: deque[Increment] = deque(maxlen=_MAX_INCREMENTS)
        self._positions: deque[Array] = deque(maxlen=600)
        self._pool: ProcessPoolExecutor | None = None
        self._job: Future[bytes] | None = None
        self._ids: Iterator[int] = count()
        self._switch(node.settings.display.mesh)
        node.adjustable("display.mesh", self._switch)
        node.every(0.5, self._advance)

    def add_position(self, position: Array) -> None:
        self._positions.append(position)

    def add(self, increment: Increment) -> None:
        if self._publisher.get_subscription_count():
            self._increments.append(increment)

    def clear(self) -> None:
        self._increments.clear()
        self._positions.clear()
        self._job = None
        self._publisher.publish(delete_all(self._frame_id))

    def close(self) -> None:
        if self._pool:
            for worker in multiprocessing.active_children():
                worker.terminate()
            self._pool.shutdown(cancel_futures=True)
        self._pool = self._job = None

    def _switch(self, is_on: bool) -> None:
        if is_on and (how_to_install := missing("open3d")):
            raise InputError(f"`display.mesh` is set, but {how_to_install}")
        if not is_on:
            self.clear()
            self.close()

    def _advance(self) -> None:
        try:
            if self._job and self._job.done():
                job, self._job = self._job, None
                self._publisher.publish(job.result())
                self._node.counts["mesh pieces"] += 1
            if not self._job and sum(len(i.points) for i in self._increments) >= _PIECE_POINTS:
                self._pool = self._pool or _idle_pool()
                self._job = self._pool.submit(_marker, *self._piece())
        except (BrokenProcessPool, InputError):  # the map itself loses nothing by it
            self._node.counts["mesh pieces failed"] += 1
            self.close()

    def _piece(self) -> tuple[Any, ...]:
        points = np.concatenate([increment.points for increment in self._increments])
        colours = np.concatenate([increment.colours for increment in self._increments])
        self._increments.clear()
        return self._frame_id, next(self._ids), points, colours, np.array(self._positions)


def _idle_pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare_worker)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()
    os.nice(19)


def _marker(frame_id: str, number: int, points: Array, colours: Array, positions: Array) -> bytes:
    from savor_ros.onboard.mapping.mesh import settled_mesh

    mesh = settled_mesh(points, colours, positions)
    corners = mesh.triangles.ravel()
    marker = make_marker(frame_id, "mesh", Marker.TRIANGLE_LIST, 1.0, number)
    return filled(marker, [(mesh.vertices[corners], mesh.colours[corners])])
