"""The two kinds of surface, and where rays meet them. Camera and sonars share this geometry.

All of it is in the site's frame, whose z points from the ground toward the vehicle. Points and
directions have their three coordinates first, (3, …), which is the quicker layout.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.simulation.curves import Profile
from savor_ros.simulation.relief import Relief
from savor_ros.simulation.texture import Texture

REACH = 100.0  # nothing is seen from further away
_MOST_WIDENING = 2.0  # of a tube along `across`, where it runs 60° askew of its axis
_TOLERANCE = 2e-4  # of the last step; the error left is far smaller


@dataclass(frozen=True, eq=False)
class Sight:
    """What rays see of one surface, in fields that stay smooth where the rays miss it.

    So they can be found on a coarse grid and interpolated. The one sharp term, the square root at a
    tube's outline, is left out: the texture is at `place + bulge · √(margins[0] · margins[1])`.
    """

    ranges: Array
    place: Array  # (2, …) metres on the texture
    margins: list[Array]  # a ray hits where all are positive
    bulge: Array | None = None

    @property
    def hits(self) -> Array:
        """The ranges, with infinity for a miss."""
        hit = np.logical_and.reduce([self.ranges < REACH, *(side > 0 for side in self.margins)])
        return np.where(hit, self.ranges, np.inf)


@dataclass(frozen=True, eq=False)
class HeightField:
    """A height field: the seabed, or the face of a wall."""

    height: Callable[[Array, Array], Array]
    texture: Texture
    relief: Relief | None = None  # on top of `height`; `sight` and `clearance` leave it out

    def sight(self, origins: Array, directions: Array) -> Sight:
        """Close in on the ground by secants, going on only with the rays that still move."""
        shape = directions.shape[1:]
        start = np.broadcast_to(origins, directions.shape).reshape(3, -1)
        heading = directions.reshape(3, -1)
        descent = np.maximum(-heading[2], 1e-6)
        gap = np.broadcast_to(origins[2] - self.height(origins[0], origins[1]), shape).ravel()
        ranges = np.minimum(gap / descent, REACH)
        step, at, moving = ranges.copy(), ranges.copy(), np.arange(ranges.size)
        for _ in range(30):
            x, y, z = start + at * heading
            gap, before = z - self.height(x, y), gap
            closing = np.maximum((before - gap) / np.where(step == 0, 1.0, step), 0.3 * descent)
            step = np.clip(at + gap / closing, 0.5 * at, REACH) - at
            ranges[moving] = at = at + step
            going = np.flatnonzero(np.abs(step) > _TOLERANCE)
            if len(going) == 0:
                break
            if len(going) < len(at) / 2:
                start, heading, descent, gap, step, at, moving = (
                    part.take(going, -1)
                    for part in (start, heading, descent, gap, step, at, moving)
                )
        ranges = ranges.reshape(shape)
        return Sight(ranges, origins[:2] + ranges * directions[:2], [])

    def clearance(self, points: Array) -> Array:
        """The distance to the surface, negative inside it; exact close by."""
        x, y, z = points
        here, nudge = self.height(x, y), 0.01
        slopes = self.height(x + nudge, y) - here, self.height(x, y + nudge) - here
        return (z - here) / np.sqrt(1 + (slopes[0] ** 2 + slopes[1] ** 2) / nudge**2)


@dataclass(frozen=True, eq=False)
class Tube:
    """A pipe, piling or rung; or, with an oval section, a mattress draped over a pipe.

    It runs along x or y, bends only gently, is seen from outside and has no end caps.
    """

    across: Profile  # the other of x and y along its centre line
    up: Profile
    half_width: float
    half_height: float
    texture: Texture
    extent: tuple[float, float] = (-math.inf, math.inf)
    axis: int = 0
    # Whether `half_width` is square to the centre line. Along `across` is quicker, but makes a tube
    # narrower where it runs askew of its axis.
    keeps_width: bool = False

    def sight(self, origins: Array, directions: Array) -> Sight:
        """Meet the straight tube that touches this one, and again from nearer the hit."""
        along, across = self.axis, 1 - self.axis
        station = origins[along]
        for _ in range(3):
            side, side_rate = self._offset(self.across, across, station, origins, directions)
            rise, rise_rate = self._offset(self.up, 2, station, origins, directions)
            width = self._half_width_at(station)
            side, side_rate = side / width, side_rate / width
            rise, rise_rate = rise / self.half_height, rise_rate / self.half_height
            pace = 1 / np.sqrt(side_rate**2 + rise_rate**2 + 1e-12)
            closest = np.clip(-(side * side_rate + rise * rise_rate) * pace**2, -REACH, REACH)
            miss = (side * rise_rate - rise * side_rate) * pace
            ranges = closest - pace * np.sqrt(np.maximum(1 - miss**2, 0))
            station = origins[along] + ranges * directions[along]
            if self.across.is_constant and self.up.is_constant:
                break
        margins = [1 - miss, 1 + miss, ranges]
        if math.isfinite(self.extent[0]):
            margins += [station - self.extent[0], self.extent[1] - station]
        rates = np.stack([directions[along], side_rate * self.half_width])
        place = closest * rates
        place[0] += origins[along]
        place[1] += side * self.half_width
        return Sight(ranges, place, margins, -pace * rates)

    def clearance(self, points: Array) -> Array:
        station = points[self.axis]
        side = (points[1 - self.axis] - self.across(station)) / self._half_width_at(station)
        rise = (points[2] - self.up(station)) / self.half_height
        radius = np.hypot(side, rise) + 1e-12
        steepness = np.hypot(side / self.half_width, rise / self.half_height) / radius + 1e-12
        beside = (radius - 1) / steepness
        beyond = np.maximum(self.extent[0] - station, station - self.extent[1])
        return np.where(beyond > 0, np.hypot(beside, beyond), beside)

    def centre(self, stations: Array) -> Array:
        """The points (N, 3) of the centre line at these places along its axis."""
        plan = [stations, self.across(stations)]
        return np.column_stack([*(plan[::-1] if self.axis else plan), self.up(stations)])

    def is_between(self, origins: Array, ends: Array) -> bool:
        """Whether rays from these origins to these ends could pass it."""
        reach = self.half_width * (_MOST_WIDENING if self.keeps_width else 1)
        sides = self.across.bounds[0] - reach, self.across.bounds[1] + reach
        return all(
            min(origins[part].min(), ends[part].min()) < high
            and max(origins[part].max(), ends[part].max()) > low
            for part, (low, high) in ((self.axis, self.extent), (1 - self.axis, sides))
        )

    def _half_width_at(self, station: Array) -> Array | float:
        """As it is measured along `across`."""
        if not self.keeps_width:
            return self.half_width
        return self.half_width * np.sqrt(1 + self.across.tangent(station)[1] ** 2)

    def _offset(
        self, centre: Profile, part: int, station: Array, origins: Array, directions: Array
    ) -> tuple[Array, Array]:
        """One coordinate of the rays from the centre line's tangent: at the start, and a metre."""
        intercept, slope = centre.tangent(station)
        start = origins[part] - intercept - slope * origins[self.axis]
        return start, directions[part] - slope * directions[self.axis]


@dataclass(frozen=True, eq=False)
class TurnedTube(Tube):
    """A tube in a frame of its own, which is turned about the vertical and shifted level."""

    yaw: float = 0.0
    origin: tuple[float, float] = (0.0, 0.0)

    def sight(self, origins: Array, directions: Array) -> Sight:
        return super().sight(self._own(origins, self.origin), self._own(directions, (0.0, 0.0)))

    def clearance(self, points: Array) -> Array:
        return super().clearance(self._own(points, self.origin))

    def is_between(self, origins: Array, ends: Array) -> bool:
        return super().is_between(self._own(origins, self.origin), self._own(ends, self.origin))

    def centre(self, stations: Array) -> Array:
        x, y, z = super().centre(stations).T
        plan = (x + 1j * y) * np.exp(1j * self.yaw) + complex(*self.origin)
        return np.column_stack([plan.real, plan.imag, z])

    def _own(self, vectors: Array, origin: tuple[float, float]) -> Array:
        x, y = vectors[0] - origin[0], vectors[1] - origin[1]
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return np.stack([cos * x + sin * y, cos * y - sin * x, *vectors[2:]])
