"""Judges how a pipe lies at each station from what was measured there, and lists its events."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtr

from savor_ros.ashore.findings.lines import STEP, run_ends
from savor_ros.core.arrays import runs
from savor_ros.core.geometry import Array
from savor_ros.core.settings.export import ExportSettings

SURE = 0.8  # an event with less confidence is listed for review
TOUCHING = 0.04  # m: a gap or a cover that the sonar cannot tell from none
OFF_CROWN = 0.15  # m: ground this near the top may be the pipe, though its fit has failed

_GAP_SIGMA = 0.015  # m, of a gap between a bare pipe and smooth seabed on both sides
_SAG = 0.1  # diameters by which returns from just beside the top may lie below it
_FLUSH = 0.008  # m within which the top of the pipe is level with the ground
_STEEPEST_DIP = 0.5  # the slope at which a pipe may still go into the bed
_MOST_BRIDGED = 6  # stations with no measure of their own, across which a gap is interpolated
_MOST_UNFITTED = 12  # stations; a joint, an anode or a flange spoils the fit at fewer
_HEAPED = 0.3  # the share of its height over the pipe's underside by which a laid cover stands out
_SURE_LENGTH = 25.0  # m of hidden pipe, beyond which its two ends may be of different pipes
_DOUBTFUL = 0.5  # the confidence in what is as likely as not

_MISSING = "the pipe ends above bare seabed, with nothing to hide it"
_UNSEEN = "the sonar missed the pipe or the seabed beside it, so a span could be hidden"
_SHAPELESS = "something stands on the pipe's line, but it does not have the pipe's shape"


@dataclass(frozen=True)
class Stretch:
    """One event on a pipe.

    Its kind is "free span", "buried", "covered" by something laid on it, "crossing" with another
    pipe, or "uncertain" where the returns do not settle how the pipe lies.
    """

    kind: str
    start: float  # along the pipe
    end: float
    height: float  # the greatest gap, the thickest cover, or the clearance between crossing pipes
    confidence: float = 1.0  # from 0 to 1: how well the returns support it
    remark: str = ""  # what is in doubt, or which pipe crosses

    @property
    def needs_review(self) -> bool:
        return self.confidence < SURE


@dataclass(frozen=True, eq=False)
class StationHeights:
    """The z of what was measured at each station. It is NaN where there were no returns."""

    diameter: float
    top: Array  # of the pipe; interpolated where it is not bare
    is_bare: Array
    surface: Array  # whatever is uppermost over the axis
    floor: Array  # the seabed under the axis
    highest_floor: Array  # the same, if whatever lies beside the pipe were seabed
    surroundings: Array  # the seabed well away from the pipe
    is_one_sided: Array  # the seabed showed on one side only

    @property
    def cover(self) -> Array:
        return self.surface - self.top

    @property
    def gap(self) -> Array:
        """Under the pipe, which where it is not bare is no higher than the returns allow."""
        highest = np.where(self.is_bare, np.inf, self.surface + _SAG * self.diameter)
        return np.fmin(self.top, highest) - self.diameter - self.floor


def judge(heights: StationHeights, settings: ExportSettings) -> tuple[list[str], list[Stretch]]:
    """The state of each station, and the events in their order."""
    is_hidden, is_missing = _out_of_sight(heights)
    any_gap = np.where(is_missing, np.nan, heights.gap)
    is_measured = np.isfinite(any_gap + heights.surface) & ~(is_hidden & (heights.cover > TOUCHING))
    gap = _filled(np.where(is_measured, any_gap, np.nan))
    states = np.full(len(gap), "resting", object)
    events: list[Stretch] = []

    def take(
        flags: Array, judged: Callable[[int, int], Stretch | None], least: float, state: str = ""
    ) -> None:
        """Judge each run of the stations that are still resting, and list it if it is so long."""
        for first, last in runs(flags & (states == "resting")):
            if stretch := judged(first, last):
                states[first : last + 1] = state or stretch.kind
                if stretch.end - stretch.start >= least:
                    events.append(stretch)

    def doubted(remark: str, stations: int = 1) -> Callable[[int, int], Stretch | None]:
        return lambda first, last: (
            Stretch("uncertain", *run_ends(first, last, len(gap)), 0.0, 0.0, remark)
            if last - first + 1 >= stations
            else None
        )

    is_clear = median_filter(np.nan_to_num(gap, nan=-1), 3) > min(TOUCHING, settings.span_gap)
    may_span, length = any_gap > settings.span_gap, settings.span_length
    take(is_missing, doubted(_MISSING), least=0)  # however short, it could be a parted pipe
    take(is_clear, partial(_span, gap, is_measured, heights, settings), length)
    take(is_hidden, partial(_cover, may_span, heights), length)
    take(np.isnan(gap), doubted(_UNSEEN), length, state="unseen")
    take(~heights.is_bare, doubted(_SHAPELESS, _MOST_UNFITTED), length)
    return list(states), sorted(events, key=lambda stretch: stretch.start)


def bridged(flags: Array, unsure: Array, most: int = 4) -> Array:
    """The flags, with unsure gaps of at `most` so many between them set too."""
    flags = flags.copy()
    for first, last in runs(~flags):
        if first > 0 and last < len(flags) - 1 and last - first < most:
            flags[first : last + 1] = unsure[first : last + 1].all()
    return flags


def _out_of_sight(heights: StationHeights) -> tuple[Array, Array]:
    """The stations at which something lies over the pipe, and those from which it is missing.

    A pipe cannot go from standing clear of the ground to lying under it without meeting it.
    """
    cover, is_unfitted = heights.cover, ~heights.is_bare
    standing = np.minimum(heights.top, heights.surface) - heights.highest_floor
    is_hidden = is_unfitted & ((cover > TOUCHING) | (standing < TOUCHING))
    is_hidden = bridged(is_hidden, is_unfitted, _MOST_BRIDGED)
    is_missing = np.zeros(len(cover), bool)
    # The last of the crown is too low to fit, and ends where the ground closes over it.
    peeps = (cover < _FLUSH) & (standing > _FLUSH)
    for first, last in runs(is_hidden):
        part = slice(first, last + 1)
        if _drops(heights, first, -1) or _drops(heights, last, 1):
            is_missing[part], is_hidden[part] = True, False
        else:
            is_hidden[part] &= ~np.logical_and.accumulate(peeps[part])
            is_hidden[part] &= ~np.logical_and.accumulate(peeps[part][::-1])[::-1]
    return is_hidden, is_missing


def _drops(heights: StationHeights, station: int, way: int) -> bool:
    """Whether the ground here lies too far under the nearest bare top for the pipe to dip to it."""
    (bare,) = np.nonzero(heights.is_bare[station::way])
    if not len(bare):
        return False
    fall = heights.top[station + way * bare[0]] - heights.surface[station]
    return bool(fall > TOUCHING + _STEEPEST_DIP * STEP * bare[0])


def _filled(gap: Array) -> Array:
    """The gaps, interpolated across short runs of stations that have none."""
    is_known, index = np.isfinite(gap), np.arange(len(gap))
    if not is_known.any():
        return gap
    is_filled = bridged(is_known, ~is_known, _MOST_BRIDGED)
    return np.where(is_filled, np.interp(index, index[is_known], gap[is_known]), np.nan)


def _span(
    gap: Array,
    is_measured: Array,
    heights: StationHeights,
    settings: ExportSettings,
    first: int,
    last: int,
) -> Stretch | None:
    """The free span from one touchdown to the next. It counts by its highest gap."""
    part = slice(first, last + 1)
    smooth = median_filter(np.nan_to_num(gap[part]), 3, mode="nearest")
    sigma = _GAP_SIGMA * (1 + heights.is_one_sided[part].mean())
    high_enough = float(ndtr((smooth.max() - settings.span_gap) / sigma))
    if high_enough < 1 - SURE:
        return None
    least_gap = (heights.top - heights.diameter - heights.highest_floor)[part]
    doubts = {
        "the gap is within its error of the least that is listed": high_enough,
        "the pipe itself was seen along too little of it": _share(
            heights.is_bare[part] & is_measured[part]
        ),
        "the ground on one side is high enough to bear the pipe": _share(least_gap > 0),
    }
    kind = "free span" if smooth.max() >= settings.span_gap else "uncertain"
    return _stretch(kind, first, last, len(gap), smooth, doubts)


def _cover(may_span: Array, heights: StationHeights, first: int, last: int) -> Stretch:
    """A burial lies level with the seabed around it. What was laid on the pipe stands out of it."""
    part, count = slice(first, last + 1), len(heights.top)
    over_underside = np.maximum(heights.cover, 0) + heights.diameter
    heaped = ((heights.surface - heights.surroundings) / over_underside)[part]
    heaped = heaped[np.isfinite(heaped)]
    heap = float(np.median(heaped)) if len(heaped) else 0.0
    is_open = not (heights.is_bare[:first].any() and heights.is_bare[last + 1 :].any())
    length = STEP * (last - first + 1)
    doubts = {
        "the cover may be seabed or something laid on the pipe": float(
            ndtr(abs(heap - _HEAPED) / (_HEAPED / 4))
        ),
        "the pipe was not seen again, so it may go on further": _DOUBTFUL if is_open else 1.0,
        "the pipe was hidden too long to be sure of its route": SURE ** (length / _SURE_LENGTH),
        "the pipe may span under what lies over it": _share(~may_span[part]),
        "the sonar missed much of the ground over it": _share(np.isfinite(heights.surface[part])),
    }
    thickness = np.fmax(heights.cover[part], 0)
    return _stretch(
        "covered" if heap > _HEAPED else "buried", first, last, count, thickness, doubts
    )


def _share(is_supported: Array) -> float:
    """A confidence that is SURE when three fifths of the stations bear a finding out."""
    return _DOUBTFUL + (1 - _DOUBTFUL) * float(is_supported.mean())


def _stretch(
    kind: str, first: int, last: int, count: int, heights: Array, doubts: dict[str, float]
) -> Stretch:
    """The event, which is as sure as the weakest of the things that it rests on."""
    remark = min(doubts, key=doubts.__getitem__)
    height, confidence = float(heights.max()), doubts[remark]
    start, end = run_ends(first, last, count)
    return Stretch(kind, start, end, height, confidence, remark if confidence < SURE else "")
