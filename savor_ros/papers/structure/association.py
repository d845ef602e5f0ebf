"""Finds which spots in a run of scans are echoes of the same point.

Following spots from scan to scan fails, since points at different elevations merge in the image
and cross. So a spot is tried at every elevation of its arc, and the other scans vote: for a place
where they have a spot, and against one that lay in their beam and gave none.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.fan import from_polar, to_polar
from savor_ros.core.geometry import Array, invert, transform
from savor_ros.papers.structure.problem import Observations

_ELEVATIONS = np.linspace(-0.5, 0.5, 41)  # of the aperture
_MAX_SEEDS = 150  # spots whose arcs are tried; bounds the time
_GATE = 3.0  # sigmas
_HIT, _MISS = 3.0, -1.5  # the votes, as log odds, of a spot just where expected and of none
_MIN_SCORE = 15.0  # log odds for a landmark: five perfect hits
_MIN_HITS = 6  # views in which it must be the only claim to its spot
_MERGED = 3.0  # sigmas: two points this near to one spot may both be in it


@dataclass(frozen=True, eq=False)
class SonarView:
    """One scan: its pose, its point-like echoes ("spots") and its field of view."""

    time: float
    pose: Array  # of the fan, by the odometry
    spots: Array  # (N, 2) range and bearing
    low: Array  # (3,) range, bearing and elevation where the sonar's view begins
    high: Array  # and where it ends


def associate(views: list[SonarView], seeds: int, echo: Array, walk: Array) -> Observations:
    """The observations of the points that have a spot in one of the last `seeds` views.

    `echo` holds the sigmas of range and bearing, and `walk` those of the odometry's position and
    attitude after one second.
    """
    points, times = _candidates(views[-seeds:])
    results = [_vote(view, points, times, echo, walk) for view in views]
    spots, distances, votes = (np.column_stack(part) for part in zip(*results, strict=True))
    starts = np.cumsum([0, *(len(view.spots) for view in views)])
    spots = np.where(spots < 0, -1, spots + starts[:-1])  # numbered through all the views
    chosen = _select_greedily(spots, votes, starts[-1])

    ids, columns = np.nonzero((spots[chosen] >= 0) & (distances[chosen] < _MERGED))
    claimed = spots[chosen][ids, columns]
    alone = np.bincount(claimed)[claimed] == 1
    alone &= np.bincount(ids, alone)[ids] >= _MIN_HITS
    values = np.concatenate([view.spots for view in views])
    return Observations(columns, ids, values[claimed])[alone]


def _candidates(views: list[SonarView]) -> tuple[Array, Array]:
    """Points along the arcs of the spots of some of these views, and each one's time."""
    stride = sum(len(view.spots) for view in views) // _MAX_SEEDS + 1
    points, times = [], []
    for view in views[::-stride]:
        ranges, bearings = view.spots.T[..., None]
        on_arcs = from_polar(ranges, bearings, _ELEVATIONS * 2 * view.high[2])
        points.append(transform(view.pose, on_arcs.reshape(-1, 3)))
        times.append(np.full(len(points[-1]), view.time))
    return np.concatenate(points), np.concatenate(times)


def _vote(
    view: SonarView, points: Array, times: Array, echo: Array, walk: Array
) -> tuple[Array, Array, Array]:
    """For each candidate: the spot at its place or −1, how far off in sigmas, and the vote."""
    polar = to_polar(transform(invert(view.pose), points))
    inside = np.flatnonzero(((polar > view.low) & (polar < view.high)).all(axis=1))
    spots, distances = np.full(len(points), -1), np.full(len(points), np.inf)
    votes = np.zeros(len(points))
    votes[inside] = _MISS
    if len(view.spots) and len(inside):
        polar, seconds = polar[inside, :2], np.abs(times[inside, None] - view.time)
        _, nearest = cKDTree(view.spots / echo).query(polar / echo)
        drift = np.column_stack(
            np.broadcast_arrays(walk[0], np.hypot(walk[1], walk[0] / polar[:, 0]))
        )
        spread = np.sqrt(echo**2 + seconds * drift**2)
        sigmas_off = np.linalg.norm((view.spots[nearest] - polar) / spread, axis=1)
        # A wide gate admits more clutter, so a hit within it counts for less.
        odds = _HIT - np.log((spread / echo).prod(axis=1)) - sigmas_off**2 / 2
        spots[inside], distances[inside] = np.where(sigmas_off < _GATE, nearest, -1), sigmas_off
        votes[inside] = np.maximum(odds, _MISS)
    return spots, distances, votes


def _select_greedily(spots: Array, votes: Array, spot_count: int) -> list[int]:
    """The best candidates in turn. A spot that one explains no longer votes for another."""
    remaining = np.flatnonzero(np.maximum(votes, 0).sum(axis=1) >= _MIN_SCORE)
    is_taken, chosen = np.zeros(spot_count + 1, bool), []  # the last place stands for no spot
    while len(remaining):
        their_votes = votes[remaining]
        counted = np.where(is_taken[spots[remaining]], np.minimum(their_votes, 0), their_votes)
        scores = counted.sum(axis=1)
        if scores.max() < _MIN_SCORE:
            break
        chosen.append(int(remaining[scores.argmax()]))
        is_taken[spots[chosen[-1]]] = True
        is_taken[-1] = False
        remaining = remaining[scores >= _MIN_SCORE]
    return chosen
