"""Slices of ground across a pipe, and the four seabed points of a five-point listing."""

from dataclasses import dataclass

import numpy as np

from savor_ros.ashore.findings.beds import bed_across
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.ashore.findings.slicing import GroundSlicer, GroundWithin
from savor_ros.core.geometry import Array

_BIN = 0.1
OFFSETS = _BIN * np.arange(-50, 51)  # to the right of the axis

_MEAN_BED = 1.5, 3.0  # m from the pipe's side: beyond its berm, yet within a low vehicle's swath
_LEAST_MEAN_BINS = 3


@dataclass(frozen=True, eq=False)
class CrossProfiles:
    """Heights across a pipe at distances along it. NaN stands for ground that was not swept."""

    distance: Array  # (N,) along the pipe
    heights: Array  # (N, OFFSETS)
    seabed_offsets: Array  # (N, 4): mean left, near left, near right, mean right
    seabed_heights: Array


def cross_profiles(pipe: Pipe, distance: Array, ground_within: GroundWithin) -> CrossProfiles:
    centres, headings = pipe.at(distance, pipe.centre) * (1, 1, 0), pipe.heading_at(distance)
    heights, seabed = np.empty((len(distance), len(OFFSETS))), np.empty((len(distance), 4, 2))
    radius, ground = pipe.diameter / 2, GroundSlicer(ground_within)
    for index, (centre, heading) in enumerate(zip(centres, headings, strict=True)):
        _, left, z = ground.across(centre, heading, OFFSETS[-1] + _BIN).T
        heights[index] = _binned(-left, z)
        bed = bed_across(left, z, radius)
        seabed[index, 1:3] = (bed.left_at - radius, bed.left), (bed.right_at - radius, bed.right)
        for side, mean in ((-1, 0), (1, 3)):
            seabed[index, mean] = _mean_bed(side * OFFSETS - radius, heights[index])
    offsets = (seabed[..., 0] + radius) * (-1, -1, 1, 1)
    return CrossProfiles(distance, heights, offsets, seabed[..., 1])


def _binned(right: Array, z: Array) -> Array:
    """The median height in each bin of OFFSETS. A bin with one return is NaN, as it may be wild."""
    bins = np.rint((right - OFFSETS[0]) / _BIN).astype(int)
    order = np.lexsort((z, bins))
    edges = np.searchsorted(bins[order], np.arange(len(OFFSETS) + 1))
    first, last, z = edges[:-1], edges[1:] - 1, np.append(z[order], np.nan)
    return np.where(last > first, (z[(first + last) // 2] + z[(first + last + 1) // 2]) / 2, np.nan)


def _mean_bed(outward: Array, heights: Array) -> tuple[float, float]:
    strip = (outward >= _MEAN_BED[0]) & (outward <= _MEAN_BED[1]) & ~np.isnan(heights)
    if strip.sum() < _LEAST_MEAN_BINS:
        return np.nan, np.nan
    return float(outward[strip].mean()), float(np.median(heights[strip]))
