"""Places a dive as it goes, by a USBL's fixes and by the vehicle's own navigation."""

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.geodesy import GeoOrigin, Georeference
from savor_ros.core.geometry import Array, adjoint, make_pose
from savor_ros.core.measurements import PositionSample
from savor_ros.core.positioning.alignment import LEAST_FIXES
from savor_ros.core.positioning.bounds import doubts
from savor_ros.core.positioning.chain import Chain, drift_of, random_walk
from savor_ros.core.positioning.depths import DepthInputs
from savor_ros.core.positioning.fixes import FIX, DivePlacement, Fixes
from savor_ros.core.positioning.placement import place
from savor_ros.core.positioning.pose_graph import level_from_odom
from savor_ros.core.positioning.source import NAVIGATION, USBL
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.navigation import topic_checks
from savor_ros.onboard.navigation.follower import Follower
from savor_ros.onboard.navigation.history import SOURCES, TABLES, ThinnedDive
from savor_ros.onboard.navigation.live_graph import FixedByDvl, compass_prior, live_graph
from savor_ros.onboard.odometry.shift import Shift

# The names of the arrays in `Positioner.state`.
STATE = *TABLES, "geographic", *(f"first {name}" for name in SOURCES)
UNKNOWN_HEADING = np.pi**2 / 3  # rad², the variance of a uniform heading
_STORED_PERIOD = 0.25  # s between the positions that are stored, at least
_USED_PERIOD = 1.0  # and between those solved with
_GNSS_PERIOD = 5.0  # and between those of GNSS that count as a USBL's
_MOST_UNSTORED = 5000
_FIXES_TO_START = 5  # so that one outlier stands out
_SOLVE_PERIODS = 2.0, 20.0  # s, at least and at most
_SOLVE_SHARE = 0.1  # of the time since the first solve: young solutions change fast
_SHOWN_HEADING = np.radians(10.0)  # the sigma within which `map` is turned
_LOCAL = 5e3  # m, within which a float32 is good to half a millimetre
# An origin is rounded to about 10 m, so that it hardly depends on which fixes came first.
_DEGREE_DECIMALS, _METRE_DECIMALS = 4, -1


class Positioner:
    """Add estimates, positions and loops as they come, and `solve` when it `is_due`.

    Each solve starts afresh, so the last one does not depend on how many came before.
    """

    def __init__(self, settings: Settings, counts: Counter[str]) -> None:
        self._settings, self._counts, self._drift = settings, counts, drift_of(settings)
        self.history = ThinnedDive(counts)
        self._follower = Follower(self.history)
        self.map_from_odom: Array | None = None  # for the newest poses; None until placed
        self.found = DivePlacement()  # by the last solve
        self._is_geographic = self.history.is_geographic
        # The first few places of each source, which set the origin.
        self._first_places: dict[str, Array] = {name: np.empty((0, 2)) for name in SOURCES}
        self._unstored = {name: deque[Array](maxlen=_MOST_UNSTORED) for name in SOURCES}
        self._slots: dict[tuple[str, float], deque[float]] = {}
        self._leads: dict[str, float] = {}  # of each source's last stamp over the newest pose's
        self._last_place = np.full(2, np.nan)
        self._newest: Estimate | None = None
        self._solved_pose, self._covariance = np.eye(4), np.eye(6)  # in `map`, at the last solve
        self._solved_variances = np.zeros(6)  # the odometry's, at that solve
        self._travelled = 0.0  # m since
        self._revision, self._due, self._first_solve = 0, -np.inf, np.inf

    @property
    def sources(self) -> list[str]:
        """The names of the sources that the settings name, or that have sent a position."""
        named = self._settings.input.position_roles
        return [name for name in SOURCES if name in named or name in self._leads]

    @property
    def is_due(self) -> bool:
        count = max(len(self.history.tables[name]) for name in SOURCES)
        if self._newest is None or count < _FIXES_TO_START:
            return False
        is_waiting = 0 < self._due - self._newest.time <= _SOLVE_PERIODS[1]
        return self.history.revision != self._revision and not is_waiting

    @property
    def placement(self) -> DivePlacement:
        faults = list(self.found.faults)
        for name in self.sources if self._newest else ():
            unfixed = self._counts[f"{name} messages without a position"]
            faults += topic_checks.silences(name, self.history, self._leads.get(name), unfixed)
        return replace(self.found, faults=faults)

    def state(self) -> dict[str, Array]:
        """The arrays that a new positioner can `restore`, as after a respawn."""
        own = {f"first {name}": places for name, places in self._first_places.items()}
        own["geographic"] = np.array([self._is_geographic.get(name, True) for name in SOURCES])
        return self.history.tables | own

    def restore(self, state: Mapping[str, Array]) -> None:
        if all(state[name].dtype == dtype for name, dtype in TABLES.items()):
            self.history.restore(state)
            for name in (name for name in SOURCES if len(state[name])):
                self._leads[name], self._first_places[name] = 0.0, state[f"first {name}"]
                self._is_geographic[name] = bool(state["geographic"][SOURCES.index(name)])

    def add(self, sample: PositionSample, lever: Array) -> None:
        """Take a position of the point that lies at `lever` in `base_link`."""
        name = sample.source
        if not np.isfinite(sample.place).all():
            self._counts[f"{name} messages without a position"] += 1
            return
        if self._is_geographic.setdefault(name, sample.is_geographic) != sample.is_geographic:
            self._counts[f"{name} positions in another frame"] += 1
            return
        if name == "usbl":  # a driver that polls gives the last fix again, with a new stamp
            is_stale, self._last_place = (sample.place == self._last_place).all(), sample.place
            if is_stale:
                self._counts["usbl positions repeated"] += 1
                return
        fix = np.array((sample.time, sample.place, sample.depth, sample.sigma, lever), FIX)
        self._leads[name] = sample.time - self._newest.time if self._newest else 0.0
        if len(first := self._first_places[name]) < LEAST_FIXES:
            self._first_places[name] = np.vstack([first, sample.place])
        if name == NAVIGATION.name:
            self._follower.add(fix)
        if self._is_first_in(name, _STORED_PERIOD, sample.time):
            self._unstored[name].append(fix)
        if self._is_first_in(name, _USED_PERIOD, sample.time):
            self.history.add_fix(name, fix)

    def add_pressures(self, records: Array) -> None:
        """Take records of PRESSURE, which give the dive its depth once fixes have placed it."""
        for record in records:
            self.history.add_fix("pressures", record)

    def add_gnss(self, base: GeoOrigin, sigma: float) -> None:
        """Take a GNSS position of the base at the newest estimate.

        It is used as one of the USBL's fixes, if those are in degrees.
        """
        if self._newest is not None:
            time, place = self._newest.time, (base.longitude_deg, base.latitude_deg)
            self.history.add_fix("gnss", np.array((time, place, np.nan, sigma, 0.0), FIX))

    def add_estimate(self, estimate: Estimate) -> None:
        if self._newest is not None:
            step = (estimate.odom_from_base - self._newest.odom_from_base)[:3, 3]
            self._travelled += float(np.linalg.norm(step))
        self._newest = estimate
        self.history.add_estimate(estimate)
        if (shift := self._follower.shift(self.map_from_odom)).any():
            self.map_from_odom = make_pose(translation=shift) @ self.map_from_odom

    def take_fixes(self) -> dict[str, Fixes]:
        """Each source's fixes since the last call, outliers included, to be stored."""
        taken = {}
        for name, records in self._unstored.items():
            if records:
                taken[name] = Fixes(np.array(records, FIX), self._is_geographic[name])
                records.clear()
        return taken

    def in_map(self, estimate: Estimate) -> Estimate:
        """Restate an estimate in `map`, once the dive is placed.

        Its covariance is that of the last solution, plus the odometry's drift since then.
        """
        assert self.map_from_odom is not None
        moved = Shift(self.map_from_odom).of(estimate)
        lever = adjoint(make_pose(translation=(self._solved_pose - moved.odom_from_base)[:3, 3]))
        grown = np.maximum(estimate.pose_covariance.diagonal() - self._solved_variances, 0.0)
        grown[:2] = grown[:2].max() + (self._drift.scale * self._travelled) ** 2
        added = np.diag(grown) + self._travelled * random_walk(self._drift)
        return replace(moved, pose_covariance=lever @ self._covariance @ lever.T + added)

    def solve(self, aiding: FixedByDvl, final: bool = False) -> None:
        """Place the whole dive so far. A `final` solve also checks the clocks, which is slow."""
        newest = self._newest
        if newest is None or not self.sources or self.history.span[0] == newest.time:
            return
        self._first_solve = min(self._first_solve, newest.time)
        period = np.clip(_SOLVE_SHARE * (newest.time - self._first_solve), *_SOLVE_PERIODS)
        self._revision, self._due = self.history.revision, newest.time + float(period)
        level = level_from_odom(newest.rig)
        chain = self.history.chain(level, self._drift)
        frame, fixes, faults = self._in_one_frame(chain, aiding, final)
        if frame is None:
            self.found, self.map_from_odom = DivePlacement(faults=faults), None
            return
        compass = None
        if aiding.knows_north and frame.origin is not None:
            compass = compass_prior(aiding.north_from_odom @ chain.poses[0], self._settings)
        altitudes = [name for name in fixes if self._is_geographic[name]]
        depth = DepthInputs.of(self.history.tables["pressures"]["fix"], self._settings, altitudes)
        graph = live_graph(
            chain, self.history.tables["loops"]["loop"], newest, self._settings, aiding
        )
        try:
            usbl, navigation = (fixes.get(name, np.empty(0, FIX)) for name in SOURCES)
            placement, covariance = place(graph, usbl, navigation, depth, compass), None
            if placement.sources:
                covariance = graph.covariances(np.array([len(chain.nodes) - 1]))[1][0]
        except np.linalg.LinAlgError:
            covariance = None
        if covariance is None or not np.isfinite(covariance).all():
            self._counts["placements failed"] += 1
            failed = kinds.NOT_PLACED(source="solver", why="its solution broke down")
            if len(times := self.found.corrections.times):
                failed = failed.but(start=float(times[-1]))
            self.found = replace(self.found, faults=[*faults, failed])
            return
        # Gaps are found as the fixes come, since thinning would pass for one here.
        faults += [one for one in placement.faults if one.code != kinds.NAVIGATION_GAP.code]
        found = graph.corrections
        corrections = Trajectory(found.times, found.poses @ level)
        self.found = DivePlacement(corrections, frame.origin, frame.grid_origin, faults)
        is_trusted = any(source.kind is NAVIGATION for source in placement.sources)
        self._follower.solved_at = newest.time if is_trusted else np.inf
        self._follower.follows_depth = is_trusted and bool(placement.sources[-1].has_depth[-1])
        # A stretch of fixes that disagrees bears on the present until later fixes have ended it.
        covariance += doubts(faults, placement.sources[0].times[-1:])[0]
        self._move_map(newest, corrections.poses[-1], covariance, level)

    def _move_map(self, newest: Estimate, found: Array, covariance: Array, level: Array) -> None:
        """Until the fixes show the heading, `map` is shifted and not turned."""
        pose = found @ newest.odom_from_base
        if covariance[5, 5] > _SHOWN_HEADING**2:
            turn = (level if self.map_from_odom is None else self.map_from_odom)[:3, :3]
            found = make_pose(turn, pose[:3, 3] - turn @ newest.odom_from_base[:3, 3])
            covariance = np.diag(np.append(covariance.diagonal()[:5], UNKNOWN_HEADING))
        self.map_from_odom, self._solved_pose, self._covariance = found, pose, covariance
        self._solved_variances, self._travelled = newest.pose_covariance.diagonal(), 0.0

    def _in_one_frame(
        self, chain: Chain, aiding: FixedByDvl, final: bool
    ) -> tuple[Georeference | None, dict[str, Array], list[Fault]]:
        """The frame of the first sound source, and each sound source's records in that frame."""
        leading: Georeference | None = None
        fixes, faults = dict[str, Array](), []
        for name in SOURCES:
            if len(records := self.history.tables[name]["fix"]) < LEAST_FIXES:
                continue
            given = Fixes(records, self._is_geographic[name])
            frame = self._frame_of(name, given, chain, aiding)
            records = given.in_map(frame)
            axes = "enu" if given.is_geographic else getattr(self._settings.input, f"{name}_axes")
            if fault := topic_checks.wrong_axes(name, chain, records, axes, given.is_geographic):
                faults.append(fault)
                continue
            if leading is not None and leading.origin is not None and frame.offset.any():
                faults.append(kinds.NAVIGATION_GRID())
                continue
            faults += topic_checks.wrong_clock(name, chain, records) if final else []
            if given.is_geographic and name == USBL.name:
                records = self._with_gnss(records, frame)
            if leading is not None:  # only its shape counts, and its offset has to be small
                own, theirs = (np.median(r["place"], axis=0) for r in (records, fixes[USBL.name]))
                records["place"] += theirs - own
            leading, fixes[name] = leading or frame, records
        return leading, fixes, faults

    def _frame_of(self, name: str, given: Fixes, chain: Chain, aiding: FixedByDvl) -> Georeference:
        """The origin is that of GNSS if there is one, and else lies at the source's first fixes.

        It moves if those were nowhere near the rest, as happens before an INS has aligned.
        """
        if given.is_geographic and aiding.origin is not None:
            return Georeference.on_earth(aiding.origin)
        frame = _frame_near(self._first_places[name], given.is_geographic)
        median = np.median(given.in_map(frame)["place"], axis=0)
        reach = 2 * _LOCAL + np.linalg.norm(np.ptp(chain.poses[:, :3, 3], axis=0))
        if np.abs(median).max() > reach:
            self._first_places[name] = given.records["place"]
        return _frame_near(self._first_places[name], given.is_geographic)

    def _with_gnss(self, usbl: Array, frame: Georeference) -> Array:
        """The USBL's records in `map`, with some of the GNSS fixes sorted in among them."""
        if not len(gnss := self.history.tables["gnss"]["fix"]):
            return usbl
        usbl["sigma"][np.isnan(usbl["sigma"])] = USBL.sigma
        gnss = gnss[np.unique(gnss["time"] // _GNSS_PERIOD, return_index=True)[1]]
        records = np.append(usbl, Fixes(gnss, is_geographic=True).in_map(frame))
        return records[records["time"].argsort()]

    def _is_first_in(self, name: str, period: float, time: float) -> bool:
        """Whether this is the first of the source's positions to arrive for its period of time."""
        slots = self._slots.setdefault((name, period), deque(maxlen=32))
        if is_first := time // period not in slots:
            slots.append(time // period)
        return is_first


def _frame_near(places: Array, is_geographic: bool) -> Georeference:
    """A frame that keeps the numbers of `map` small. A grid whose own are small is not shifted."""
    middle = np.median(places, axis=0)
    if is_geographic:
        longitude, latitude = middle.round(_DEGREE_DECIMALS).tolist()
        return Georeference.on_earth(GeoOrigin(latitude, longitude))
    corner = middle.round(_METRE_DECIMALS)
    return Georeference.on_unnamed_grid(*corner * (np.abs(corner).max() > _LOCAL))
