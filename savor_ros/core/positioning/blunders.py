"""Finds swapped axes, degrees given as metres and a wrong clock among fixes, by the track."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.positioning.alignment import (
    LEAST_FIXES,
    FixAlignment,
    align,
    as_complex,
    stretches_of,
)
from savor_ros.core.positioning.chain import Chain
from savor_ros.core.positioning.multipath import StepSearch, levelled
from savor_ros.core.positioning.noise import FixNoise
from savor_ros.core.positioning.source import SourceKind

_ZONES = 1800.0 * np.array(sorted(range(-28, 29), key=abs)[1:])  # s: what time zones differ by
_LAGS = np.arange(-40.0, 41.0)  # s: GPS time is 18 s ahead of UTC, and TAI 37 s
_MOST_FIXES = 320  # are compared
_SPACING = 1.0  # s between them, at least
_MIN_FIXES_TO_COMPARE = 10  # fixes, to tell one fit from another
_MIN_GAIN = 30.0, 0.15  # squared sigmas that a better fit must gain: in all, and for each fix
_COVER_RATIO = 1.25  # times as much of the dive, that fixes on the right clock cover
_HARMLESS_LAG = 0.5  # m that the vehicle travels in a clock offset too small to report
_LEAST_TRAVEL = 0.5  # m that the track must span, to show the unit of the fixes
_MOST_DEGREES = 360.0, 1e-3  # the largest value, and in a metre: even of longitude at 89°


@dataclass(frozen=True, eq=False)
class FixTrial:
    """Fixes against the track, under one guess at their clock and their axes."""

    alignment: FixAlignment
    cover: float  # the share of the dive between the first and the last

    @classmethod
    def of(
        cls, chain: Chain, kind: SourceKind, times: Array, places: Array, level: bool = False
    ) -> "FixTrial | None":
        """Fit the track to these fixes. Gives None if too few of them lie within the dive.

        With `level`, stretches that lie to one side of the rest are first moved into line.
        """
        start, end = chain.track.times[[0, -1]]
        rows = np.arange(*times.searchsorted([start, end]))
        rows = rows[np.unique(times[rows] // _SPACING, return_index=True)[1]]
        if len(rows) < LEAST_FIXES:
            return None
        track = np.interp(times[rows], chain.track.times, as_complex(chain.track.positions))
        fixes = as_complex(places[rows])
        stretches = stretches_of(chain.blind_seconds(times[rows]), kind.stretch)
        if level:
            whole = align(track, fixes, stretches)
            search = StepSearch(chain, times[rows], track, fixes, whole)
            fixes = levelled(fixes, search.stretches(FixNoise(whole.white_noise)))
        some = stretches[:: -(-len(rows) // _MOST_FIXES)]
        return cls(align(track, fixes, some), float(np.ptp(times[rows]) / (end - start)))

    def beats(self, other: "FixTrial") -> bool:
        ours, theirs = self.alignment, other.alignment
        gain = theirs.cost(ours.noise) - ours.cost(ours.noise)
        is_enough = min(len(ours.distances), len(theirs.distances)) >= _MIN_FIXES_TO_COMPARE
        return is_enough and gain > _MIN_GAIN[1] and gain * ours.independent_count > _MIN_GAIN[0]


def is_swapped(chain: Chain, kind: SourceKind, times: Array, places: Array, swapped: Array) -> bool:
    """Whether `swapped`, the places with their two axes exchanged, fit plainly better."""
    return all(
        _beats(*(FixTrial.of(chain, kind, times, one, level) for one in (swapped, places)))
        for level in (False, True)
    )


def is_in_degrees(chain: Chain, times: Array, places: Array) -> bool:
    """Whether places that should be metres move as little as degrees would."""
    rows = np.arange(*times.searchsorted(chain.track.times[[0, -1]]))
    if len(rows) < LEAST_FIXES or np.abs(np.median(places[rows], axis=0)).max() > _MOST_DEGREES[0]:
        return False
    own, theirs = (
        2 * np.median(np.linalg.norm(one - np.median(one, axis=0), axis=1))
        for one in (chain.track.at(times[rows])[:, :2, 3], places[rows])
    )
    return bool(own > _LEAST_TRAVEL and 0 < theirs < _MOST_DEGREES[1] * own)


def clock_offset(chain: Chain, kind: SourceKind, times: Array, places: Array) -> float:
    """The seconds to add to the fixes' times, if that plainly fits better; or else zero."""
    given = FixTrial.of(chain, kind, times, places)
    zones = {
        zone: one for zone in _ZONES if (one := FixTrial.of(chain, kind, times + zone, places))
    }
    if given is None:
        return _best(zones)
    widest = max([given.cover, *(one.cover for one in zones.values())])
    better = {
        zone: one
        for zone, one in zones.items()
        if one.cover * _COVER_RATIO > widest
        and (one.beats(given) or (one.cover > _COVER_RATIO * given.cover and not given.beats(one)))
    }
    lags = {lag: FixTrial.of(chain, kind, times + lag, places) for lag in _LAGS}
    for lag, one in lags.items():
        if one is not None and one.cover * _COVER_RATIO > given.cover and one.beats(given):
            better[lag] = one
    offset = _best(better)
    if offset in lags and offset:
        # A lag must not win by hiding a stretch that disagrees, or by pushing it out of the dive.
        start, end = chain.track.times[[0, -1]]
        rows = (times >= start - min(offset, 0)) & (times <= end - max(offset, 0))
        trials = (
            FixTrial.of(chain, kind, times[rows] + s, places[rows], True) for s in (offset, 0)
        )
        return offset if _beats(*trials) else 0.0
    return offset


def is_harmful(chain: Chain, offset: float) -> bool:
    """Whether a clock offset misplaces the track enough to matter, at its mean speed."""
    distance = np.linalg.norm(np.diff(chain.poses[:, :3, 3], axis=0), axis=1).sum()
    return bool(abs(offset) * distance / np.ptp(chain.times) > _HARMLESS_LAG)


def _beats(one: FixTrial | None, other: FixTrial | None) -> bool:
    return one is not None and other is not None and one.beats(other)


def _best(trials: dict[float, FixTrial]) -> float:
    """Of those that cover most of the dive, the offset that fits best."""
    if not trials:
        return 0.0
    widest = max(one.cover for one in trials.values())
    full = {offset: one for offset, one in trials.items() if one.cover * _COVER_RATIO >= widest}
    noise = min(one.alignment.noise for one in full.values())
    return float(min(full, key=lambda offset: full[offset].alignment.cost(noise)))
