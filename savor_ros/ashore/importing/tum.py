"""Tracks in the TUM format: a row of `time x y z qx qy qz qw` for each pose."""

import re
from array import array
from pathlib import Path

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import (
    Array,
    make_pose,
    rotation_from_quaternion,
    rotation_to_quaternion,
)
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.text import is_number, read_text, table_rows
from savor_ros.store.atomic import atomic_write

_COLUMNS = ("time", "x", "y", "z", "qx", "qy", "qz", "qw")
_LAYOUT = " ".join(_COLUMNS)
_NAMES = {
    "time": r"t|ts|time.*|.*stamp.*|sec(ond)?s?",
    **{axis: rf"(t|p|pos|position|translation)?{axis}" for axis in "xyz"},
    **{f"q{axis}": rf"(q|quat|quaternion|orientation|rotation){axis}" for axis in "xyzw"},
}
_MAX_TITLE_ROWS = 5
_MAX_POSITION = 1e9  # m
_MAX_TIME = 1e11  # s; a larger stamp is in milliseconds or less
_NORM_TOLERANCE = 0.05  # of a quaternion, for rounding to two decimals


def read_tum(path: Path) -> Trajectory:
    """Read a track, sorted by time. A header row, if there is one, decides the columns' order."""
    lines, rows = _numbers(path, read_text(path, "track"))
    lengths = np.linalg.norm(np.clip(rows[:, 4:], -10, 10), axis=1)
    is_far = np.abs(rows[:, 1:4]).max(axis=1) > _MAX_POSITION
    is_no_rotation = np.abs(lengths - 1) > _NORM_TOLERANCE
    problems = {
        "a value is not a finite number; remove the row": ~np.isfinite(rows).all(axis=1),
        "the time is too large to be in seconds; convert it": np.abs(rows[:, 0]) > _MAX_TIME,
        "the position is too large to be in metres": is_far,
        f"the quaternion's length is not 1; the columns are {_LAYOUT}": is_no_rotation,
    }
    for problem, bad in problems.items():
        if bad.any():
            raise InputError(f"{path}, line {lines[bad.argmax()]}: {problem}")
    _, first = np.unique(rows[:, 0], return_index=True)
    if len(first) < len(np.unique(rows, axis=0)) / 2:
        raise InputError(
            f"{path} gives {len(rows)} poses only {len(first)} different times, as when a "
            "spreadsheet rounds them; save it again with all the decimals"
        )
    rows = rows[first]
    return Trajectory(rows[:, 0], make_pose(rotation_from_quaternion(rows[:, 4:]), rows[:, 1:4]))


def write_tum(path: Path, trajectory: Trajectory) -> None:
    quaternions = rotation_to_quaternion(trajectory.poses[:, :3, :3])
    rows = np.column_stack([trajectory.times, trajectory.positions, quaternions])
    with atomic_write(path) as file:
        np.savetxt(file, rows, fmt=["%.6f"] * 4 + ["%.9f"] * 4, header=_LAYOUT)


def _numbers(path: Path, text: str) -> tuple["array[int]", Array]:
    lines, values = array("q"), array("d")
    order = _commented_order(text)
    width = len(_COLUMNS)
    titles = 0
    for line, cells in table_rows(text):
        named = None if is_number(cells[-1]) else _order(cells)
        if named:
            order, width = named, len(cells)
        elif not lines and titles < _MAX_TITLE_ROWS and not is_number(cells[0] or "0"):
            titles += 1
            if sum(map(is_number, cells)) >= 4:
                raise _not_a_number(path, line, cells[0])
        elif len(cells) <= max(order) or len(cells) > width:
            raise InputError(
                f"{path}, line {line}: {len(cells)} columns where {width} are expected; "
                f"write each pose as {_LAYOUT}"
            )
        else:
            picked = [cells[column] for column in order]
            try:
                values.extend([float(cell) for cell in picked])
            except ValueError:
                wrong = next(cell for cell in picked if not is_number(cell))
                raise _not_a_number(path, line, wrong) from None
            lines.append(line)
    if not lines:
        raise InputError(f"{path} holds no poses; write one a line, as {_LAYOUT}")
    return lines, np.array(values).reshape(-1, len(_COLUMNS))


def _commented_order(text: str) -> list[int]:
    """The order that a leading comment such as `# t x y z qw qx qy qz` states, or the usual one."""
    for line in text[:2000].splitlines():
        for _, cells in table_rows(line.strip()[1:]) if line.strip().startswith("#") else ():
            if len(cells) == len(_COLUMNS) and (order := _order(cells)):
                return order
    return list(range(len(_COLUMNS)))


def _order(header: list[str]) -> list[int] | None:
    names = [re.sub(r"[(\[].*|[^a-z]", "", cell[:80].lower()) for cell in header]
    found = [
        [place for place, name in enumerate(names) if re.fullmatch(_NAMES[column], name)]
        for column in _COLUMNS
    ]
    return [places[0] for places in found] if all(found) else None


def _not_a_number(path: Path, line: int, cell: str) -> InputError:
    return InputError(
        f"{path}, line {line}: {cell!r:.40} is not a number; write each pose as {_LAYOUT}, "
        "in seconds and metres"
    )
