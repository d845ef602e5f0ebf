"""The grade of a dive by its faults, and the stretches to survey again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from savor_ros.core.arrays import runs
from savor_ros.core.faults.fault import Fault, Severity
from savor_ros.core.geometry import Array
from savor_ros.store.dive import Track

_MARGIN = 0.5  # s around a stretch, so that one between two poses touches both
_SPOILT = 0.5  # a dive with more than this share of its poses under an error is poor


@dataclass(frozen=True)
class SuspectStretch:
    """A run of poses under one or more warnings or errors."""

    first: int
    last: int
    codes: tuple[str, ...]


def poses_under(fault: Fault, track: Track) -> Array:
    """Which poses lie in a fault's stretch."""
    times = track.trajectory.times
    start = -np.inf if fault.start is None else fault.start - _MARGIN
    end = np.inf if fault.end is None else fault.end + _MARGIN
    return (times >= start) & (times <= end)


def grade_by(faults: Sequence[Fault], track: Track) -> str:
    """The grade by faults alone: "good", "check" or "poor".

    Advice does not lower it. Nor does a fault before the dive, after it, or within a pause.
    """
    if _under(faults, track, Severity.ERROR).sum() > _SPOILT * track.is_surveyed.sum():
        return "poor"
    return "check" if _under(faults, track, Severity.WARNING).any() else "good"


def suspect_stretches(faults: Sequence[Fault], track: Track) -> list[SuspectStretch]:
    serious = [(one.code, poses_under(one, track)) for one in faults if one.severity.rank]
    return [
        SuspectStretch(
            first, last, tuple(dict.fromkeys(c for c, at in serious if at[first : last + 1].any()))
        )
        for first, last in runs(_under(faults, track, Severity.WARNING))
    ]


def _under(faults: Sequence[Fault], track: Track, severity: Severity) -> Array:
    masks = [poses_under(one, track) for one in faults if one.severity.rank >= severity.rank]
    return np.any([np.zeros(len(track.records), bool), *masks], axis=0) & track.is_surveyed
