"""A seabed whose landforms, and the way that its pipe lies among them, are drawn from the seed."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.simulation import landforms
from savor_ros.simulation.curves import Profile, ramp, sway
from savor_ros.simulation.landforms import RAMP_STEEPNESS, REPOSE_DEG, gradient_between, plateau
from savor_ros.simulation.rough_ground import GroundRaster
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.seabed import EMBEDMENT, Seabed

_CELL = 0.03  # m
_MARGIN = 9.0  # m of drawn ground around the route, which is wider than a swath from 6 m up
_BARE_END = 2.5  # m at each end of the dive, and to each side of a crossing, that have no event
_TRIES = 6  # to draw an event that fits in the room that is left
_MATTRESS_LENGTHS = 3.0, 6.0
_STREWN_WITHIN = 4.5  # m to either side of the route


@dataclass(frozen=True)
class Scrap:
    """A short length of tube that lies on the bed, such as a drum or an offcut."""

    centre: tuple[float, float, float]
    yaw: float
    length: float
    radius: float


class RandomSeabed(Seabed):
    """It only shapes the ground and the pipe. What spans and burials result is measured after."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._scenario, self._random = scenario, scenario.scene_random("layout")
        self._route = self.pipe.route if self.pipe else Profile.constant(0.0)
        along = np.arange(-_MARGIN, scenario.length + _MARGIN, _CELL)
        route, stretch = self._route(along), np.hypot(1, self._route.tangent(along)[1])
        rows = np.arange(route.min() - _MARGIN, route.max() + _MARGIN, _CELL)
        self._along = along
        self._x, self._y = np.meshgrid(along.astype(np.float32), rows.astype(np.float32))
        self._left = ((self._y - route) / stretch).astype(np.float32)
        self._aside = self._distance_from_pipes()
        self._sunk = np.zeros_like(along)  # how far the pipe's underside is below `level`
        self._tones = np.ones_like(self._x)

        self.cross_slope = self._random.choice((0, 1)) * self._random.uniform(-0.15, 0.15)
        self._heights = self._open_bed()
        if self.pipe:
            self.pipe.mattresses = []
            self._lay_pipe()
        self._strew()

        corner = float(along[0]), float(rows[0])
        self.heights = GroundRaster(self._heights, corner, _CELL)
        self.tones = GroundRaster(self._tones * self._shading(), corner, _CELL)
        """By which rock and steep ground are darker or lighter than the level bed."""
        self.scraps = self._scraps()
        if self.pipe:
            underside = self.level(along, route) - self._sunk
            self.pipe.relay(along, underside, self.height(along, route))

    def height(self, x: Array, y: Array) -> Array:
        return self.heights(x, y)

    def _distance_from_pipes(self) -> Array:
        """From the side of the pipe, or of both pipes if they share a route."""
        scenario = self._scenario
        low, high = -scenario.pipe_diameter / 2, scenario.pipe_diameter / 2
        if scenario.second_pipe_diameter and not scenario.second_pipe_angle_deg:
            offset, radius = scenario.second_pipe_offset, scenario.second_pipe_diameter / 2
            low, high = min(low, offset - radius), max(high, offset + radius)
        return np.maximum(np.maximum(low - self._left, self._left - high), 0)

    def _open_bed(self) -> Array:
        random, x, y = self._random, self._x, self._y
        rough = self._hummocks(x, y)
        if random.random() < 0.5:
            self.landforms.append("ripples")
            rough += landforms.ripples(random, x, y, _CELL)
        if self.pipe:  # which has flattened some of what it lies on
            rough *= 1 - random.uniform(0.4, 0.9) * ramp(1.2 - self._aside)
        heights = self.level(x, y) + rough + self.cross_slope * self._left
        # Where there is no pipe, a ridge along the track is the likeliest thing to pass for one.
        for _ in range(random.choice((0, 0, 1, 2) if self.pipe else (1, 1, 2, 3))):
            self.landforms.append("ridge")
            if random.random() < 0.6:
                left = random.choice((-1, 1)) * random.uniform(2 if self.pipe else 0, 3.5)
                # A pipe would settle onto anything that runs along under it.
                clear = ramp(self._aside - 0.2) if self.pipe else 1
                heights += clear * landforms.ridge(random, x, self._left - left)
            else:
                place, heading = random.uniform(0, self._scenario.length), random.uniform(0.3, 2.8)
                heights += landforms.ridge(random, *landforms.turned(x - place, y, heading))
        return heights.astype(np.float32)

    def _lay_pipe(self) -> None:
        random, scenario = self._random, self._scenario
        embedded = random.uniform(0, 0.25) * scenario.pipe_diameter
        self._sunk += EMBEDMENT + embedded * (1 + sway(random, self._along, 0.6, 25))
        if random.random() < 0.2:
            self.landforms.append("trench")
            depth = scenario.pipe_diameter * random.uniform(0.4, 1.3)
            self._heights += landforms.trench(random, self._aside, depth)
            self._sunk += depth
        self._embedded = EMBEDMENT + embedded

        edges = [0.0, scenario.length]
        if scenario.second_pipe_diameter and scenario.second_pipe_angle_deg:
            edges.insert(1, min(scenario.second_pipe_at, scenario.length))
        for start, end in pairwise(edges):
            self._fill(start + _BARE_END + random.uniform(0, 2), end - _BARE_END)

    def _fill(self, start: float, end: float) -> None:
        """Put events one after another along this part of the pipe, as long as they fit."""
        events: dict[str, tuple[Callable[[float, float], float], float]] = {
            "scour": (self._scour, 6),
            "upheaval": (self._upheaval, 1),
            "dip": (self._dip, 3),
            "sand wave": (self._sand_wave, 3),
            "drift": (self._drift, 1),
            "rock berm": (self._berm, 2),
            "mattress": (self._mattress, 1 if self._scenario.mattresses else 0),
        }
        odds = np.array([weight for _, weight in events.values()])
        for _ in range(_TRIES * int(self._scenario.length / 10 + 1)):
            name = str(self._random.choice(list(events), p=odds / odds.sum()))
            if taken := events[name][0](start, end - start):
                self.landforms.append(name)
                start += taken + self._random.uniform(1, 5)

    # Each event starts at `start`. It gives its length, or 0 if it needs more than `room`.

    def _scour(self, start: float, room: float) -> float:
        """A hollow under the pipe, which may be deeper on one side."""
        random = self._random
        depth, length = self._embedded + random.uniform(0.06, 0.6), random.uniform(2.5, 12)
        ramps = [RAMP_STEEPNESS * depth / gradient_between(random, 10, REPOSE_DEG) for _ in "abc"]
        if length > room:
            return 0
        wander = np.clip(1 + 0.25 * landforms.lumps(random, self._x.shape, 2 / _CELL), 0.5, 1.5)
        across = ramp(1 - (self._aside * wander - random.uniform(0.1, 1.5)) / ramps[2])
        across *= 1 + random.uniform(-0.3, 0.3) * np.tanh(self._left)
        along = self._x - start + random.uniform(-0.5, 0.5) * self._left
        self._heights -= depth * plateau(along, length, *ramps[:2]) * across
        return length

    def _upheaval(self, start: float, room: float) -> float:
        """The pipe arches over a bed that stays as it was."""
        length = self._random.uniform(8, 14)
        if length > room:
            return 0
        arch = plateau(self._along - start, length, length / 2, length / 2)
        self._sunk -= (self._embedded + self._random.uniform(0.1, 0.45)) * arch
        return length

    def _dip(self, start: float, room: float) -> float:
        """The pipe goes under a bed that stays as it was."""
        depth, length, ramps = self._burial(self._random.uniform(0.05, 0.5), 4, 22)
        if length > room:
            return 0
        self._sunk += depth * plateau(self._along - start, length, *ramps)
        return length

    def _sand_wave(self, start: float, room: float) -> float:
        return self._sand(start, room, self._random.uniform(0.05, 0.5))

    def _drift(self, start: float, room: float) -> float:
        """Sand that leaves the top of the pipe bare."""
        return self._sand(
            start, room, -self._scenario.pipe_diameter * self._random.uniform(0.15, 0.4)
        )

    def _sand(self, start: float, room: float, cover: float) -> float:
        height, length, ramps = self._burial(cover, 6, REPOSE_DEG)
        if length > room:
            return 0
        along = self._x - start + self._random.uniform(-0.7, 0.7) * self._left
        across = ramp(1 - (self._aside - self._random.uniform(0.5, 6)) / max(ramps))
        self._heights += height * plateau(along, length, *ramps) * across
        return length

    def _burial(self, cover: float, *slopes_deg: float) -> tuple[float, float, list[float]]:
        """How far the pipe and the bed must move past each other, over what length and ramps."""
        rise = max(self._scenario.pipe_diameter - self._embedded + cover, 0.01)
        ramps = [RAMP_STEEPNESS * rise / gradient_between(self._random, *slopes_deg) for _ in "ab"]
        return rise, sum(ramps) + self._random.uniform(0.5, 6), ramps

    def _berm(self, start: float, room: float) -> float:
        """Dumped rock, with a flat crest, straight flanks and a rough surface."""
        random = self._random
        height = self._scenario.pipe_diameter - self._embedded + random.uniform(0.2, 0.5)
        flank, crest = height / gradient_between(random, 20, REPOSE_DEG), random.uniform(1.5, 7)
        if (length := crest + 2 * flank) > room:
            return 0
        beyond = np.maximum(np.abs(self._x - start - length / 2) - crest / 2, 0)
        share = np.maximum(1 - np.hypot(beyond, self._aside) / flank, 0)
        stones = landforms.lumps(random, share.shape, random.uniform(0.1, 0.2) / _CELL)
        rock = ramp(8 * share)
        self._heights += height * share + random.uniform(0.02, 0.05) * stones * rock
        self._tones *= 1 + rock * (0.15 * stones - 0.2)
        return length

    def _mattress(self, start: float, room: float) -> float:
        assert self.pipe is not None
        if (length := float(self._random.choice(_MATTRESS_LENGTHS))) > room:
            return 0
        self.pipe.mattresses.append((start, start + length))
        return length

    def _strew(self) -> None:
        """Boulders and crates, which may lie against a pipe but not in it."""
        random = self._random
        for name, shape, each_metre in (
            ("boulders", landforms.boulder, random.choice((0, 0.2, 1.5))),
            ("crates", landforms.crate, random.choice((0, 0.1))),
        ):
            count = random.poisson(each_metre * self._scenario.length)
            self.landforms += [name] * bool(count)
            for _ in range(count):
                radius, (x, y) = min(0.15 * (1 + random.pareto(1.3)), 0.8), self._somewhere()
                (row, column), reach = self._cell_at(x, y), int(radius / _CELL) + 2
                box = np.s_[row - reach : row + reach, column - reach : column + reach]
                if not self.pipe or self._aside[row, column] > 0.8 * radius:
                    heights = shape(random, self._x[box] - x, self._y[box] - y, radius)
                    self._heights[box] += heights
                    self._tones[box] *= np.where(heights > 0, random.uniform(0.6, 1.3), 1)

    def _scraps(self) -> list[Scrap]:
        random, scraps = self._random, []
        for _ in range(random.choice((0, 0, 1, 3))):
            (x, y), length = self._somewhere(), random.uniform(0.8, 2.5)
            radius, yaw = random.uniform(0.05, 0.3), random.uniform(0, np.pi)
            if not self.pipe or self._aside[self._cell_at(x, y)] > length / 2 + radius:
                z = float(self.height(np.array(x), np.array(y))) + radius - EMBEDMENT
                scraps.append(Scrap((x, y, z), yaw, length, radius))
        self.landforms += ["scrap"] * bool(scraps)
        return scraps

    def _somewhere(self) -> tuple[float, float]:
        x = self._random.uniform(0, self._scenario.length)
        return x, float(self._route(np.array(x))) + self._random.uniform(-1, 1) * _STREWN_WITHIN

    def _cell_at(self, x: float, y: float) -> tuple[int, int]:
        return round((y - self._y[0, 0]) / _CELL), round((x - self._x[0, 0]) / _CELL)

    def _shading(self) -> Array:
        """Daylight falls from above, so less of it reaches a slope. A lamp does its own shading."""
        if self._scenario.light != "day":
            return np.ones_like(self._heights)
        north, east = np.gradient(self._heights, np.float32(_CELL))
        return 0.4 + 0.6 / np.sqrt(1 + north**2 + east**2)
