"""Judges how a pipe lies at each station from what was measured there, and lists its events."""

from dataclasses import dataclass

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
_FLUSH = 0.008  # m within which the top of the pipe is level with the ground
_STEEPEST_DIP = 0.5  # the slope at which a pipe may still go into the bed
_MOST_BRIDGED = 6  # stations with no measure of their own, across which a gap is interpolated
_HEAPED = 0.3  # the share of its height over the pipe's underside by which a laid cover stands out
_SURE_LENGTH = 25.0  # m of hidden pipe, beyond which its two ends may be of different pipes
_DOUBTFUL = 0.5  # the confidence in what is as likely as not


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


def judge(heights: StationHeights, settings: ExportSettings) -> tuple[list[str], list[Stretch]]:
    """The state of each station, and the events in their order."""
    count = len(heights.top)
    is_hidden, is_missing = _out_of_sight(heights)
    top = np.where(
        heights.is_bare, heights.top, np.fmin(heights.top, heights.surface + heights.diameter / 10)
    )
    gap = np.where(is_missing, np.nan, top - heights.diameter - heights.floor)
    gap_under_cover = np.where(is_hidden, gap, np.nan)
    is_measured = np.isfinite(gap + heights.surface) & ~(is_hidden & (heights.cover > TOUCHING))
    gap = _filled(np.where(is_measured, gap, np.nan))

    # Each finding takes only the stations that those before it have left.
    states = np.full(count, "resting", object)
    found: list[Stretch] = []

    def note(stretch: Stretch | None, first: int, last: int, state: str = "") -> None:
        if stretch:
            states[first : last + 1] = state or stretch.kind
            found.append(stretch)

    for first, last in runs(is_missing):
        remark = "the pipe ends above bare seabed, with nothing to hide it"
        note(_stretch("uncertain", first, last, np.zeros(count), {remark: 0.0}), first, last)
    is_clear = median_filter(np.nan_to_num(gap, nan=-1), 3) > min(TOUCHING, settings.span_gap)
    for first, last in runs(is_clear & ~is_missing):
        note(_span(first, last, gap, is_measured, heights, settings), first, last)
    for first, last in runs(is_hidden & (states == "resting")):
        note(_cover(first, last, gap_under_cover > settings.span_gap, heights), first, last)
    for first, last in runs(np.isnan(gap) & (states == "resting")):
        remark = "the sonar missed the pipe or the seabed beside it, so a span could be hidden"
        note(
            _stretch("uncertain", first, last, np.zeros(count), {remark: 0.0}),
            first,
            last,
            "unseen",
        )

    listed = [one for one in found if one.end - one.start >= settings.span_length]
    return list(states), sorted(listed, key=lambda stretch: stretch.start)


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
    first: int,
    last: int,
    gap: Array,
    is_measured: Array,
    heights: StationHeights,
    settings: ExportSettings,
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
    return _stretch(kind, first, last, np.pad(smooth, (first, len(gap) - last - 1)), doubts)


def _cover(first: int, last: int, may_span: Array, heights: StationHeights) -> Stretch:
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
    thickness = np.fmax(heights.cover, np.zeros(count))
    return _stretch("covered" if heap > _HEAPED else "buried", first, last, thickness, doubts)


def _share(is_supported: Array) -> float:
    """A confidence that is SURE when three fifths of the stations bear a finding out."""
    return _DOUBTFUL + (1 - _DOUBTFUL) * float(is_supported.mean())


def _stretch(kind: str, first: int, last: int, heights: Array, doubts: dict[str, float]) -> Stretch:
    """The event, which is as sure as the weakest of the things that it rests on."""
    remark = min(doubts, key=doubts.__getitem__)
    height, confidence = float(heights[first : last + 1].max()), doubts[remark]
    start, end = run_ends(first, last, len(heights))
    return Stretch(kind, start, end, height, confidence, remark if confidence < SURE else "")
