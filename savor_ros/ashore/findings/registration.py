"""Registers one dive to another on the seabed, piecewise, so that drift and tide drop out.

One patch is sought widely. From it, tie points spread outward, each guessed from its neighbours.
Every tie then gets a local similarity and a local plane of heights, and these are blended.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.ashore.findings.patches import (
    SIDE,
    DiveSurface,
    Match,
    SeabedPatch,
    as_places,
    as_points,
)
from savor_ros.core.geometry import Array

SPACING = SIDE / 2  # between patches

_SEEDS = 6  # patches that are sought widely before giving up
_WIDE, _NARROW = 3.6, 0.7  # m of search, with no tie nearby and beside one
_DRIFT = 0.03  # of the distance from the nearest tie, added to the narrow search
_TURNS = np.radians(np.arange(-12, 13, 3))  # by which two starts may differ in heading
_SLIDE, _MOST_SLIDE = 5.0, 400.0  # m between guesses along the earlier pipe, and at most
_DECISIVE = 0.9, 0.25  # correlations of relief, or of brightness, that no other place reaches
_LEAST_TIES = 4
_STIFFNESS = 6.0  # m over which the two dives are taken to differ by a similarity
_LEVEL_REACH = 14.0  # m, likewise for the plane of heights; longer than a scour, or it would go
_LEVEL_SCALES = 0.3, 0.15, 0.08, 0.05, 0.04, 0.04  # m beyond which a difference is a change
_MOST_MISFIT = 0.15  # m between a tie and what its neighbours say
_ABEAM = np.arange(-6, 6.01, 0.1)  # m to the right of a pipe
_REACH = 0.75 * SIDE  # from a tie, beyond which nothing is registered


@dataclass(frozen=True, eq=False)
class Registration:
    """The map from places of this dive to those of the earlier one, given at tie points."""

    here: Array  # (K,) ties, as x + iy
    there: Array  # where they lie in the earlier dive
    turns: Array  # the local rotation and scale
    planes: Array  # (K, 3): the height here less that there, and its slopes along x and y

    def earlier(self, places: Array) -> tuple[Array, Array, Array]:
        """Where these places lie in the earlier dive.

        Also gives the height to add to that dive's ground there, and which places are near enough
        to a tie to be registered.
        """
        count = min(len(self.here), 8)
        distances, near = cKDTree(as_points(self.here)).query(as_points(places), count)
        weights = np.exp(-(distances**2 - distances[..., :1] ** 2) / SPACING**2)
        weights /= weights.sum(axis=-1, keepdims=True)
        away, (level, by_x, by_y) = places[..., None] - self.here[near], self.planes.T
        there = self.there[near] + self.turns[near] * away
        rise = level[near] + by_x[near] * away.real + by_y[near] * away.imag
        return (weights * there).sum(-1), (weights * rise).sum(-1), distances[..., 0] < _REACH

    def difference(self, now: DiveSurface, before: DiveSurface, places: Array) -> Array:
        """How far the ground has risen; NaN unless both dives saw it, and are registered."""
        there, rise, is_registered = self.earlier(places)
        change = now.at(places)[..., 0] - before.at(there)[..., 0] - rise
        return np.where(is_registered, change, np.nan)

    def slip(self, now: DiveSurface, before: DiveSurface, place: complex, heading: float) -> Array:
        """How far to the right, and up, the seabed abeam of a place still seems to have moved.

        That is an error of either track, too brief for the registration. NaN where it is unknown.
        """
        right, ahead = -1j * np.exp(1j * heading), np.exp(1j * heading)
        across = place + _ABEAM * right + np.linspace(-0.3, 0.3, 5)[:, None] * ahead
        changes = self.difference(now, before, across).T.ravel()
        changes = changes[np.isfinite(changes)]
        if not (edge := len(changes) // 10):
            return np.full(2, np.nan)
        up = (np.median(changes[:edge]) + np.median(changes[-edge:])) / 2  # clear of any scour
        there, further = self.earlier(np.array([place, place + 1]))[0]
        for layers in (1, 2):  # heights first, since they share the pipe's pings
            patch = SeabedPatch(now, place, heading, layers)
            match = patch.is_usable and patch.match(before, there, further - there, _NARROW)
            if match and match.is_tie:
                moved = match.here - place - (match.there - there) / match.turn
                return np.array([(moved / right).real, up])
        return np.array([np.nan, up])


def register(
    now: DiveSurface, before: DiveSurface, centres: Array, turn: complex, shift: complex
) -> Registration | None:
    """Register this dive to the earlier one. Gives None if their seabeds do not match.

    `centres` are those of the patches, SPACING apart. `turn` and `shift` are a first guess, which
    may be far out if both dives show the pipe.
    """
    for seed in _seeds(now, before, centres, turn, shift):
        ties = _consistent(_spread(now, before, centres, seed))
        if len(ties) >= _LEAST_TIES:
            here = np.array([tie.here for tie in ties])
            there, turns = np.array([_similarity(ties, place) for place in here]).T
            return Registration(here, there, turns, _planes(now, before, here, there, turns))
    return None


def _seeds(
    now: DiveSurface, before: DiveSurface, centres: Array, turn: complex, shift: complex
) -> Iterator[Match]:
    """Patches along the dive that match in one place alone.

    Sand waves repeat, so a fair match of relief can confirm the first guess but not overrule it.
    """
    places, by_relief = centres, []
    if now.pipes:
        places = as_places(now.pipes[0].centre[now.pipes[0].is_bare])
    for part in np.array_split(places, min(_SEEDS, len(places))) if len(places) else ():
        patch = SeabedPatch(now, part[len(part) // 2])
        if not patch.is_usable:
            continue
        guess = turn * patch.centre + shift
        guesses = [(guess, turn * np.exp(1j * angle)) for angle in _TURNS]
        guesses += _along_pipes(now, before, patch.centre, guess)
        matches = list(filter(None, (patch.match(before, *one, _WIDE) for one in guesses)))
        if not (best := _best(matches)):
            continue
        if best.is_tie and (best.correlations[:2] >= _DECISIVE).any():
            yield best
        elif abs(best.there - guess) < _WIDE:
            by_relief.append(_best([one for one in matches if abs(one.there - guess) < 2 * _WIDE]))
    yield from (match for match in by_relief if match and match.is_tie)


def _best(matches: list[Match]) -> Match | None:
    """The best match. Those at another place count as its rivals."""
    if not matches:
        return None
    best = max(matches, key=lambda match: match.correlations[-1])
    others = [one.correlations for one in matches if abs(one.there - best.there) > 1]
    return replace(best, rivals=np.max([best.rivals, *others], axis=0))


def _along_pipes(
    now: DiveSurface, before: DiveSurface, place: complex, guess: complex
) -> Iterator[tuple[complex, complex]]:
    """Guesses of place and turn all along the earlier pipes, in both directions, nearest first."""
    for pipe in now.pipes[:1]:
        heading = pipe.heading_at(pipe.distance[[np.abs(as_places(pipe.centre) - place).argmin()]])
        for other in before.pipes:
            distance = np.arange(0, other.distance[-1] + _SLIDE / 2, _SLIDE)
            places = as_places(other.at(distance, other.centre))
            turns = np.exp(
                1j * (other.heading_at(np.minimum(distance, other.distance[-1])) - heading)
            )
            for index in np.abs(places - guess).argsort()[: round(2 * _MOST_SLIDE / _SLIDE)]:
                yield from ((places[index], way * turns[index]) for way in (1, -1))


def _spread(now: DiveSurface, before: DiveSurface, centres: Array, seed: Match) -> list[Match]:
    """The seed and the ties that grow from it. The patch nearest to a tie is always tried next."""
    ties, waiting, gaps = [seed], centres, np.abs(centres - seed.here)
    while len(waiting):
        nearest = gaps.argmin()
        patch = SeabedPatch(now, waiting[nearest])
        reach = min(_NARROW + _DRIFT * gaps[nearest], _WIDE)
        waiting, gaps = np.delete(waiting, nearest), np.delete(gaps, nearest)
        match = patch.is_usable and patch.match(before, *_similarity(ties, patch.centre), reach)
        if match and match.is_tie:
            ties.append(match)
            gaps = np.minimum(gaps, np.abs(waiting - match.here))
    return ties


def _consistent(ties: list[Match]) -> list[Match]:
    """The ties that have a neighbour, and that agree with their neighbours."""

    def is_confirmed(tie: Match) -> bool:
        others = [one for one in ties if 0 < abs(one.here - tie.here) < 2 * SIDE]
        return bool(others) and abs(_similarity(others, tie.here)[0] - tie.there) < _MOST_MISFIT

    return list(filter(is_confirmed, ties))


def _similarity(ties: Sequence[Match], place: complex) -> tuple[complex, complex]:
    """Where the place lies in the earlier dive, and the turn there: robust moving least squares."""
    here, there = np.array([(tie.here - place, tie.there) for tie in ties]).T
    squares = np.abs(here) ** 2
    weights = nearness = np.exp(-(squares - squares.min()) / (2 * _STIFFNESS**2))
    guessed = ties[squares.argmin()].turn
    for _ in range(3):
        middle, other = np.average(here, weights=weights), np.average(there, weights=weights)
        # The guessed turn counts as one more tie, a metre off.
        turn = (weights @ ((there - other) * np.conj(here - middle)) + guessed) / (
            weights @ np.abs(here - middle) ** 2 + 1
        )
        misfits = np.abs(other + turn * (here - middle) - there)
        weights = nearness / (1 + (3 * misfits / _MOST_MISFIT) ** 2)
    return other - turn * middle, turn


def _planes(
    now: DiveSurface, before: DiveSurface, here: Array, there: Array, turns: Array
) -> Array:
    """At each tie, a robust plane through the differences in height of the seabed around it."""
    steps = np.linspace(-SIDE / 2, SIDE / 2, 17)
    offsets = steps + 1j * steps[:, None]
    differences = np.array(
        [
            (now.seabed(a + offsets) - before.seabed(b + turn * offsets))[..., 0].ravel()
            for a, b, turn in zip(here, there, turns, strict=True)
        ]
    )
    planes = np.zeros((len(here), 3))
    for index, place in enumerate(here):
        near = np.abs(here - place) < _LEVEL_REACH
        away = (here[near, None] + offsets.ravel() - place).ravel()
        values = differences[near].ravel()
        away, values = away[np.isfinite(values)], values[np.isfinite(values)]
        design, weights = np.stack([np.ones(len(away)), away.real, away.imag]), np.ones(len(away))
        for scale in _LEVEL_SCALES:
            normal = (design * weights) @ design.T + 1e-6 * np.eye(3)
            planes[index] = np.linalg.solve(normal, (design * weights) @ values)
            weights = 1 / (1 + ((values - planes[index] @ design) / scale * 2) ** 2) ** 2
    return planes
