"""A file of timed positions: a USBL's fixes, or the vehicle's own navigation."""

import math
from collections.abc import Collection
from pathlib import Path

import numpy as np

from savor_ros.ashore.importing.headings import Names, words
from savor_ros.ashore.importing.numbers import lengths
from savor_ros.ashore.importing.places import (
    PLACE_NAMES,
    among_words,
    has_places,
    is_placed,
    places,
)
from savor_ros.ashore.importing.table import Table, parse_table
from savor_ros.ashore.importing.times import TIME_NAMES, times
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.positioning.depths import ABOVE_WATER
from savor_ros.core.positioning.fixes import FIX, Fixes
from savor_ros.onboard.configuration.text import is_number, read_text, table_rows

_SIGMA = r"(1 )?(sigma|sd|std|std ?dev|stdev|standard deviation|accuracy|uncertainty)"
_LEVEL = r"(h|hor|horiz|horizontal|xy|pos|position)"
_NAMES: Names = {
    **TIME_NAMES,
    "depth": ("depth", among_words("depth"), "down"),
    **PLACE_NAMES,
    "height": (r"((\w+ )*(pos|position|t) ?)?z|elev|elevation|up", "height"),
    "sigma": ("sigma", rf"({_LEVEL} ?)?{_SIGMA}( ?{_LEVEL})?( 95)?"),
    **{
        f"sigma {name}": (rf"{_SIGMA} ?({axis})|({axis}) {_SIGMA}",)
        for name, axis in (("east", "e|x|east|easting"), ("north", "n|y|north|northing"))
    },
    "beacon": (r"(beacon|transponder|responder|target)( id| name| no| code)?",),
    "qw": ("qw",),
}
_LAYOUT = "time,easting,northing,depth or time,latitude,longitude,depth"
_TUM = "time x y z qx qy qz qw"
_DEPTHS = -900.0, 11_000.0  # m; outside lie the -999 and 99999 that stand for none
_RADIUS_95 = math.sqrt(-2 * math.log(0.05))  # in sigmas, of a circular normal error


def read_fixes(path: Path, what: str = "fixes", grid_unit: float = 1.0) -> Fixes:
    """A table, or a TUM track with x east, y north and z up. `what` names the file in messages.

    `grid_unit` is the metres in the unit of its CRS, for eastings and northings that state none.
    """
    table = _table(path, read_text(path, what))
    grid, geographic = places(table, grid_unit)
    points = geographic if grid is None else grid
    assert points is not None
    # A track of poses may well start at its origin.
    placed = ~np.isnan(points.sum(axis=1)) if "qw" in table else is_placed(points)
    if not placed.any():
        raise InputError(f"no row of the {what} {path} has a position; is it the right file?")
    table = table.with_positions(placed)
    if len(beacons := sorted({*table.cells.get("beacon", ())} - {""})) > 1:
        raise InputError(
            f"{path} has several values under {table.headings['beacon']!r} "
            f"({', '.join(beacons):.60}); keep the rows of the vehicle's beacon"
        )
    records = np.zeros(placed.sum(), FIX)
    records["time"], records["place"] = times(table), points[placed]
    records["depth"], records["sigma"] = _depths(table), _sigmas(table)
    order = _distinct_in_order(table, records)
    beside = None
    if grid is not None and geographic is not None and is_placed(geographic[placed]).any():
        beside = np.where(is_placed(geographic)[:, None], geographic, np.nan)[placed][order]
    return Fixes(records[order], grid is None, str(path), tuple(dict.fromkeys(table.notes)), beside)


def _table(path: Path, text: str) -> Table:
    def suffices(columns: Collection[str]) -> bool:
        return has_places(columns) and ("time" in columns or "date" in columns)

    return parse_table(path, text, _NAMES, suffices, _LAYOUT, _TUM if _is_tum(text) else "")


def _is_tum(text: str) -> bool:
    """Whether the first rows are eight numbers that end in a unit quaternion."""
    rows = [cells for _, cells in table_rows(text[: text.rfind("\n", 0, 4000) + 1] or text[:4000])]
    return bool(rows) and all(
        len(cells) == 8
        and all(map(is_number, cells))
        and not abs(math.hypot(*map(float, cells[4:])) - 1) > 0.05
        for cells in rows
    )


def _depths(table: Table) -> Array:
    column = next((name for name in ("depth", "height") if name in table), None)
    if column is None:
        table.notes.append(f"{table.path} has no column of depths.")
        return np.full(len(table.lines), np.nan)
    heading = table.headings[column]
    said = {*words(heading)}
    is_down = "down" in said or (column == "depth" and "up" not in said)
    is_down ^= bool(said & {"negative", "neg"}) and bool(said & {"down", "up"})
    depths = lengths(table, column) * (1 if is_down else -1)
    is_unset = depths == 0  # as in an export of two dimensions, and as on a topic
    if is_unset.sum() > len(depths) / 2:
        table.notes.append(
            f"{table.path}: {is_unset.sum()} depth(s) of zero are taken as no depth."
        )
    depths[is_unset] = np.nan
    unreal = (depths < _DEPTHS[0]) | (depths > _DEPTHS[1])
    if unreal.sum() > len(depths) / 2 and len(np.unique(depths[unreal])) > 1:
        table.refuse(column, unreal, "is no depth at sea; give metres, positive down, as 'depth'")
    if unreal.any():
        line = table.lines[unreal.argmax()]
        table.notes.append(
            f"{table.path}: {unreal.sum()} impossible depth(s) are left out, from line {line}."
        )
        depths[unreal] = np.nan
    if (depths < ABOVE_WATER).sum() > len(depths) / 2:
        table.notes.append(
            f"{table.path}: {heading!r} puts the vehicle above the water. If its sign is the other "
            f"way, head it '{'elevation' if is_down else 'depth'}'."
        )
    return depths


def _sigmas(table: Table) -> Array:
    """The horizontal sigma of each fix, or NaN. Of two axes, the worse counts."""
    axes = [name for name in ("sigma east", "sigma north") if name in table]
    sigmas = np.full(len(table.lines), np.nan)
    for column in ["sigma"] if "sigma" in table else axes:
        values, said = lengths(table, column), {*words(table.headings[column])}
        if "95" in said:
            values /= _RADIUS_95 if column == "sigma" else 1.96
        elif said & {"accuracy", "uncertainty"}:
            table.notes.append(f"{table.path}: {table.headings[column]!r} is taken as one sigma.")
        sigmas = np.fmax(sigmas, values)
    return np.where(sigmas > 0, sigmas, np.nan)


def _distinct_in_order(table: Table, records: Array) -> Array:
    if (np.diff(records["time"]) > 0).all():
        return np.arange(len(records))
    rows = np.column_stack([records[name] for name in ("time", "place", "depth", "sigma")])
    _, order = np.unique(np.nan_to_num(rows, nan=np.inf), axis=0, return_index=True)
    instants = len(np.unique(records["time"]))
    if instants <= len(order) / 2:
        raise InputError(
            f"{table.path} gives {len(order)} positions only {instants} different time(s); save "
            "the times with all their digits"
        )
    if len(order) < len(records):
        table.notes.append(f"{table.path}: {len(records) - len(order)} repeated row(s) count once.")
    if instants < len(order):
        table.notes.append(
            f"{table.path}: {len(order) - instants} row(s) share their time with another position."
        )
    return order
