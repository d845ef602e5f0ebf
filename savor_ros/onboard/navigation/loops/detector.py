"""Loop detection: stores places, matches new images to them, and verifies each match."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import Array, invert, rotation_to_vector, transform
from savor_ros.core.measurements import Frame
from savor_ros.core.settings.navigation import NavigationSettings
from savor_ros.onboard.navigation.loops.overlap import MIN_MATCHES, OverlapFinder, verified
from savor_ros.onboard.navigation.loops.places import Place, ground_points, make_place, measure
from savor_ros.onboard.navigation.loops.track import Loop, LoopTrack
from savor_ros.onboard.sensors.rectifier import found_lens

# Lengths are in widths of the view.
_SPACING = 0.2  # between places
_MIN_LOOP_LENGTH = 2.5  # travelled, before a place can be revisited
_SHIFT_TOLERANCE = 0.04  # the error of a loop itself
_CONFIRM_WITHIN = 1.5  # travelled, in which a second loop must confirm the first
_NEAREST, _OTHERS = 3, 5  # candidates tried for each place
_TURN_TOLERANCE = np.radians(5.0)  # the rotation error of a loop itself
_TURN_LEVER = 10.0  # m; the heading may be out by the drift over this
_DRIFT_SIGMAS = 3  # of `odometry_drift`; a loop that needs more is rejected
_MAX_CENTRE_GAP = 0.9  # between two views that still overlap


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A loop that has been measured, and is not yet confirmed."""

    loop: Loop
    place: Place  # the new one
    matches: int


class LoopDetector:
    """Finds loops. Repetitive ground causes false matches, so each must pass four tests.

    It is rigid over a broad patch, it needs no more drift than the odometry can have had, no other
    place matches as well elsewhere, and the next place along asks for the same correction.
    """

    def __init__(self, settings: NavigationSettings, counts: Counter[str]) -> None:
        self._settings, self._counts = settings, counts
        self._finder = OverlapFinder()
        self._places: list[Place] = []
        self._last: _Candidate | None = None
        self._last_closed = False
        self._random = np.random.default_rng(0)

    def add(
        self, estimate: Estimate, frame: Frame, base_from_camera: Array, history: LoopTrack
    ) -> list[Loop]:
        """The loops closed by this estimate, which is the newest in `history`."""
        place = self._new_place(estimate, frame, base_from_camera, history)
        if place is None:
            return []
        centres = _centres([*self._places, place], history)
        candidate = self._recognise(place, centres, history) if self._places else None
        self._remember(place, centres[:-1])
        if candidate is None:
            return []
        last, self._last = self._last, candidate
        is_near = _distance_since(last, place) < _CONFIRM_WITHIN * place.width
        if last is None or not is_near or not _agree(candidate, last, history):
            self._last_closed = False
            return []
        loops = [candidate.loop] if self._last_closed else [last.loop, candidate.loop]
        self._last_closed = True
        self._counts["loops closed"] += len(loops)
        return loops

    def _new_place(
        self, estimate: Estimate, frame: Frame, base_from_camera: Array, history: LoopTrack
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

    def _recognise(self, place: Place, centres: Array, history: LoopTrack) -> _Candidate | None:
        candidates: list[_Candidate] = []
        since = _distance_since(self._last, place)
        is_localised = self._last_closed and since < _MIN_LOOP_LENGTH * place.width
        for rank, (old, drift) in enumerate(self._places_in_reach(place, centres, history)):
            if rank == _NEAREST and is_localised and not candidates:
                break  # a loop has just shown where the vehicle is
            pairs = verified(old.look, place.look, self._finder.match(old.look, place.look))
            loop = measure(old, place, pairs) if len(pairs) else None
            if loop is None:
                continue
            candidate = _Candidate(loop, place, len(pairs))
            shift, turn = _discrepancy(candidate, history)
            if (
                shift < _SHIFT_TOLERANCE * place.width + drift
                and turn < _TURN_TOLERANCE + drift / _TURN_LEVER
            ):
                candidates.append(candidate)
                if shift < _SHIFT_TOLERANCE * place.width:
                    break  # found just where the odometry has it
            else:
                self._counts["loops beyond the drift"] += 1
        if not candidates:
            return None
        best = max(candidates, key=lambda candidate: candidate.matches)
        rivals = (candidate for candidate in candidates if 2 * candidate.matches > best.matches)
        if not all(_agree(best, rival, history) for rival in rivals):
            self._counts["loops ambiguous"] += 1
            return None
        return best

    def _places_in_reach(
        self, place: Place, centres: Array, history: LoopTrack
    ) -> list[tuple[Place, float]]:
        """Places that drift could have brought into view, each with that drift."""
        marks = [old.mark for old in self._places]
        gaps = np.linalg.norm(centres[:-1] - centres[-1], axis=1)
        drifts = (
            _DRIFT_SIGMAS * self._settings.odometry_drift * history.drift_distances_since(marks)
        )
        distances = place.mark.drift_distance - np.array([mark.drift_distance for mark in marks])
        possible = np.flatnonzero(
            (distances > _MIN_LOOP_LENGTH * place.width)
            & (gaps < _MAX_CENTRE_GAP * place.width + drifts)
        )
        possible = possible[np.argsort(gaps[possible])]
        # The others are drawn at random, which spreads a wide search over the coming places.
        others = self._random.permutation(possible[_NEAREST:])[:_OTHERS]
        return [(self._places[index], drifts[index]) for index in (*possible[:_NEAREST], *others)]

    def _remember(self, place: Place, centres: Array) -> None:
        """Once full, forget the newer of the two places that lie nearest each other."""
        if len(self._places) >= self._settings.max_places:
            gaps, nearest = cKDTree(centres).query(centres, 2)
            del self._places[nearest[gaps[:, 1].argmin()].max()]
        self._places.append(place)


def _distance_since(candidate: _Candidate | None, place: Place) -> float:
    if candidate is None:
        return np.inf
    return place.mark.drift_distance - candidate.place.mark.drift_distance


def _centres(places: list[Place], history: LoopTrack) -> Array:
    poses = history.corrected([place.mark for place in places])
    return transform(poses, np.array([place.centre for place in places]))


def _correction(candidate: _Candidate, history: LoopTrack) -> Array:
    """The `map_from_odom` that would close this loop."""
    loop = candidate.loop
    return history.corrected([loop.then])[0] @ loop.then_from_now @ invert(loop.now.pose)


def _difference(first: Array, second: Array, place: Place) -> tuple[float, float]:
    """How far two corrections differ at a place: the shift of its ground, and the turn."""
    centre = transform(place.mark.pose, place.centre)
    shift = np.linalg.norm(transform(first, centre) - transform(second, centre))
    return float(shift), float(np.linalg.norm(rotation_to_vector((invert(first) @ second)[:3, :3])))


def _discrepancy(candidate: _Candidate, history: LoopTrack) -> tuple[float, float]:
    mark = candidate.place.mark
    current = history.corrected([mark])[0] @ invert(mark.pose)
    return _difference(_correction(candidate, history), current, candidate.place)


def _agree(candidate: _Candidate, other: _Candidate, history: LoopTrack) -> bool:
    shift, turn = _difference(
        _correction(candidate, history), _correction(other, history), candidate.place
    )
    return shift < _SHIFT_TOLERANCE * candidate.place.width and turn < _TURN_TOLERANCE
