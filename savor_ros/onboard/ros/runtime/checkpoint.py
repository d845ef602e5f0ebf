"""Small files from which a respawned node carries on in the same `odom` and `map`."""

import os
import struct
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from rclpy.node import Node

from savor_ros.core.commands import Anchor
from savor_ros.core.errors import InputError
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import Array, invert, make_pose, propagate_covariance
from savor_ros.core.rig import QUANTITIES, RigEstimate
from savor_ros.onboard.navigation.handover import ARRAYS, Guess, Handover
from savor_ros.onboard.navigation.positioner import STATE
from savor_ros.onboard.ros.runtime.state_files import MAX_AGE, state_path
from savor_ros.store.formats import (
    DamageError,
    anchor_records,
    anchors_of,
    read_arrays,
    write_arrays,
)

_VERSION = 2
_HEADER = struct.Struct("<Iqq")  # the version, the track's start and the pose's stamp
_SIZES = 16, 6, 36, 3 * len(QUANTITIES)  # of the doubles that follow: pose, twist, covariance, rig
_COUNTS = {1: sum(_SIZES[:2]), 2: sum(_SIZES)}  # of doubles, by version
_MAX_EXTRAPOLATION = 10.0  # s over which the last motion is continued
_SPEED_SIGMA = 0.2  # m/s by which the speed may have changed during an outage
_TURN_SIGMA, _TILT_SIGMA = 0.05, 0.03  # rad/s at which it may have turned, and rad of its sway


@dataclass(frozen=True)
class Saved:
    """The last pose that a node wrote, with its twist, its covariance and the rig."""

    track_start_ns: int
    stamp_ns: int
    odom_from_base: Array
    twist: Array
    covariance: Array = field(default_factory=lambda: np.zeros((6, 6)))
    rig: RigEstimate | None = None

    def guess_at(self, stamp_ns: int) -> Guess | None:
        """Where the last motion leads. None if this stamp does not follow on from the saved one."""
        outage = (stamp_ns - self.stamp_ns) / 1e9
        if not 0 < outage < MAX_AGE:
            return None
        velocity = self.twist[:3]  # a turn rate is mostly sway, and does not last
        ahead = make_pose(translation=velocity * min(outage, _MAX_EXTRAPOLATION))
        speed = float(np.linalg.norm(velocity)) + _SPEED_SIGMA  # it may have turned or stopped
        return Guess(self.odom_from_base @ ahead, velocity, speed * outage / 2)

    def estimate_at(self, stamp_ns: int) -> Estimate | None:
        """`guess_at` as an estimate, whose covariance takes in the outage."""
        if (guess := self.guess_at(stamp_ns)) is None:
            return None
        turn_sigma = _TURN_SIGMA * (stamp_ns - self.stamp_ns) / 1e9
        step = invert(self.odom_from_base) @ guess.odom_from_base
        noise = np.diag(np.array([*3 * [guess.sigma], _TILT_SIGMA, _TILT_SIGMA, turn_sigma]) ** 2)
        covariance = propagate_covariance(self.odom_from_base, self.covariance, step, noise)
        pose = guess.odom_from_base
        return Estimate(
            stamp_ns, TrackingState.COASTING, pose, covariance, self.twist, noise, rig=self.rig
        )


class Checkpoint:
    """One node's saved state, by domain and namespace. A failed write only prevents resuming."""

    def __init__(self, node: Node) -> None:
        self._path, self._handover_path, self._anchor_path, self._positions_path = (
            state_path(node, node.get_fully_qualified_name(), suffix)
            for suffix in ("pose", "npz", "anchor", "positions")
        )
        self._file: int | None = None

    def load(self) -> Saved | None:
        """What a process that was killed a moment ago left."""
        try:
            record, age = self._path.read_bytes(), time.time() - self._path.stat().st_mtime
            version, start_ns, stamp_ns = _HEADER.unpack_from(record)
            values = np.frombuffer(record, "<f8", offset=_HEADER.size)
        except (OSError, struct.error, ValueError):
            return None
        if len(values) != _COUNTS.get(version) or age > MAX_AGE or not np.isfinite(values).all():
            return None
        values = np.pad(values, (0, sum(_SIZES) - len(values)))
        pose, twist, covariance, rig = np.split(values, np.cumsum(_SIZES[:-1]))
        found = RigEstimate(*rig.reshape(3, -1)) if rig.any() else None
        return Saved(start_ns, stamp_ns, pose.reshape(4, 4), twist, covariance.reshape(6, 6), found)

    def save(self, estimate: Estimate, track_start_ns: int) -> None:
        """One write in place, which a killed process cannot leave half done."""
        twist = estimate.twist * (estimate.state is not TrackingState.LOST)
        rig = estimate.rig
        found = np.zeros(_SIZES[-1]) if rig is None else (rig.values, rig.sigmas, rig.prior_sigmas)
        parts = estimate.odom_from_base, twist, estimate.pose_covariance, np.nan_to_num(found)
        record = _HEADER.pack(_VERSION, track_start_ns, estimate.stamp_ns)
        record += np.concatenate(parts, axis=None).astype("<f8").tobytes()
        with suppress(OSError):
            if self._file is None:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._file = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o644)
            os.pwrite(self._file, record, 0)

    def load_handover(self, track_start_ns: int) -> Handover | None:
        """The navigator's state, if a killed process left one for this track."""
        arrays = _load(self._handover_path, track_start_ns, ARRAYS)
        return Handover.from_arrays(arrays) if arrays else None

    def save_handover(self, handover: Handover, track_start_ns: int) -> None:
        _save(self._handover_path, track_start_ns, handover.arrays())

    def load_positions(self, track_start_ns: int) -> dict[str, Array] | None:
        """The positioner's state, if a killed process left one for this track."""
        arrays = _load(self._positions_path, track_start_ns, STATE)
        return dict(zip(STATE, arrays, strict=True)) if arrays else None

    def save_positions(self, state: dict[str, Array], track_start_ns: int) -> None:
        _save(self._positions_path, track_start_ns, state)

    def load_anchor(self, track_start_ns: int) -> Anchor | None:
        """The last pose that was set on this track."""
        with suppress(DamageError, InputError):
            if arrays := _load(self._anchor_path, track_start_ns, ["anchors"]):
                return anchors_of(arrays[0], self._anchor_path)[0]
        return None

    def save_anchor(self, anchor: Anchor, track_start_ns: int) -> None:
        _save(self._anchor_path, track_start_ns, {"anchors": anchor_records([anchor])})

    def discard(self) -> None:
        for path in (self._handover_path, self._anchor_path, self._positions_path):
            with suppress(OSError):
                path.unlink()
        with suppress(OSError):
            if self._file is not None:
                os.close(self._file)
            self._file = None
            self._path.unlink()


def _load(path: Path, track_start_ns: int, names: Iterable[str]) -> list[Array]:
    """The arrays that `_save` wrote, or none if they are unreadable or of another track."""
    try:
        start_ns, *arrays = read_arrays(path, ("start_ns", *names))
    except (DamageError, InputError):
        return []
    return arrays if start_ns == track_start_ns else []


def _save(path: Path, track_start_ns: int, arrays: dict[str, Array]) -> None:
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_arrays(path, {"start_ns": np.array(track_start_ns), **arrays})
