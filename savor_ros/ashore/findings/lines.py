"""Joins cross sections into the centre lines of pipes, across stretches where they are hidden."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import cKDTree

from savor_ros.core.geometry import Array
from savor_ros.onboard.pipe.sections import SAME_RADIUS

STEP = 0.25  # m between stations, which are the places where a pipe is measured

_LINK = 1.5  # m between sections of one piece, at the most
_LEAST_PIECE = 1.2  # m
_MAX_DETOUR = 0.3  # m added to the way from end to end by passing through a section
_LEAST_SEEN = 3.0  # m of a pipe that must show, and at least three diameters
_MAX_HIDDEN = 50.0  # m across which two pieces are joined
_MAX_LEAD = 15.0  # m across which a single section is joined to the end of a pipe
_LEAST_STEEP = 0.2  # the share of the sections that must have a pipe's sides; a ridge has none
_SIDESTEP_COST = 5.0  # m of length for each metre aside, so that twins keep to their own ends
_MAX_TURN = np.radians(20)


@dataclass(frozen=True, eq=False)
class Line:
    """The centre line of a pipe, before it is measured against the seabed."""

    stations: Array  # (N, 3) on the axis, STEP apart
    headings: Array
    radius: float
    misfit: float  # what is usual where the pipe is bare
    rider: float = 0.0  # the radius of a thin line that is strapped on top


def trace(sections: Array) -> list[Line]:
    """The pipes, longest first."""
    lines: list[Line] = []
    sections = _without_riders(sections)
    for chain in sorted(_joined(_pieces(sections)), key=len, reverse=True):
        steps = np.linalg.norm(np.diff(chain["centre"], axis=0), axis=1)
        if steps[steps < _LINK].sum() < max(_LEAST_SEEN, 6 * np.median(chain["radius"])):
            continue
        if chain["is_steep"].mean() < _LEAST_STEEP:
            continue
        # A mattress can be round enough to pass for a thicker pipe on top of the real one.
        if not any(_lies_on(chain, line) for line in lines):
            lines.append(_line(_reversed(_led_on(_reversed(_led_on(chain, sections)), sections))))
    return lines


def run_ends(first: int, last: int, count: int) -> tuple[float, float]:
    """The distances along a pipe of `count` stations at which a run of them starts and ends.

    A station stands for half a step on either side, except at the ends of the pipe.
    """
    return max(first - 0.5, 0) * STEP, min(last + 0.5, count - 1) * STEP


def _without_riders(sections: Array) -> Array:
    """The sections, less those of a line that is carried on a pipe, where that alone was fitted."""
    carriers = sections[sections["rider"] > 0]
    if not len(carriers):
        return sections
    apart, nearest = cKDTree(carriers["centre"][:, :2]).query(sections["centre"][:, :2])
    under = carriers[nearest]
    east, north, up = (sections["centre"] - under["centre"]).T
    aside = north * np.cos(under["heading"]) - east * np.sin(under["heading"])
    rides = (apart < 2 * _LINK) & (np.abs(aside) < under["radius"] / 2) & (up > under["radius"] / 2)
    return sections[~(rides & (sections["radius"] < 0.7 * under["radius"]))]


def _pieces(sections: Array) -> list[Array]:
    """Unbroken runs of like sections, each in order and headed along its run."""
    if not len(sections):
        return []
    one, other = cKDTree(sections["centre"]).query_pairs(_LINK, output_type="ndarray").T
    a, b = sections[one], sections[other]
    chord = b["centre"] - a["centre"]
    length = np.linalg.norm(chord, axis=1)
    aside = np.abs(chord[:, 1] * np.cos(a["heading"]) - chord[:, 0] * np.sin(a["heading"]))
    alike = np.abs(np.sin(a["heading"] - b["heading"])) < np.sin(_MAX_TURN)
    alike &= (aside < 0.05 + 0.15 * length) & (np.abs(chord[:, 2]) < 0.05 + 0.4 * length)
    alike &= np.abs(np.log(a["radius"] / b["radius"])) < SAME_RADIUS
    links = (length[alike] + 1e-6, (one[alike], other[alike]))
    graph = coo_matrix(links, (len(sections),) * 2).tocsr()
    labels = connected_components(graph, directed=False)[1]

    pieces = []
    for label in np.flatnonzero(np.bincount(labels) >= 4):
        members = np.flatnonzero(labels == label)
        part = graph[members][:, members]
        reach = dijkstra(part, False, dijkstra(part, False, 0).argmax())
        if reach.max() >= _LEAST_PIECE:
            # Where a jump of the track has left a step, the line must not double back.
            detour = reach + dijkstra(part, False, reach.argmax()) - reach.max()
            order = reach.argsort()
            piece = sections[members[order[detour[order] < _MAX_DETOUR]]]
            index = np.arange(len(piece))
            ahead = piece["centre"][np.minimum(index + 3, index[-1])]
            run = ahead - piece["centre"][np.maximum(index - 3, 0)]
            backward = np.cos(np.arctan2(run[:, 1], run[:, 0]) - piece["heading"]) < 0
            piece["heading"] += np.pi * backward
            pieces.append(piece)
    return pieces


def _joined(pieces: list[Array]) -> list[Array]:
    """Joins ends that face each other, the closest first."""
    ends = [_end(turned) for piece in pieces for turned in (_reversed(piece), piece)]
    if not ends:
        return []
    pairs = cKDTree([end[0] for end in ends]).query_pairs(_MAX_HIDDEN)
    # A chain is known by its two free ends; end 2i is the head of piece i, and 2i + 1 its tail.
    chains = {2 * i + 1: (piece, 2 * i) for i, piece in enumerate(pieces)}
    chains |= {head: (_reversed(piece), tail) for tail, (piece, head) in chains.items()}
    costs = {(one, other): _join_cost(ends[one], ends[other]) for one, other in pairs}
    for one, other in sorted(costs, key=costs.__getitem__):
        is_free = one in chains and other in chains and chains[one][1] != other
        if is_free and costs[one, other] < np.inf:
            (first, head), (second, tail) = chains.pop(one), chains.pop(other)
            whole = np.concatenate([first, _reversed(second)])
            chains[tail], chains[head] = (whole, head), (_reversed(whole), tail)
    return [chain for tail, (chain, head) in chains.items() if tail > head]


def _led_on(chain: Array, sections: Array) -> Array:
    """The chain with the next section ahead of it, where too little shows to make a piece."""
    end = _end(chain)
    apart = np.linalg.norm(sections["centre"] - chain["centre"][-1], axis=1)
    near = np.flatnonzero(sections["is_steep"] & (apart > _LINK) & (apart < _MAX_LEAD))
    for index in near[apart[near].argsort()]:
        for single in (sections[[index]], _reversed(sections[[index]])):
            if _join_cost(end, _end(single)) < np.inf:
                return np.concatenate([chain, _reversed(single)])
    return chain


def _end(piece: Array) -> tuple[Array, float, float]:
    """Place, heading and radius at the tail."""
    last = piece[-5:]
    heading = np.angle(np.exp(1j * last["heading"]).sum())
    return last["centre"].mean(axis=0), float(heading), float(np.median(piece["radius"]))


def _join_cost(one: tuple[Array, float, float], other: tuple[Array, float, float]) -> float:
    """How far apart two ends are, or infinity unless they point at each other as one pipe's do."""
    chord = other[0] - one[0]
    length, bearing = np.hypot(*chord[:2]), np.arctan2(chord[1], chord[0])
    out, back = np.angle(np.exp(1j * (np.array([one[1], other[1] + np.pi]) - bearing)))
    # On a bend the two ends leave the chord by opposite angles; a pipe alongside, by the same.
    sidestep = abs(out + back) / 2 * length
    faces = (
        max(abs(out), abs(back)) < 1.5 * _MAX_TURN
        and sidestep < 0.25 + 0.08 * length
        and abs(chord[2]) < 0.2 + 0.3 * length
        and abs(np.log(one[2] / other[2])) < SAME_RADIUS
    )
    return float(length + _SIDESTEP_COST * sidestep) if faces else np.inf


def _reversed(piece: Array) -> Array:
    turned = piece[::-1].copy()
    turned["heading"] += np.pi
    return turned


def _lies_on(chain: Array, line: Line) -> bool:
    distances = cKDTree(line.stations[:, :2]).query(chain["centre"][:, :2])[0]
    return bool(np.median(distances) < line.radius + STEP / 2)


def _line(chain: Array) -> Line:
    centres = chain["centre"]
    reach = np.append(0, np.cumsum(np.linalg.norm(np.diff(centres, axis=0), axis=1)))
    first = np.unique(np.floor(reach / (2 * STEP)), return_index=True)[1]
    first[-1] = len(chain) - 1
    knots = reach[first]
    tangents = np.exp(1j * chain["heading"])
    tangents = np.convolve(tangents, np.ones(3), "same")[first]
    tangents /= np.abs(tangents)
    plan = CubicHermiteSpline(
        knots, centres[first, :2], np.stack([tangents.real, tangents.imag], 1)
    )
    at = np.arange(-STEP, reach[-1] + 2 * STEP, STEP)  # a section has some length of its own
    east, north = plan(at, 1).T
    stations = np.column_stack([plan(at), np.interp(at, reach, centres[:, 2])])
    radius, misfit, rider = (float(np.median(chain[n])) for n in ("radius", "misfit", "rider"))
    return Line(stations, np.arctan2(north, east), radius, misfit, rider)
