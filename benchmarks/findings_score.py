"""Matches the events that an export lists with those of a scene's geometry.

Only the corridor that the multibeam covers is scored, and stretches are cut at its edge. A listed
stretch matches a true one of its kind on the same pipe if they share half of their joint length,
and each is matched once. A true stretch that is too short or too low to be required may still be
matched, so listing it is no error. An `uncertain` stretch is neither a hit nor false: a true event
under it is missed. An event of low confidence counts like any other.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.geometry import Array
from savor_ros.core.settings.export import ExportSettings
from savor_ros.simulation.pipe_truth import TruePipe

SPAN, BURIAL, CROSSING, JOINT = KINDS = "spans", "burials", "crossings", "field joints"
UNCERTAIN = "uncertain"
_KIND_OF = {"free span": SPAN, "buried": BURIAL, "covered": BURIAL}
_KIND_OF |= {"crossing": CROSSING, "field joint": JOINT}
_LEAST_LENGTH = {SPAN: 2.0, BURIAL: ExportSettings.span_length, CROSSING: 0.0, JOINT: 0.0}  # m
_LEAST_OVERLAP = 0.5
_NEAR = {CROSSING: 1.0, JOINT: 0.5}  # m between a listed place and the true one
_LEAST_SHOWN = 0.5  # of the top of a joint that must be in view from above
_ON_PIPE = 0.25  # m beyond a pipe's side, within which a listed centre line is on it
_CORRIDOR = 0.7  # altitudes to each side of the track, which is 35° from the vertical
_RUN_IN = 1.5  # m at each end of the track that camera and sonar do not both cover


@dataclass(frozen=True)
class ListedEvent:
    kind: str  # as the export names it
    start: float  # along its pipe
    end: float
    needs_review: bool


@dataclass(frozen=True, eq=False)
class ListedPipe:
    distance: Array
    centre: Array  # (N, 3) in the world
    events: list[ListedEvent]


@dataclass(eq=False)
class Finding:
    """A true or a listed event, with its ends along the true pipe."""

    kind: str
    pipe: int | None  # among the true ones; None for a listed event that is on no pipe
    start: float
    end: float
    counts: bool  # toward recall if it is true, and toward precision if it is listed
    label: str = ""  # "buried" or "covered", or what else the export calls it
    needs_review: bool = False
    match: "Finding | None" = None

    def overlap(self, other: "Finding") -> float:
        shared = min(self.end, other.end) - max(self.start, other.start)
        return max(shared, 0.0) * (self.pipe == other.pipe)


@dataclass(eq=False)
class SceneScore:
    seed: int
    roles: list[str]  # of the true pipes
    true: list[Finding] = field(default_factory=list)
    listed: list[Finding] = field(default_factory=list)
    pipes_found: set[int] = field(default_factory=set)
    false_pipes: int = 0
    surveyed: float = 0.0  # m of true pipe in the corridor


class Corridor:
    def __init__(self, track: Array, altitude: float) -> None:
        self._tree, self._reach = cKDTree(track[:, :2]), _CORRIDOR * altitude
        self._ends = track[:, 0].min() + _RUN_IN, track[:, 0].max() - _RUN_IN

    def holds(self, points: Array) -> Array:
        is_near = self._tree.query(points[:, :2])[0] < self._reach
        return is_near & (points[:, 0] > self._ends[0]) & (points[:, 0] < self._ends[1])


def score(
    seed: int, truth: list[TruePipe], listed: list[ListedPipe], corridor: Corridor
) -> SceneScore:
    result = SceneScore(seed, [pipe.role for pipe in truth])
    inside = [pipe.distance[corridor.holds(pipe.centre_line)] for pipe in truth]
    windows = [(part.min(), part.max()) if len(part) else (0.0, 0.0) for part in inside]
    for index, pipe in enumerate(truth):
        if pipe.role != "piggyback":  # it shares the state of the pipe that carries it
            result.true += _true_findings(index, pipe, windows[index])
            result.surveyed += windows[index][1] - windows[index][0]
    for one in listed:
        if (on := _pipe_under(one, truth)) is None:
            result.false_pipes += 1
            result.listed += [_listed(e, None, e.start, e.end, (0, np.inf)) for e in one.events]
            continue
        result.pipes_found.add(on)
        # A piggyback line that is listed by itself stands in for its carrier, but adds no errors.
        if truth[on].role == "piggyback":
            continue
        nearest = cKDTree(truth[on].centre_line[:, :2]).query(one.centre[:, :2])[1]
        for event in one.events:
            ends = np.interp([event.start, event.end], one.distance, truth[on].distance[nearest])
            result.listed.append(_listed(event, on, ends.min(), ends.max(), windows[on]))
    _match(result)
    return result


def _true_findings(index: int, pipe: TruePipe, window: tuple[float, float]) -> list[Finding]:
    rows = [(SPAN, a, b, gap >= ExportSettings.span_gap, "") for a, b, gap in pipe.spans]
    rows += [(BURIAL, a, b, True, "buried") for a, b, _ in pipe.burials]
    rows += [(BURIAL, a, b, True, "covered") for a, b in pipe.mattresses]
    rows += [(CROSSING, at, at, pipe.role == "main", "") for at in pipe.crossings]
    rows += [(JOINT, at, at, shown >= _LEAST_SHOWN, "") for at, shown in pipe.joints if shown]
    found = []
    for kind, start, end, is_required, label in rows:
        start, end, counts = _cut(kind, start, end, window)
        found.append(Finding(kind, index, start, end, counts and is_required, label))
    return found


def _listed(
    event: ListedEvent, pipe: int | None, start: float, end: float, window: tuple[float, float]
) -> Finding:
    kind = _KIND_OF.get(event.kind, event.kind)
    if kind in _NEAR:
        start = end = (start + end) / 2
    return Finding(kind, pipe, *_cut(kind, start, end, window), event.kind, event.needs_review)


def _cut(
    kind: str, start: float, end: float, window: tuple[float, float]
) -> tuple[float, float, bool]:
    """The part of an event that is in the corridor, and whether that is enough to count."""
    first, last = max(start, window[0]), min(end, window[1])
    if first > last:
        return start, end, False
    return first, last, bool(last - first >= _LEAST_LENGTH.get(kind, 0.0))


def _pipe_under(listed: ListedPipe, truth: list[TruePipe]) -> int | None:
    """The true pipe that most of a listed one follows. Of two that it does, the nearer."""
    misses = [np.median(cKDTree(pipe.centre_line).query(listed.centre)[0]) for pipe in truth]
    on = [i for i, pipe in enumerate(truth) if misses[i] < pipe.diameter / 2 + _ON_PIPE]
    return min(on, key=lambda index: misses[index], default=None)


def _match(result: SceneScore) -> None:
    pairs = [
        (_likeness(true, listed), true, listed)
        for true in result.true
        for listed in result.listed
        if (true.kind, true.pipe) == (listed.kind, listed.pipe)
    ]
    for likeness, true, listed in sorted(pairs, key=lambda pair: -pair[0]):
        if likeness >= 0 and true.match is None and listed.match is None:
            true.match, listed.match = listed, true


def _likeness(true: Finding, listed: Finding) -> float:
    """It is negative where the two do not match."""
    if true.kind in _NEAR:
        return _NEAR[true.kind] - abs(true.start - listed.start)
    joint_length = max(true.end, listed.end) - min(true.start, listed.start)
    return true.overlap(listed) / max(joint_length, 1e-9) - _LEAST_OVERLAP
