"""The world of a dive: a seabed with a pipeline, or a quay with pilings and a ladder."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d, grey_dilation

from savor_ros.core.geometry import Array, invert, make_pose, transform
from savor_ros.simulation import paints
from savor_ros.simulation.curves import Profile, Waves
from savor_ros.simulation.random_seabed import RandomSeabed, Scrap
from savor_ros.simulation.relief import Relief
from savor_ros.simulation.rough_ground import RoughGround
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
_STRAPPED = 0.05  # m between two pipes, within which one is carried by the other
_ANODE_SPACING = 120.0  # m, on average
_BEDS = {"normal": paints.seabed, "sparse": paints.sand, "mud": paints.mud}


@dataclass(frozen=True, eq=False)
class LaidPipe:
    role: str  # "main", "twin", "piggyback" or "crossing"
    tube: Tube
    joints: Array  # the places along the tube's axis of those that differ from the coat


@dataclass(frozen=True, eq=False)
class Scene:
    """Queries take and give points (…, 3) in the world."""

    world_from_site: Array
    ground: HeightField
    tubes: list[Tube]  # where two overlap in a view, the later one is in front
    seabed: Seabed | None = None
    ladder_features: Array = field(default_factory=lambda: np.empty((0, 3)))  # rung meets rail
    pipes: list[LaidPipe] = field(default_factory=list)  # those of `tubes` that are pipelines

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
    seabed = RandomSeabed(scenario) if scenario.layout == "random" else Seabed(scenario)
    tubes, pipes = [], []
    if pipe := seabed.pipe:
        radius, askew = pipe.diameter / 2, bool(scenario.bend_radius)
        coat, joints = _coat(scenario, "pipe", radius)
        tubes.append(Tube(pipe.route, pipe.elevation, radius, radius, coat, keeps_width=askew))
        pipes.append(LaidPipe("main", tubes[0], joints))
        blocks = _texture(scenario, "mattress", paints.mattress)
        for extent in pipe.mattresses:
            x = np.arange(extent[0] - 3, extent[1] + 3, 0.02)
            sunk = Profile(x, pipe.elevation(x) - radius - 0.2)
            size = radius + 1.1, 2 * radius + 0.35
            tubes.append(Tube(pipe.route, sunk, *size, blocks, extent, keeps_width=askew))
    if isinstance(seabed, RandomSeabed):
        tubes += [_scrap(scenario, scrap) for scrap in seabed.scraps]
    scene = Scene(np.eye(4), _ground(scenario, seabed), tubes, seabed, pipes=pipes)
    if scenario.second_pipe_diameter:
        second = _second_pipe(scenario, scene)
        return replace(scene, tubes=[*tubes, second.tube], pipes=[*pipes, second])
    return scene


def _ground(scenario: Scenario, seabed: Seabed) -> HeightField:
    paint = _BEDS[scenario.texture]
    bed, relief = _texture(scenario, "bed", paint), None
    if scenario.light != "day":
        heights = partial(paints.bed_relief, texture=scenario.texture)
        relief = Relief(heights, _seed(scenario, "bed"), bed.texel, colour=False)
    if isinstance(seabed, RandomSeabed):
        tones = seabed.tones
        bed = _texture(scenario, "bed", lambda canvas: paint(canvas) * tones(canvas.x, canvas.y))
        return RoughGround(seabed.heights, bed, relief)
    return HeightField(seabed.height, bed, relief)


def _coat(scenario: Scenario, name: str, radius: float) -> tuple[Texture, Array]:
    """The texture of the pipe of this name, and the places of the field joints that it shows."""
    spacing, contrast = scenario.joint_spacing, scenario.joint_contrast
    lengths = np.arange(-_CROSSING_REACH // spacing, (scenario.length + _CROSSING_REACH) / spacing)
    joints = (lengths + 0.5) * spacing
    if scenario.texture == "mud" and name == "pipe":
        return _texture(scenario, name, partial(paints.silted_pipe, radius=radius)), joints[:0]
    if scenario.layout == "random":
        random = scenario.scene_random(f"coat of the {name}")
        joints, bands = _worn_bands(random, joints, spacing, contrast)
        paint = partial(paints.worn_pipe, radius=radius, bands=bands, fouling=random.random())
    elif name == "pipe":
        paint = partial(paints.pipe, radius=radius, spacing=spacing, contrast=contrast)
    else:
        return _texture(
            scenario, name, partial(paints.pipe, radius=radius, spacing=spacing)
        ), joints
    return _texture(scenario, name, paint), joints if contrast else joints[:0]


def _worn_bands(
    random: np.random.Generator, nominal: Array, spacing: float, contrast: float
) -> tuple[Array, Array]:
    """The places of joints between unequal lengths, and the bands of those and of some anodes."""
    count = len(nominal)
    joints = nominal + spacing * (random.random() + random.normal(0, 0.01, count).cumsum())
    widths = random.uniform(0.2, 0.8) * random.uniform(0.9, 1.1, count)
    bands = np.column_stack([joints, widths, contrast * random.uniform(0.7, 1.2, count)])
    # A bracelet anode is pale, and is clamped near the middle of a length.
    anodes = joints[random.random(count) < spacing / _ANODE_SPACING]
    anodes = anodes + spacing * random.uniform(0.35, 0.65, len(anodes))
    size = random.uniform(0.25, 0.5), random.uniform(0.2, 0.5)
    return joints, np.vstack([bands, *([place, *size] for place in anodes)])


def _scrap(scenario: Scenario, scrap: Scrap) -> Tube:
    (x, y, z), radius = scrap.centre, scrap.radius
    steel = _texture(scenario, "scrap", partial(paints.steel, radius=radius))
    centre = Profile.constant(0.0), Profile.constant(z)
    extent = -scrap.length / 2, scrap.length / 2
    return TurnedTube(*centre, radius, radius, steel, extent, 0, False, scrap.yaw, (x, y))


def _second_pipe(scenario: Scenario, scene: Scene) -> LaidPipe:
    """A pipe that crosses the first in a straight line, or else keeps to the first's route."""
    assert scene.pipe is not None
    first, offset = scene.pipe, scenario.second_pipe_offset
    route, radius = first.route, scenario.second_pipe_diameter / 2
    if scenario.second_pipe_angle_deg:
        role, at = "crossing", np.array(scenario.second_pipe_at)
        yaw = float(np.arctan(route.tangent(at)[1]) + np.radians(scenario.second_pipe_angle_deg))
        origin = float(at), float(route(at)) + offset
        along = np.arange(-_CROSSING_REACH, _CROSSING_REACH, _LAYING_STEP)
        across = np.zeros_like(along)
    else:
        role = "twin" if abs(offset) > first.diameter / 2 + radius + _STRAPPED else "piggyback"
        yaw, origin = 0.0, (0.0, offset)
        along = np.arange(-_CROSSING_REACH, scenario.length + _CROSSING_REACH, _LAYING_STEP)
        across = route(along)
    if isinstance(scene.seabed, RandomSeabed) and role != "crossing":
        # The two were laid together, so they span and are buried together.
        across = across + offset * (np.hypot(1, route.tangent(along)[1]) - 1)
        beside = radius - first.diameter / 2 + scene.seabed.cross_slope * offset
        on_top = np.sqrt(max((first.diameter / 2 + radius) ** 2 - offset**2, 0))
        up = first.elevation(along) + (on_top if abs(offset) < first.diameter / 2 else beside)
    else:
        plan = (along + 1j * across) * np.exp(1j * yaw) + complex(*origin)
        up = _laid_over(scene, plan.real, plan.imag) + radius - EMBEDMENT
    coat, joints = _coat(scenario, "second pipe", radius)
    centre, extent = (Profile(along, across), Profile(along, up)), (along[0], along[-1])
    tube = TurnedTube(*centre, radius, radius, coat, extent, 0, True, yaw, origin)
    return LaidPipe(role, tube, joints)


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
