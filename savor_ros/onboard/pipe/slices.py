"""Measures a pipe whose place and radius are nearly known, in one slice of ground."""

import math
from dataclasses import dataclass

import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array
from savor_ros.onboard.pipe.centre_line import ASIDE, HEIGHT, CentreLine
from savor_ros.onboard.pipe.cylinder import BREAK, Crown, along, fit_crown
from savor_ros.onboard.pipe.sections import MAX_MISFIT

_GATE = 3.5  # sigmas
_VAGUE = 0.15  # m, one sigma: the gate then has room for a second pipe
_OVER = 0.25  # m from the line, within which the ground is over the pipe
_WIDTH = 0.8  # the share of the diameter that must be bare
_ROUNDNESS = 0.65, 1.35  # a flat bed has 0, and a mattress over the pipe under a half
_HALF_LENGTH = 1.5  # m along the pipe, over which an oblique fan may cross it
_TOP_SPACING = 0.15  # radii between the returns that are tried as the top of the pipe
_CLEARANCE = 0.06  # m from the pipe's side, within which a return may be from its flank
_BED_WIDTH = 0.7  # m; most of that is seabed even beside a piggyback line
_BED_REACH = 2.0  # m from the pipe's side within which the bed is sought, beyond its shadow


@dataclass(frozen=True, eq=False)
class PipeSlice:
    centre: Array  # (3,) on the axis
    radius: float  # as this slice alone gives it
    gap: float


def crossing(points: Array, line: CentreLine) -> tuple[CentreLine, float]:
    """The line where the fan comes nearest to it, and the height of the ground there.

    That height is NaN if the fan does not reach the line.
    """
    for _ in range(2):  # the second pass follows the bend
        aside = np.abs((points - line.centre) @ line.left)
        line = line.abreast_of(points[aside.argmin()])
    over = points[aside < _OVER, 2]
    return line, upper_median(over) if len(over) else math.nan


def measure_slice(points: Array, line: CentreLine, radius: float, sigma: float) -> PipeSlice | None:
    """The pipe near the line's centre, or None if it is hidden. `sigma` is that of the placing."""
    aside, up = (_GATE * math.hypot(line.sigma(error), sigma) for error in (ASIDE, HEIGHT))
    points = along(points, line.centre, line.heading)
    near = points[
        (np.abs(points[:, 1]) < radius + aside + _CLEARANCE) & (np.abs(points[:, 0]) < _HALF_LENGTH)
    ]
    crown = _bare_crown(near, Crown(0, 0, radius, slope=line.slope), is_close=True)
    if crown is None and (top := _likeliest_top(near, radius, aside, up)) is not None:
        crown = _bare_crown(
            near, Crown(top[1], top[2] - radius, radius, slope=line.slope), is_close=False
        )
    if crown is None or abs(crown.y) > aside or abs(crown.z) > up:
        return None
    # Where the line is this unsure, a ridge of earth could be taken for the pipe.
    if is_vague(line) and not _has_foot(crown.flanks(points)):
        return None
    # The crown is measured where its returns lie, which matters if the line's heading is off.
    x = upper_median(near[np.abs(near[:, 1] - crown.y) < _WIDTH * radius, 0])
    centre = np.array([x, crown.y, crown.z + crown.slope * x])
    free = fit_crown(near, crown, unknowns=3, is_close=True) or crown
    in_odom = line.centre + along(centre, np.zeros(3), -line.heading)
    return PipeSlice(in_odom, free.radius, _gap(points, crown))


def is_vague(line: CentreLine) -> bool:
    """Whether one slice is too little evidence that a crown within the gate is this pipe's."""
    return line.sigma(ASIDE) > _VAGUE


def _has_foot(flanks: list[tuple[float, float]]) -> bool:
    """Whether the crown meets the bed at an angle. A cross slope cancels between the two sides."""
    return sum(flank for flank, _ in flanks) > BREAK * max(sum(foot for _, foot in flanks), 0.0)


def _bare_crown(points: Array, guess: Crown, is_close: bool) -> Crown | None:
    crown = fit_crown(points, guess, unknowns=2, is_close=is_close)
    if crown is None or crown.misfit(points, _WIDTH) > min(MAX_MISFIT, 0.25 * crown.radius):
        return None
    return crown if _ROUNDNESS[0] < crown.roundness(points, _WIDTH) < _ROUNDNESS[1] else None


def _likeliest_top(points: Array, radius: float, aside: float, up: float) -> Array | None:
    """The return within the gates under which a circle of this radius fits best."""
    tops = points[(np.abs(points[:, 1]) < aside) & (np.abs(points[:, 2] - radius) < up)]
    if not len(tops):
        return None
    tops = tops[np.unique(tops[:, 1] // (_TOP_SPACING * radius), return_index=True)[1]]
    across, height = points[:, 1] - tops[:, 1:2], points[:, 2] - tops[:, 2:] + radius
    errors = np.minimum(np.abs(np.hypot(across, height) / radius - 1), 0.3)
    over = np.abs(across) < _WIDTH * radius
    return tops[(((errors * over).sum(axis=1) + 1) / (over.sum(axis=1) + 1)).argmin()]


def _gap(points: Array, crown: Crown) -> float:
    """From the mean of the seabed on both sides, which holds on a cross slope."""
    across, up = crown.offsets(points)
    beds = []
    for outward in (across - crown.radius, -across - crown.radius):
        clear = (outward > _CLEARANCE) & (outward < _BED_REACH)
        if clear.any():
            beds.append(upper_median(up[clear & (outward < outward[clear].min() + _BED_WIDTH)]))
    return -crown.radius - sum(beds) / len(beds) if beds else math.nan
