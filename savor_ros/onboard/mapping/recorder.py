"""Maps a dive and stores it as it goes. The accumulator node and offline replay both run this."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from savor_ros.core.commands import Anchor
from savor_ros.core.estimate import Estimate
from savor_ros.core.faults.fault import Fault
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import Array
from savor_ros.core.keyframes import KeyframeTables
from savor_ros.core.measurements import Frame
from savor_ros.core.positioning.fixes import DivePlacement, Fixes
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.mapping.filters import thinned
from savor_ros.onboard.mapping.mapper import Mapper, is_placed
from savor_ros.store.increment import Increment
from savor_ros.store.tables import fixes_table
from savor_ros.store.writer import SegmentWriter

TILE_NS = 2_000_000_000
_MAX_RETURNS = 40_000  # with one pose; more than a sonar gives is interpolated, and is thinned
_MAX_COORDINATE = 1e7


class Recorder:
    """Takes the frames and estimates of a dive, and stores its track and its map in `directory`.

    An error of the disk is not raised. It shows in `fault`, while the data waits in memory.
    """

    def __init__(self, directory: Path, settings: Settings, resume: bool = False) -> None:
        """With `resume`, the newest segment is continued, so `odom` must be the same frame."""
        self.counts: Counter[str] = Counter()
        self._mapper = Mapper(settings.cloud, self.counts, settings.navigation.loop_closure)
        self._writer = SegmentWriter(directory, settings, resume, self.counts)
        self._tile_ns, self._keeps_keyframes = 0, not settings.navigation.dvl

    @property
    def fault(self) -> Fault | None:
        return self._writer.fault

    @property
    def is_paused(self) -> bool:
        return self._writer.is_paused

    def catch_up(self, records: Array) -> None:
        """Store the poses that a resumed segment lacks. Call it before anything is added.

        `records` are the track so far, with the dtype `formats.POSE`.
        """
        self._writer.catch_up(records)

    def add_frame(self, frame: Frame, base_from_camera: Array) -> None:
        if not self.is_paused:
            self._mapper.add_frame(frame, base_from_camera)

    def add_anchors(self, anchors: Sequence[Anchor]) -> None:
        for anchor in anchors:
            self._writer.add_anchor(anchor)

    def add_estimate(self, estimate: Estimate, paused: bool = False) -> list[Increment]:
        """Store a pose, and give the new pieces of the map.

        The estimate must be in `odom` as it began, before any `set_pose`. During a pause, only the
        track is stored.
        """
        if not (np.abs(estimate.odom_from_base) < _MAX_COORDINATE).all():
            self.counts["poses not finite"] += 1
            return []
        increments = []
        if has_switched := paused != self.is_paused:
            self._writer.switch_pause(estimate.stamp_ns)
            increments = self._mapper.flush()
        ground = estimate.ground[:0] if paused else _usable_ground(estimate)
        self._writer.add_pose(estimate, ground)
        self.add_keyframes(estimate.keyframes)
        if not paused:
            increments += self._mapper.add_estimate(replace(estimate, ground=ground))
        self._stored(increments)
        if has_switched or abs(estimate.stamp_ns - self._tile_ns) >= TILE_NS:
            self._tile_ns = estimate.stamp_ns
            self.commit()
        return increments

    def add_keyframes(self, tables: KeyframeTables | None) -> None:
        """Store keyframes for `savor refine`, unless the track comes from a DVL."""
        if tables is not None and self._keeps_keyframes:
            self.add_tables(vars(tables))

    def add_tables(self, tables: Mapping[str, Array]) -> None:
        """Store rows of the tables that `store.tables.TABLES` names."""
        for name, table in tables.items():
            self._writer.add_table(name, table)

    def add_loops(self, loops: Array) -> None:
        """Store loop closures, with the dtype `core.positioning.pose_graph.LOOP`."""
        self._writer.add_table("loops", loops)

    def add_fixes(self, role: str, fixes: Fixes) -> None:
        """Store fixes as they came, outliers included. `role` is "usbl" or "navigation"."""
        self._writer.add_table(fixes_table(role, fixes.is_geographic), fixes.records)

    def set_corrections(self, corrections: Trajectory) -> None:
        """`map_from_odom` over the whole segment's time, in place of any given before."""
        self._writer.set_corrections(corrections)

    def set_origin(self, origin: GeoOrigin | None) -> None:
        self._writer.set_origin(origin)

    def set_placement(self, placement: DivePlacement) -> None:
        """Replace the placement by fixes.

        If it has corrections, it overrides `set_corrections` and `set_origin`.
        """
        self._writer.set_placement(placement)

    def set_faults(self, sentences: Sequence[str]) -> None:
        """Replace the faults for the report. Plain sentences are accepted too."""
        self._writer.set_faults(sentences)

    def commit(self) -> None:
        """Write what is mapped so far."""
        self._writer.commit()

    def flush(self) -> list[Increment]:
        """Map what still waits for a better view, and write it. Recording may go on.

        A run that stops without this is marked as unfinished.
        """
        increments = self._stored(self._mapper.flush())
        self._writer.end()
        return increments

    def _stored(self, increments: list[Increment]) -> list[Increment]:
        for increment in increments:
            self._writer.add_increment(increment)
        return increments


def _usable_ground(estimate: Estimate) -> Array:
    ground = estimate.ground
    if not len(ground) or not is_placed(estimate):
        return ground[:0]
    if not np.abs(ground).max() < _MAX_COORDINATE:
        ground = ground[(np.abs(ground) < _MAX_COORDINATE).all(axis=1)]
    if len(ground) > _MAX_RETURNS:
        ranges = np.linalg.norm(ground[::100] - estimate.odom_from_base[:3, 3], axis=1)
        ground = thinned(ground[::2], max(0.004 * float(np.median(ranges)), 1e-4))
    return ground
