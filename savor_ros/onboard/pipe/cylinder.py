"""Fits the top of a cylinder, its crown, to a short slice of ground."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array

BREAK = 3.0  # a pipe's flank is this many times as steep as the ground at its foot

_CROWN = 0.35  # the cosine from straight up at which the sonar's grazing returns are left out
_LEAST_POINTS = 12
_TOLERANCES = 0.08, 0.05, 0.04, 0.04, 0.04  # m, of the returns that each round of a fit uses
_SETTLED = 0.002  # m, or slope: a step so short is followed by one a tenth as long
_SHOULDER = 0.55, 0.8  # radii from the axis, between which the top of a flank is measured
_STRIP = 0.25, 0.04  # radii, plus metres: the width of the strip of ground at its foot


@dataclass(frozen=True)
class Crown:
    """A cylinder that runs nearly along x."""

    y: float  # of its axis, where x is zero
    z: float
    radius: float
    turn: float = 0.0  # of the axis: dy/dx
    slope: float = 0.0  # dz/dx

    def offsets(self, points: Array) -> tuple[Array, Array]:
        """How far each point lies to the left of the axis, and above it."""
        x, y, z = points.T
        across = (y - self.y - self.turn * x) / np.hypot(1, self.turn)
        return across, (z - self.z - self.slope * x) / np.hypot(1, self.slope)

    def misfit(self, points: Array, width: float) -> float:
        """The distance from the cylinder within which lie nine tenths of the points over it.

        Only the middle `width` of the diameter counts, and both its halves must have been swept.
        """
        across, up = self.offsets(points)
        over = (np.abs(across) < width * self.radius) & (up > -0.5 * self.radius)
        reach = 0.5 * width * self.radius
        if (
            over.sum() < _LEAST_POINTS / 2
            or across[over].min() > -reach
            or across[over].max() < reach
        ):
            return np.inf
        errors = np.sort(np.abs(np.hypot(across[over], up[over]) - self.radius))
        return float(errors[int(0.9 * (len(errors) - 1))])

    def roundness(self, points: Array, width: float) -> float:
        """How much of the crown's arch the ground has, over the middle `width` of the diameter.

        It is 1 on the pipe and 0 on a flat bed, even where noise hides that from the misfit.
        """
        across, up = self.offsets(points)
        over = (np.abs(across) < width * self.radius) & (up > 0) & (up < 1.5 * self.radius)
        if not over.any():
            return 0.0
        arch = np.sqrt(self.radius**2 - across[over] ** 2)
        arch -= arch.sum() / len(arch)
        return float(arch @ up[over] / max(arch @ arch, 1e-12))

    def flanks(self, points: Array) -> list[tuple[float, float]]:
        """Two slopes for each side that was seen: from the pipe's shoulder down to the first ground
        beyond the pipe, and from there outward.
        """
        across, up = self.offsets(points)
        return [found for side in (across, -across) if (found := _flank(side, up, self.radius))]


def fit_crown(points: Array, crown: Crown, unknowns: int, is_close: bool = False) -> Crown | None:
    """Refine `crown` by robust least squares. Gives None if too few points lie on it.

    Only the first `unknowns` fields are fitted: 2 for its place alone, and 5 for all of them. A
    crown that `is_close` already is spared the wide first rounds.
    """
    state = np.array([crown.y, crown.z, crown.radius, crown.turn, crown.slope])
    for tolerance in _TOLERANCES[2:] if is_close else _TOLERANCES:
        across, up = crown.offsets(points)
        distance = np.hypot(across, up)
        errors = distance - crown.radius
        used = (np.abs(errors) < tolerance) & (up > _CROWN * distance)
        if used.sum() < _LEAST_POINTS:
            return None
        x, errors = points[used, 0], errors[used]
        sine, cosine = across[used] / distance[used], up[used] / distance[used]
        design = np.array([sine, cosine, np.ones(len(x)), sine * x, cosine * x][:unknowns])
        weighted = design * (1 - (errors / tolerance) ** 2) ** 2
        normal = weighted @ design.T + 1e-6 * np.eye(unknowns)
        state[:unknowns] += (step := np.linalg.solve(normal, weighted @ errors))
        crown = Crown(*state.tolist())
        if tolerance == _TOLERANCES[-1] and np.abs(step).max() < _SETTLED:
            break
    return crown


def along(points: Array, origin: Array, heading: float) -> Array:
    """The points about `origin`, with x along the heading and z still up."""
    cosine, sine = np.cos(heading), np.sin(heading)
    return (points - origin) @ np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])


def _flank(outward: Array, up: Array, radius: float) -> tuple[float, float] | None:
    beyond, width = outward[outward > radius + 0.02], _STRIP[0] * radius + _STRIP[1]
    if len(beyond) < 3:
        return None
    foot = np.partition(beyond, 1)[1]
    strips = np.multiply(_SHOULDER, radius), (foot, foot + width), foot + width * np.array([1, 3])
    places = []
    for near, far in strips:
        inside = (outward >= near) & (outward < far)
        if not inside.any():
            break
        places.append((upper_median(outward[inside]), upper_median(up[inside])))
    falls = [(a[1] - b[1]) / (b[0] - a[0]) for a, b in pairwise(places)]
    return (falls[0], falls[1] if len(falls) > 1 else 0.0) if falls else None
