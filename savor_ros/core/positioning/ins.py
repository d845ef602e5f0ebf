"""Prepares the vehicle's own navigation: finds its gaps and jumps, and takes the jumps out."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.arrays import runs
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.geometry import Array
from savor_ros.core.positioning.alignment import as_complex
from savor_ros.core.positioning.chain import Chain

_PERIOD = 1.0  # s between the positions that are used
_GAP = 5.0  # s, and times the usual interval
_LEAST_JUMP = 0.3  # m in one interval
_JUMP_SIGMAS = 8.0  # times the median disagreement of a step
_SLIP = 0.04  # of the distance travelled: what the two may disagree by without a jump
_BLIND_SPEED = 1.0  # m/s by which they may while the odometry measures nothing
_HEADING_STEPS = 60  # on each side, over which the turn between the two frames is found
_FROZEN = 0.05  # m that the odometry moves while the navigation repeats itself


@dataclass(frozen=True, eq=False)
class BridgedTrack:
    records: Array  # of FIX, about one a second, with the jumps taken out
    faults: list[Fault]
    ambiguity: Array  # (3,) how far off all are, if the wrong side of a jump was believed


def bridge(chain: Chain, records: Array) -> BridgedTrack:
    """Take the jumps out of the navigation's records of FIX, and report them and the gaps.

    The side of a jump on which the navigation stayed longest, weighed by its sigmas, is taken to be
    the right one.
    """
    records = records[np.unique(records["time"] // _PERIOD, return_index=True)[1]]
    positions = chain.track.at(records["time"])[:, :3, 3]
    is_frozen = ~np.diff(records["place"], axis=0).any(axis=1)
    is_frozen &= np.linalg.norm(np.diff(positions, axis=0), axis=1) > _FROZEN
    records, positions = (one[np.append(True, ~is_frozen)] for one in (records, positions))
    times, faults = records["time"], _gaps(chain, records["time"])
    if len(records) < 2:
        return BridgedTrack(records, faults, np.zeros(3))

    slips, limits = _slips(chain, records, positions)
    is_jump = np.linalg.norm(slips, axis=1) > limits
    offsets = np.vstack([np.zeros(3), np.cumsum(slips * is_jump[:, None], axis=0)])
    is_steady = np.ones(len(records), bool)
    for first, last in runs(is_jump):
        size = np.linalg.norm(offsets[first + 1 : last + 2] - offsets[first], axis=1).max()
        fault = kinds.NAVIGATION_JUMP(size=f"{size:.1f}")
        faults.append(fault.but(start=times[first], end=times[last + 1]))
        is_steady[first + 1 : last + 1] = False
    records, offsets = records[is_steady], offsets[is_steady]

    levels, level_of = np.unique(offsets, axis=0, return_inverse=True)
    sigmas = records["sigma"] if np.isfinite(records["sigma"]).all() else np.ones(len(records))
    tolerance = limits[is_jump].max(initial=0.0)
    is_alike = np.linalg.norm(levels[:, None] - levels, axis=2) <= tolerance
    offsets = offsets - levels[(is_alike @ np.bincount(level_of.ravel(), sigmas**-2)).argmax()]
    offsets[np.linalg.norm(offsets, axis=1) <= tolerance] = 0.0  # it has jumped back
    records["place"] -= offsets[:, :2]
    records["depth"] += offsets[:, 2]
    return BridgedTrack(records, faults, np.abs(offsets[[0, -1]]).max(axis=0))


def _gaps(chain: Chain, times: Array) -> list[Fault]:
    usual = float(np.median(np.diff(times))) if len(times) > 1 else _PERIOD
    ends = np.concatenate([chain.track.times[:1], times, chain.track.times[-1:]])
    return [
        kinds.NAVIGATION_GAP(seconds=f"{end - start:.0f}").but(start=start, end=end)
        for start, end in zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True)
        if end - start > _GAP * max(usual, 1.0)
    ]


def _slips(chain: Chain, records: Array, positions: Array) -> tuple[Array, Array]:
    """By how much (N − 1, 3) each step differs from the odometry's, and how much is no jump."""
    steps, own = np.diff(as_complex(records["place"])), np.diff(as_complex(positions))
    blind = np.diff(chain.blind_seconds(records["time"]))
    products = steps * own.conj()
    votes = products / (abs(products) + 1e-12) * np.minimum(abs(steps), abs(own)) ** 2
    sums, rows = np.append(0, np.cumsum(votes)), np.arange(len(steps))
    # After a blind stretch the odometry's heading is another, so no window reaches across one.
    stretch = np.cumsum(blind > _PERIOD / 2)
    first = np.maximum(rows - _HEADING_STEPS, stretch.searchsorted(stretch))
    end = np.minimum(rows + _HEADING_STEPS + 1, stretch.searchsorted(stretch, "right"))
    level = steps - np.exp(1j * np.angle(sums[end] - sums[first])) * own
    climbs = np.nan_to_num(-np.diff(records["depth"]) - np.diff(positions[:, 2]))
    slips = np.column_stack([level.real, level.imag, climbs])
    usual = max(_LEAST_JUMP, _JUMP_SIGMAS * float(np.median(np.linalg.norm(slips, axis=1))))
    return slips, usual + _SLIP * abs(own) + _BLIND_SPEED * blind
