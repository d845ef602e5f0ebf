"""The seabed and the pipeline on it. The site's frame is the world's."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.simulation.curves import Profile, Waves, ramp, sway
from savor_ros.simulation.scenario import Scenario

EMBEDMENT = 0.03  # how far a resting pipe sinks into the bed
_ROOM = 14.0  # the stretch of pipe that one span, burial or mattress has to itself
_SPAN_RAMP, _BURIAL_RAMP = 1.2, 3.5
_SLOPE_START, _SLOPE_RAMP = 15.0, 5.0  # in x
_COVER = 0.1  # how much higher a burial's mound is than the pipe is thick
_BEND_DEG, _MAX_HEADING = (15, 40), np.radians(40)
_STRAIGHT_RUN = (2.0, 30.0)  # in x, between two bends
_BEND_EASING = 2.0  # m, the sigma over which a pipe's stiffness spreads a change of curvature
_BOW = 12.0  # the length of pipe that `pipe_shift` moves


class Seabed:
    """Hills that a pipe and a vehicle follow, and hummocks that they do not."""

    def __init__(self, scenario: Scenario) -> None:
        random = scenario.scene_random("relief")
        long, short = np.geomspace(70, 14, 4), np.geomspace(8, 1.3, 7)
        self._hills = Waves(random, long, 0.0045 * long * scenario.relief)
        self._hummocks = Waves(random, short, 0.009 * short * scenario.relief)
        self._depth, self._slope = scenario.depth, scenario.slope
        self.pipe = SimulatedPipe(scenario, self) if scenario.pipe_diameter else None
        self.landforms: list[str] = []  # the names of any that were drawn at random

    def level(self, x: Array, y: Array) -> Array:
        level = self._hills(x, y).astype(float) - self._depth
        return level - self.fall(x) if self._slope else level

    def gradient(self, x: Array) -> Array:
        """How steeply the long slope falls toward greater x."""
        return self._slope * ramp((x - _SLOPE_START) / _SLOPE_RAMP)

    def fall(self, x: Array) -> Array:
        """How far it has fallen by x: the integral of `gradient`."""
        way = (x - _SLOPE_START) / _SLOPE_RAMP
        bend = np.clip(way, 0, 1)
        return self._slope * _SLOPE_RAMP * (bend**3 * (1 - bend / 2) + np.maximum(way - 1, 0))

    def height(self, x: Array, y: Array) -> Array:
        hummocks = self._hummocks(x, y)
        if self.pipe is None:
            return self.level(x, y) + hummocks
        aside = np.square(np.square(y - self.pipe.as_laid(x))).astype(np.float32)
        height = self.level(x, y) + hummocks * (aside / (aside + 0.6))  # flattened by the pipe
        if self.pipe.spans or self.pipe.burials:
            height += self.pipe.silting(x) * np.exp(-aside / 3.0**4)
        return height


class SimulatedPipe:
    """A pipe that runs along x. Its stretches are given by their first and last x."""

    def __init__(self, scenario: Scenario, seabed: Seabed) -> None:
        random = scenario.scene_random("pipe")
        x = np.arange(-150, scenario.length + 150, 0.02)
        y = sway(random, x, 3.0 * scenario.pipe_bends, 260)
        if scenario.bend_radius:
            y = _bends(scenario.scene_random("bends"), x, scenario.bend_radius)
        y -= np.interp(0, x, y)
        self.diameter, self.joint_spacing = scenario.pipe_diameter, scenario.joint_spacing
        self.as_laid = Profile(x, y)
        self.elevation = Profile(x, seabed.level(x, y) + self.diameter / 2 - EMBEDMENT)

        hollows, mounds, free = _event_places(scenario, random)
        covered = free[len(free[:3]) // 2 :: 4] if scenario.mattresses else np.empty(0)
        new_hollows, bows = _changed_places(scenario, np.setdiff1d(free, covered))
        self.shifts = [(float(middle) - _BOW / 2, float(middle) + _BOW / 2) for middle in bows]
        for middle in bows:
            y = y + scenario.pipe_shift * ramp(1 - abs(x - middle) / (_BOW / 2))
        self.route = Profile(x, y)

        silting = np.zeros_like(x)
        for index, middle in enumerate(hollows):
            silting -= _scour(x, middle, random, 0.0 if index else scenario.span_growth)
        for middle in mounds:
            reach = random.uniform(4.5, 6)
            if scenario.burial_length:
                reach = self._reach_of_mound(middle, scenario.burial_length)
            silting += (self.diameter + _COVER) * ramp((reach - abs(x - middle)) / _BURIAL_RAMP)
        for middle in new_hollows:
            silting -= _scour(x, middle, random)
        self._silt(x, silting)
        self.mattresses = [(float(middle) - 1.5, float(middle) + 1.5) for middle in covered]

    def relay(self, x: Array, underside: Array, bed: Array) -> None:
        """Lay the pipe at these heights instead, over a bed that has those."""
        self.elevation = Profile(x, underside + self.diameter / 2)
        self._silt(x, bed - underside - EMBEDMENT)

    def centre(self, x: Array) -> Array:
        return np.stack([x, self.route(x), self.elevation(x)], axis=-1)

    def joints(self, start: float, end: float) -> Array:
        """The x of the field joints between these two, hidden or not."""
        first = np.ceil(start / self.joint_spacing - 0.5)
        return np.arange(first + 0.5, end / self.joint_spacing) * self.joint_spacing

    def gap(self, x: Array) -> Array:
        """The height of the pipe's underside over the bed; negative where it lies in it."""
        return -self.silting(x) - EMBEDMENT

    def _silt(self, x: Array, silting: Array) -> None:
        self.silting = Profile(x, silting)
        """How far sand has raised the bed at the pipe, or scour has lowered it."""
        gaps = self.gap(x)
        self.spans = [
            (start, end, float(gaps[(x >= start) & (x <= end)].max()))
            for start, end in _stretches(x, gaps > 0)
        ]
        self.burials = _stretches(x, gaps < -self.diameter)

    def _reach_of_mound(self, middle: Array, covered: float) -> float:
        """How far in x a mound must reach to either side, to cover this length of the pipe."""
        way = np.linspace(0, 1, 100)
        flank = np.interp(self.diameter - EMBEDMENT, (self.diameter + _COVER) * ramp(way), way)
        stretch = np.hypot(1, self.route.tangent(middle)[1])
        return float(covered / 2 / stretch + flank * _BURIAL_RAMP)


def _bends(random: np.random.Generator, x: Array, radius: float) -> Array:
    """The y of a route of bends and straight runs, which heads east at x = 0 and bends at once."""
    edges, sines = [0.0], [0.0]  # of the heading, which along an arc is linear in x
    while edges[-1] < x[-1]:
        heading = np.arcsin(sines[-1])
        turn = np.radians(random.uniform(*_BEND_DEG)) * random.choice((-1, 1))
        sine = np.sin(heading + (turn if abs(heading + turn) < _MAX_HEADING else -turn))
        end = edges[-1] + abs(sine - sines[-1]) * radius * random.uniform(1, 3)
        edges += [end, end + random.uniform(*_STRAIGHT_RUN)]
        sines += [sine, sine]
    step = x[1] - x[0]
    eased = gaussian_filter1d(np.interp(x, edges, sines), _BEND_EASING / step, mode="nearest")
    return np.cumsum(np.tan(np.arcsin(eased))) * step


def _event_places(scenario: Scenario, random: np.random.Generator) -> list[Array]:
    """Places along the pipe for the spans and for the burials, and those left free."""
    count, wanted = int(scenario.length // _ROOM), scenario.spans + scenario.burials
    if wanted > count:
        raise InputError(
            f"{wanted} spans and burials need {wanted * _ROOM:g} m of pipe; "
            "raise length, or ask for fewer"
        )
    places = (np.arange(count) + 0.5) * scenario.length / max(count, 1)
    places = random.permutation(places + random.uniform(-0.8, 0.8, count))
    return [np.sort(part) for part in np.split(places, [scenario.spans, wanted])]


def _changed_places(scenario: Scenario, spare: Array) -> list[Array]:
    """Places for the new spans, and for the bow if there is one."""
    wanted = scenario.new_spans + bool(scenario.pipe_shift)
    if wanted > len(spare):
        raise InputError(
            f"new_spans and pipe_shift need {wanted} plain stretches of {_ROOM:g} m, and the pipe "
            f"has {len(spare)}; raise length, or ask for fewer spans, burials or mattresses"
        )
    return np.split(spare[:wanted], [scenario.new_spans])


def _scour(x: Array, middle: float, random: np.random.Generator, growth: float = 0.0) -> Array:
    """The depth of the hollow under one free span."""
    length, gap = random.uniform(3.5, 8) + growth, random.uniform(0.18, 0.45)
    inward = length / 2 + 0.2 - abs(x - (middle + growth / 2))
    return (gap + EMBEDMENT) * ramp(inward / _SPAN_RAMP)


def _stretches(x: Array, inside: Array) -> list[tuple[float, float]]:
    inside = np.pad(inside[1:-1], 1)  # so that one which runs off an end stops there
    edges = x[np.flatnonzero(np.diff(inside))]
    return [(float(start), float(end)) for start, end in edges.reshape(-1, 2)]
