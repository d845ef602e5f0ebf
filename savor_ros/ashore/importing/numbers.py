"""A table's cells as numbers, lengths and angles. An empty cell is NaN."""

import math
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from savor_ros.ashore.importing.headings import DEGREES, METRES, REFUSED, bracketed, stated, words
from savor_ros.ashore.importing.table import Table
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array

EMPTY = {
    "",
    "-",
    "--",
    "---",
    "nan",
    "-nan",
    "na",
    "n/a",
    "#n/a",
    "null",
    "none",
    "\u2013",
    "\u2014",
}
_GROUPING = " '\u2019\u202f\u2009"
_WRITTEN = {  # by decimal mark
    mark: re.compile(
        rf"[-+]?(?=\{mark}?\d)([1-9]\d{{0,2}}([{other}{_GROUPING}])\d{{3}}(\2\d{{3}})*|\d*)"
        rf"(\{mark}\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {
    mark: str.maketrans(mark + "\u2013", ".-", other + _GROUPING) for mark, other in (".,", ",.")
}
_FEET = re.compile(r"(?<!\d )\b(feet|foot|ft|usft)\b")
_SAMPLE = 500  # cells of a column that show its decimal mark
_PART = r"(\d+(?:[.,]\d+)?)"
_SIGNS = r"[\s°º˚\ufffd:'′’\"″”dm]"
_NEXT = rf"(?:(?:{_SIGNS}+|-){_PART})?"
_CAPITALS = str.maketrans("nsew", "NSEW")
_ANGLE = re.compile(rf"([NSEW]?)\s*([-+]?){_PART}{_NEXT}{_NEXT}{_SIGNS}*([NSEW]?)")

# Reads a cell that is no plain number, given a reader of plain ones. It raises ValueError, with
# the end of a sentence about the cell or with nothing.
Spelling = Callable[[str, Callable[[str], float]], float]


def numbers(table: Table, column: str, spelling: Spelling | None = None, size: float = 1) -> Array:
    """A column as floats. Plain numbers are multiplied by `size`, and `spelling` reads the rest."""
    cells = table.cells[column]
    mark = _decimal_mark(table, column)
    text = "\n".join(cells)
    if mark and "_" not in text and ("." if mark == "," else ",") not in text:
        with suppress(ValueError):
            plain = text.replace(",", ".").split("\n") if mark == "," else cells
            values = np.array([float(cell or "nan") for cell in plain])
            if len(values) == len(cells) and not (np.abs(values) > 1e100).any():
                return values * size

    def number(cell: str) -> float:
        readings = _readings(cell)
        if len({*readings.values()}) > 1 and not mark:
            raise ValueError("may hold a decimal mark or thousands; write it with no separator")
        if not readings or abs(value := readings.get(mark, max(readings.values()))) > 1e100:
            raise ValueError
        return value

    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        try:
            if cell.lower() in EMPTY:
                continue
            if spelling and not is_numeral(cell):
                values[row] = spelling(cell, number)
            else:
                values[row] = size * number(cell)
        except ValueError as problem:
            raise table.error(column, row, str(problem) or "is not a number; correct it") from None
    return values


def lengths(table: Table, column: str) -> Array:
    """A column of lengths in metres, from the unit that its heading or its cells state."""
    heading = table.headings[column]
    size = length_unit(table, column)
    context = table.titles, *(table.headings.get(name, "") for name in ("easting", "northing"))
    if size is None and _FEET.search(" ".join(words(" ".join(context)))):
        raise InputError(
            f"{table.path} speaks of feet, but {heading!r} has no unit; "
            f"head it '{heading} (ft)', '{heading} (usft)' or '{heading} (m)'"
        )
    if size is None and bracketed(heading):
        table.notes.append(f"{table.path}: {heading!r} is taken to be in metres.")
    return numbers(table, column, with_unit, size or 1.0)


def length_unit(table: Table, column: str) -> float | None:
    """The metres in the unit that the heading states."""
    heading = table.headings[column]
    if {*words(heading)} & {*REFUSED, *DEGREES}:
        raise InputError(
            f"{table.path}: {heading!r} is not in metres or feet; convert it to metres"
        )
    return stated(heading, METRES)


def with_unit(cell: str, number: Callable[[str], float]) -> float:
    """The metres of a cell such as `12.5 ft`."""
    found = re.fullmatch(r"(.*\d) ?([a-z]+)", cell.lower())
    if not found or found[2] not in METRES:
        raise ValueError
    return number(found[1]) * METRES[found[2]]


def angles(table: Table, column: str, hemispheres: str) -> Array:
    """A column of angles in degrees. `hemispheres` is "NS" or "EW"."""

    def sexagesimal(cell: str, _: object) -> float:
        found = _ANGLE.fullmatch(re.sub(r"(m\s*[\d.,]+)s", r"\1", cell).translate(_CAPITALS))
        if not found or (found[1] and found[6]):
            raise ValueError("is not an angle; write degrees, as 57.5125 or 57°30'45\"N")
        letter, written = found[1] or found[6], [p for p in found.group(3, 4, 5) if p]
        if letter not in hemispheres:
            raise ValueError("is of the other axis: latitude and longitude are swapped")
        parts = [float(part.replace(",", ".")) for part in written]
        if letter and len(parts) == 1 and re.match(r"\d{4,5}[.,]", written[0]):
            parts = [*divmod(parts[0], 100)]  # NMEA's ddmm.mm
        if max(parts[1:], default=0) > 60 or any(part % 1 for part in parts[:-1]):
            raise ValueError("is not in degrees, minutes and seconds; correct it")
        if found[2] == "-" and letter == hemispheres[0]:
            raise ValueError("has a sign against its letter; keep one of them")
        degrees = math.fsum(part / 60**power for power, part in enumerate(parts))
        return -degrees if found[2] == "-" or letter == hemispheres[1] else degrees

    return numbers(table, column, sexagesimal, stated(table.headings[column], DEGREES) or 1.0)


def is_numeral(cell: str) -> bool:
    return bool(_readings(cell))


def _readings(cell: str) -> dict[str, float]:
    """The cell's value by each decimal mark that it could have."""
    cell = cell.lstrip("'").replace("\u2013", "-")  # a spreadsheet marks text with an apostrophe
    return {m: float(cell.translate(_PLAIN[m])) for m in ".," if _WRITTEN[m].fullmatch(cell)}


def _decimal_mark(table: Table, column: str) -> str:
    """The decimal mark for an ambiguous cell such as 12,345, or "" if nothing shows it.

    The other cells of the column decide, or else those of the whole table.
    """
    samples = {name: cells[:: len(cells) // _SAMPLE + 1] for name, cells in table.cells.items()}
    own = _telling(samples[column])
    telling = own or _telling([cell for sample in samples.values() for cell in sample])
    marks = {mark for mark, _ in telling}
    has_comma = any("," in cell for cell in samples[column])
    if not marks:
        return "." if not has_comma else "" if table.delimiter == "," else ","
    if len(marks) > 1:
        return "" if has_comma else "."
    (mark,) = marks
    other = "." if mark == "," else ","
    is_grouped = any(other in cell for _, cell in telling)
    return mark if own or is_grouped or not any(other in c for c in samples[column]) else ""


def _telling(cells: list[str]) -> list[tuple[str, str]]:
    """The cells that can have only one decimal mark, each after that mark."""
    return [("".join(marks), cell) for cell in cells if len(marks := _readings(cell)) == 1]
