"""The tables that a tile may hold for `savor refine`: keyframes, loops, fixes and pressures.

They have a version of their own, and an earlier release opens the tile without them.
"""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from savor_ros.core import keyframes
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.keyframes import KeyframeTables
from savor_ros.core.positioning.fixes import FIX, PRESSURE, Fixes
from savor_ros.core.positioning.pose_graph import LOOP
from savor_ros.store import formats

_VERSION = "graph_version"
_MEASUREMENTS = "poses", "observations", "ranges"


def fixes_table(role: str, is_geographic: bool) -> str:
    """The name of the table for these fixes. `role` is "usbl" or "navigation"."""
    return f"{role}_{'wgs84' if is_geographic else 'grid'}"


TABLES = keyframes.TABLES | {"loops": LOOP, "pressures": PRESSURE}
TABLES |= {
    fixes_table(role, form): FIX for role in ("usbl", "navigation") for form in (True, False)
}


def tile_members(parts: Mapping[str, Sequence[Array]]) -> dict[str, Array]:
    """The arrays that a tile stores for these tables, or none if all of them are empty."""
    tables = {name: np.concatenate(part) for name, part in parts.items() if part}
    return tables and tables | {_VERSION: np.array(keyframes.VERSION)}


class StoredGraph:
    """The keyframes, loops and fixes of a stored segment.

    The small tables are read at once. The keyframes' measurements are large, and are read on
    demand.
    """

    def __init__(self, segment: Path) -> None:
        self.damage: list[str] = []
        self._spans: dict[Path, tuple[float, float]] = {}  # of the keyframes that a tile tells of
        parts = {name: [np.empty(0, TABLES[name])] for name in TABLES if name not in _MEASUREMENTS}
        for path in formats.tiles(segment):
            tables = self._read(path, TABLES)
            for name in tables.keys() & parts.keys():
                parts[name].append(tables[name])
            times = [tables[name]["keyframe"] for name in _MEASUREMENTS if name in tables]
            if len(told := np.concatenate([[], *times])):
                self._spans[path] = told.min(), told.max()
        self._tables = {name: np.concatenate(part) for name, part in parts.items()}

    @property
    def keyframes(self) -> Array:
        return _in_order(self._tables["keyframes"])

    @property
    def loops(self) -> Array:
        return self._tables["loops"]

    @property
    def pressures(self) -> Array:
        """The pressure, once a second. An earlier release stored none."""
        return _in_order(self._tables["pressures"])

    def fixes(self, role: str) -> Fixes | None:
        for is_geographic in (True, False):
            if len(records := self._tables[fixes_table(role, is_geographic)]):
                return Fixes(_in_order(records), is_geographic, f"the dive's {role} topic")
        return None

    def measurements(self, start: float, end: float) -> KeyframeTables:
        """The measurements of the keyframes between these times, and possibly of others."""
        paths = [path for path, span in self._spans.items() if span[0] <= end and span[1] >= start]
        tiles = [self._read(path, _MEASUREMENTS) for path in paths]
        return KeyframeTables(
            **{
                name: np.concatenate(
                    [np.empty(0, TABLES[name]), *(t[name] for t in tiles if name in t)]
                )
                for name in _MEASUREMENTS
            }
        )

    def _read(self, path: Path, wanted: Collection[str]) -> dict[str, Array]:
        try:
            return _read_tables(path, wanted)
        except formats.DamageError:
            if path.name not in self.damage:
                self.damage.append(path.name)
            return {}


def _read_tables(path: Path, wanted: Collection[str]) -> dict[str, Array]:
    """Those of the wanted tables that a tile holds, in today's form."""
    held = formats.array_names(path)
    if not (names := [name for name in wanted if name in held]):
        return {}
    version, *arrays = formats.read_arrays(path, [_VERSION, *names])
    if version > keyframes.VERSION:
        raise InputError(
            f"the keyframes of {path} are in format {version}, and this savor_ros reads up "
            f"to {keyframes.VERSION}; install the release that recorded it, or a later one"
        )
    tables = {}
    for name, table in zip(names, arrays, strict=True):
        if version == 1 and table.dtype == keyframes.KEYFRAME_1:
            table = keyframes.upgraded(table)
        if table.dtype != TABLES[name] or table.ndim != 1:
            raise formats.DamageError(f"{path} is damaged ('{name}' has the wrong form)")
        tables[name] = table
    return tables


def _in_order(table: Array) -> Array:
    """The rows sorted by time, each once. A respawned node may have stored some of them again."""
    return table[np.unique(table["time"], return_index=True)[1]]
