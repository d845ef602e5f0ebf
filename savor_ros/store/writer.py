"""Writes one segment of a dive to disk as it goes. If the disk is full, tiles wait in memory."""

from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from savor_ros.core.commands import Anchor
from savor_ros.core.estimate import Estimate
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault, Severity
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import Array
from savor_ros.core.positioning.fixes import DivePlacement
from savor_ros.core.rig import RigEstimate, to_fields
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import walk
from savor_ros.core.trajectory import Trajectory
from savor_ros.store import formats
from savor_ros.store.atomic import write_atomically
from savor_ros.store.increment import Increment
from savor_ros.store.tables import tile_members

MAX_BACKLOG_BYTES = 128 << 20  # about four minutes at the default density
MAX_BACKLOG_TILES = 20_000
_HEAVY = {"points", "colours", "swath", "increments", "observations", "ranges"}  # of a tile
_UNFINISHED = "This run was cut off, or is still going. It removes this file when it ends.\n"

Tile = dict[str, Array]


class SegmentWriter:
    """Gathers poses and points into tiles, which `commit` writes."""

    def __init__(
        self, directory: Path, settings: Settings, resume: bool, counts: Counter[str]
    ) -> None:
        self._directory, self._counts = directory, counts
        self._settings = {name: value for name, _, value in walk(settings)}
        existing = formats.segments(directory) if resume else []
        self._segment = existing[-1] if existing else None
        self._number = 0  # of the next tile; 0 until the segment has been looked at
        self._open: dict[str, list[Array]] = {name: [] for name in formats.TILE}
        self._tables: dict[str, list[Array]] = defaultdict(list)  # for `savor refine`
        self._backlog: deque[Tile] = deque()
        # Navigation's graph and a USBL may each place the dive; see `_note_placement`.
        self._by_graph = self._by_positions = DivePlacement()
        self._earlier_faults: list[Fault] = []  # from before a respawn
        with suppress(formats.DamageError, OSError):
            self._earlier_faults = formats.read_faults(self._segment) if self._segment else []
        self._anchors, self._switches_ns = list[Anchor](), list[int]()
        with suppress(formats.DamageError, OSError):
            if self._segment:
                self._anchors, self._switches_ns = formats.read_commands(self._segment)
        self._faults: list[dict[str, object]] = []  # as last written
        self._rig: RigEstimate | None = None
        self._unwritten: dict[str, dict[str, Array]] = {}  # the files beside the tiles, by name
        self._has_ended = False  # `end` was called, and no pose has come since
        self.fault: Fault | None = None

    def add_pose(self, estimate: Estimate, swath: Array) -> None:
        self._has_ended = False
        self._open["track"].append(formats.pose_record(estimate, len(swath)))
        self._open["swath"].append(swath.astype(np.float32))
        if estimate.rig is not None and estimate.rig is not self._rig:
            self._rig = estimate.rig
            self._unwritten[formats.RIG] = to_fields(estimate.rig)

    def catch_up(self, records: Array) -> None:
        """Store those of these poses that follow the segment's last. Call it before `add_pose`."""
        last_ns = formats.last_stamp_ns(self._segment) if self._segment else None
        last = max(np.flatnonzero(records["stamp_ns"] == (last_ns or -1)), default=-1)
        if not len(missed := records[last + 1 :]):
            return
        self._open["track"].append(missed)
        self._counts["poses caught up"] += len(missed)
        start, end = (missed["stamp_ns"][[0, -1]] / 1e9).tolist()
        gap = kinds.MAP_GAP().but(start=start, end=end)
        self._earlier_faults.append(gap if last_ns else gap.at_most(Severity.ADVICE))
        self._unwritten[formats.FAULTS] = formats.fault_arrays(self._earlier_faults)

    @property
    def is_paused(self) -> bool:
        return bool(len(self._switches_ns) % 2)

    def switch_pause(self, stamp_ns: int) -> None:
        self._switches_ns.append(stamp_ns)
        self._note_commands()

    def add_anchor(self, anchor: Anchor) -> None:
        """Store an anchor once, although a respawned node may be given it again."""
        if not any(
            one.stamp_ns == anchor.stamp_ns and (one.pose == anchor.pose).all()
            for one in self._anchors
        ):
            self._anchors.append(anchor)
            self._note_commands()

    def add_increment(self, increment: Increment) -> None:
        record = increment.stamp_ns, len(increment.points), increment.spacing
        self._open["increments"].append(np.array([record], formats.INCREMENT))
        self._open["points"].append(increment.points)
        self._open["colours"].append(increment.colours)

    def add_table(self, name: str, rows: Array) -> None:
        if len(rows):
            self._tables[name].append(rows)

    def set_corrections(self, corrections: Trajectory) -> None:
        self._by_graph = replace(self._by_graph, corrections=corrections)
        self._note_placement()

    def set_origin(self, origin: GeoOrigin | None) -> None:
        if origin is not None:
            self._by_graph = replace(self._by_graph, origin=origin)
            self._note_placement()

    def set_placement(self, placement: DivePlacement) -> None:
        self._by_positions = placement
        self._note_placement()

    def set_faults(self, sentences: Sequence[str]) -> None:
        faults = list(map(kinds.NOTE.of, sentences))
        if (records := [fault.record() for fault in faults]) != self._faults:
            self._faults = records
            self._unwritten[formats.FAULTS] = formats.fault_arrays(self._earlier_faults + faults)

    def end(self) -> None:
        """Commit, and mark the run as finished once all of it is on disk. A new pose reopens it."""
        self._has_ended = True
        self.commit()

    def commit(self) -> None:
        """Close the open tile, and write every tile that waits."""
        if any(self._open.values()) or self._tables:
            tile = {
                name: np.concatenate([formats.TILE[name], *self._open[name]]) for name in self._open
            }
            self._backlog.append(tile | tile_members(self._tables))
            self._open = {name: [] for name in formats.TILE}
            self._tables.clear()
        try:
            self._write()
            self.fault = None
        except OSError as error:
            self._shed()
            fault = kinds.DISK(directory=self._directory, reason=error.strerror or error)
            self.fault = fault.but(
                fix=f"{fault.fix}. Until then the track and the last "
                f"{MAX_BACKLOG_BYTES >> 20} MB of the map wait in memory"
            )

    def _note_placement(self) -> None:
        found = self._by_positions
        if not len(found.corrections):
            found = replace(self._by_graph, faults=found.faults)
        self._unwritten[formats.NAVIGATION] = formats.placement_arrays(found)

    def _note_commands(self) -> None:
        self._unwritten[formats.COMMANDS] = {
            "anchors": formats.anchor_records(self._anchors),
            "pauses": np.array(self._switches_ns, np.int64),
        }

    def _write(self) -> None:
        while self._backlog:
            path = self._prepared() / f"{self._number:06d}.npz"
            if len(self._backlog[0]["track"]) and formats.is_finished(path.parent):
                write_atomically(path.with_name(formats.UNFINISHED), _UNFINISHED)
            formats.write_arrays(path, self._backlog[0])
            self._backlog.popleft()
            self._number += 1
            self._counts["tiles"] += 1
        for name in list(self._unwritten) if self._segment else ():
            formats.write_arrays(self._prepared() / name, self._unwritten[name])
            del self._unwritten[name]
        if self._has_ended and self._segment:
            (self._segment / formats.UNFINISHED).unlink(missing_ok=True)

    def _prepared(self) -> Path:
        """The segment's folder. It is made late, so that an idle node leaves nothing behind."""
        if self._segment is None or not self._segment.is_dir():
            self._segment, self._number = formats.new_segment(self._directory), 0
        if not self._number:
            if not (self._segment / formats.DESCRIPTION).exists():
                formats.describe(self._segment, self._settings)
            self._number = max(map(formats.number, formats.tiles(self._segment)), default=0) + 1
        return self._segment

    def _shed(self) -> None:
        """Keep the backlog within its limits. The oldest points go first, as the track is small."""
        size = 0
        for tile in reversed(self._backlog):
            heavy = tile.keys() & _HEAVY
            points = sum(tile[name].nbytes for name in heavy)
            size += points
            if points and size > MAX_BACKLOG_BYTES:
                tile.update({name: tile[name][:0].copy() for name in heavy})
                tile["track"]["returns"] = 0
                self._counts["tiles whose points were not stored"] += 1
        while len(self._backlog) > MAX_BACKLOG_TILES:
            self._backlog.popleft()
            self._counts["tiles not stored"] += 1
