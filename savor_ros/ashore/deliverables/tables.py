"""Tables as named columns, and the track and the pipe as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.ashore.findings.profile import Pipe
from savor_ros.core.geodesy import Georeference
from savor_ros.core.geometry import Array, rotation_to_rpy
from savor_ros.store import formats
from savor_ros.store.atomic import atomic_write
from savor_ros.store.dive import Track

Columns = dict[str, Array]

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


def write_track(
    path: Path, track: Track, frame: str, place: Georeference, more: Columns | None = None
) -> None:
    records, poses = track.records, track.trajectory.poses
    angles = np.degrees(rotation_to_rpy(poses[:, :3, :3]))
    columns = {
        "log_distance": _fixed(track.log_distance),
        "time": (f"{ns // 10**9}.{ns % 10**9:09d}" for ns in records["stamp_ns"].tolist()),
        **_formatted(position_columns(track.trajectory.positions, place)),
        **_named("roll_deg pitch_deg yaw_deg", angles),
        "altitude": _fixed(records["altitude"]),
        **_named("sigma_x sigma_y sigma_z", records["sigmas"][:, :3]),
        **_named(
            "sigma_roll_deg sigma_pitch_deg sigma_yaw_deg", np.degrees(records["sigmas"][:, 3:])
        ),
        "state": (formats.STATES[state].value for state in records["state"]),
        "inliers": map(str, records["inliers"]),
        "depth_coverage": _fixed(records["depth_coverage"]),
        "frame": [_inert(frame)] * len(records),
        **_formatted(more or {}),
    }
    _write(path, list(columns), zip(*columns.values(), strict=True))


def write_pipes(
    path: Path,
    pipes: Sequence[Pipe],
    track: Track,
    place: Georeference,
    more: Sequence[Columns] = (),
) -> None:
    """Write a row for each station of each pipe. `more` has further columns for each pipe."""
    tables = []
    for index, pipe in enumerate(pipes, 1):
        top = pipe.centre[:, 2:] + pipe.diameter / 2
        tables.append(
            {
                "pipe": [str(index)] * len(top),
                "log_distance": _fixed(passing_log(pipe.centre, track)),
                "pipe_distance": _fixed(pipe.distance),
                **_formatted(position_columns(pipe.centre, place)),
                "diameter": _fixed(np.full(len(top), pipe.diameter)),
                **_named("top_over_bed_left top_over_bed_right", top - pipe.bed),
                **_named("gap_left gap_right", top - pipe.diameter - pipe.bed),
                "state": pipe.states,
                **_formatted(more[index - 1] if more else {}),
            }
        )
    rows = (row for table in tables for row in zip(*table.values(), strict=True))
    _write(path, list(tables[0]), rows)


def write_stretches(
    path: Path, pipes: Sequence[Pipe], track: Track, more: Columns | None = None
) -> None:
    cells = _formatted(more or {})
    rows = zip(stretch_rows(pipes, track), *cells.values(), strict=True)
    _write(path, [*STRETCH_COLUMNS, *cells], ([*row, *rest] for row, *rest in rows))


def write_columns(path: Path, columns: Columns) -> None:
    _write(path, list(columns), zip(*_formatted(columns).values(), strict=True))


def joined(tables: Sequence[Columns]) -> Columns:
    """The tables of all pipes as one, which starts with the pipe's number."""
    counts = [len(next(iter(table.values()))) for table in tables]
    numbers = np.repeat(np.arange(len(tables)) + 1, counts)
    return {"pipe": numbers} | {
        name: np.concatenate([table[name] for table in tables]) for name in tables[0]
    }


def rows_of(columns: Columns) -> list[dict[str, Any]]:
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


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


def position_columns(points: Array, place: Georeference) -> Columns:
    columns = dict(zip("xyz", points.T, strict=True))
    if place.has_grid:
        columns |= zip(("easting", "northing", "height"), place.projected(points).T, strict=True)
    if place.unit != 1:
        columns["easting_northing_unit"] = np.full(len(points), place.unit_name)
    return columns


def _formatted(columns: Columns) -> dict[str, Iterable[str]]:
    """The columns as text. KP is in kilometres, so it gets more decimals."""
    return {
        name: _fixed(values, 6 if name.startswith("kp") else 4)
        if values.dtype.kind == "f"
        else map(_inert if values.dtype.kind == "U" else str, values)
        for name, values in columns.items()
    }


def _named(names: str, values: Array) -> dict[str, Iterable[str]]:
    return dict(zip(names.split(), map(_fixed, values.T), strict=True))


def _fixed(values: Iterable[float], decimals: int = 4) -> Iterable[str]:
    return (f"{value:.{decimals}f}" if math.isfinite(value) else "" for value in values)


def _inert(name: str) -> str:
    """The name, with an apostrophe in front if a spreadsheet would run it as a formula."""
    return "'" + name if name.lstrip()[:1] in ("=", "+", "-", "@") else name


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, "utf-8", errors="replace", newline="")
        writer = csv.writer(text)
        writer.writerow(header)
        writer.writerows(rows)
        text.detach()
