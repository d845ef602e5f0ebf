"""The world of a dive: a seabed with a pipeline, or a quay with pilings and a ladder."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d, grey_dilation

from savor_ros.core.geometry import Array, invert, make_pose, transform
from savor_ros.simulation import paints
from savor_ros.simulation.curves import Profile, Waves
from savor_ros.simulation.relief import Relief
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.seabed import EMBEDMENT, Seabed, SimulatedPipe
from savor_ros.simulation.surfaces import HeightField, Tube, TurnedTube
from savor_ros.simulation.texture import Texture

# The wall stands north-south, east of the vehicle; the site's x runs south and its y up.
_WORLD_FROM_WALL = np.array([[0.0, 0.0, -1.0], [-1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])
_LADDER_WIDTH, _LADDER_STAND_OFF, _RUNG_SPACING, _RUNGS = 0.5, 0.4, 0.3, 9
_RELIEF_REACH = 4000  # texels; a beam that goes further meets the smooth ground
_CROSSING_REACH = 30.0  # m of a second pipe to either side of its crossing, or of the dive
_LAYING_STEP = 0.1  # m
_HIGHEST_OBSTACLE = 4.0  # m over the bed's level
_OVERBEND_RADIUS = 25.0  # m, with which it arches over an obstacle
_TOUCHDOWN = 0.8  # m, the sigma over which it levels out on the bed
_BEDS = {"normal": paints.seabed, "sparse": paints.sand, "mud": paints.mud}


@dataclass(frozen=True, eq=False)
class Scene:
    """Queries take and give points (…, 3) in the world."""

    world_from_site: Array
    ground: HeightField
    tubes: list[Tube]  # where two overlap in a view, the later one is in front
    seabed: Seabed | None = None
    ladder_features: Array = field(default_factory=lambda: np.empty((0, 3)))  # rung meets rail

    @property
    def pipe(self) -> SimulatedPipe | None:
        return self.seabed.pipe if self.seabed else None

    def cast(self, origins: Array, directions: Array) -> Array:
        """How far rays go along unit directions; infinity where they meet nothing."""
        start, heading = self._rays(origins, directions)
        ranges, which = self._first_hits(start, heading)
        if relief := self.ground.relief:
            near = (which == 0) & (ranges < _RELIEF_REACH * relief.texel) & (heading[2] < 0)
            if near.any():
                places = np.broadcast_to(start, heading.shape)[:2, near]
                places = places + ranges[near] * heading[:2, near]
                ranges[near] += relief.heights_met(places, heading[:, near]) / heading[2, near]
        return ranges

    def echoes(self, origins: Array, directions: Array) -> tuple[Array, Array]:
        """The ranges of `cast` without fine relief, and the cosines of the angles of incidence."""
        start, heading = self._rays(origins, directions)
        ranges, which = self._first_hits(start, heading)
        cosines, short = np.zeros(ranges.shape), 0.002
        hit = np.isfinite(ranges)
        just_before = start + (np.where(hit, ranges, 0) - short) * heading
        for index in np.unique(which[hit]):
            met = hit & (which == index)
            cosines[met] = self._surfaces[index].clearance(just_before[:, met]) / short
        return ranges, np.clip(cosines, 0, 1)

    def distance(self, points: Array) -> Array:
        """How far points are from the nearest surface."""
        inside = np.moveaxis(transform(invert(self.world_from_site), points), -1, 0)
        nearest = np.full(points.shape[:-1], np.inf)
        for surface in self._surfaces:
            nearest = np.minimum(nearest, np.abs(surface.clearance(inside)))
        return nearest

    @property
    def _surfaces(self) -> list[HeightField | Tube]:
        return [self.ground, *self.tubes]

    def _rays(self, origins: Array, directions: Array) -> tuple[Array, Array]:
        origins = origins.reshape((1,) * (directions.ndim - origins.ndim) + origins.shape)
        start = transform(invert(self.world_from_site), origins)
        heading = directions @ self.world_from_site[:3, :3]
        return np.moveaxis(start, -1, 0), np.ascontiguousarray(np.moveaxis(heading, -1, 0))

    def _first_hits(self, start: Array, heading: Array) -> tuple[Array, Array]:
        bed = self.ground.sight(start, heading)
        ranges, which = bed.hits, np.zeros(bed.ranges.shape, int)
        for index, tube in enumerate(self.tubes, 1):
            if tube.is_between(start, bed.place):
                hits = tube.sight(start, heading).hits
                which[hits < ranges] = index
                ranges = np.minimum(ranges, hits)
        return ranges, which


def build_scene(scenario: Scenario) -> Scene:
    return _quay(scenario) if scenario.at_quay else _pipeline(scenario)


def _pipeline(scenario: Scenario) -> Scene:
    seabed = Seabed(scenario)
    bed, relief = _texture(scenario, "bed", _BEDS[scenario.texture]), None
    if scenario.light != "day":
        heights = partial(paints.bed_relief, texture=scenario.texture)
        relief = Relief(heights, _seed(scenario, "bed"), bed.texel, colour=False)
    tubes = []
    if pipe := seabed.pipe:
        radius, askew = pipe.diameter / 2, bool(scenario.bend_radius)
        bare = partial(paints.pipe, spacing=pipe.joint_spacing, contrast=scenario.joint_contrast)
        paint = paints.silted_pipe if scenario.texture == "mud" else bare
        coat = _texture(scenario, "pipe", partial(paint, radius=radius))
        tubes.append(Tube(pipe.route, pipe.elevation, radius, radius, coat, keeps_width=askew))
        blocks = _texture(scenario, "mattress", paints.mattress)
        for extent in pipe.mattresses:
            x = np.arange(extent[0] - 3, extent[1] + 3, 0.02)
            sunk = Profile(x, pipe.elevation(x) - radius - 0.2)
            size = radius + 1.1, 2 * radius + 0.35
            tubes.append(Tube(pipe.route, sunk, *size, blocks, extent, keeps_width=askew))
    scene = Scene(np.eye(4), HeightField(seabed.height, bed, relief), tubes, seabed)
    if scenario.second_pipe_diameter:
        return replace(scene, tubes=[*tubes, _second_pipe(scenario, scene)])
    return scene


def _second_pipe(scenario: Scenario, scene: Scene) -> Tube:
    """A pipe that crosses the first in a straight line, or else keeps to the first's route."""
    assert scene.pipe is not None
    route, radius = scene.pipe.route, scenario.second_pipe_diameter / 2
    if scenario.second_pipe_angle_deg:
        at = np.array(scenario.second_pipe_at)
        yaw = float(np.arctan(route.tangent(at)[1]) + np.radians(scenario.second_pipe_angle_deg))
        origin = float(at), float(route(at)) + scenario.second_pipe_offset
        along = np.arange(-_CROSSING_REACH, _CROSSING_REACH, _LAYING_STEP)
        across = np.zeros_like(along)
    else:
        yaw, origin = 0.0, (0.0, scenario.second_pipe_offset)
        along = np.arange(-_CROSSING_REACH, scenario.length + _CROSSING_REACH, _LAYING_STEP)
        across = route(along)
    plan = (along + 1j * across) * np.exp(1j * yaw) + complex(*origin)
    up = _laid_over(scene, plan.real, plan.imag) + radius - EMBEDMENT
    paint = partial(paints.pipe, radius=radius, spacing=scenario.joint_spacing)
    coat = _texture(scenario, "second pipe", paint)
    centre, extent = (Profile(along, across), Profile(along, up)), (along[0], along[-1])
    return TurnedTube(*centre, radius, radius, coat, extent, 0, True, yaw, origin)


def _laid_over(scene: Scene, x: Array, y: Array) -> Array:
    """The underside of a stiff pipe along these places, which bridges whatever is in its way."""
    assert scene.seabed is not None
    above = np.column_stack([x, y, scene.seabed.level(x, y) + _HIGHEST_OBSTACLE])
    tops = above[:, 2] - scene.cast(above, np.tile((0.0, 0.0, -1.0), (len(x), 1)))
    reach = round(np.sqrt(2 * _OVERBEND_RADIUS * _HIGHEST_OBSTACLE) / _LAYING_STEP)
    arch = -((np.arange(-reach, reach + 1) * _LAYING_STEP) ** 2) / (2 * _OVERBEND_RADIUS)
    bridged = grey_dilation(tops, structure=arch, mode="nearest")
    return gaussian_filter1d(bridged, _TOUCHDOWN / _LAYING_STEP, mode="nearest")


def _quay(scenario: Scenario) -> Scene:
    """A slightly uneven wall. The vehicle starts before the site's origin."""
    random = scenario.scene_random("quay")
    world_from_site = make_pose(_WORLD_FROM_WALL, (scenario.altitude, 0, -scenario.depth / 2))
    wavelengths = np.geomspace(9, 1.2, 5)
    unevenness = Waves(random, wavelengths, 0.003 * wavelengths * scenario.relief)
    paint = paints.wall if scenario.texture == "normal" else _BEDS[scenario.texture]
    wall = HeightField(unevenness, _texture(scenario, "wall", paint))

    def bar(across: float, out: float, radius: float, extent: tuple, axis: int) -> Tube:
        steel = _texture(scenario, f"bar {across} {axis}", partial(paints.steel, radius=radius))
        centre = Profile.constant(across), Profile.constant(out)
        return Tube(*centre, radius, radius, steel, extent, axis)

    middle = 6.0 if scenario.path == "wall" else 0.0
    rails = middle - _LADDER_WIDTH / 2, middle + _LADDER_WIDTH / 2
    rungs = (np.arange(_RUNGS) - _RUNGS // 2) * _RUNG_SPACING
    tubes = [bar(height, _LADDER_STAND_OFF, 0.016, rails, 0) for height in rungs]
    tubes += [bar(x, _LADDER_STAND_OFF, 0.025, (-1.4, 1.4), 1) for x in rails]
    pilings = np.arange(-2.0, scenario.length + 6, 16 / 3)
    tubes += [bar(x, 0.3, 0.17, (-scenario.depth / 2, scenario.depth / 2), 1) for x in pilings]
    joints = np.array([(x, height, _LADDER_STAND_OFF) for height in rungs for x in rails])
    return Scene(world_from_site, wall, tubes, None, transform(world_from_site, joints))


def _texture(scenario: Scenario, name: str, paint: Callable[[paints.Canvas], Array]) -> Texture:
    texel, daylight = scenario.altitude / 1000, scenario.light == "day"
    return Texture(paint, _seed(scenario, name), texel, scenario.colour, daylight)


def _seed(scenario: Scenario, name: str) -> int:
    return int(scenario.scene_random(name).integers(2**24))
