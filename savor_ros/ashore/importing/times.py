"""Reads a table's times as seconds. Dates become seconds since 1970."""

import re
from datetime import date

import numpy as np

from savor_ros.ashore.importing.headings import SECONDS, Names, stated, words
from savor_ros.ashore.importing.numbers import is_numeral, numbers
from savor_ros.ashore.importing.table import Table
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array

TIME_NAMES: Names = {
    "time": (
        r"(unix|posix|epoch|ros|iso|utc) ?(time|epoch)?( ?stamp)?|(time ?stamp|date ?time)( utc)?",
        r"(utc |gmt |gps |local |fix )?time( utc| gmt| local| of day)?( \d+)*",
        r"(\w+ )*(time ?stamp|stamp|date ?time)",
        r"t|ts|sec|secs|seconds|gmt|(\w+ )+time",
    ),
    "date": (r"(utc |fix )?date( utc)?",),
    "nanoseconds": (r"(\w+ )*(nanosecs?|nsecs)",),
}

_ISO = "write times as 2024-02-01T12:00:00Z, or in seconds"
_DAY = 86_400
_LATEST = 1e11  # s, the year 5138: a larger time is in a smaller unit
_SERIAL_DAYS = 36_526, 73_051  # 2000 to 2100, as a spreadsheet counts
_SERIAL_EPOCH = 25_569
_MAX_SERIAL_STEP = 1e-3  # 86 s if it is in days; no position comes at over 1 kHz
_MOMENT = re.compile(
    r"(?P<date>.*?)[T_, ]*(?<![\d:+])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AaPp][Mm])? ?(.*)"
)
_COMPACT = re.compile(r"(?P<date>\d{8}|\d{4}-\d\d-\d\d)[T_ ](\d\d)(\d\d)(\d\d(?:[.,]\d+)?)()(.*)")
_ZONE = re.compile(r"(?:Z|UTC|GMT)? ?(?:([-+])(\d\d?)(?::?([0-5]\d))?)?(?: UTC)?", re.I)
_STATED_ZONE = re.compile(r"(?:UTC|GMT) ?[-+]\d[\d:]*", re.I)
_LOCAL = {"local", "cet", "cest", "bst", "eet", "est", "edt", "cst", "cdt", "pst", "pdt", "aest"}
_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"


def times(table: Table, serial_step: float = _MAX_SERIAL_STEP) -> Array:
    """Numbers are a spreadsheet's days only if their usual step is under `serial_step`."""
    column = "time" if "time" in table else "date"
    cells = table.cells[column]
    if "gps" in words(table.headings[column]):
        table.notes.append(f"{table.path}: GPS time is taken as UTC; true GPS time is 18 s ahead.")
    if not is_numeral(cells[0]):
        return _moments(table, column)
    seconds = _counted(table, column, serial_step)
    if "date" in table and column == "time" and seconds.max() < 1e6:
        raise table.error(column, 0, "is no time of day; write it as 12:00:00")
    return seconds


def states_zone(table: Table) -> bool:
    """Whether the times say how they relate to UTC. If they do not, they are taken as UTC."""
    column = "time" if "time" in table else "date"
    cell = table.cells[column][0]
    moment = _COMPACT.fullmatch(cell) or _MOMENT.fullmatch(cell[:80])
    said = {*words(table.headings[column]), *words(table.titles)}
    return bool(said & {"utc", "gmt", "unix", "posix", "epoch"} or (moment and moment[6]))


def _counted(table: Table, column: str, serial_step: float) -> Array:
    values = numbers(table, column)
    table.refuse(column, np.isnan(values), "is no time; fill it in")
    usual = float(np.median(np.abs(values)))
    unit = stated(table.headings[column], SECONDS)
    steps = np.diff(np.unique(values))
    is_serial = _SERIAL_DAYS[0] < usual < _SERIAL_DAYS[1] and len(steps) > 0
    if unit is None and is_serial and np.median(steps) < serial_step:
        table.notes.append(f"{table.path}: the times are taken as a spreadsheet's days.")
        return (values - _SERIAL_EPOCH) * _DAY - _usual_offset(table, column)
    if re.fullmatch(r"20\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d", f"{usual:.0f}"):
        raise table.error(column, 0, f"may be a date or a count; {_ISO}")
    if unit is None:
        values = values / next((n for n in (1, 1e3, 1e6) if usual / n < _LATEST), 1e9)
    else:
        values = values * unit if unit >= 1 else values / round(1 / unit)
    table.refuse(column, np.abs(values) > _LATEST, f"is too large a time; {_ISO}")
    if "nanoseconds" in table:
        values += np.nan_to_num(numbers(table, "nanoseconds")) / 1e9
    return values


def _moments(table: Table, column: str) -> Array:
    dates = table.cells.get("date", table.cells[column])
    first_rows: dict[str, int] = {}  # by date
    offsets: dict[str, int] = {}
    of_day, days = [], []
    for row, cell in enumerate(table.cells[column]):
        found = _COMPACT.fullmatch(cell) or _MOMENT.fullmatch(cell[:80])
        if not found:
            raise table.error(column, row, f"is no time; {_ISO}")
        day, hours, minutes, seconds, half, zone = found.groups()
        hour, second = int(hours), float(seconds.replace(",", ".")) if seconds else 0.0
        if hour > (12 if half else 24) or minutes > "59" or second >= 61:
            raise table.error(column, row, f"is no time; {_ISO}")
        if half:
            hour = hour % 12 + 12 * (half[0] in "Pp")
        if zone not in offsets:
            offset = _offset(zone) if zone else _usual_offset(table, column)
            if offset is None:
                raise table.error(column, row, "has an unknown zone; write it as Z or +01:00")
            offsets[zone] = offset
        if not day and ("date" not in table or column == "date"):
            raise table.error(column, row, f"has no date; add a column 'date', or {_ISO}")
        days.append(day or dates[row])
        first_rows.setdefault(days[-1], row)
        of_day.append(hour * 3600 + int(minutes) * 60 + second - offsets[zone])
    midnights = _midnights(table, "date" if "date" in table else column, first_rows)
    return np.array([midnights[day] for day in days]) + of_day


def _usual_offset(table: Table, column: str) -> int:
    """The seconds from UTC of times that name no zone. The heading or a title may state it."""
    heading = table.headings[column]
    said = {*words(heading)}
    found = _STATED_ZONE.search(heading)
    if not found and not said & {"utc", "gmt"} and (found := _STATED_ZONE.search(table.titles)):
        table.notes.append(f"{table.path}: the times are taken as {found[0]}, as its title says.")
    offset = _offset(found[0]) if found else None if said & _LOCAL else 0
    if offset is None:
        raise InputError(
            f"{table.path}: {heading!r} does not say how far it is from UTC; head it as "
            "'time (UTC+01:00)'"
        )
    return offset


def _offset(zone: str) -> int | None:
    found = _ZONE.fullmatch(zone)
    if not found or int(found[2] or 0) > 14:
        return None
    return (-60 if found[1] == "-" else 60) * (60 * int(found[2] or 0) + int(found[3] or 0))


def _midnights(table: Table, column: str, first_rows: dict[str, int]) -> dict[str, float]:
    """The time at which each date begins.

    The whole file must have day and month in one order, and only one order may fit its dates.
    """
    orders = [{text: _day(text, first) for text in first_rows} for first in (True, False)]
    whole = [order for order in orders if None not in order.values()]
    if not whole:
        best = min(orders, key=lambda order: [*order.values()].count(None))
        wrong = next(text for text, day in best.items() if day is None)
        raise table.error(column, first_rows[wrong], "has no clear date; write it as 2024-02-01")
    for text, day in whole[0].items():
        if day != whole[-1][text]:
            raise table.error(
                column,
                first_rows[text],
                f"is an ambiguous date; write it as {day} or {whole[-1][text]}, whichever is meant",
            )
    epoch = date(1970, 1, 1)
    return {text: float((day - epoch).days * _DAY) for text, day in whole[0].items() if day}


def _day(text: str, is_day_first: bool) -> date | None:
    text = re.sub(r"[T ]0?0:00(:00)?$", "", text[:80]).lower()  # a spreadsheet's bare date
    parts = re.findall(r"\d+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    named = [str(number) for number, name in enumerate(_MONTHS, 1) if name in text]
    if len(named) == 1 and len(parts) == 2:
        day, year = parts[::-1] if len(parts[0]) == 4 else parts
        parts = [year if len(year) == 4 else f"20{year}", named[0], day]
    elif len(parts) == 3 and len(parts[2]) == 4:
        is_day_first |= "." in text  # nobody puts the month first with points
        parts = parts[::-1] if is_day_first else [parts[2], *parts[:2]]
    try:
        return date(*map(int, parts)) if len(parts) == 3 and len(parts[0]) == 4 else None
    except (ValueError, OverflowError):
        return None
