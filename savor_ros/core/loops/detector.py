"""Finds loops: remembers places, looks for them again, and believes only what is borne out."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import Array, invert, rotation_to_vector, transform
from savor_ros.core.loops.overlap import MIN_MATCHES, OverlapFinder, verified
from savor_ros.core.loops.places import Place, ground_points, make_place, measure
from savor_ros.core.loops.pose_graph import GlobalPoseGraph, Loop
from savor_ros.core.measurements import Frame
from savor_ros.core.rectifier import found_lens
from savor_ros.core.settings.navigation import NavigationSettings

# Lengths are in widths of the view.
_SPACING = 0.2  # between places
_LEFT_BEHIND = 2.5  # of way, before a place can be come back to
_SLACK = 0.04  # the error of a loop itself
_CONFIRM_WITHIN = 1.5  # of way, in which a second loop must bear out the first
_NEAREST, _OTHERS = 3, 5  # candidates tried for each place
_TURN_SLACK = np.radians(5.0)
_TURN_LEVER = 10.0  # m; the heading may be out by the drift over this


@dataclass(frozen=True, eq=False)
class _Claim:
    loop: Loop
    place: Place  # the new one
    matches: int


class LoopDetector:
    """Ground that repeats looks like a loop, so a match must pass four tests.

    It is rigid over a broad patch, it needs no more drift than the odometry can have had, no other
    place matches as well elsewhere, and the next place along asks for the same correction.
    """

    def __init__(self, settings: NavigationSettings, counts: Counter[str]) -> None:
        self._settings, self._counts = settings, counts
        self._finder = OverlapFinder()
        self._places: list[Place] = []
        self._last: _Claim | None = None
        self._last_closed = False
        self._random = np.random.default_rng(0)

    def add(
        self, estimate: Estimate, frame: Frame, base_from_camera: Array, history: GlobalPoseGraph
    ) -> list[Loop]:
        """The loops closed by this estimate, which is the newest in `history`."""
        place = self._new_place(estimate, frame, base_from_camera, history)
        if place is None:
            return []
        centres = _centres([*self._places, place], history)
        claim = self._recognise(place, centres, history) if self._places else None
        self._remember(place, centres[:-1])
        if claim is None:
            return []
        last, self._last = self._last, claim
        near = last is not None and (
            place.mark.drift_distance - last.place.mark.drift_distance
            < _CONFIRM_WITHIN * place.width
        )
        if last is None or not near or not _agree(claim, last, history):
            self._last_closed = False
            return []
        loops = [claim.loop] if self._last_closed else [last.loop, claim.loop]
        self._last_closed = True
        self._counts["loops closed"] += len(loops)
        return loops

    def _new_place(
        self, estimate: Estimate, frame: Frame, base_from_camera: Array, history: GlobalPoseGraph
    ) -> Place | None:
        mark = history.newest
        assert mark is not None
        if self._places and mark.time <= self._places[-1].mark.time:  # the clock went back
            self._places = [place for place in self._places if place.mark.time < mark.time]
            self._last = None
        if self._places:
            last = self._places[-1]
            if np.linalg.norm(mark.pose[:3, 3] - last.mark.pose[:3, 3]) < _SPACING * last.width:
                return None
        ground = ground_points(estimate, frame.camera, base_from_camera)
        if estimate.state is not TrackingState.TRACKING or len(ground) < MIN_MATCHES:
            return None
        look = self._finder.describe(frame.pixels)
        if len(look.pixels) < MIN_MATCHES:
            return None
        lens = found_lens(estimate.rig, estimate.lens, frame)
        return make_place(mark, look, frame.camera, lens, base_from_camera, ground)

    def _recognise(self, place: Place, centres: Array, history: GlobalPoseGraph) -> _Claim | None:
        claims: list[_Claim] = []
        since = (
            place.mark.drift_distance - self._last.place.mark.drift_distance
            if self._last
            else np.inf
        )
        is_placed = self._last_closed and since < _LEFT_BEHIND * place.width
        for rank, (old, drift) in enumerate(self._candidates(place, centres, history)):
            if rank == _NEAREST and is_placed and not claims:
                break  # a loop has just shown where the vehicle is
            pairs = verified(old.look, place.look, self._finder.match(old.look, place.look))
            loop = measure(old, place, pairs) if len(pairs) else None
            if loop is None:
                continue
            claim = _Claim(loop, place, len(pairs))
            shift, turn = _discrepancy(claim, history)
            if shift < _SLACK * place.width + drift and turn < _TURN_SLACK + drift / _TURN_LEVER:
                claims.append(claim)
                if shift < _SLACK * place.width:
                    break  # found just where the odometry has it
            else:
                self._counts["loops beyond the drift"] += 1
        if not claims:
            return None
        best = max(claims, key=lambda claim: claim.matches)
        rivals = (claim for claim in claims if 2 * claim.matches > best.matches)
        if not all(_agree(best, rival, history) for rival in rivals):
            self._counts["loops ambiguous"] += 1
            return None
        return best

    def _candidates(
        self, place: Place, centres: Array, history: GlobalPoseGraph
    ) -> list[tuple[Place, float]]:
        """Places that drift could have brought into view, each with that drift."""
        marks = [old.mark for old in self._places]
        gaps = np.linalg.norm(centres[:-1] - centres[-1], axis=1)
        drifts = 3 * self._settings.odometry_drift * history.drift_distances_since(marks)
        ways = place.mark.drift_distance - np.array([mark.drift_distance for mark in marks])
        possible = np.flatnonzero(
            (ways > _LEFT_BEHIND * place.width) & (gaps < 0.9 * place.width + drifts)
        )
        possible = possible[np.argsort(gaps[possible])]
        # Chance picks the others, so that a wide search is spread over the places to come.
        others = self._random.permutation(possible[_NEAREST:])[:_OTHERS]
        return [(self._places[index], drifts[index]) for index in (*possible[:_NEAREST], *others)]

    def _remember(self, place: Place, centres: Array) -> None:
        """Once full, forget the newer of the two places that lie nearest each other."""
        if len(self._places) >= self._settings.max_places:
            gaps, nearest = cKDTree(centres).query(centres, 2)
            del self._places[nearest[gaps[:, 1].argmin()].max()]
        self._places.append(place)


def _centres(places: list[Place], history: GlobalPoseGraph) -> Array:
    poses = history.corrected([place.mark for place in places])
    return transform(poses, np.array([place.centre for place in places]))


def _correction(claim: _Claim, history: GlobalPoseGraph) -> Array:
    """The `map_from_odom` that would close this loop."""
    loop = claim.loop
    return history.corrected([loop.then])[0] @ loop.then_from_now @ invert(loop.now.pose)


def _apart(first: Array, second: Array, place: Place) -> tuple[float, float]:
    """How far two corrections differ at a place: the shift of its ground, and the turn."""
    centre = transform(place.mark.pose, place.centre)
    shift = np.linalg.norm(transform(first, centre) - transform(second, centre))
    return float(shift), float(np.linalg.norm(rotation_to_vector((invert(first) @ second)[:3, :3])))


def _discrepancy(claim: _Claim, history: GlobalPoseGraph) -> tuple[float, float]:
    mark = claim.place.mark
    current = history.corrected([mark])[0] @ invert(mark.pose)
    return _apart(_correction(claim, history), current, claim.place)


def _agree(claim: _Claim, other: _Claim, history: GlobalPoseGraph) -> bool:
    shift, turn = _apart(_correction(claim, history), _correction(other, history), claim.place)
    return shift < _SLACK * claim.place.width and turn < _TURN_SLACK
