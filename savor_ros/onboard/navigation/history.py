"""A dive's track, fixes and loops in tables of bounded size: recent rows whole, older ones thinned.

A fix or a loop keeps the odometry's pose at its time, so thinning the track does not move it.
"""

from collections import Counter, deque
from collections.abc import Mapping

import numpy as np

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.faults import kinds
from savor_ros.core.geometry import Array
from savor_ros.core.positioning import ins
from savor_ros.core.positioning.chain import AS_PUBLISHED, Chain, Drift, choose_nodes
from savor_ros.core.positioning.fixes import FIX, PRESSURE, Fixes
from savor_ros.core.positioning.pose_graph import LOOP
from savor_ros.core.trajectory import Trajectory, gap_threshold

SOURCES = "usbl", "navigation"
_POSE = ("pose", "<f8", (4, 4))  # odom_from_base
_FIX = np.dtype([("time", "<f8"), ("fix", FIX), _POSE])
TABLES = {
    "track": np.dtype([("time", "<f8"), ("blind", "<f8"), _POSE]),  # blind seconds so far
    "loops": np.dtype([("time", "<f8"), ("loop", LOOP), ("poses", "<f8", (2, 4, 4))]),
    "gaps": np.dtype([("time", "<f8"), ("end", "<f8"), ("source", "<U10")]),
    **dict.fromkeys((*SOURCES, "gnss"), _FIX),
    "pressures": np.dtype([("time", "<f8"), ("fix", PRESSURE), _POSE]),
}
# For each table: the most rows, which bounds the time of a solve, and how many of the newest are
# never thinned. The navigation has few of those, since the side of a jump with more rows wins.
_SIZES = {"track": (600, 60), "usbl": (600, 60), "navigation": (500, 20), "gnss": (300, 30)}
_SIZES |= {"loops": (300, 30), "gaps": (50, 5), "pressures": (400, 40)}
_NODES = 120, 15  # the same two numbers, for the nodes of the pose graph
_MOST_JUMPS = 20  # whose two sides are spared
_PERIOD = 1.0  # s between the rows of the track
_MEMORY, _MOST_POSES = 120.0, 6000  # s for which every pose is kept, for a fix that comes late
_MOST_WAITING = 500  # fixes that are ahead of the newest pose
_GAPS = {"usbl": 30.0, "navigation": 5.0}  # s without a fix, and
_GAP_INTERVALS, _INTERVALS = 5.0, 15  # times the median of so many intervals
_FROZEN = 0.05  # m that the odometry moves while a source repeats itself


class ThinnedDive:
    """What the live pose graph is built from, in bounded memory."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self.tables = {name: np.empty(0, dtype) for name, dtype in TABLES.items()}
        self.is_geographic: dict[str, bool] = {}  # by source, once it has sent a position
        self.revision = 0  # rises with each fix and loop
        self.last_blind = -np.inf  # the time of the last pose whose motion was not measured
        self._recent: deque[tuple[float, float, Array]] = deque(maxlen=_MOST_POSES)  # as "track"
        self._waiting: deque[tuple[str, Array]] = deque(maxlen=_MOST_WAITING)
        self._was_measured, self._interval = True, np.inf
        self._heard: dict[str, float] = {}
        self._intervals = {name: deque[float](maxlen=_INTERVALS) for name in SOURCES}

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first pose and of the newest. There must be at least one."""
        return float(self.tables["track"]["time"][0]), self._recent[-1][0]

    def restore(self, tables: Mapping[str, Array]) -> None:
        """Continue from these tables. Call it before adding an estimate."""
        self.tables = {name: tables[name] for name in TABLES}
        self._recent.extend(
            (float(row["time"]), float(row["blind"]), row["pose"]) for row in tables["track"][-1:]
        )
        self._heard = {name: tables[name]["time"][-1] for name in SOURCES if len(tables[name])}
        self._interval = 0.0  # so that the motion during the outage counts as blind
        self.revision += 1

    def add_estimate(self, estimate: Estimate) -> None:
        time, blind = estimate.time, 0.0
        if self._recent and time <= self._recent[-1][0]:
            self._forget(time)
        is_measured = estimate.state is TrackingState.TRACKING or (
            estimate.state is TrackingState.COASTING and estimate.inliers > 0
        )
        if self._recent:
            before, blind, _ = last = self._recent[-1]
            is_measured &= time - before < gap_threshold(self._interval)
            blind, self._interval = blind + (time - before) * (not is_measured), time - before
            if is_measured != self._was_measured and before > self.tables["track"]["time"][-1]:
                self._append("track", last)
        self._was_measured = is_measured
        self.last_blind = min(self.last_blind, time) if is_measured else time
        self._recent.append((time, blind, estimate.odom_from_base))
        while len(self._recent) > 2 and self._recent[1][0] < time - _MEMORY:
            self._recent.popleft()
        if not len(track := self.tables["track"]) or time >= track["time"][-1] + _PERIOD:
            self._append("track", self._recent[-1])
        if any(fix["time"] <= time for _, fix in self._waiting):
            waiting, self._waiting = self._waiting, deque(maxlen=_MOST_WAITING)
            for name, fix in waiting:
                self.add_fix(name, fix)

    def add_fix(self, name: str, fix: Array) -> None:
        """Add one record of FIX or PRESSURE. If it is ahead of the newest pose, it waits."""
        time = float(fix["time"])
        if not self._recent or time > self._recent[-1][0]:
            self._waiting.append((name, fix))
            return
        pose = self.pose_at(time)
        if name == "pressures":
            if pose is not None:
                self._append(name, (time, fix, pose))
            return
        if pose is None:
            self._counts[f"{name} positions with no pose"] += 1
            return
        for last in self.tables[name][-1:]:
            if (last["fix"]["place"] == fix["place"]).all():
                if np.linalg.norm((last["pose"] - pose)[:3, 3]) < _FROZEN:
                    self._hear(name, time)
                return
        self._hear("usbl" if name == "gnss" else name, time)
        self._append(name, (time, fix, pose))
        self.revision += 1

    def add_loop(self, loop: Array, poses: Array) -> None:
        """Add one record of LOOP, with the odometry's poses at its two ends."""
        self._append("loops", (loop["times"][1], loop, poses))
        self.revision += 1

    def gaps(self, name: str) -> list[tuple[float, float]]:
        """When a source was silent, up to the newest pose."""
        gaps = self.tables["gaps"][self.tables["gaps"]["source"] == name]
        last, now = self._heard.get(name, self.span[0]), self.span[1]
        present = [(last, now)] * self._is_gap(name, now - last)
        return [*zip(gaps["time"].tolist(), gaps["end"].tolist(), strict=True), *present]

    def chain(
        self,
        level_from_odom: Array,
        drift: Drift = AS_PUBLISHED,
        since: float = -np.inf,
        most_nodes: int = _NODES[0],
    ) -> Chain:
        """The chain of all the poses that are kept from `since` on. There must be two or more."""
        tables, loops = self.tables, self.tables["loops"]
        own = np.append(tables["track"], np.array([self._recent[-1]], TABLES["track"]))
        parts = [own, *(tables[name] for name in (*SOURCES, "gnss"))]
        if any(len(tables[name]) for name in SOURCES):  # only a placement reads the pressures
            parts.append(tables["pressures"])
        times = np.concatenate([*(part["time"] for part in parts), loops["loop"]["times"].ravel()])
        poses = np.concatenate([*(one["pose"] for one in parts), loops["poses"].reshape(-1, 4, 4)])
        times, first = np.unique(times, return_index=True)
        times, first = times[times >= since], first[times >= since]
        blind = np.diff(np.interp(times, own["time"], own["blind"]))
        is_measured = np.append(True, blind < np.diff(times) / 2)
        track = Trajectory(times, level_from_odom @ poses[first])
        nodes = choose_nodes(track, is_measured)
        if len(nodes) > most_nodes:
            nodes = nodes[_thinned(np.arange(len(nodes)), most_nodes, _NODES[1])]
        return Chain.of(track, is_measured, drift, nodes)

    def pose_at(self, time: float) -> Array | None:
        """The odometry's pose at this time, or None if that is no longer among the recent ones."""
        later = self._recent[-1]
        for row in reversed(self._recent):
            if row[0] <= time:
                pair = Trajectory(np.array([row[0], later[0]]), np.array([row[2], later[2]]))
                return pair.at([time])[0]
            later = row
        return None

    def _hear(self, name: str, time: float) -> None:
        if (seconds := time - (last := self._heard.get(name, self.span[0]))) > 0:
            if self._is_gap(name, seconds):
                self._append("gaps", (last, time, name))
            self._intervals[name].append(seconds)
            self._heard[name] = time

    def _is_gap(self, name: str, seconds: float) -> bool:
        if seconds <= _GAPS[name]:
            return False
        intervals = self._intervals[name]
        return not intervals or seconds > _GAP_INTERVALS * float(np.median(intervals))

    def _append(self, name: str, row: tuple) -> None:
        table, (most, whole) = self.tables[name], _SIZES[name]
        at = table["time"].searchsorted(row[0], "right")
        parts = table[:at], np.array([row], table.dtype), table[at:]
        table = self.tables[name] = np.concatenate(parts)
        if len(table) > most:
            spared = self._is_beside_a_jump(name)
            self.tables[name] = table[_thinned(table["time"], most - whole, whole, spared)]

    def _is_beside_a_jump(self, name: str) -> Array:
        """Which rows lie on either side of a jump of the navigation, and must not be thinned.

        Over a longer interval, the jump would pass for the odometry's drift.
        """
        table, jumps = self.tables[name], []
        if name == "navigation":
            records = Fixes(table["fix"], self.is_geographic[name]).in_rough_metres()
            faults = ins.bridge(self.chain(np.eye(4)), records).faults
            jumps = [(f.start, f.end) for f in faults if f.code == kinds.NAVIGATION_JUMP.code]
        return np.isin(table["time"], np.array(jumps[-_MOST_JUMPS:], float))

    def _forget(self, since: float) -> None:
        """Drop all rows from this time on, because the clock has gone back to it."""
        self.tables = {name: table[table["time"] < since] for name, table in self.tables.items()}
        self._recent.clear()
        self.restore(self.tables)


def _thinned(times: Array, count: int, whole: int, spared: Array | bool = False) -> Array:
    """Choose `count` rows to keep, by dropping those whose neighbours are nearest in time.

    The first row and the newest `whole` are always kept, and `spared` rows are the last to go.
    """
    rows, bonus = np.arange(len(times)), np.broadcast_to(spared, times.shape) * np.ptp(times)
    while len(rows) > count:
        spans = times[rows[2:]] - times[rows[:-2]] + bonus[rows[1:-1]]
        rows = np.delete(rows, 1 + spans[:-whole].argmin())
    return rows
