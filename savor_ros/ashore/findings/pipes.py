"""Measures all the pipes of a dive, each clear of the others, and finds where they cross."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.ashore.findings.axis import PipeAxis, follow
from savor_ros.ashore.findings.beds import CLEARANCE
from savor_ros.ashore.findings.lines import STEP, Line
from savor_ros.ashore.findings.profile import Pipe, measure_along
from savor_ros.ashore.findings.slicing import GroundSlicer, GroundWithin
from savor_ros.ashore.findings.states import SURE, Stretch, bridged
from savor_ros.core.arrays import runs
from savor_ros.core.geometry import Array
from savor_ros.core.settings.export import ExportSettings

_LEAST_BARE = 2.0  # m of a line on which a crown must be found again, station by station
_NEAR = 3.0  # m from a crossing, within which both pipes must have been seen for it to be sure


def measure_all(
    lines: Sequence[Line], ground_within: GroundWithin, settings: ExportSettings
) -> list[Pipe]:
    """The pipes that these lines mark, in their order, with their crossings."""
    axes: dict[Line, PipeAxis] = {}
    for line in lines:
        # A line that only repeats an earlier one finds no crown in what that has left.
        axis = follow(line, GroundSlicer(_without(axes, ground_within)))
        if STEP * axis.is_bare.sum() >= _LEAST_BARE:
            axes[line] = axis
    pipes = []
    for line, axis in axes.items():
        others = {other: its_axis for other, its_axis in axes.items() if other is not line}
        ground = GroundSlicer(_without(others, ground_within))
        pipes.append(measure_along(axis, line, ground, settings))
    events = [list(pipe.stretches) for pipe in pipes]
    for one, other in itertools.permutations(range(len(pipes)), 2):
        events[one] += _crossings(pipes[one], pipes[other], other + 1)
    return [
        replace(pipe, stretches=sorted(found, key=lambda stretch: stretch.start))
        for pipe, found in zip(pipes, events, strict=True)
    ]


def _without(axes: Mapping[Line, PipeAxis], ground_within: GroundWithin) -> GroundWithin:
    """The ground less the returns from these pipes, which are neither seabed nor cover.

    What seems to lie under a pipe goes too, since beams that graze it give ranges in between.
    """
    tubes = []
    for line, axis in axes.items():
        shows = bridged(axis.is_bare, ~axis.is_bare)
        centres = axis.centres[shows]
        tubes.append(
            (cKDTree(centres[:, :2]), centres, axis.headings[shows], line.radius + CLEARANCE)
        )

    def within(low: Array, high: Array) -> Array:
        points = ground_within(low, high)
        for tree, centres, headings, reach in tubes:
            if ((centres[:, :2] > low - reach) & (centres[:, :2] < high + reach)).all(axis=1).any():
                nearest = tree.query(points[:, :2], distance_upper_bound=np.hypot(reach, STEP / 2))[
                    1
                ]
                near = np.flatnonzero(nearest < len(centres))
                offsets = points[near] - centres[nearest[near]]
                aside = _to_the_left(offsets, headings[nearest[near]])
                is_its = (np.abs(aside) < reach) & (offsets[:, 2] < reach)
                points = np.delete(points, near[is_its], axis=0)
        return points

    return within


def _to_the_left(offsets: Array, headings: Array) -> Array:
    return offsets[:, 1] * np.cos(headings) - offsets[:, 0] * np.sin(headings)


def _crossings(pipe: Pipe, other: Pipe, number: int) -> Iterator[Stretch]:
    """The stretches of `pipe` that overlap the other in plan, and leave it on its other side."""
    apart, nearest = cKDTree(other.centre[:, :2]).query(pipe.centre[:, :2])
    offsets = pipe.centre - other.centre[nearest]
    aside, up = _to_the_left(offsets, other.heading_at(other.distance[nearest])), offsets[:, 2]
    touching = (pipe.diameter + other.diameter) / 2
    for first, last in runs(apart < touching + STEP / 2):
        before, after = max(first - 1, 0), min(last + 1, len(apart) - 1)
        if aside[before] * aside[after] > 0 or min(abs(aside[[before, after]])) < touching / 2:
            continue
        at = first + int(np.abs(aside[first : last + 1]).argmin())
        is_seen = all(
            one.is_bare[np.abs(one.distance - one.distance[station]) < _NEAR + touching].any()
            for one, station in ((pipe, at), (other, nearest[at]))
        )
        remark = f"passes {'over' if up[at] > 0 else 'under'} pipe {number}"
        yield Stretch(
            "crossing",
            max(float(pipe.distance[first]) - STEP / 2, 0.0),
            min(float(pipe.distance[last]) + STEP / 2, float(pipe.distance[-1])),
            max(float(abs(up[at])) - touching, 0.0),
            1.0 if is_seen else SURE / 2,
            remark if is_seen else f"{remark}, but one of them is hidden here",
        )
