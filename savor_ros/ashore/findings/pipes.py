"""Measures all the pipes of a dive, each clear of the others, and finds where they cross."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.ashore.findings.beds import CLEARANCE
from savor_ros.ashore.findings.lines import STEP, Line
from savor_ros.ashore.findings.profile import Pipe, measure
from savor_ros.ashore.findings.slicing import GroundWithin
from savor_ros.ashore.findings.states import SURE, Stretch
from savor_ros.core.arrays import runs
from savor_ros.core.geometry import Array
from savor_ros.core.settings.export import ExportSettings

_LEAST_BARE = 2.0  # m of a line on which a crown must be found again, station by station
_NEAR = 3.0  # m from a crossing, within which both pipes must have been seen for it to be sure


def measure_all(
    lines: Sequence[Line], ground_within: GroundWithin, settings: ExportSettings
) -> list[Pipe]:
    """The pipes that these lines mark, in their order, with their crossings."""
    pipes = []
    for line in lines:
        others = [other for other in lines if other is not line]
        pipe = measure(line, _without(others, ground_within), settings)
        if STEP * pipe.is_bare.sum() >= _LEAST_BARE:
            pipes.append(pipe)
    events = [list(pipe.stretches) for pipe in pipes]
    for one, other in itertools.permutations(range(len(pipes)), 2):
        events[one] += _crossings(pipes[one], pipes[other], other + 1)
    return [
        replace(pipe, stretches=sorted(found, key=lambda stretch: stretch.start))
        for pipe, found in zip(pipes, events, strict=True)
    ]


def _without(lines: Sequence[Line], ground_within: GroundWithin) -> GroundWithin:
    """The ground less the returns from these pipes, which are neither seabed nor cover."""
    trees = [cKDTree(line.stations) for line in lines]

    def within(low: Array, high: Array) -> Array:
        points = ground_within(low, high)
        for line, tree in zip(lines, trees, strict=True):
            reach = line.radius + CLEARANCE / 2
            plan = line.stations[:, :2]
            if not ((plan > low - reach) & (plan < high + reach)).all(axis=1).any():
                continue
            nearest = tree.query(points, distance_upper_bound=np.hypot(reach, STEP / 2))[1]
            near = np.flatnonzero(nearest < len(plan))
            east, north, up = (points[near] - line.stations[nearest[near]]).T
            heading = line.headings[nearest[near]]
            aside = north * np.cos(heading) - east * np.sin(heading)
            points = np.delete(points, near[np.hypot(aside, up) < reach], axis=0)
        return points

    return within


def _crossings(pipe: Pipe, other: Pipe, number: int) -> Iterator[Stretch]:
    """The stretches of `pipe` that overlap the other in plan, and leave it on its other side."""
    apart, nearest = cKDTree(other.centre[:, :2]).query(pipe.centre[:, :2])
    heading = other.heading_at(other.distance[nearest])
    east, north, up = (pipe.centre - other.centre[nearest]).T
    aside = north * np.cos(heading) - east * np.sin(heading)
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
