"""Reads a stored segment back, in the frame that is handed over.

The tiles hold the dive in `odom`. Reading applies the corrections from navigation or from `savor
refine`, levels the dive, and fits it to any poses that the vehicle set.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from savor_ros.core.arrays import warp
from savor_ros.core.errors import InputError
from savor_ros.core.estimate import TrackingState
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.geometry import Array, invert, make_pose, rotation_between
from savor_ros.core.pose_buffer import bracket
from savor_ros.core.positioning.bounds import at_offsets, bounds_95, doubts
from savor_ros.core.positioning.chain import Chain, drift_of
from savor_ros.core.positioning.fixes import DivePlacement
from savor_ros.core.positioning.pose_graph import PoseGraph
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated, walk
from savor_ros.core.trajectory import Trajectory, gap_threshold, log_distance
from savor_ros.store import formats
from savor_ros.store.anchoring import Fit, anchored
from savor_ros.store.increment import GREY
from savor_ros.store.mean_attitude import mean_attitude
from savor_ros.store.refinement import read_refinement

T = TypeVar("T")

_BLIND_START_SIGMA = 0.25  # m; a less certain start is left out of the ground's bounds
_SWATH_RETURNS = 200  # a second; with fewer, the dive had no multibeam
_RANGE_SIGMA = 0.004  # of the range: what the sonar adds to the error of the pose
_MOUNT_SIGMA = 0.03  # m, of the sensors' positions in the base frame, which is what fixes place


@dataclass(frozen=True, eq=False)
class Track:
    """The poses of a stored dive, with the odometry's state at each."""

    records: Array  # of formats.POSE, as stored
    trajectory: Trajectory  # in the frame handed over
    log_distance: Array
    switches_ns: Sequence[int] = ()  # where a pause began and ended, in turn

    @property
    def is_surveyed(self) -> Array:
        """Which poses lie outside the pauses."""
        switches_ns = np.sort(np.array(self.switches_ns, np.int64))
        return np.searchsorted(switches_ns, self.records["stamp_ns"], "right") % 2 == 0

    def is_in(self, state: TrackingState) -> Array:
        return self.records["state"] == formats.STATES.index(state)

    def measured(self, rows: Array) -> Array:
        """Whether the odometry measured the motion to each of these poses from the one before."""
        seen = self.is_in(TrackingState.COASTING) & (self.records["inliers"] > 0)
        seconds = np.diff(self.trajectory.times[rows], prepend=self.trajectory.times[rows[0]])
        is_prompt = seconds < gap_threshold(float(np.median(seconds[1:])))
        return (self.is_in(TrackingState.TRACKING) | seen)[rows] & is_prompt


class StoredDive:
    """One segment of a stored dive, with the tiles that existed when it was opened.

    The track is held in memory, and the points are read a tile at a time. A damaged file is left
    out, and is named in `damage`.
    """

    def __init__(self, segment: Path, refined: bool = True) -> None:
        """Without `refined`, the dive is as it was recorded, whatever `savor refine` found."""
        self.segment = segment
        self.damage: list[str] = []
        self.settings: dict[str, Any] = self._undamaged(formats.read_settings) or {}
        self.faults: list[Fault] = self._undamaged(formats.read_faults) or []
        self.rig: RigEstimate | None = self._undamaged(formats.read_rig)
        self.is_finished = formats.is_finished(segment)  # first, since the run may be going on
        self._tiles = formats.tiles(segment)
        records, self.increments = self._read_index()
        if not len(records):
            raise InputError(
                f"{segment} holds no pose that can be read; "
                + (f"{self.damage[0]}: copy it again" if self.damage else "record a dive first")
            )
        self.anchors, switches_ns = self._undamaged(formats.read_commands) or ([], [])
        placed = self._undamaged(formats.read_placement) or DivePlacement()
        self.origin, self.grid_origin = placed.origin, placed.grid_origin
        corrections = placed.corrections or None
        self.is_corrected = corrections is not None
        self.is_placed = self.origin is not None or self.grid_origin is not None
        self.refinement = found = self._undamaged(read_refinement) if refined else None
        if found is not None:
            corrections, self.rig = found.track, found.rig or self.rig
            self.origin, self.grid_origin = found.origin, found.grid_origin
            self.is_placed = found.is_placed
            self.is_corrected |= found.is_placed
            self.faults = found.faults + self.faults
        if found is None or not found.is_placed:  # or else the fixes have been judged anew
            self.faults = placed.faults + self.faults
        times, poses = records["stamp_ns"] / 1e9, formats.poses_of(records)
        if found is not None and times[-1] > (end := found.track.times[-1]):
            self.faults.append(kinds.REFINEMENT_STALE().but(start=float(end)))
        corrections = corrections or Trajectory(times[:1], np.eye(4)[None])
        self._tilt_sigma = 0.0  # rad, of the levelling, beyond what the covariances state
        self._corrections = self._anchored(self._levelled(corrections, records), records)
        poses = self._corrections.at(times) @ poses
        log = log_distance(poses[:, :3, 3])
        self.track = Track(records, Trajectory(times, poses), log, switches_ns)
        if found is not None:
            later = self._corrections.at(found.track.times) @ invert(found.track.poses)
            self._corrections = Trajectory(found.ground.times, later @ found.ground.poses)

    def raised(self, times: Array, rises: Array) -> "StoredDive":
        """This dive with each pose and each point raised by what `rises` gives for its time."""
        dive, track = copy.copy(self), self.track.trajectory
        poses = track.poses.copy()
        poses[:, 2, 3] += np.interp(track.times, times, rises)
        dive.track = replace(self.track, trajectory=Trajectory(track.times, poses))
        knots = np.union1d(self._corrections.times, times)
        moves = self._corrections.at(knots)
        moves[:, 2, 3] += np.interp(knots, times, rises)
        dive._corrections = Trajectory(knots, moves)
        return dive

    @property
    def frame(self) -> str:
        return str(self.settings.get("map_frame" if self.is_corrected else "odom_frame", "odom"))

    @property
    def recorded_settings(self) -> Settings:
        """The settings of the recording, without any parameter that this release lacks."""
        names = {name for name, _, _ in walk(Settings())}
        return updated(Settings(), {k: value for k, value in self.settings.items() if k in names})

    def chain(self, rows: Array, poses: Array) -> Chain:
        """These rows of the track at these poses, linked by the drift of the dive's odometry."""
        times = self.track.trajectory.times
        drift = drift_of(self.recorded_settings, self.swath_size > _SWATH_RETURNS * np.ptp(times))
        return Chain.of(Trajectory(times[rows], poses[rows]), self.track.measured(rows), drift)

    @property
    def has_colour(self) -> bool:
        return bool(len(self.increments))

    @property
    def swath_size(self) -> int:
        return int(self.track.records["returns"].sum(dtype=np.int64))

    @property
    def cloud_size(self) -> int:
        return int(self.increments["points"].sum(dtype=np.int64)) or self.swath_size

    @property
    def tile_count(self) -> int:
        return len(self._tiles)

    def cloud(self) -> Iterator[tuple[Array, Array]]:
        """Points and colours, once a tile. A dive that no camera saw gives its swath in grey."""
        return (part[:2] for part in self.timed_cloud())

    def swath(self) -> Iterator[tuple[Array, Array]]:
        return (part[:2] for part in self.timed_swath())

    def timed_cloud(self) -> Iterator[tuple[Array, Array, Array]]:
        """As `cloud`, with the time in seconds of the image that coloured each point."""
        if not self.has_colour:
            yield from self.timed_swath()
            return
        for index, points, colours in self._read("increments", "points", "colours"):
            stamps_ns, counts = index["stamp_ns"], index["points"]
            yield self._placed(points, stamps_ns, counts), colours, (stamps_ns / 1e9).repeat(counts)

    def timed_swath(self) -> Iterator[tuple[Array, Array, Array]]:
        """As `swath`, with the time in seconds of the pose that each return came with."""
        for track, points in self._read("track", "swath"):
            colours = np.full(points.shape, GREY, np.uint8)
            stamps_ns, counts = track["stamp_ns"], track["returns"]
            yield self._placed(points, stamps_ns, counts), colours, (stamps_ns / 1e9).repeat(counts)

    def track_bounds(self) -> Array:
        """The 95 % bounds (N, 2) of each position: its horizontal radius, and up or down.

        Unless fixes have placed the dive, they count from its first position and heading.
        """
        track = self.track.trajectory
        return self._bounds(self._covariances(track.times)[:, :3, :3], track.positions)

    def ground_bounds(self, times: Array, points: Array) -> Array:
        """The 95 % bounds (N, 2) of points of the map, which the sonar swept at these times.

        After a blind start, the bounds count from where the ground was first seen. The error of
        that start moves the whole map, and not one part of it against another.
        """
        offsets = points - self.track.trajectory.at(times)[:, :3, 3]
        own = _RANGE_SIGMA**2 * (offsets**2).sum(axis=1) + self.is_placed * _MOUNT_SIGMA**2
        covariances = self._covariances(times)
        if self._since_first_sight is not None:
            covariances = _interpolated(*self._since_first_sight, times)
        of_pose = at_offsets(covariances, offsets)
        return self._bounds(of_pose + own[:, None, None] * np.eye(3), points)

    @property
    def has_blind_start(self) -> bool:
        """Whether the vehicle had drifted far before its camera first saw the ground."""
        return self._since_first_sight is not None

    @cached_property
    def _since_first_sight(self) -> tuple[Array, Array] | None:
        """Times and covariances relative to the first pose that saw the ground, after a blind
        start.

        The stored covariances all include that start, so these are computed anew from the model of
        the odometry's drift.
        """
        track = self.track
        rows = np.unique(track.trajectory.times, return_index=True)[1]
        rows = rows[np.cumsum(track.records["inliers"][rows]) > 0]
        if self.is_placed or len(rows) < 2:
            return None
        at_first = self._covariances(track.trajectory.times[rows[:1]])[0]
        if at_first[:2, :2].trace() < _BLIND_START_SIGMA**2:
            return None
        graph = PoseGraph(self.chain(rows, track.trajectory.poses))
        settings = self.recorded_settings
        graph.keep_level(self.rig is not None and self.rig.up is not None, settings)
        graph.anchor(np.zeros(3), np.radians(settings.calibration.mount_sigma_deg))
        graph.solve()
        return graph.covariances()

    def _bounds(self, covariances: Array, points: Array) -> Array:
        distances = np.linalg.norm(points - self.track.trajectory.positions[0], axis=1)
        by_tilt = (self._tilt_sigma * distances)[:, None, None] ** 2 * np.diag([0.0, 0.0, 1.0])
        return bounds_95(covariances + by_tilt)

    def _covariances(self, times: Array) -> Array:
        if self.refinement is not None:
            return _interpolated(self.refinement.node_times, self.refinement.covariances, times)
        stamps, first = np.unique(self.track.trajectory.times, return_index=True)
        sigmas = self.track.records["sigmas"][first[bracket(stamps, times)[0][:, 1]]]
        return sigmas[:, :, None].astype(float) ** 2 * np.eye(6) + doubts(self.faults, times)

    def _levelled(self, corrections: Trajectory, records: Array) -> Trajectory:
        """The corrections, with a turn added that takes the dive's vertical to z.

        `odom` keeps the tilt of its first pose, and so does a `map` that only loops have corrected.
        """
        poses = corrections.at(records["stamp_ns"] / 1e9) @ formats.poses_of(records)
        up = None if self.rig is None or self.is_placed else self.rig.up
        if up is None and not self.is_corrected:
            up = self._mean_up(records, poses)
        self.levelled_deg = 0.0 if up is None else float(np.degrees(_tilt(up)))
        if up is None:
            return corrections
        return Trajectory(corrections.times, _levelling(up, poses[0, :3, 3]) @ corrections.poses)

    def _mean_up(self, records: Array, poses: Array) -> Array | None:
        if self.settings.get("odometry.level") != "steady":
            return None
        found = mean_attitude(
            poses[records["state"] == formats.STATES.index(TrackingState.TRACKING)]
        )
        if found.trim_change:  # either trim may be the level one, so the bounds reach the other
            self._tilt_sigma = found.trim_change / 2
            self.faults.append(kinds.TRIM_CHANGED(degrees=f"{np.degrees(found.trim_change):.0f}"))
        return found.up

    def _anchored(self, corrections: Trajectory, records: Array) -> Trajectory:
        self.fits: list[Fit] = []
        if not self.anchors or self.is_placed:
            return corrections
        times, first = np.unique(records["stamp_ns"] / 1e9, return_index=True)
        before = corrections.at(times)
        track = Trajectory(times, before @ formats.poses_of(records[first]))
        moves, self.fits = anchored(track, records["sigmas"][first], self.anchors)
        return Trajectory(times, moves @ before)

    def _placed(self, points: Array, stamps_ns: Array, counts: Array) -> Array:
        if len(self._corrections) == 1:
            return warp(self._corrections.poses[0], points)
        parts = np.split(points, np.cumsum(counts)[:-1])
        moves = self._corrections.at(stamps_ns / 1e9)
        return np.concatenate([points[:0], *map(warp, moves, parts)])

    def _read(self, *names: str) -> Iterator[list[Array]]:
        for path in self._tiles:
            try:
                yield formats.read_tile(path, *names)
            except formats.DamageError as error:
                self._note(error)

    def _undamaged(self, read: Callable[[Path], T]) -> T | None:
        try:
            return read(self.segment)
        except formats.DamageError as error:
            self._note(error)
            return None

    def _read_index(self) -> tuple[Array, Array]:
        parts = [[formats.TILE["track"], formats.TILE["increments"]]]
        parts += self._read("track", "increments")
        tracks, increments = zip(*parts, strict=True)
        return np.concatenate(tracks), np.concatenate(increments)

    def _note(self, error: formats.DamageError) -> None:
        if str(error) not in self.damage:
            self.damage.append(str(error))


def recorded_segments(directory: Path) -> list[Path]:
    """The segments that hold any tile, oldest first."""
    found = [segment for segment in formats.segments(directory) if formats.tiles(segment)]
    if not found:
        raise InputError(
            f"{directory} holds no stored dive (no tiles/segment-NNN/ with a tile in it); name the "
            "folder that `savor replay -o` or the cloud accumulator wrote to, once poses have come"
        )
    return found


def leading_segment(segments: list[Path]) -> Path:
    """The run whose products lie in the dive's own folder: the newest finished one, if any is."""
    return next(filter(formats.is_finished, reversed(segments)), segments[-1])


def own_folder(segment: Path) -> Path:
    """Where a run's products go: the dive's folder for the leading run, or else one inside it."""
    directory = segment.parents[1]
    is_leading = segment == leading_segment(recorded_segments(directory))
    return directory if is_leading else directory / segment.name


def chosen_segment(segments: list[Path], number: int | None) -> Path:
    """The newest, unless a number is given. One that was cut off never displaces a finished one."""
    if number is None and (leading := leading_segment(segments)) != segments[-1]:
        raise InputError(
            f"the newest run, {segments[-1]}, did not finish: it was cut off, or is still going. "
            f"Add --segment {formats.number(leading)} for the run that did finish, or --segment "
            f"{formats.number(segments[-1])} for what there is of this one, or replay the bag again"
        )
    by_number = {formats.number(segment): segment for segment in segments}
    if number is not None and number not in by_number:
        raise InputError(f"there is no segment {number}; choose one of {list(by_number)}")
    return segments[-1] if number is None else by_number[number]


def _interpolated(knots: Array, covariances: Array, times: Array) -> Array:
    around, shares = bracket(knots, times)
    return np.einsum("nk,nkij->nij", shares, covariances[around])


def _tilt(up: Array) -> float:
    return float(np.arctan2(np.hypot(up[0], up[1]), up[2]))


def _levelling(up: Array, pivot: Array) -> Array:
    """The least turn about `pivot` that takes `up` to z."""
    rotation = rotation_between(up, np.array([0.0, 0.0, 1.0]))
    return make_pose(rotation, pivot - rotation @ pivot)
