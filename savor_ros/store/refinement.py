"""What `savor refine` found, and its file beside the tiles."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from savor_ros.core.faults.fault import Fault
from savor_ros.core.geodesy import Charting, GeoOrigin
from savor_ros.core.geometry import Array
from savor_ros.core.rig import FIELDS, RigEstimate, from_fields, to_fields
from savor_ros.core.trajectory import Trajectory
from savor_ros.store import formats

FILE = "refinement.npz"
_CHARTED = 2  # the format with `charting`, whose `map` an earlier release would project wrongly
_ARRAYS = ("times", "track", "ground", "node_times", "covariances", "description")


@dataclass(frozen=True, eq=False)
class Refinement:
    """The corrections and the covariances that `savor refine` found for a segment."""

    track: Trajectory  # map_from_odom over time, for the poses
    ground: Trajectory  # at the same times, for the points: it corrects the sonar's mount too
    node_times: Array
    covariances: Array  # (K, 6, 6) of `base_link` at those times, along and about `map`'s axes
    is_placed: bool = False  # by fixes: then `map` is east, north and up from the surface
    origin: GeoOrigin | None = None
    crs: str | None = None
    grid_origin: tuple[float, float] | None = None  # easting and northing, on a grid with no CRS
    rig: RigEstimate | None = None
    faults: list[Fault] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)  # for summary.json
    sentences: list[str] = field(default_factory=list)  # for the verdict
    charting: Charting | None = None  # None with a `crs`: one matrix took the fixes into `map`


def write_refinement(segment: Path, found: Refinement) -> None:
    description = {
        "is_placed": found.is_placed,
        "origin": found.origin and vars(found.origin),
        "crs": found.crs,
        "grid_origin": found.grid_origin,
        "rig": found.rig and {k: np.array(v).tolist() for k, v in to_fields(found.rig).items()},
        "faults": [fault.record() for fault in found.faults],
        "figures": found.figures,
        "sentences": found.sentences,
        "charting": found.charting and vars(found.charting),
    }
    track, ground, text = found.track, found.ground, np.array(json.dumps(description))
    arrays = track.times, track.poses, ground.poses, found.node_times, found.covariances, text
    version = {"version": np.array(_CHARTED)} if found.charting else {}
    formats.write_arrays(segment / FILE, dict(zip(_ARRAYS, arrays, strict=True)) | version)


def read_refinement(segment: Path) -> Refinement | None:
    path = segment / FILE
    if not path.exists():
        return None
    times, track, ground, node_times, covariances, text = formats.read_arrays(
        path, _ARRAYS, _CHARTED
    )
    with formats.reading(path):
        told = json.loads(str(text))
        return Refinement(
            Trajectory(times, track.reshape(len(times), 4, 4)),
            Trajectory(times, ground.reshape(len(times), 4, 4)),
            node_times,
            covariances.reshape(len(node_times), 6, 6),
            bool(told["is_placed"]),
            told["origin"] and GeoOrigin(**told["origin"]),
            told["crs"],
            told["grid_origin"] and tuple(told["grid_origin"]),
            told["rig"] and from_fields({name: told["rig"][name] for name in FIELDS}),
            list(map(Fault.from_record, told["faults"])),
            dict(told["figures"]),
            list(told["sentences"]),
            told.get("charting") and _charting(**told["charting"]),
        )


def _charting(grid_origin: Any, transformation: str | None) -> Charting:
    return Charting(grid_origin and tuple(grid_origin), transformation)
