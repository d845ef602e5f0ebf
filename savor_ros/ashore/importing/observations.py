"""The tables of `savor structure`: sonar observations in, landmarks out."""

import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.onboard.configuration.text import is_number, read_text, table_rows
from savor_ros.papers.structure.problem import Landmarks
from savor_ros.store.atomic import write_atomically

_NAMES = {
    "time": r"t|time.*|.*stamp.*",
    "id": r"(landmark|feature)?id|landmark|feature",
    "range": r"range(m|met(re|er)s)?",
    "bearing": r"bearing(rad|radians)?",
}
_OTHER_UNITS = re.compile(r"°|(?<![a-z])(deg|degrees?|mm|cm|ft|feet|ms|ns)(?![a-z])")
_LAYOUT = "time,id,range,bearing in seconds, metres and radians"
_MAX_TITLE_ROWS = 5
_MAX_RANGE = 2000.0  # m; a larger range is in another unit


@dataclass(frozen=True, eq=False)
class ObservationTable:
    lines: Array  # (K,) in the file
    times: Array  # (K,)
    ids: Array  # (K,) places in `names`
    values: Array  # (K, 2) range and bearing
    names: list[str]  # the file's own ids: numbers in rising order, then words


def read_observations(path: Path) -> ObservationTable:
    """A header row, if there is one, decides the columns' order. A repeated row counts once."""
    rows: dict[tuple[float, str], tuple[int, float, float]] = {}
    order, width, titles = [0, 1, 2, 3], 4, 0
    for line, cells in table_rows(read_text(path, "table of observations")):
        try:
            numbers = sum(map(is_number, cells))
            if not numbers and (named := _order(cells)):
                order, width = named, len(cells)
            elif not rows and titles < _MAX_TITLE_ROWS and numbers < 2 and not is_number(cells[0]):
                titles += 1
            else:
                time, name, *echo = _observation(cells, order, width)
                first, *known = rows.setdefault((time, name), (line, echo[0], echo[1]))
                if known != echo:
                    raise ValueError(
                        f"landmark {name} was already seen at this time, on line {first}; remove "
                        "one, or save the times with all their decimals"
                    )
        except ValueError as problem:
            raise InputError(f"{path}, line {line}: {problem}") from None
    if not rows:
        raise InputError(f"{path} holds no observations; write one a line, as {_LAYOUT}")
    names = sorted({name for _, name in rows}, key=lambda n: (not n.isdigit(), len(n), n))
    places = {name: place for place, name in enumerate(names)}
    table = np.array([(time, places[name], *rest) for (time, name), rest in rows.items()])
    ids, lines = table[:, 1:3].astype(int).T
    return ObservationTable(lines, table[:, 0], ids, table[:, 3:], names)


def write_landmarks(path: Path, landmarks: Landmarks, names: list[str]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["id", "x", "y", "z", "sigma_x", "sigma_y", "sigma_z", "flag"])
    numbers = np.hstack([landmarks.points, landmarks.sigmas])
    for place, row, flag in zip(landmarks.ids, numbers, landmarks.flags, strict=True):
        writer.writerow([names[place], *(f"{number:.4f}" for number in row), flag.value])
    write_atomically(path, text.getvalue())


def _order(header: list[str]) -> list[int] | None:
    """Where the four columns are, if this row names them."""
    cells = [cell[:80].lower() for cell in header]
    names = [re.sub(r"[(\[].*|[^a-z]", "", _OTHER_UNITS.sub("", cell)) for cell in cells]
    found = {
        column: [place for place, name in enumerate(names) if re.fullmatch(pattern, name)]
        for column, pattern in _NAMES.items()
    }
    missing = [column for column, places in found.items() if not places]
    if len(missing) > 1:
        return None
    if missing:
        raise ValueError(f"the header has no column '{missing[0]}'; the columns are {_LAYOUT}")
    for places in found.values():
        if _OTHER_UNITS.search(cells[places[0]]):
            raise ValueError(f"{header[places[0]]!r:.40} is in another unit; write {_LAYOUT}")
    return [places[0] for places in found.values()]


def _observation(cells: list[str], order: list[int], width: int) -> tuple[float, str, float, float]:
    if not max(order) < len(cells) <= width:
        raise ValueError(f"{len(cells)} columns where {width} are expected; write {_LAYOUT}")
    picked = {column: cells[place] for column, place in zip(_NAMES, order, strict=True)}
    name = re.sub(r"^(\d+)\.0*$", r"\1", picked.pop("id"))
    if not name or "\ufffd" in name:
        raise ValueError("the id is empty or unreadable; fill it in, and save the file as UTF-8")
    for column, cell in picked.items():
        if not is_number(cell) or not math.isfinite(float(cell)):
            raise ValueError(f"the {column} {cell!r:.40} is not a number; write {_LAYOUT}")
    time, distance, bearing = map(float, picked.values())
    if not 0 < distance <= _MAX_RANGE:
        raise ValueError(f"the range {distance:g} is not from 0 to {_MAX_RANGE:g}; give metres")
    if abs(bearing) > math.pi / 2:
        raise ValueError(f"the bearing {bearing:g} points behind the sonar; give radians from x")
    return time, name, distance, bearing
