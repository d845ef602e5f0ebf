"""Finds the seabed in a slice across a pipe, among the things that lie on it."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from savor_ros.core.geometry import Array

REACH = 2.5  # m from the pipe's side within which the bed is sought
CLEARANCE = 0.06  # m from the pipe's side, within which a return may be from its flank

_CELL = 0.1  # m
_STRIP = 0.25  # m beyond the nearest cell of seabed, over which its height is taken
_TREND = 1.0  # m over which the slope of one side is taken
_AROUND = 1.0, 1.6  # m from the pipe's side: down the flank of a berm, but still on a sand wave
_REPOSE = 0.6  # the slope of 31°, which is about the steepest that sand holds
_ROUGHNESS = 0.04  # m by which a cell of sand may stand above that slope
_MOST_CLIMB = 0.15  # m by which the slope of one side may carry its height to the axis
_STEP_UP = 0.12  # m: one side that is so much higher than the other's slope explains is no seabed


class BedAcross(NamedTuple):
    """Heights in one slice. NaN stands for seabed that was not swept, or that something hides."""

    left: float = np.nan  # of the nearest seabed
    right: float = np.nan
    left_at: float = np.nan  # how far that lies from the axis
    right_at: float = np.nan
    floor: float = np.nan  # under the axis
    highest_floor: float = np.nan  # as it would be if a side that was passed over were seabed
    surroundings: float = np.nan  # well away from the pipe


def bed_across(left: Array, height: Array, radius: float) -> BedAcross:
    """The seabed among returns that lie so far to the `left` of the axis of a pipe."""
    clear = (np.abs(left) > radius + CLEARANCE) & (np.abs(left) < radius + REACH)
    if clear.sum() < 3:
        return BedAcross()
    y, z = _cells(left[clear], height[clear])
    far = [z[(out > _AROUND[0]) & (out < _AROUND[1])] for out in (y - radius, -y - radius)]
    surroundings = sum(map(_median, far)) / 2 if all(map(len, far)) else np.nan

    is_bed = ~_stands_proud(y, z)
    sides = [(y[is_bed & (y > 0)], z[is_bed & (y > 0)])]
    sides.append((-y[is_bed & (y < 0)][::-1], z[is_bed & (y < 0)][::-1]))
    at, level = np.array([_nearest_strip(*side) for side in sides]).T
    if np.isnan(level).all():
        return BedAcross(surroundings=surroundings)

    low = int(np.nanargmin(level))
    inward = _inward_slope(*sides[low])
    climb = float(np.clip(inward * at[low], -_MOST_CLIMB, _MOST_CLIMB))
    if np.isnan(level).any():
        floor = highest = level[low] + climb
    else:
        floor = highest = level @ at[::-1] / at.sum()
        if np.ptp(level) - max(inward, 0) * at.sum() > _STEP_UP:
            floor = level[low] + max(climb, 0)
            level[1 - low] = at[1 - low] = np.nan
    return BedAcross(level[0], level[1], at[0], at[1], floor, highest, surroundings)


def _cells(y: Array, z: Array) -> tuple[Array, Array]:
    """The median return of each cell, in the order of y."""
    cells = np.floor(y / _CELL)
    order = np.lexsort((z, cells))
    _, first, count = np.unique(cells[order], return_index=True, return_counts=True)
    return np.add.reduceat(y[order], first) / count, z[order][first + count // 2]


def _stands_proud(y: Array, z: Array) -> Array:
    """Which cells rise more steeply from some other than sand can: a second line, or a boulder."""
    lower = np.maximum(z, median_filter(z, 3, mode="mirror"))  # one low cell may be a wild return
    return (z[:, None] - lower > _ROUGHNESS + _REPOSE * np.abs(y[:, None] - y)).any(axis=1)


def _nearest_strip(outward: Array, z: Array) -> tuple[float, float]:
    if len(outward) < 2:
        return np.nan, np.nan
    strip = outward <= max(outward[0] + _STRIP, outward[1])
    return _median(outward[strip]), _median(z[strip])


def _inward_slope(outward: Array, z: Array) -> float:
    """How steeply one side rises toward the pipe: the median slope between pairs of its cells."""
    near = outward < outward[0] + _TREND
    run, rise = (part[near, None] - part[near] for part in (outward, z))
    apart = run > _STRIP
    return -_median(rise[apart] / run[apart]) if apart.any() else 0.0


def _median(values: Array) -> float:
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
