"""A table of tides: the height of the sea above a datum, by time."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from savor_ros.ashore.importing.headings import Names
from savor_ros.ashore.importing.numbers import lengths
from savor_ros.ashore.importing.table import Table, parse_table
from savor_ros.ashore.importing.times import TIME_NAMES, states_zone, times
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.onboard.configuration.text import read_text

_ABOVE = r"( (above|to|re) .*| (lat|msl|cd|mllw))?"
# A "correction" is left out, since offices differ on its sign.
_NAMES: Names = {
    **TIME_NAMES,
    "tide": (
        rf"(verified|observed|measured)( tide| height| (water |sea )?level)?{_ABOVE}",
        rf"(tide|tidal)( height| level| value)?{_ABOVE}|(water|sea) ?level{_ABOVE}",
        rf"(height|level|elevation){_ABOVE}",
        rf"(predicted|prediction)( tide| height| (water |sea )?level)?{_ABOVE}",
    ),
}
_LAYOUT = "time,tide with the sea's height above the datum in metres"
_HIGHEST = 20.0  # m, above the Bay of Fundy's tide; beyond it lie the -99 and 9999 for no reading
_SERIAL_STEP = 0.5  # twelve hours if the times are in days; no gauge is read twice a second
_STEEPEST = 0.3, 5 / 3600  # m of a gauge's noise, and m/s: faster than any tide rises


@dataclass(frozen=True, eq=False)
class TideTable:
    path: Path
    times: Array  # rising
    heights: Array  # m of the sea above the datum
    has_zone: bool  # the file says how its times relate to UTC
    notes: tuple[str, ...] = ()  # what was skipped or assumed


def read_tide(path: Path) -> TideTable:
    table = parse_table(path, read_text(path, "table of tides"), _NAMES, _suffices, _LAYOUT)
    heights = lengths(table, "tide")
    is_unreal = np.abs(heights) > _HIGHEST
    if len(np.unique(heights[is_unreal])) > 1:
        table.refuse(
            "tide", is_unreal, "is no tide in metres; put the unit in the heading, as (cm)"
        )
    is_read = np.abs(heights) <= _HIGHEST
    if is_read.sum() < 2:
        raise InputError(f"{path} has fewer than two heights; write one a line, as {_LAYOUT}")
    if not is_read.all():
        table.notes.append(
            f"{path}: {(~is_read).sum()} row(s) have no height, and are skipped; the first is "
            f"line {table.lines[is_read.argmin()]}."
        )
    table, heights = table.only(is_read), heights[is_read]
    stamps = times(table, _SERIAL_STEP)
    order = _in_order(table, stamps, heights)
    notes = tuple(dict.fromkeys(table.notes))
    return TideTable(path, stamps[order], heights[order], states_zone(table), notes)


def _suffices(columns: Collection[str]) -> bool:
    return "tide" in columns and ("time" in columns or "date" in columns)


def _in_order(table: Table, stamps: Array, heights: Array) -> Array:
    """The rows by time, each time once. It refuses heights that no sea could have had."""
    order = np.argsort(stamps, kind="stable")
    seconds, rises = np.diff(stamps[order]), np.abs(np.diff(heights[order]))
    problems = {
        "is a second height for its time; keep one gauge's rows, in UTC": (seconds == 0)
        & (rises > 0),
        "is too far from the height before it; remove the spike, or check the unit": (
            rises > _STEEPEST[0] + _STEEPEST[1] * seconds
        ),
    }
    for problem, is_wrong in problems.items():
        if is_wrong.any():
            raise table.error("tide", int(order[1:][is_wrong][0]), problem)
    return order[np.append(True, seconds > 0)]
