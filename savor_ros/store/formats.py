"""The files of a stored dive: DIR/tiles/segment-NNN/, with a tile for every two seconds.

Everything is in `odom` as it began, before any `set_pose`. Files are written whole or not at all,
and tiles are never rewritten. docs/reference/storage.md describes the format.
"""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import numpy as np

from savor_ros.core.commands import Anchor
from savor_ros.core.errors import InputError
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.faults.fault import Fault
from savor_ros.core.faults.kinds import NOTE
from savor_ros.core.faults.ledger import sentences
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import (
    Array,
    make_pose,
    rotation_from_quaternion,
    rotation_to_quaternion,
)
from savor_ros.core.positioning.fixes import DivePlacement
from savor_ros.core.rig import FIELDS, RigEstimate, from_fields
from savor_ros.core.trajectory import Trajectory
from savor_ros.store.atomic import write_atomically

VERSION = 1
FAULTS_VERSION = 2
DESCRIPTION = "segment.json"  # the version and the settings
NAVIGATION = "navigation.npz"  # the map's origin, map_from_odom over time, and the fixes' faults
FAULTS = "faults.npz"  # the dive's faults, in a form with a version of its own
RIG = "rig.npz"  # the newest estimate of the rig
COMMANDS = "commands.npz"  # the poses that the vehicle set, and its pauses
UNFINISHED = "unfinished"  # there from the first tile until the run ends in good order
TRUTH = "truth.tum"  # these two are left by the end of a replay, for later reports
FACTS = "run.json"
STATES = (
    TrackingState.INITIALISING,
    TrackingState.TRACKING,
    TrackingState.COASTING,
    TrackingState.LOST,
)

POSE = np.dtype(
    [
        ("stamp_ns", "<i8"),
        ("position", "<f8", 3),
        ("quaternion", "<f8", 4),
        ("sigmas", "<f4", 6),  # along and about the axes of `odom`
        ("altitude", "<f4"),
        ("state", "u1"),  # an index into STATES
        ("inliers", "<i4"),
        ("depth_coverage", "<f4"),
        ("returns", "<i4"),  # the next so many points of `swath` came with this pose
    ]
)
INCREMENT = np.dtype([("stamp_ns", "<i8"), ("points", "<i4"), ("spacing", "<f4")])
ANCHOR = np.dtype(
    [
        ("stamp_ns", "<i8"),
        ("since_ns", "<i8"),
        *((name, "<f8", 4) for name in ("pose", "sigmas", "shift")),
    ]
)
TILE = {
    "track": np.empty(0, POSE),
    "swath": np.empty((0, 3), "<f4"),
    "increments": np.empty(0, INCREMENT),
    "points": np.empty((0, 3), "<f4"),
    "colours": np.empty((0, 3), "u1"),
}

_DAMAGE = (
    OSError,
    EOFError,
    KeyError,
    ValueError,
    TypeError,
    RuntimeError,
    MemoryError,
    OverflowError,
    zipfile.BadZipFile,
    zlib.error,
)


class DamageError(Exception):
    """A stored file that cannot be read. The rest of the dive still can."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever the contents of this file make go wrong into a DamageError."""
    try:
        yield
    except _DAMAGE as error:
        raise DamageError(f"{path} is damaged ({error})") from error


def segments(directory: Path) -> list[Path]:
    return _numbered(directory / "tiles", r"segment-(\d+)")


def tiles(segment: Path) -> list[Path]:
    return _numbered(segment, r"(\d+)\.npz")


def is_finished(segment: Path) -> bool:
    """Whether the run ended in good order. Earlier releases left no mark, so theirs count too."""
    return not (segment / UNFINISHED).exists()


def number(path: Path) -> int:
    return int(path.stem.rpartition("-")[2])


def new_segment(directory: Path) -> Path:
    existing = segments(directory)
    segment = directory / "tiles" / f"segment-{number(existing[-1]) + 1 if existing else 1:03d}"
    segment.mkdir(parents=True)
    return segment


def describe(segment: Path, settings: Mapping[str, object]) -> None:
    description = {"format": "savor dive", "version": VERSION, "settings": settings}
    write_atomically(segment / DESCRIPTION, json.dumps(description, indent=1) + "\n")


def read_settings(segment: Path) -> dict[str, Any]:
    try:
        description = json.loads((segment / DESCRIPTION).read_bytes())
        version, settings = int(description["version"]), dict(description["settings"])
    except _DAMAGE as error:
        raise DamageError(f"{segment / DESCRIPTION} cannot be read ({error})") from error
    _check_version(version, segment)
    return settings


def write_arrays(path: Path, arrays: Mapping[str, Array]) -> None:
    content = io.BytesIO()
    members: dict[str, Any] = {"version": VERSION, **arrays}
    np.savez(content, **members)
    write_atomically(path, content.getvalue())


def read_arrays(path: Path, names: Sequence[str], newest: int = VERSION) -> list[Array]:
    """`newest` is the latest format that can be read, for a file with a version of its own."""
    with reading(path), zipfile.ZipFile(path) as archive:
        version, *arrays = (_member(archive, name) for name in ("version", *names))
        _check_version(int(version), path, newest)
    return arrays


def array_names(path: Path) -> set[str]:
    """The arrays that a file holds. One from an earlier release lacks those added since."""
    with reading(path), zipfile.ZipFile(path) as archive:
        return {name.removesuffix(".npy") for name in archive.namelist()}


def read_tile(path: Path, *names: str) -> list[Array]:
    arrays = read_arrays(path, names)
    for name, array in zip(names, arrays, strict=True):
        form = TILE[name]
        if (array.dtype, array.ndim, array.shape[1:]) != (form.dtype, form.ndim, form.shape[1:]):
            raise DamageError(f"{path} is damaged ('{name}' has the wrong form)")
    return arrays


def fault_arrays(faults: Sequence[Fault]) -> dict[str, Array]:
    """The contents of faults.npz, with the sentences that version 1 reads."""
    records = {"version": FAULTS_VERSION, "faults": [fault.record() for fault in faults]}
    return {"sentences": np.array(sentences(faults), str), "records": np.array(json.dumps(records))}


def read_faults(segment: Path) -> list[Fault]:
    """The dive's faults. A sentence stored by version 1 becomes a fault with the code `note`."""
    path = segment / FAULTS
    if not path.exists():
        return []
    said = read_arrays(path, ["sentences"])[0]
    if "records" in array_names(path):
        with reading(path):
            records = json.loads(str(read_arrays(path, ["records"])[0]))
            if records["version"] == FAULTS_VERSION:
                return list(map(Fault.from_record, records["faults"]))
    return [NOTE.worded(str(sentence)) for sentence in said.flat]


def placement_arrays(found: DivePlacement) -> dict[str, Array]:
    """The contents of navigation.npz.

    An earlier release knows only the first three arrays, so it takes a dive on a grid as unplaced.
    """
    return {
        "origin": np.array(astuple(found.origin) if found.origin else (), float),
        "times": found.corrections.times,
        "poses": found.corrections.poses,
        "grid_origin": np.array(found.grid_origin or (), float),
        "faults": np.array(json.dumps([fault.record() for fault in found.faults])),
    }


def read_placement(segment: Path) -> DivePlacement | None:
    path = segment / NAVIGATION
    if not path.exists():
        return None
    with reading(path):
        origin, times, poses = read_arrays(path, ("origin", "times", "poses"))
        place = GeoOrigin(*origin.tolist()) if len(origin) else None
        found = DivePlacement(Trajectory(times, poses), place)
        if "faults" not in array_names(path):
            return found
        grid, text = read_arrays(path, ("grid_origin", "faults"))
        faults = list(map(Fault.from_record, json.loads(str(text))))
        return replace(found, grid_origin=tuple(grid.tolist()) or None, faults=faults)


def read_rig(segment: Path) -> RigEstimate | None:
    path = segment / RIG
    if not path.exists():
        return None
    with reading(path):
        return from_fields(dict(zip(FIELDS, read_arrays(path, FIELDS), strict=True)))


def anchor_records(anchors: Sequence[Anchor]) -> Array:
    return np.array([astuple(anchor) for anchor in anchors], ANCHOR)


def anchors_of(records: Array, path: Path) -> list[Anchor]:
    if records.dtype != ANCHOR or records.ndim != 1 or not np.isfinite(records["pose"]).all():
        raise DamageError(f"{path} is damaged ('anchors' has the wrong form)")
    return [Anchor(*record) for record in records.tolist()]


def read_commands(segment: Path) -> tuple[list[Anchor], list[int]]:
    """The anchors; and the stamps of the first pose of each pause and of the first after it."""
    path = segment / COMMANDS
    if not path.exists():
        return [], []
    anchors, switches = read_arrays(path, ("anchors", "pauses"))
    if switches.dtype != np.int64 or switches.ndim != 1:
        raise DamageError(f"{path} is damaged ('pauses' has the wrong form)")
    return anchors_of(anchors, path), switches.tolist()


def last_stamp_ns(segment: Path) -> int | None:
    """The stamp of the newest pose that can be read."""
    for path in reversed(tiles(segment)):
        with suppress(DamageError, IndexError):
            return int(read_tile(path, "track")[0]["stamp_ns"][-1])
    return None


def pose_record(estimate: Estimate, returns: int) -> Array:
    pose = estimate.odom_from_base
    record = (
        estimate.stamp_ns,
        pose[:3, 3],
        rotation_to_quaternion(pose[:3, :3]),
        np.sqrt(np.clip(estimate.pose_covariance.diagonal(), 0, 1e30)),
        estimate.altitude,
        STATES.index(estimate.state),
        estimate.inliers,
        estimate.depth_coverage,
        returns,
    )
    return np.array([record], POSE)


def poses_of(track: Array) -> Array:
    return make_pose(rotation_from_quaternion(track["quaternion"]), track["position"])


def _member(archive: zipfile.ZipFile, name: str) -> Array:
    """One array. It is read whole, so that the checksum is verified before NumPy parses it."""
    return np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)


def _check_version(version: int, path: Path, newest: int = VERSION) -> None:
    if version > newest:
        raise InputError(
            f"{path} is in format {version}, and this savor_ros reads up to format {newest}; "
            "install the release that recorded it, or a later one"
        )


def _numbered(directory: Path, pattern: str) -> list[Path]:
    try:
        found = [path for path in directory.iterdir() if re.fullmatch(pattern, path.name)]
    except OSError:
        return []
    return sorted(found, key=number)
