"""The track, the pipes and the listings as layers of a GeoPackage."""

import struct
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from savor_ros.ashore.deliverables.chart import SurveyChart
from savor_ros.ashore.deliverables.tables import Columns, joined
from savor_ros.ashore.findings.lines import STEP
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.ashore.findings.tolerance import BOUNDS
from savor_ros.core.arrays import runs
from savor_ros.core.geometry import Array

_POINT_Z, _LINE_Z = 1001, 1002  # geometry types of ISO well-known binary
_VERSION = "1.2"  # older GIS programs warn of a later one


def write_geopackage(
    path: Path,
    chart: SurveyChart,
    pipes: Sequence[Pipe],
    listings: Mapping[str, Columns],
    grounds: Sequence[Columns],
) -> None:
    """Write the track and the pipes as lines, and each listing that has rows as points.

    `grounds` has, for each pipe, the `evidence` and `decided_by` of its stations.
    """
    _write_layer(path, chart, "track", "LineString Z", *_track_lines(chart))
    if pipes:
        parts = [_pipe_lines(chart, *both) for both in zip(pipes, grounds, strict=True)]
        lines = [line for part, _ in parts for line in part]
        _write_layer(path, chart, "pipe", "LineString Z", lines, joined([c for _, c in parts]))
    for name, columns in listings.items():
        if columns:
            points = chart.place.projected(np.column_stack([columns[axis] for axis in "xyz"]))
            shapes = [struct.pack("<BI3d", 1, _POINT_Z, *point) for point in points.tolist()]
            _write_layer(path, chart, name, "Point Z", shapes, columns)


def _track_lines(chart: SurveyChart) -> tuple[list[bytes], Columns]:
    """The track, with a line for each stretch between pauses."""
    track = chart.dive.track
    parts = [slice(first, last + 1) for first, last in runs(track.is_surveyed)]
    rows = [
        {"log_start": track.log_distance[part][0], "log_end": track.log_distance[part][-1]}
        | chart.passed(part)
        | {name: chart.track_columns[name][part].max() for name in BOUNDS}
        for part in parts
    ]
    columns = {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}
    return [_line(chart, track.trajectory.positions[part]) for part in parts], columns


def _pipe_lines(chart: SurveyChart, pipe: Pipe, grounds: Columns) -> tuple[list[bytes], Columns]:
    """The top of the pipe, with a line for each run of one state and one decider."""
    states, deciders = np.array(pipe.states), grounds["decided_by"]
    is_new = (states[1:] != states[:-1]) | (deciders[1:] != deciders[:-1])
    firsts = np.flatnonzero(np.append(True, is_new))
    ends = np.append(np.maximum(firsts - 0.5, 0) * STEP, pipe.distance[-1])
    stations = np.split(pipe.distance, firsts[1:])
    lines = [
        _line(chart, pipe.at(np.r_[start, within, end], pipe.top))
        for start, within, end in zip(ends[:-1], stations, ends[1:], strict=True)
    ]
    columns = {"state": states[firsts], "diameter": np.full(len(firsts), pipe.diameter)}
    columns |= chart.stretch_columns(pipe, ends[:-1], ends[1:])
    kinds = map(set, np.split(grounds["evidence"], firsts[1:]))
    evidence = [kind.pop() if len(kind) == 1 else "partly seen" for kind in kinds]
    return lines, columns | {"evidence": np.array(evidence, str), "decided_by": deciders[firsts]}


def _line(chart: SurveyChart, points: Array) -> bytes:
    points = chart.place.projected(points if len(points) > 1 else points[[0, 0]])
    return struct.pack("<BII", 1, _LINE_Z, len(points)) + points.astype("<f8").tobytes()


def _write_layer(
    path: Path, chart: SurveyChart, name: str, shape: str, shapes: list[bytes], columns: Columns
) -> None:
    from pyogrio.errors import DataLayerError, DataSourceError
    from pyogrio.raw import write

    fields = [part.astype(object) if part.dtype.kind == "U" else part for part in columns.values()]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            write(
                str(path),
                np.array(shapes, object),
                fields,
                list(columns),
                layer=name,
                driver="GPKG",
                geometry_type=shape,
                crs=chart.place.crs_wkt,
                layer_metadata={"DESCRIPTION": f"In {chart.place.description}"},
                dataset_options={"VERSION": _VERSION},
            )
    except (DataLayerError, DataSourceError) as error:
        raise OSError(f"{path.name}: {error}") from error
