"""A pipeline's route, from a table or from GeoJSON."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from savor_ros.ashore.charting.systems import CoordinateSystem
from savor_ros.ashore.importing.geojson import Drawing, parse_geojson
from savor_ros.ashore.importing.headings import Names, named_columns
from savor_ros.ashore.importing.numbers import length_unit, numbers, with_unit
from savor_ros.ashore.importing.places import (
    PLACE_NAMES,
    among_words,
    has_places,
    is_placed,
    places,
)
from savor_ros.ashore.importing.table import Table, parse_table
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.onboard.configuration.text import read_text
from savor_ros.onboard.extras import missing

_KP = r"kp|k p|kilomet(re|er) ?(point|post)|chainage"
_KP_NAMES: Names = {"kp": (_KP, among_words(_KP), "km|pk|stationing")}
_END_NAMES: Names = {
    "start": (rf"({_KP}) ?(start|from|begin)|(start|from|begin) ?({_KP})",),
    "end": (rf"({_KP}) ?(end|to)|(end|to) ?({_KP})",),
}
_LAYOUT = "easting,northing or latitude,longitude, and optionally kp"
_DEGREE = 111_200.0  # m along a meridian, within 0.6 %
_KP_TOLERANCE = 0.02  # of the length: more than a grid's scale or the chords of curves explain
_MAX_FROM_ORIGIN = 100_000.0  # m from 0, 0 to the next point, on a local grid
_SAME_PLACE = 0.05  # m
_MAX_MARKER_OFFSET = 50.0  # m from the line to a point that gives its KP


@dataclass(frozen=True, eq=False)
class RouteFile:
    places: Array  # (N, 2) easting and northing in m, or longitude and latitude; neighbours differ
    is_geographic: bool
    kp: Array | None  # (N,) in km, rising: a file whose KP falls is turned round
    crs: str | None  # as a GeoJSON names it
    source: str
    notes: tuple[str, ...] = ()  # what was skipped or assumed


def read_route(path: Path, grid_unit: float = 1.0) -> RouteFile:
    """`grid_unit` is the metres in the unit of the export's CRS, for a file that states none."""
    text = read_text(path, "route")
    if text.lstrip().startswith("{") or re.search(r'"coordinates"\s*:', text):
        return _from_drawing(path, _scaled(path, parse_geojson(path, text), grid_unit))
    table = parse_table(path, text, {**PLACE_NAMES, **_KP_NAMES}, has_places, _LAYOUT)
    grid, geographic = places(table, grid_unit)
    points = geographic if grid is None else grid
    assert points is not None
    placed = is_placed(points)
    if placed.any() and grid is not None and np.abs(grid[placed]).max(1).min() < _MAX_FROM_ORIGIN:
        placed |= (points == 0).all(axis=1)
    table, points = table.with_positions(placed), points[placed]
    along = _along(path, _in_metres(points, grid is None))
    kp = _kp(table, along) if "kp" in table else None
    return _route(path, points, grid is None, along, kp, None, table.notes)


def _scaled(path: Path, drawing: Drawing, grid_unit: float) -> Drawing:
    """The drawing with its eastings and northings in metres."""
    if drawing.is_geographic:
        return drawing
    if drawing.crs and not missing("pyproj"):  # without it, no dive has a CRS to lay the route on
        grid_unit = route_system(drawing.crs, str(path)).unit
    lines, points = (
        [(shape * grid_unit, about) for shape, about in shapes]
        for shapes in (drawing.lines, drawing.points)
    )
    return replace(drawing, lines=lines, points=points)


def route_system(crs: str, source: str) -> CoordinateSystem:
    """The CRS that the route's file names."""
    try:
        return CoordinateSystem.horizontal_part(crs)
    except InputError as error:
        raise InputError(
            f"the CRS of {source}, {crs}, is not known; name it by an EPSG code"
        ) from error


def _from_drawing(path: Path, drawing: Drawing) -> RouteFile:
    """The route of a GeoJSON. Its KP comes from marked points, and from the ends of its lines."""
    marks = [
        (point, heading, value)
        for point, properties in drawing.points
        for _, heading, value in _properties(properties, _KP_NAMES)
    ] + [
        (line[0 if end == "start" else -1], heading, value)
        for line, properties in drawing.lines
        for end, heading, value in _properties(properties, _END_NAMES)
    ]
    if not drawing.lines and len(marks) < 2:
        raise InputError(f"{path} holds no route; give a LineString, or points with a property kp")
    spots = np.array([point for point, _, _ in marks]).reshape(-1, 2)
    cells = {"kp": [value for _, _, value in marks]}
    headings = {"kp": marks[0][1] if marks else ""}
    table = Table(path, headings, cells, [*range(1, len(marks) + 1)], ",", "", [], "KP mark")
    degrees = drawing.is_geographic
    if drawing.lines:
        line = _joined(path, [line for line, _ in drawing.lines], degrees)
        points, rows = _with_marks(table, line, spots, degrees)
    else:
        rows = np.argsort(numbers(table, "kp", _written_kp), kind="stable")
        points = spots[rows]
    along = _along(path, _in_metres(points, degrees))
    cells = {"kp": [cells["kp"][row] if row >= 0 else "" for row in rows]}
    table = Table(path, headings, cells, (rows + 1).tolist(), ",", "", table.notes, "KP mark")
    return _route(path, points, degrees, along, _kp(table, along), drawing.crs, table.notes)


def _properties(properties: dict[str, object], names: Names) -> list[tuple[str, str, str]]:
    """The column, key and value of each property that the names know."""
    keys = [key for key, value in properties.items() if value not in (None, "")]
    found = named_columns(keys, names).items()
    return [(name, keys[best[0]], _cell(properties[keys[best[0]]])) for name, (best, _) in found]


def _cell(value: object) -> str:
    return f"{value:.9f}" if isinstance(value, float) else str(value).strip()


def _joined(path: Path, lines: list[Array], is_geographic: bool) -> Array:
    """The parts end to end, in whatever order and direction they were drawn."""
    whole, *rest = lines
    while rest:
        ends = np.array([whole[-1], whole[0], *(line[at] for line in rest for at in (0, -1))])
        ends = _in_metres(ends, is_geographic)
        gaps = np.linalg.norm(ends[:2, None] - ends[2:], axis=2)
        is_before, nearest = divmod(int(gaps.argmin()), gaps.shape[1])
        if gaps.min() > _SAME_PLACE:
            raise InputError(
                f"the lines of {path} do not join up: {gaps.min():.2f} m lie between the nearest "
                "ends; keep the route alone, as one line"
            )
        part = rest.pop(nearest // 2)
        onward = part[-2::-1] if nearest % 2 else part[1:]
        whole = np.vstack([onward[::-1], whole] if is_before else [whole, onward])
    return whole


def _with_marks(table: Table, line: Array, spots: Array, degrees: bool) -> tuple[Array, Array]:
    """The line with a vertex abeam of each mark, and each vertex's mark, or -1."""
    metres = _in_metres(np.vstack([line, spots]), degrees)
    starts, legs = metres[: len(line) - 1], np.diff(metres[: len(line)], axis=0)
    squares = np.maximum((legs**2).sum(axis=1), 1e-12)
    steps = list(range(len(line)))  # a leg's number, and the share of it
    for row, spot in enumerate(metres[len(line) :]):
        shares = np.clip(((spot - starts) * legs).sum(axis=1) / squares, 0, 1)
        offsets = np.linalg.norm(starts + shares[:, None] * legs - spot, axis=1)
        if offsets.min() > _MAX_MARKER_OFFSET:
            raise table.error("kp", row, f"lies {offsets.min():.0f} m off the line; remove it")
        steps.append(offsets.argmin() + shares[offsets.argmin()])
    order = np.argsort(steps, kind="stable")
    at = np.array(steps)[order]
    points = np.column_stack([np.interp(at, np.arange(len(line)), axis) for axis in line.T])
    return points, np.maximum(order - len(line), -1)


def _in_metres(points: Array, is_geographic: bool) -> Array:
    """The points in metres, by a rough projection that is good enough to compare lengths."""
    if not is_geographic or not len(points):
        return points
    east = (points[:, 0] - points[0, 0] + 180) % 360 - 180
    return _DEGREE * np.column_stack([east * np.cos(np.radians(points[:, 1].mean())), points[:, 1]])


def _along(path: Path, metres: Array) -> Array:
    along = np.cumsum([0, *np.linalg.norm(np.diff(metres, axis=0), axis=1)])
    if along[-1] <= _SAME_PLACE:
        raise InputError(f"the route {path} has no length; give two different points or more")
    return along


def _written_kp(cell: str, number: Callable[[str], float]) -> float:
    """The km of `KP 12.345`, `12+345` or `12345 m`."""
    cell = re.sub(r"^(KP|PK|km)\s*", "", cell, flags=re.I)
    if found := re.fullmatch(r"(-?)(\d{1,6}) ?\+ ?(\d{3}([.,]\d+)?)", cell):
        return (int(found[2]) + float(found[3].replace(",", ".")) / 1000) * (-1 if found[1] else 1)
    if "+" in cell[1:]:
        raise ValueError("is not kilometres and metres; write it as 12+345 or 12.345")
    return with_unit(cell, number) / 1000 if cell[-1:].isalpha() else number(cell)


def _kp(table: Table, along: Array) -> Array | None:
    """The KP in km at every point. Where the file gives none, it follows the route's length."""
    unit = length_unit(table, "kp")
    kp = numbers(table, "kp", _written_kp, (unit or 1000) / 1000)
    rows = np.flatnonzero(np.isfinite(kp))
    if not len(rows):
        return None
    given, at = kp[rows], along[rows] / 1000
    sense = -1 if given[-1] < given[0] else 1
    steps, is_apart = sense * np.diff(given), np.diff(at) > _SAME_PLACE / 1000
    wrong = np.where(is_apart, steps <= 0, np.abs(steps) > 0.001)
    if wrong.any():
        problem = "is out of step; KP must rise or fall all along the route, with all its decimals"
        raise table.error("kp", rows[wrong.argmax() + 1], problem)
    ratio = steps.sum() / (at[-1] - at[0]) if is_apart.any() else 1.0
    if unit is None and 500 < ratio < 2000:
        table.notes.append(
            f"{table.path}: KP is taken to be in metres, as the route's length shows."
        )
        given, ratio = given / 1000, ratio / 1000
    if not 0.5 < ratio < 2:
        raise InputError(
            f"{table.path}: KP runs over {abs(given[-1] - given[0]):g} km, but the points over "
            f"{at[-1] - at[0]:g} km; state the units, as 'kp (m)' and 'easting (ft)'"
        )
    if abs(ratio - 1) > _KP_TOLERANCE:
        table.notes.append(
            f"{table.path}: KP runs {ratio:.3f} times as far as the points do; check their axes "
            "and units."
        )
    beyond = along / 1000 - np.clip(along / 1000, at[0], at[-1])
    return np.interp(along / 1000, at, given) + sense * beyond


def _route(
    path: Path,
    points: Array,
    is_geographic: bool,
    along: Array,
    kp: Array | None,
    crs: str | None,
    notes: list[str],
) -> RouteFile:
    kept = np.flatnonzero(np.diff(along, prepend=-1) > 1e-3)
    if kp is not None and kp[-1] < kp[0]:
        kept = kept[::-1]
    kp = None if kp is None else kp[kept]
    return RouteFile(points[kept], is_geographic, kp, crs, str(path), tuple(dict.fromkeys(notes)))
