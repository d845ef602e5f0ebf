"""A table's positions: on a grid, or as longitude and latitude."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from savor_ros.ashore.importing.headings import DEGREES, METRES, Names, stated, words
from savor_ros.ashore.importing.numbers import EMPTY, angles, length_unit, lengths
from savor_ros.ashore.importing.table import Table
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array

LOCAL_GRID = 1e4  # m; smaller eastings and northings are a vehicle's own

_NOT_THE_VEHICLE = (
    "sigma|sd|std|stdev|dev|var|err|error|accuracy|uncertainty|delta|diff|offset|vel|velocity|"
    "speed|rate|ship|vessel|water|seabed|seafloor|bottom|total|burial|cover|"
    "hemisphere|hem|dir|direction|ref"
)


def among_words(pattern: str) -> str:
    """A pattern that matches a heading such as `ROV Easting`, but not `Easting error`."""
    return rf"(?!.*\b({_NOT_THE_VEHICLE})\b)(\w+ )*({pattern})( \w+)*"


def _axis(name: str, short: str, letter: str) -> tuple[str, ...]:
    return (
        f"{name}|{name}ing|{name}ings",
        among_words(f"{name}ing"),
        rf"((utm|grid|pos|position|map|rov|auv|usbl) ?)?{short}( utm)?|{letter} {name}",
        rf"((\w+ )*(utm|grid|pos|position|point|coord|map|t) ?)?{letter}( coord\w*| utm)?",
    )


PLACE_NAMES: Names = {
    "easting": _axis("east", "e", "x"),
    "northing": _axis("north", "n", "y"),
    "longitude": ("longitude|long?|lng", among_words("longitude|long?|lng")),
    "latitude": ("latitude|lat", r"(?!depth|z |elev)" + among_words("latitude|lat")),
    "E/W": (r"e ?w|lon\w* (hem\w*|dir\w*|ref)",),
    "N/S": (r"n ?s|lat\w* (hem\w*|dir\w*|ref)",),
}
_GRID, _GEOGRAPHIC = ("easting", "northing"), ("longitude", "latitude")
_HEMISPHERES = {"n", "s", "e", "w", "north", "south", "east", "west"}
_OLD_DATUM = re.compile(r"(?<![a-z])(ED|NAD|OSGB|AGD|SAD)[ _-]?(19)?(50|27|36|66|84|69)", re.I)
_MAX_GRID = 1e8  # m; a zone's number in front of the easting stays below it
_SAME_FOOT = 1e-4  # the feet of the world's grids differ by less than this share
_MAX_EXTENT_OF_DEGREES = 0.5  # nothing is surveyed in half a metre


def has_places(columns: Collection[str]) -> bool:
    return any(all(name in columns for name in pair) for pair in (_GRID, _GEOGRAPHIC))


def places(table: Table, grid_unit: float = 1.0) -> tuple[Array | None, Array | None]:
    """East and north in metres, and longitude and latitude. None for what the table lacks.

    `grid_unit` is the metres in the unit of the CRS that the table is said to be in.
    """
    has_grid, has_degrees = (all(n in table for n in pair) for pair in (_GRID, _GEOGRAPHIC))
    if has_grid and not has_degrees and stated(table.headings["easting"], DEGREES):
        return None, _geographic(table, *_GRID)
    geographic = _geographic(table, *_GEOGRAPHIC) if has_degrees else None
    if not has_grid:
        return None, geographic
    grid = np.column_stack([lengths(table, name) for name in _GRID])
    for name, values in zip(_GRID, grid.T, strict=True):
        table.refuse(name, np.abs(values) > _MAX_GRID, "is too large to be in metres; correct it")
    known = grid[is_placed(grid)]
    if geographic is not None and (not len(known) or _look_like_degrees(known)):
        return None, geographic
    if len(known) and _look_like_degrees(known):
        raise InputError(
            f"{table.path}: {table.headings['easting']!r} and {table.headings['northing']!r} hold "
            "degrees, not metres; head them longitude and latitude"
        )
    if grid_unit != 1 and len(known) and np.median(np.abs(known).max(axis=1)) > LOCAL_GRID:
        grid *= [_into_grid_unit(table, name, grid_unit) for name in _GRID]
    return grid, geographic


def is_placed(points: Array) -> Array:
    """Which points are positions. A receiver writes 0, 0 when it has none."""
    return np.isfinite(points).all(axis=1) & (points != 0).any(axis=1)


def _into_grid_unit(table: Table, column: str, grid_unit: float) -> float:
    """The factor that corrects the metres of a column, on a grid whose unit is not the metre.

    Numbers with no unit are in the grid's. So are plain "feet" on a grid in feet of any kind: the
    US survey foot is longer by only 2 in a million, but that is 6 m on a northing in the Gulf.
    """
    unit = length_unit(table, column)
    if unit is None:
        cell = next(cell for cell in table.cells[column] if cell.lower() not in EMPTY)
        unit = stated(cell, METRES)
    if unit is None:
        table.notes.append(
            f"{table.path}: eastings and northings are taken to be in the unit of the CRS, which "
            f"is {grid_unit:.7g} m. Any other length with no unit, such as a depth, is in metres."
        )
        return grid_unit
    is_its_foot = unit == METRES["ft"] and abs(grid_unit / unit - 1) < _SAME_FOOT
    return grid_unit / unit if is_its_foot else 1.0


def _look_like_degrees(points: Array) -> bool:
    is_fine = np.abs(points - points.round(4)).max() > 1e-9  # finer than anyone gives metres
    is_small = 1 < np.abs(points).max() <= 180
    return bool(is_fine and is_small and 0 < np.ptp(points, axis=0).max() < _MAX_EXTENT_OF_DEGREES)


def _geographic(table: Table, east: str, north: str) -> Array:
    if datum := _OLD_DATUM.search(f"{table.headings[north]} {table.titles}"):
        table.notes.append(
            f"{table.path} speaks of {datum[0]}, but its degrees are taken as WGS 84, which may "
            "lie 100 m away."
        )
    longitude, latitude = _degrees(table, east, "EW"), _degrees(table, north, "NS")
    for name, values in ((north, latitude), (east, longitude)):
        problem = "is not in degrees; head metres easting and northing, or convert it to degrees"
        table.refuse(name, np.abs(values) > 360, problem)
    problem = "is beyond 90°: latitude and longitude are swapped; exchange their headings"
    table.refuse(north, np.abs(latitude) > 90, problem)
    return np.column_stack([np.where(longitude > 180, longitude - 360, longitude), latitude])


def _degrees(table: Table, column: str, hemispheres: str) -> Array:
    """A column in signed degrees. The hemisphere may have its own column, or be in the heading."""
    cells = table.cells[column]
    letters = table.cells.get("/".join(hemispheres))
    said = {word[0].upper() for word in words(table.headings[column]) if word in _HEMISPHERES}
    if letters is None and said == {hemispheres[1]}:
        letters = [hemispheres[1]] * len(cells)
    if letters is not None:
        cells = [
            cell if cell.lower() in EMPTY or cell[-1].isalpha() else f"{cell} {letter[:1]}".strip()
            for cell, letter in zip(cells, letters, strict=True)
        ]
    return angles(replace(table, cells={**table.cells, column: cells}), column, hemispheres)
