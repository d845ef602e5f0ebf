"""The track and the pipe as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.geometry import Array, rotation_to_rpy
from savor_ros.core.pipe.profile import Pipe
from savor_ros.files.atomic import atomic_write
from savor_ros.products import store
from savor_ros.products.dive import Track
from savor_ros.products.georeference import Georeference

STRETCH_COLUMNS = (
    "pipe",
    "kind",
    "log_start",
    "log_end",
    "pipe_start",
    "pipe_end",
    "length",
    "height",
)


def write_track(path: Path, track: Track, frame: str, place: Georeference) -> None:
    records, poses = track.records, track.trajectory.poses
    angles = np.degrees(rotation_to_rpy(poses[:, :3, :3]))
    columns = {
        "log_distance": _fixed(track.log_distance),
        "time": (f"{ns // 10**9}.{ns % 10**9:09d}" for ns in records["stamp_ns"].tolist()),
        **_positions(track.trajectory.positions, place),
        **_named("roll_deg pitch_deg yaw_deg", angles),
        "altitude": _fixed(records["altitude"]),
        **_named("sigma_x sigma_y sigma_z", records["sigmas"][:, :3]),
        **_named(
            "sigma_roll_deg sigma_pitch_deg sigma_yaw_deg", np.degrees(records["sigmas"][:, 3:])
        ),
        "state": (store.STATES[state].value for state in records["state"]),
        "inliers": map(str, records["inliers"]),
        "depth_coverage": _fixed(records["depth_coverage"]),
        "frame": [_inert(frame)] * len(records),
    }
    _write(path, list(columns), zip(*columns.values(), strict=True))


def write_pipes(path: Path, pipes: Sequence[Pipe], track: Track, place: Georeference) -> None:
    tables = []
    for index, pipe in enumerate(pipes, 1):
        top = pipe.centre[:, 2:] + pipe.diameter / 2
        tables.append(
            {
                "pipe": [str(index)] * len(top),
                "log_distance": _fixed(passing_log(pipe.centre, track)),
                "pipe_distance": _fixed(pipe.distance),
                **_positions(pipe.centre, place),
                "diameter": _fixed(np.full(len(top), pipe.diameter)),
                **_named("top_over_bed_left top_over_bed_right", top - pipe.bed),
                **_named("gap_left gap_right", top - pipe.diameter - pipe.bed),
                "state": pipe.states,
            }
        )
    rows = (row for table in tables for row in zip(*table.values(), strict=True))
    _write(path, list(tables[0]), rows)


def write_stretches(path: Path, pipes: Sequence[Pipe], track: Track) -> None:
    _write(path, STRETCH_COLUMNS, stretch_rows(pipes, track))


def stretch_rows(pipes: Sequence[Pipe], track: Track) -> Iterator[list[str]]:
    for index, pipe in enumerate(pipes, 1):
        log = passing_log(pipe.centre, track)
        for stretch in pipe.stretches:
            ends = stretch.start, stretch.end
            numbers = *np.interp(ends, pipe.distance, log), *ends, ends[1] - ends[0], stretch.height
            yield [str(index), stretch.kind, *_fixed(numbers, 2)]


def passing_log(points: Array, track: Track) -> Array:
    """The log distance at which the vehicle came closest to each point."""
    log, positions = track.log_distance, track.trajectory.positions[:, :2]
    dense = np.linspace(0, log[-1], min(int(log[-1] / 0.05) + 2, 200_000))
    path = np.column_stack([np.interp(dense, log, column) for column in positions.T])
    return dense[cKDTree(path).query(points[:, :2])[1]]


def _positions(points: Array, place: Georeference) -> dict[str, Iterable[str]]:
    columns = _named("x y z", points)
    if place.has_grid:
        columns |= _named("easting northing height", place.projected(points))
    return columns


def _named(names: str, values: Array) -> dict[str, Iterable[str]]:
    return dict(zip(names.split(), map(_fixed, values.T), strict=True))


def _fixed(values: Iterable[float], decimals: int = 4) -> Iterable[str]:
    return (f"{value:.{decimals}f}" if math.isfinite(value) else "" for value in values)


def _inert(name: str) -> str:
    """An apostrophe stops a spreadsheet from running a name that starts like a formula."""
    return "'" + name if name.lstrip()[:1] in ("=", "+", "-", "@") else name


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, "utf-8", errors="replace", newline="")
        writer = csv.writer(text)
        writer.writerow(header)
        writer.writerows(rows)
        text.detach()
