"""All that is known of the one pipe that is being tracked."""

import math
from collections import deque
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from savor_ros.core.geometry import Array, invert, transform
from savor_ros.onboard.pipe.centre_line import ASIDE, HEADING, HEIGHT, CentreLine
from savor_ros.onboard.pipe.search import PipePiece, piece_through
from savor_ros.onboard.pipe.sections import SAME_RADIUS
from savor_ros.onboard.pipe.slices import PipeSlice, crossing, is_vague, measure_slice
from savor_ros.onboard.pipe.swaths import SwathPlacer

_SECTION_SIGMA = 0.02  # m
_DRIFT = 0.5  # of a sighting's sigma: how far `odom` may slip in one second
_LONGEST_WAIT = 1.0  # s that a sighting waits for a measured pose
_RADII_KEPT = 200
_HINT_SPACING, _HINTS_KEPT = 0.06, 20  # m; enough for the length that the thickest pipe must show
_TRAIL_SPACING, _TRAIL_KNOTS = 0.25, 40  # m; 10 m in all, for a sonar that looks far ahead
_HINDSIGHT = 0.6  # m further on, where the filter knows more of a place than it did on passing it
_COVER, _COVER_SIGMA = 0.15, 0.3  # m of mattress or sand over a hidden pipe, judged once a metre
_GATE = 4.0  # sigmas, of place and heading together
# The sigmas of place and heading, in m and rad, that a slip of `odom` or one bad sighting may add.
# Without them a pipe in plain view would stay outside the gate, since the line's own error grows.
_SLACK, _TURN_SLACK = 0.25, math.radians(3.5)
_MAX_RISE = 1.0  # m, beyond the gate in height
_PARALLEL = math.radians(12)
_CLEAR = 1.8  # radii between two axes, at which the pipes nearly touch
_OVERLAP = 0.5  # m along which a neighbour must have been seen together with the pipe
_NEIGHBOUR_MEMORY = 10.0  # m swept


@dataclass(frozen=True, eq=False)
class _Sighting:
    time: float
    in_base: Array  # the axis, so that a better pose can place it again
    gap: float


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A piece of the right radius, as it lies to the line."""

    piece: PipePiece
    aside: float  # to the left
    sigmas: float  # of place and heading together
    is_onward: bool  # it reaches beyond the last sighting
    is_alongside: bool  # it ran beside the pipe while that was seen, and so is another


class Pursuit:
    """Follows one pipe from slice to slice, and knows it again after it has been hidden."""

    def __init__(self, piece: PipePiece, swaths: SwathPlacer, time: float) -> None:
        self._swaths = swaths
        self.radius = piece.radius
        self._radii = deque([piece.radius] * 2 * len(piece.centres), _RADII_KEPT)
        self._waiting: deque[_Sighting] = deque()
        self._hints: deque[PipeSlice] = deque(maxlen=_HINTS_KEPT)
        self._trail: deque[CentreLine] = deque(maxlen=_TRAIL_KNOTS)
        self._neighbours: list[float] = []  # how far to the left like pipes run alongside
        self._neighbours_swept = 0.0
        # `line` has every sighting in it, and `_settled` only those that measured poses cover.
        self.line = self._settled = CentreLine.through(
            piece.centres[0], piece.heading, piece.heading_sigma
        )
        self._settled_time = time
        self._take_piece(piece, time)

    def follow(self) -> None:
        """Look for the pipe in the newest slice."""
        self._settle()
        time, points = self._swaths.slice()
        line, ground = crossing(points, self.line)
        found = measure_slice(points, line, self.radius, self._swaths.sigma_at(time))
        if is_vague(line):
            self._follow_ground(line, ground)
            self._take_hint(found, time)
        elif found:
            pose = self._swaths.poses_at([time])[0]
            sighting = _Sighting(time, transform(invert(pose), found.centre), found.gap)
            since = self._waiting[-1].time if self._waiting else self._settled_time
            self.line = self._updated(self.line, sighting, found.centre, since)
            self._waiting.append(sighting)
            self._radii.append(found.radius)
            self.radius = median(self._radii)
            self._seen(time, found.centre, pose)
        else:
            self._follow_ground(line, ground)

    def recognise(self, pieces: list[PipePiece], time: float, is_hidden: bool) -> None:
        """Note the like pipes that run alongside, and take up a piece that continues this one."""
        fan = crossing(self._swaths.slice()[1], self.line)[0].centre
        like = [self._compare(one, fan) for one in pieces if _is_like(one.radius, self.radius)]
        if not is_hidden and self._swaths.swept - self._neighbours_swept > _NEIGHBOUR_MEMORY:
            self._neighbours = []
        onward = [one for one in self._without_neighbours(like) if one.is_onward]
        best = min(onward, key=lambda one: one.sigmas, default=None)
        if is_hidden and best is not None and best.sigmas < _GATE:
            self._take_piece(best.piece, time)

    def abreast_of(self, point: Array) -> CentreLine:
        """The line at its nearest place to a point that the sonar may have passed."""
        onward = self.line.centre - point
        aim = point + onward * min(_HINDSIGHT / max(math.hypot(*onward[:2]), 1e-9), 1.0)
        knots = [self.line, *self._trail]
        centres = np.array([knot.centre for knot in knots])
        best, nearest = (knots[np.hypot(*(centres - at).T[:2]).argmin()] for at in (aim, point))
        return replace(best.abreast_of(point), gap=nearest.gap)

    def _seen(self, time: float, centre: Array, odom_from_base: Array) -> None:
        self.seen_time, self.seen_from, self._last_centre = time, odom_from_base[:3, 3], centre

    def _take_hint(self, found: PipeSlice | None, time: float) -> None:
        """Slices in a row show a pipe that comes out of the bed sooner than a sweep does.

        They show only one crown, so they cannot tell the pipe from a neighbour.
        """
        hints = self._hints
        if found is None or self._neighbours or not _is_like(found.radius, self.radius):
            hints.clear()
        elif not hints or math.dist(hints[-1].centre, found.centre) > _HINT_SPACING:
            hints.append(found)
            if piece := piece_through(np.array([hint.centre for hint in hints]), self.radius):
                self.recognise([piece], time, is_hidden=True)

    def _take_piece(self, piece: PipePiece, time: float) -> None:
        pose = self._swaths.poses_at([time])[0]
        fan = crossing(self._swaths.slice()[1], self.line)[0].centre
        first, last = (math.dist(piece.centres[end, :2], fan[:2]) for end in (0, -1))
        centres = piece.centres[:: 1 if last <= first else -1]
        self._waiting.clear()
        self._hints.clear()
        self._trail.clear()
        line = self.line.abreast_of(centres[0]).with_new_course(_TURN_SLACK)
        line = line.seen_at(centres[0], _SECTION_SIGMA, _SLACK)
        for centre in centres[1:]:
            line = line.seen_at(centre, _SECTION_SIGMA)
        self.line = self._settled = replace(line, gap=math.nan)
        self._settled_time = time
        self._seen(time, centres[-1], pose)

    def _settle(self) -> None:
        """Place the waiting sightings again, by the poses that have come since."""
        waiting, estimate = self._waiting, self._swaths.estimate
        assert estimate is not None
        until = max(estimate.time, waiting[-1].time - _LONGEST_WAIT) if waiting else 0.0
        if not waiting or waiting[0].time > until:
            return
        line, since = self._settled, self._settled_time
        poses = self._swaths.poses_at([sighting.time for sighting in waiting])
        for sighting, pose in zip(list(waiting), poses, strict=True):
            line = self._updated(line, sighting, transform(pose, sighting.in_base), since)
            since = sighting.time
            if sighting.time <= until:
                waiting.popleft()
                self._keep(line)
                self._settled_time = since
        self.line = line

    def _updated(
        self, line: CentreLine, sighting: _Sighting, centre: Array, since: float
    ) -> CentreLine:
        sigma = self._swaths.sigma_at(sighting.time)
        drift = _DRIFT * sigma * math.sqrt(abs(sighting.time - since))
        return replace(line.seen_at(centre, sigma, drift), gap=sighting.gap)

    def _keep(self, line: CentreLine) -> None:
        self._settled = line
        if not self._trail or math.dist(self._trail[-1].centre, line.centre) > _TRAIL_SPACING:
            self._trail.append(line)

    def _follow_ground(self, line: CentreLine, ground: float) -> None:
        """A hidden pipe rises and falls with what covers it."""
        advance = math.dist(line.centre[:2], self.line.centre[:2])
        if advance > _TRAIL_SPACING and not self._waiting and math.isfinite(ground):
            error = ground - _COVER - self.radius - line.centre[2]
            line = line.told(HEIGHT, error, _COVER_SIGMA / math.sqrt(min(advance, 1.0)))
            self.line = replace(line, gap=math.nan)
            self._keep(self.line)

    def _compare(self, piece: PipePiece, fan: Array) -> _Candidate:
        centre = piece.centres.mean(axis=0)
        line = self.abreast_of(centre)
        offset = centre - line.centre
        aside, turned = offset @ line.left, math.remainder(piece.heading - line.heading, math.pi)
        spread = line.covariance[np.ix_((ASIDE, HEADING), (ASIDE, HEADING))]
        spread = spread + np.diag([_SLACK**2, _TURN_SLACK**2 + piece.heading_sigma**2])
        sigmas = math.sqrt(np.linalg.solve(spread, (aside, turned)) @ (aside, turned))
        is_level = abs(offset[2]) < _MAX_RISE + self.radius + _GATE * line.sigma(HEIGHT)
        # How far behind the fan the pipe was last seen, and the piece's two ends lie.
        seen, *ends = (
            abs(self.line.station_of(point) - self.line.station_of(fan))
            for point in (self._last_centre, piece.centres[0], piece.centres[-1])
        )
        is_parallel = abs(turned) < _PARALLEL and abs(aside) > _CLEAR * self.radius
        return _Candidate(
            piece,
            aside,
            sigmas if is_level else math.inf,
            is_onward=min(ends) < seen,
            is_alongside=is_parallel and max(ends) > seen + _OVERLAP,
        )

    def _without_neighbours(self, candidates: list[_Candidate]) -> list[_Candidate]:
        """A neighbour's offset is kept from the predicted line, and so takes up its error."""
        others = list(candidates)
        for index, known in enumerate(self._neighbours):
            nearest = min(others, key=lambda one: abs(one.aside - known), default=None)
            if nearest and abs(nearest.aside - known) < max(abs(nearest.aside), self.radius):
                others.remove(nearest)
                self._neighbours[index] = nearest.aside
        self._neighbours += [one.aside for one in others if one.is_alongside]
        others = [one for one in others if not one.is_alongside]
        if len(others) < len(candidates):
            self._neighbours_swept = self._swaths.swept
        return others


def _is_like(radius: float, other: float) -> bool:
    return abs(math.log(max(radius, 1e-3) / other)) < SAME_RADIUS
