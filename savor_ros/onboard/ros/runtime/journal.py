"""The newest poses in a file, from which a respawned accumulator takes those that it missed."""

import os
import time
from contextlib import suppress

import numpy as np
from rclpy.node import Node

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array
from savor_ros.onboard.ros.runtime.state_files import MAX_AGE, state_path
from savor_ros.store import formats

_VERSION = 1
_ENTRY = np.dtype(
    [("version", "<u4"), ("serial", "<i8"), ("track_start_ns", "<i8"), ("pose", formats.POSE)]
)
_ENTRIES = 4096  # in a ring: over three minutes at 20 Hz


class Journal:
    """A ring buffer on disk, by domain and namespace. A failed write only prevents catching up."""

    def __init__(self, node: Node) -> None:
        self._path = state_path(node, node.get_namespace(), "track")
        self._file: int | None = None
        self._serial = 0

    def add(self, estimate: Estimate, track_start_ns: int) -> None:
        """One write in place, which a killed process cannot leave half done."""
        with suppress(OSError):
            if self._file is None:
                self._serial = int(self._entries()["serial"].max(initial=-1)) + 1
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._file = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o644)
            pose = formats.pose_record(estimate, returns=0)[0]
            entry = np.array([(_VERSION, self._serial, track_start_ns, pose)], _ENTRY)
            os.pwrite(self._file, entry.tobytes(), self._serial % _ENTRIES * _ENTRY.itemsize)
            self._serial += 1

    def poses(self, track_start_ns: int, before_ns: int | None) -> Array:
        """The track's `formats.POSE` records, oldest first, up to this stamp if one is given."""
        entries = self._entries()
        poses = entries["pose"][entries["track_start_ns"] == track_start_ns]
        if before_ns is None:
            return poses
        return poses[: max(np.flatnonzero(poses["stamp_ns"] == before_ns), default=0)]

    def running_track(self) -> int | None:
        """The start of the track that was being written a moment ago, if one was."""
        with suppress(OSError, IndexError):
            if time.time() - self._path.stat().st_mtime < MAX_AGE:
                return int(self._entries()["track_start_ns"][-1])
        return None

    def discard(self) -> None:
        with suppress(OSError):
            self._path.unlink()

    def _entries(self) -> Array:
        try:
            data = self._path.read_bytes()
        except OSError:
            data = b""
        entries = np.frombuffer(data, _ENTRY, min(len(data) // _ENTRY.itemsize, _ENTRIES))
        entries = entries[entries["version"] == _VERSION]
        return entries[entries["serial"].argsort()]
