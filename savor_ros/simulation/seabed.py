"""The seabed and the pipeline on it. The site's frame is the world's."""

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.simulation.curves import Profile, Waves, ramp, sway
from savor_ros.simulation.scenario import Scenario

_EMBEDMENT = 0.03  # how far a resting pipe sinks into the bed
_ROOM = 14.0  # the stretch of pipe that one span, burial or mattress has to itself
_SPAN_RAMP, _BURIAL_RAMP = 1.2, 3.5
_SLOPE_START, _SLOPE_RAMP = 15.0, 5.0  # in x


class Seabed:
    """Hills that a pipe and a vehicle follow, and hummocks that they do not."""

    def __init__(self, scenario: Scenario) -> None:
        random = scenario.random("relief")
        long, short = np.geomspace(70, 14, 4), np.geomspace(8, 1.3, 7)
        self._hills = Waves(random, long, 0.0045 * long * scenario.relief)
        self._hummocks = Waves(random, short, 0.009 * short * scenario.relief)
        self._depth, self._slope = scenario.depth, scenario.slope
        self.pipe = Pipe(scenario, self) if scenario.pipe_diameter else None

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
        aside = np.square(np.square(y - self.pipe.route(x))).astype(np.float32)
        height = self.level(x, y) + hummocks * (aside / (aside + 0.6))  # flattened by the pipe
        if self.pipe.spans or self.pipe.burials:
            height += self.pipe.silting(x) * np.exp(-aside / 3.0**4)
        return height


class Pipe:
    """A pipe that runs along x. Its stretches are given by their first and last x."""

    def __init__(self, scenario: Scenario, seabed: Seabed) -> None:
        random = scenario.random("pipe")
        x = np.arange(-150, scenario.length + 150, 0.02)
        y = sway(random, x, 3.0 * scenario.pipe_bends, 260)
        y -= np.interp(0, x, y)
        self.diameter = scenario.pipe_diameter
        self.route = Profile(x, y)
        self.elevation = Profile(x, seabed.level(x, y) + self.diameter / 2 - _EMBEDMENT)

        hollows, mounds, free = _shared_out(scenario, random)
        silting = np.zeros_like(x)
        for middle in hollows:
            length, gap = random.uniform(3.5, 8), random.uniform(0.18, 0.45)
            silting -= (gap + _EMBEDMENT) * ramp((length / 2 + 0.2 - abs(x - middle)) / _SPAN_RAMP)
        for middle in mounds:
            reach = random.uniform(4.5, 6)
            silting += (self.diameter + 0.1) * ramp((reach - abs(x - middle)) / _BURIAL_RAMP)
        self.silting = Profile(x, silting)
        """How far sand has raised the bed at the pipe, or scour has lowered it."""

        gaps = self.gap(x)
        self.spans = [
            (start, end, float(gaps[(x >= start) & (x <= end)].max()))
            for start, end in _stretches(x, gaps > 0)
        ]
        self.burials = _stretches(x, gaps < -self.diameter)
        covered = free[len(free[:3]) // 2 :: 4] if scenario.mattresses else np.empty(0)
        self.mattresses = [(float(middle) - 1.5, float(middle) + 1.5) for middle in covered]

    def centre(self, x: Array) -> Array:
        return np.stack([x, self.route(x), self.elevation(x)], axis=-1)

    def gap(self, x: Array) -> Array:
        """The height of the pipe's underside over the bed; negative where it lies in it."""
        return -self.silting(x) - _EMBEDMENT


def _shared_out(scenario: Scenario, random: np.random.Generator) -> list[Array]:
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


def _stretches(x: Array, inside: Array) -> list[tuple[float, float]]:
    edges = x[np.flatnonzero(np.diff(inside))]
    return [(float(start), float(end)) for start, end in edges.reshape(-1, 2)]
