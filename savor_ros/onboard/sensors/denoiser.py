"""Median-filters multibeam pings, each in the waterfall of its own frequency and swath angle."""

import math
from bisect import bisect
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import TIME_JUMP_NS, Ping
from savor_ros.core.settings.mbes import MbesSettings

_MAX_WAITING = 256
_SAME_FREQUENCY = 0.01  # relative; pings within this share a waterfall
_SAME_SPACING = 0.03  # relative; likewise, for the angle between beams
_MIN_COSINE = 0.2  # of a beam from the fan's centre; keeps the outermost from dividing by zero


@dataclass(frozen=True, eq=False)
class Row:
    """A ping as a row of a waterfall: its returns in order of angle, however the driver sent it."""

    ping: Ping
    beams: Array  # where each return stands in the ping
    angles: Array  # within the fan, rising
    ranges: Array
    spacing: float  # between beams: it tells the swath angle even when the outer beams are missing

    @classmethod
    def of(cls, ping: Ping) -> "Row":
        beams = ((ping.ranges > 0) & (ping.ranges < np.inf)).nonzero()[0]
        if len(beams) < 2:
            return cls(ping, beams, np.zeros(len(beams)), ping.ranges[beams], 0.0)
        directions = ping.directions.T.take(beams, axis=1)
        moments, sums = directions @ directions.T, directions.sum(axis=1)
        across_fan = (moments.diagonal() - sums * sums / len(beams)).argmin()
        a, b = ((1, 2), (0, 2), (0, 1))[across_fan]
        angles = np.arctan2(directions[b], directions[a])
        behind = math.atan2(sums[b], sums[a]) - math.pi  # the fan's own back, where it may wrap
        angles += 2 * math.pi * ((angles < behind) * 1.0 - (angles > behind + 2 * math.pi))
        order = angles.argsort(kind="stable")
        beams, angles = beams[order], angles[order]
        return cls(ping, beams, angles, ping.ranges[beams], upper_median(angles[1:] - angles[:-1]))

    def shares_waterfall(self, other: "Row") -> bool:
        mine, theirs = self.ping.frequency, other.ping.frequency
        return (
            self.ping.frame_id == other.ping.frame_id
            and abs(mine - theirs) <= _SAME_FREQUENCY * mine
            and abs(self.spacing - other.spacing) <= _SAME_SPACING * self.spacing
        )

    def ranges_at(self, angles: Array) -> Array:
        """The range of the beam nearest each angle; NaN where none is near."""
        if not len(self.beams):
            return np.full(len(angles), np.nan)
        if turns := round(float(self.angles[0] - angles[0]) / (2 * math.pi)):
            angles = angles + 2 * math.pi * turns
        nearest = ((self.angles[1:] + self.angles[:-1]) / 2).searchsorted(angles)
        ranges = self.ranges[nearest]
        ranges[abs(self.angles[nearest] - angles) > 2 * self.spacing] = np.nan
        return ranges


class Denoiser:
    """Takes pings as they arrive and gives them back filtered, in time order.

    `now` is any steady clock in seconds, and decides only how long a ping waits for its successor.
    """

    def __init__(self, settings: MbesSettings) -> None:
        self._settings = settings
        self._gap_ns = round(settings.max_gap * 1e9)
        self._given: list[Row] = []  # as they came, for as long as they can be a neighbour
        self._waiting: list[tuple[Row, float]] = []
        self.counts: Counter[str] = Counter()

    def add(self, ping: Ping, now: float) -> list[Ping]:
        ready = []
        if self._given and ping.stamp_ns < self._given[-1].ping.stamp_ns - TIME_JUMP_NS:
            ready = self.flush(np.inf)
            self._given.clear()
            self.counts["time jumps"] += 1
        rows = self._given + [row for row, _ in self._waiting]
        place = bisect(rows, ping.stamp_ns, key=lambda row: row.ping.stamp_ns)
        if any(_is_duplicate(ping, row.ping) for row in rows[max(place - 4, 0) : place]):
            self.counts["pings doubled"] += 1
        elif place < len(self._given):
            self.counts["pings out of order"] += 1
        else:
            self._waiting.insert(place - len(self._given), (Row.of(ping), now))
        return ready + self.flush(now)

    def flush(self, now: float) -> list[Ping]:
        """The pings whose wait is over. Infinity ends every wait."""
        ready = []
        while self._waiting:
            row, arrival = self._waiting[0]
            before = self._neighbour(row, self._given[::-1])
            after = self._neighbour(row, [later for later, _ in self._waiting[1:]])
            in_time = now - arrival < self._settings.max_gap and len(self._waiting) < _MAX_WAITING
            newest_ns = self._waiting[-1][0].ping.stamp_ns
            if before and not after and in_time and newest_ns - row.ping.stamp_ns < self._gap_ns:
                break
            del self._waiting[0]
            neighbours = [before, after] if before and after else []  # one alone would drag
            ready.append(_filtered(row, neighbours, self._settings.median_beams))
            oldest_ns = row.ping.stamp_ns - self._gap_ns
            self._given = [old for old in self._given if old.ping.stamp_ns >= oldest_ns]
            self._given = [*self._given[-_MAX_WAITING:], row]
        return ready

    def _neighbour(self, row: Row, nearest_first: list[Row]) -> Row | None:
        for other in nearest_first:
            if abs(other.ping.stamp_ns - row.ping.stamp_ns) > self._gap_ns:
                break
            if row.shares_waterfall(other):
                return other
        return None


def _is_duplicate(ping: Ping, other: Ping) -> bool:
    is_same_sonar = ping.frame_id == other.frame_id and ping.frequency == other.frequency
    return is_same_sonar and ping.stamp_ns == other.stamp_ns


def _filtered(row: Row, neighbours: list[Row], reach: int) -> Ping:
    """The median around each return. Missing beams neither count nor get a value."""
    ranges = np.full(len(row.ping.ranges), np.nan)
    count = len(row.beams)
    if count:
        reach *= 1 if neighbours else 2
        # Filtering depth, not range, keeps the median of a level bed from sliding along the fan.
        to_depth = np.maximum(
            np.cos(row.angles - (row.angles[0] + row.angles[-1]) / 2), _MIN_COSINE
        )
        own = row.ranges * to_depth
        waterfall = np.full((count + 2 * reach, 1 + len(neighbours)), np.nan)
        waterfall[reach : reach + count, 0] = own
        for line, other in enumerate(neighbours, 1):
            waterfall[reach : reach + count, line] = other.ranges_at(row.angles) * to_depth
        around = np.concatenate([waterfall[i : i + count] for i in range(2 * reach + 1)], axis=1)
        around.sort()
        width = around.shape[1]
        present = (np.isfinite(around) @ np.ones(width)).astype(int)
        first = np.arange(0, around.size, width)
        # Of two middle values take the nearer: their mean could lie in open water.
        low, high = around.take(first + (present - 1) // 2), around.take(first + present // 2)
        ranges[row.beams] = np.minimum(np.maximum(own, low), high) / to_depth
    return replace(row.ping, ranges=ranges)
