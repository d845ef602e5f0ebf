"""What has happened to a pipe since an earlier dive, judged only where both dives saw it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from savor_ros.ashore.findings.lines import STEP, run_ends
from savor_ros.ashore.findings.patches import DiveSurface, as_places, as_points
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.ashore.findings.registration import Registration
from savor_ros.ashore.findings.route import Route
from savor_ros.ashore.findings.states import bridged
from savor_ros.core.arrays import runs
from savor_ros.core.geometry import Array

LEAST_GROWTH = 0.75  # m: each dive places each end of a span to about a station
LEAST_MOVE = 0.12  # m: four times what registration and two crown fits leave

_LEAST_GAP_CHANGE = 0.06  # m; with less, a span has only crossed the threshold of the list
_LEAST_MOVED_LENGTH = 2.0  # m: a steel pipe cannot kink in less
_SLIP_STATIONS = 4  # between checks of the seabed beside a move
_SAME_DIAMETER = 0.15
_MOST_MOVE = 5.0  # m, beyond which it is another pipe
_STATION = np.dtype([(name, float) for name in ("gap", "span", "height", "right", "up")])


@dataclass(frozen=True)
class Change:
    """One difference between two dives of a pipe.

    Its kind is "span new", "span longer", "span shorter", "span shifted", "span gone" or
    "pipe moved".
    """

    kind: str
    start: float  # along the pipe
    end: float
    length_before: float = np.nan  # of the span
    length_now: float = np.nan
    height_before: float = np.nan
    height_now: float = np.nan
    moved_right: float = np.nan  # at the most
    moved_up: float = np.nan


def changes_of(
    pipe: Pipe, surfaces: tuple[DiveSurface, DiveSurface], registration: Registration
) -> tuple[list[Change], Array]:
    """The changes, and which stations could be compared. `surfaces` are now and before."""
    now, before = _stations(pipe), _counterparts(pipe, surfaces[1].pipes, registration)
    is_compared = np.isfinite(now["gap"] + before["gap"])
    changes = list(_span_changes(now, before, is_compared))

    apparent = np.column_stack([before["right"], before["up"]])
    moves, is_unchecked = _against_seabed(apparent, pipe, surfaces, registration)
    for part in _moved_parts(moves):
        right, up = moves[part][np.nanargmax(np.hypot(*moves[part].T))]
        ends = run_ends(part.start, part.stop - 1, len(now))
        changes.append(Change("pipe moved", *ends, moved_right=right, moved_up=up))
    return sorted(changes, key=lambda change: change.start), is_compared & ~is_unchecked


def _against_seabed(
    apparent: Array,
    pipe: Pipe,
    surfaces: tuple[DiveSurface, DiveSurface],
    registration: Registration,
) -> tuple[Array, Array]:
    """The moves (N, 2) of the pipe to the right and up, less those of the seabed beside it.

    An error of either track shifts the pipe and the seabed alike. Where too little seabed can be
    matched to tell, the move is set to zero, and the second array marks those stations.
    """
    moves, is_unchecked = apparent.copy(), np.zeros(len(apparent), bool)
    for part in _moved_parts(apparent):
        at = pipe.distance[part][::_SLIP_STATIONS]
        abeam = zip(as_places(pipe.at(at, pipe.centre)), pipe.heading_at(at), strict=True)
        slips = np.array([registration.slip(*surfaces, *both) for both in abeam])
        for axis, slip in enumerate(slips.T):
            seen, is_known = apparent[part, axis], np.isfinite(slip)
            if is_known.mean() >= 0.5:
                left = seen - np.interp(pipe.distance[part], at[is_known], slip[is_known])
                # The median lets a slip shrink a move, but never enlarge or reverse it.
                moves[part, axis] = np.median([seen, left, 0 * seen], axis=0)
            elif np.nanmax(np.abs(seen)) > LEAST_MOVE:
                moves[part, axis], is_unchecked[part] = 0.0, True
    return moves, is_unchecked


def _stations(pipe: Pipe) -> Array:
    """The gap at each station, with the length and the height of any free span there."""
    stations = np.zeros(len(pipe.distance), _STATION)
    stations["gap"] = pipe.gap
    for span in pipe.stretches:
        inside = (pipe.distance >= span.start) & (pipe.distance <= span.end)
        if span.kind == "uncertain":  # so that a span cannot seem to have come or gone there
            stations["gap"][inside] = np.nan
        elif span.kind == "free span":
            stations["span"][inside] = span.end - span.start
            stations["height"][inside] = span.height
    return stations


def _counterparts(pipe: Pipe, earlier: Sequence[Pipe], registration: Registration) -> Array:
    """For each station, the station of the earlier dive that lies abeam of it.

    Where both are bare, `right` and `up` tell how far the pipe now lies from that earlier place.
    """
    there, rise, is_registered = registration.earlier(as_places(pipe.centre))
    found, nearest = np.zeros(len(there), _STATION), np.full(len(there), _MOST_MOVE)
    found["gap"] = found["right"] = found["up"] = np.nan
    for other in earlier:
        if abs(np.log(other.diameter / pipe.diameter)) > _SAME_DIAMETER:
            continue
        axis = Route.through(other.centre[:, :2], other.distance)
        distance, right = axis.locate(as_points(there))
        index = other.station_at(distance)
        stations, are_bare = _stations(other)[index], pipe.is_bare & other.is_bare[index]
        up = pipe.centre[:, 2] - rise - other.at(distance, other.centre)[:, 2]
        stations["right"] = np.where(are_bare, right * np.sign(distance[-1] - distance[0]), np.nan)
        stations["up"] = np.where(are_bare, up, np.nan)
        taken = is_registered & (distance >= 0) & (distance <= other.distance[-1])
        taken &= np.abs(right) < nearest
        found[taken], nearest[taken] = stations[taken], np.abs(right[taken])
    return found


def _span_changes(now: Array, before: Array, is_compared: Array) -> Iterator[Change]:
    for first, last in runs((now["span"] > 0) | (before["span"] > 0)):
        part = slice(first, last + 1)
        is_now, was = now["span"][part] > 0, before["span"][part] > 0
        opening = (now["gap"] - before["gap"])[part]
        grown = _length(opening[is_now & ~was & is_compared[part]])
        shrunk = _length(-opening[was & ~is_now & is_compared[part]])
        joined = len(runs(was)) - len(runs(is_now))  # a support has gone, or come
        if not was.any() or not is_now.any():
            kind = "new" if grown >= LEAST_GROWTH else "gone" if shrunk >= LEAST_GROWTH else None
        elif grown - shrunk >= LEAST_GROWTH or (joined > 0 and grown):
            kind = "longer"
        elif shrunk - grown >= LEAST_GROWTH or (joined < 0 and shrunk):
            kind = "shorter"
        else:
            kind = "shifted" if min(grown, shrunk) >= LEAST_GROWTH else None
        if kind:
            sizes = (
                dive[name][part].max() for name in ("span", "height") for dive in (before, now)
            )
            yield Change(f"span {kind}", *run_ends(first, last, len(now)), *sizes)


def _length(gap_changes: Array) -> float:
    """The length of these stations, or zero if none of their gaps has changed enough to count."""
    return STEP * len(gap_changes) if gap_changes.max(initial=0) >= _LEAST_GAP_CHANGE else 0.0


def _moved_parts(moves: Array) -> list[slice]:
    """The stretches that have moved.

    A stretch extends while the move is over half of LEAST_MOVE, and across a few stations with no
    fit.
    """
    sizes = np.nan_to_num(np.hypot(*moves.T))
    parts = [
        slice(a, b + 1) for a, b in runs(bridged(sizes > LEAST_MOVE / 2, np.isnan(moves[:, 0])))
    ]
    return [p for p in parts if STEP * (sizes[p] > LEAST_MOVE).sum() >= _LEAST_MOVED_LENGTH]
