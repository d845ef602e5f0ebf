"""A reviewer's decisions on the events of a dive, from a small table.

docs/reference/deliverables.md describes the file.
"""

import difflib
import math
import re
import zlib
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from savor_ros.ashore.importing.headings import SECONDS, Names, stated
from savor_ros.ashore.importing.numbers import length_unit, lengths, numbers, with_unit
from savor_ros.ashore.importing.table import Table, parse_table
from savor_ros.ashore.importing.times import times
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.onboard.configuration.text import read_text

VERSION = 1
ACCEPTED, REJECTED, RELABELLED, ADDED = "accepted", "rejected", "relabelled", "added"

_NAMES: Names = {
    "event": (r"event( no| number| id)?",),
    "kind": (r"(event )?(kind|type)",),
    "decision": ("decision",),
    "reviewer": (r"reviewer|reviewed by",),
    "comment": (r"comments?",),
    "time": (r"utc( time)?|time( utc| local)?",),
    "elapsed": (r"elapsed( time)?",),
    "kp": ("kp",),
    "length": ("length",),
    "pipe": (r"pipe( no| number)?",),
    "key": ("key",),
}
_LAYOUT = "event,kind,decision,key, as in the review.csv that an export writes"
_ACTIONS = {
    ACCEPTED: "accept(ed)?|confirm(ed)?|ok|yes",
    REJECTED: "reject(ed)?|no",
    RELABELLED: "re-?label(l?ed)?",
    ADDED: "add(ed)?|new",
}
_KINDS = {
    **dict.fromkeys(("free span", "freespan", "span"), "free span"),
    **dict.fromkeys(("buried", "burial"), "buried"),
    **dict.fromkeys(("covered", "cover"), "covered"),
    **dict.fromkeys(("field joint", "fieldjoint", "joint", "fj"), "field joint"),
    "crossing": "crossing",
    "uncertain": "uncertain",
}
_MISSPELT = 0.88  # of likeness to a known kind: one wrong letter in nine, but not `uncovered`
_KEY = re.compile(r"e(\d+)/([a-z_]+)((?:/-?\d{1,15}){5})/([0-9a-f]{4})")
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_ROUNDING = 0.06  # m, which a spreadsheet that shows one decimal may take off a length


@dataclass(frozen=True)
class EventKey:
    """An event as the vehicle saw it in passing. No refinement, grid or route changes that."""

    event: int  # its number in the export that made the key
    kind: str
    time_ms: int  # the stamp at which the vehicle passed its middle
    ahead_cm: int  # of the vehicle then, to that middle
    left_cm: int
    turn_deg: int  # of the pipe from the vehicle's heading
    length_cm: int

    def __str__(self) -> str:
        """Text that no spreadsheet takes for a number, with a check against edits."""
        body = "e" + "/".join(map(str, astuple(self))).replace(" ", "_")
        return f"{body}/{zlib.crc32(body.encode()) & 0xFFFF:04x}"

    @classmethod
    def parsed(cls, text: str) -> "EventKey | None":
        if not (found := _KEY.fullmatch(text := text.lower())):
            return None
        key = cls(int(found[1]), found[2].replace("_", " "), *map(int, found[3].split("/")[1:]))
        return key if str(key) == text else None


@dataclass(frozen=True)
class Decision:
    """One row of a review. A number that was not given is NaN."""

    source: str  # the file and the line
    action: str  # one of the four above, or empty if the row decides nothing
    kind: str
    key: EventKey | None = None  # None if the event is added; the fields after `comment` place it
    reviewer: str = ""
    comment: str = ""
    time: float = math.nan
    elapsed: float = math.nan
    kp: float = math.nan
    length: float = math.nan
    pipe: float = math.nan


@dataclass(frozen=True)
class ReviewFile:
    path: Path
    rows: list[Decision]
    notes: list[str]  # what was skipped or assumed


def read_review(path: Path) -> ReviewFile:
    text = read_text(path, "review")
    found = re.search(r"savor review version (\d+)", text[:2000], re.I)
    if found and int(found[1]) > VERSION:
        raise InputError(
            f"{path} is a review of version {found[1]}, and this savor reads {VERSION}; "
            "install the release that wrote it, or a later one"
        )
    table = parse_table(path, text, _NAMES, _suffices, _LAYOUT, is_prose=True)
    for column in _NAMES.keys() - table.cells.keys():
        table.cells[column], table.headings[column] = [""] * len(table.lines), column
    actions = [_action(cell) for cell in table.cells["decision"]]
    is_added = np.array([action == ADDED for action in actions], bool)
    places = {name: _where(table, name, is_added, read) for name, read in _PLACES.items()}
    rows = []
    for row, action in enumerate(actions):
        cells = {name: column[row] for name, column in table.cells.items()}
        _check_cells(table, row, cells, action)
        if action == ADDED:
            place = {name: float(values[row]) for name, values in places.items()}
            rows.append(_added(table, row, cells, place))
        elif action or cells["key"]:
            rows.append(_keyed(table, row, cells, action))
        elif cells["kind"] and (cells["time"] or cells["elapsed"] or cells["kp"]):
            raise table.error("kind", row, "has no decision and no key; write add, or delete it")
        else:
            table.notes.append(f"{path}: line {table.lines[row]} names no event, and is skipped.")
    return ReviewFile(path, rows, list(dict.fromkeys(table.notes)))


def _suffices(columns: Collection[str]) -> bool:
    return "decision" in columns and ("key" in columns or "kind" in columns)


def _action(cell: str) -> str:
    return next((name for name, words in _ACTIONS.items() if re.fullmatch(words, cell, re.I)), "")


def _check_cells(table: Table, row: int, cells: dict[str, str], action: str) -> None:
    """Refuse a row in which a decision, or a person's words, would be lost."""
    if cells["decision"] and not action:
        raise table.error("decision", row, "is no decision; write accept, reject, relabel or add")
    for column, cell in cells.items():
        if "\ufffd" in cell:
            raise table.error(column, row, "has an unreadable letter; save the file as CSV UTF-8")
        if not action and column != "comment" and _action(cell):
            raise table.error(column, row, "is in the wrong column; move it under 'decision'")
        if column not in ("key", "comment") and _KEY.search(cell):
            raise table.error(column, row, "holds a key; open the file with commas between columns")


def _keyed(table: Table, row: int, cells: dict[str, str], action: str) -> Decision:
    if not cells["key"]:
        raise table.error(
            "decision",
            row,
            "has no key, and an event's number changes from one export to the next; "
            "decide in the event's own row of the review.csv that the export wrote",
        )
    if (key := EventKey.parsed(cells["key"])) is None:
        raise table.error("key", row, "has been changed; restore it from a new export's review.csv")
    if _differs(cells["event"], key.event, 0):
        raise table.error("event", row, f"has the key of event {key.event}; use its own row")
    if _differs(cells["length"], key.length_cm / 100, _ROUNDING):
        raise table.error("length", row, "has been changed; reject the event, and add another")
    kind = _kind(table, row) or key.kind
    if kind != key.kind and not action:
        raise table.error("kind", row, f"was '{key.kind}'; write relabel under 'decision'")
    if kind == key.kind and action == RELABELLED:
        raise table.error("decision", row, "needs the new kind; write that under 'kind'")
    action = RELABELLED if action == ACCEPTED and kind != key.kind else action
    return Decision(_source(table, row), action, kind, key, cells["reviewer"], cells["comment"])


def _added(table: Table, row: int, cells: dict[str, str], place: dict[str, float]) -> Decision:
    if not (kind := _kind(table, row)):
        raise table.error("decision", row, "needs a kind, such as free span, anode or debris")
    if np.isnan([place["time"], place["elapsed"], place["kp"]]).all():
        raise table.error(
            "decision", row, "needs the event's middle under 'utc', 'elapsed' or 'kp'"
        )
    if place["length"] < 0 or (
        kind in ("free span", "buried", "covered") and not place["length"] > 0
    ):
        raise table.error("length", row, f"is no length of '{kind}'; give it in metres")
    who, comment = cells["reviewer"], cells["comment"]
    return Decision(_source(table, row), ADDED, kind, None, who, comment, **place)


def _source(table: Table, row: int) -> str:
    return f"{table.path.name}, line {table.lines[row]}"


def _differs(cell: str, value: float, rounding: float) -> bool:
    """Whether a cell that the export filled in holds another number now."""
    with suppress(ValueError):
        return abs(float(cell.replace(",", ".")) - value) > rounding
    return False


def _kind(table: Table, row: int) -> str:
    """The software's word for a kind that it knows. Any other kind is the reviewer's own."""
    written = " ".join(table.cells["kind"][row].lower().split())
    plain = re.sub(r"[-_]", " ", written)
    if plain in _KINDS:
        return _KINDS[plain]
    if plain == REJECTED:
        raise table.error("kind", row, "is no kind; write reject under 'decision'")
    if like := difflib.get_close_matches(plain, _KINDS, 1, _MISSPELT):
        raise table.error("kind", row, f"may be '{_KINDS[like[0]]}'; write that, or another word")
    return written


def _where(table: Table, column: str, rows: Array, read: Callable[[Table], Array]) -> Array:
    """A column's values in these rows. Elsewhere it only informs, so it may have been spoilt."""
    rows = rows & np.array([bool(cell) for cell in table.cells[column]], bool)
    values = np.full(len(rows), np.nan)
    if rows.any():
        values[rows] = read(table.only(rows))
    return values


def _times(table: Table) -> Array:
    is_short = [bool(re.search(r"(^|[ T])\d\d?:\d\d($|[^:])", c)) for c in table.cells["time"]]
    table.refuse("time", np.array(is_short), "has no seconds; write it as 2024-02-01T12:00:07Z")
    return times(table)


def _elapsed(table: Table) -> Array:
    def clock(cell: str, _: object) -> float:
        if not (found := _CLOCK.fullmatch(cell)):
            raise ValueError("is no time from the dive's start; write seconds, or 0:12:30")
        return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))

    return numbers(table, "elapsed", clock, stated(table.headings["elapsed"], SECONDS) or 1.0)


_PLACES: dict[str, Callable[[Table], Array]] = {
    "time": _times,
    "elapsed": _elapsed,
    "kp": lambda table: numbers(table, "kp", with_unit, length_unit(table, "kp") or 1000) / 1000,
    "length": lambda table: lengths(table, "length"),
    "pipe": lambda table: numbers(table, "pipe"),
}
