"""Draws what the camera sees.

Rays are cast and lit only on a coarse grid. Each surface is then a layer: its texture coordinates
are interpolated to the pixels, looked up, and laid over the layers behind with a soft outline.
"""

from collections.abc import Callable, Iterable

import cv2
import numpy as np

from savor_ros.core.camera import Calibration
from savor_ros.core.geometry import Array, invert, pose_to_vector
from savor_ros.simulation.drifters import Drifters
from savor_ros.simulation.grid import Window, cover, grown, node_rays
from savor_ros.simulation.lamp import Lamp
from savor_ros.simulation.optics import FlatPort, Shutter
from savor_ros.simulation.overlay import FixedOverlay
from savor_ros.simulation.scenario import Scenario, during
from savor_ros.simulation.scene import Scene
from savor_ros.simulation.shading import LambertShading
from savor_ros.simulation.surfaces import HeightField, Sight, Tube
from savor_ros.simulation.texture import LEVELS, Texture, look_up
from savor_ros.simulation.water import WATERS, Lighting

_MAX_TEXELS_A_PIXEL = 1.4
_UNIT_GAIN = 160  # gains are bytes
_NOISE_ROWS, _NOISE_ZERO = 2048, 32
_BLUR_STEP_PX = 1.5  # the most that the ground moves between the views of one exposure
_NEAREST_GROUND = 0.7  # altitudes
_DRIFTER_VIEWS = 4  # to each of the ground; snow is nearer, and so moves faster


class Renderer:
    """An image depends only on the arguments of `render` or `expose`. Both are thread-safe."""

    def __init__(
        self,
        scenario: Scenario,
        scene: Scene,
        calibration: Calibration,
        port: FlatPort | None = None,
    ) -> None:
        """With a port, rays are traced through it, and `calibration` only places snow and fish."""
        self._scenario, self._scene, self._water = scenario, scene, WATERS[scenario.water]
        # Where pixels are much finer than the texture, draw it on fewer and enlarge it.
        self._focal = focal = calibration.pinhole.fx
        self._zoom = max(1, int(focal * scene.ground.texture.texel / scenario.altitude * 1.3))
        self._step = 2 * max(2, round(focal / self._zoom / 240))
        self._rays = node_rays(port.lens if port else calibration, self._step * self._zoom)
        self._origins = np.zeros((3, 1, 1))
        if port:
            self._origins, self._rays = port.refract(self._rays)
        self._whole = Window.around(np.ones(self._rays.shape[1:], bool), self._step)
        self._lighting = Lighting(scenario, self._rays)
        self._lamp = None if scenario.light == "day" else Lamp(scenario, self._rays)
        self._drifters = Drifters(scenario, calibration, self._lamp)
        self._overlay = FixedOverlay(scenario)
        # Bytes are quicker, but their steps would show on mud and in the dark.
        self._tones = _floats if self._lamp or scenario.texture == "mud" else _bytes
        shape = _NOISE_ROWS, 2 * scenario.width, *([3] if scenario.colour else [])
        noise = scenario.random("sensor").standard_normal(shape, np.float32) * self._water.noise
        self._noise = np.rint(noise + _NOISE_ZERO).astype(np.uint8)

    def render(self, world_from_camera: Array, seconds: float) -> Array:
        """The sensor's image, mono8 or BGR, taken in an instant."""
        site_from_camera = invert(self._scene.world_from_site) @ world_from_camera
        image, ranges = self._view(site_from_camera, seconds)
        self._drifters.draw(image, site_from_camera, seconds, ranges)
        return self._sensed(image, seconds)

    def expose(self, track: Callable[[Array], Array], seconds: float, shutter: Shutter) -> Array:
        """The image of a camera that moves meanwhile. `track` gives `world_from_camera` by time."""
        site_from_world = invert(self._scene.world_from_site)
        rows = np.arange(self._rays.shape[1]) * self._step * self._zoom - 0.5
        row_times = seconds + shutter.row_delays(rows, self._scenario.height)
        opening, closing = track(seconds + np.array([-0.5, 0.5]) * shutter.exposure)
        count = self._smear_px(invert(opening) @ closing) / _BLUR_STEP_PX
        views = [
            self._view(site_from_world @ track(row_times + delay), seconds)
            for delay in shutter.samples(count)
        ]
        ground, ranges = _mean(image for image, _ in views), views[len(views) // 2][1]

        def with_drifters(time: Array) -> Array:
            image = ground.copy()
            self._drifters.draw(image, site_from_world @ track(time), float(time), ranges)
            return image

        times = seconds + shutter.samples(_DRIFTER_VIEWS * count)
        return self._sensed(_mean(map(with_drifters, times)), seconds)

    def _smear_px(self, motion: Array) -> float:
        """About how far this motion of the camera moves the ground, in drawn pixels."""
        shift, turn = np.linalg.norm(pose_to_vector(motion).reshape(2, 3), axis=1)
        angle = shift / (_NEAREST_GROUND * self._scenario.altitude) + turn
        return float(angle * self._focal / self._zoom)

    def _view(self, site_from_camera: Array, seconds: float) -> tuple[Array, Array]:
        """As `_surfaces`, at the sensor's size, and blank in a blackout."""
        if during(self._scenario.blackouts, np.array(seconds)):
            haze = (self._lamp or self._lighting).haze
            image, ranges = self._whole.spread(self._tones(haze)), np.full((1, 1), 2.0)
        else:
            image, ranges = self._surfaces(site_from_camera, seconds)
        if self._zoom > 1:
            image = cv2.resize(image, None, fx=self._zoom, fy=self._zoom)
        image = image[: self._scenario.height, : self._scenario.width]
        return np.ascontiguousarray(image if image.dtype == np.uint8 else _bytes(image)), ranges

    def _sensed(self, image: Array, seconds: float) -> Array:
        if self._water.blur:
            image = cv2.GaussianBlur(image, (0, 0), self._water.blur * self._scenario.width)
        image = self._with_noise(self._overlay.cover(image, seconds), seconds)
        return self._overlay.burn_in(image, seconds)

    def _surfaces(self, site_from_camera: Array, seconds: float) -> tuple[Array, Array]:
        """The image of the static scene, and its ranges at the nodes.

        The camera has one pose, or one for each row of nodes.
        """
        rotation, position = site_from_camera[..., :3, :3], site_from_camera[..., :3, 3]
        eye = position.T.reshape(3, -1, 1) + _rotated(rotation, self._origins)
        rays = _rotated(rotation, self._rays)

        def lit(sight: Sight, surface: HeightField | Tube, wanted: Array, window: Window) -> Array:
            ranges = sight.ranges[window.nodes]
            part = (..., *window.nodes)
            points = np.broadcast_to(eye, rays.shape)[part] + ranges * rays[part]
            shading = None
            if self._lamp:
                gain, veil = self._lamp.on(ranges, seconds, window.nodes)
                lamp = (position + rotation @ self._lamp.place).T.reshape(3, -1, 1)
                lamp = np.broadcast_to(lamp, rays.shape)[part]
                shading = LambertShading(surface, self._scene.tubes, points, rays[part], lamp)
            else:
                gain, veil = self._lighting.on(points, ranges, seconds, window.nodes)
            near = wanted[window.nodes] & (np.abs(ranges) < 1.2 * self._lighting.visibility)
            return self._painted(_cropped(sight, window), surface, near, gain, veil, shading)

        bed = self._scene.ground.sight(eye, rays)
        image = lit(bed, self._scene.ground, np.ones(bed.ranges.shape, bool), self._whole)
        nearest = bed.ranges
        for tube in self._scene.tubes:
            if not tube.is_between(eye, bed.place):
                continue
            sight = tube.sight(eye, rays)
            sight.margins.append(np.minimum(bed.ranges, self._lighting.visibility) - sight.ranges)
            wanted = np.logical_and.reduce([grown(margin > 0) for margin in sight.margins])
            if wanted.any():
                window = Window.around(grown(wanted), self._step)
                share = cover([m[window.nodes] for m in sight.margins], wanted, window)
                layer, behind = lit(sight, tube, wanted, window), image[window.pixels]
                behind[:] = cv2.blendLinear(layer, behind, share, 1 - share)
                nearest = np.minimum(nearest, sight.hits)
        return image, nearest

    def _painted(
        self,
        sight: Sight,
        surface: HeightField | Tube,
        wanted: Array,
        gain: Array,
        veil: Array,
        shading: LambertShading | None,
    ) -> Array:
        """The lit texture, each part from the level whose texels suit its pixels."""
        whole, texture = Window.around(np.ones(wanted.shape, bool), self._step), surface.texture
        image = whole.spread(self._tones(veil))
        centred = sight.place - sight.place[:, :1, :1]
        excess = np.log2(whole.gradient(centred) / (texture.texel * _MAX_TEXELS_A_PIXEL) + 1e-9)
        levels = np.clip(np.floor(excess) + np.minimum(excess % 1 * 4, 1), 0, LEVELS - 1)
        for level in range(int(levels.min()), int(np.ceil(levels.max())) + 1):
            share = np.maximum(1 - np.abs(levels - level), 0)
            used = grown(share > 0) & wanted
            if not used.any():
                continue
            window = Window.around(grown(used), self._step)
            if shading and isinstance(surface, HeightField) and surface.relief:
                albedo = shading.of_relief(level, used, window)
            else:
                albedo = _sampled(
                    _cropped(sight, window), texture, level, used[window.nodes], window
                )
                albedo = shading.of_smooth(albedo, window) if shading else albedo
            gains = window.spread(self._tones((gain * share[..., None] * _UNIT_GAIN)[window.nodes]))
            albedo, part = albedo.astype(gains.dtype, copy=False), image[window.pixels]
            cv2.add(part, cv2.multiply(albedo, gains, scale=1 / _UNIT_GAIN), dst=part)
        return image

    def _with_noise(self, image: Array, seconds: float) -> Array:
        """Rows of stored noise in a new order each time, so that no pattern can be tracked."""
        random = self._scenario.random("noise", round(seconds * 1000))
        height, width = image.shape[:2]
        left = random.integers(width)
        rows = np.resize(random.permutation(_NOISE_ROWS), height)
        return cv2.addWeighted(image, 1, self._noise[rows, left : left + width], 1, -_NOISE_ZERO)


def _rotated(rotation: Array, vectors: Array) -> Array:
    """Vectors (3, rows, columns) turned by one rotation, or by one for each row."""
    if rotation.ndim == 2:
        return np.tensordot(rotation, vectors, 1)
    return np.ascontiguousarray((rotation @ vectors.swapaxes(0, 1)).swapaxes(0, 1))


def _mean(images: Iterable[Array]) -> Array:
    rest = iter(images)
    total, count = next(rest).astype(np.float32), 1
    for image in rest:
        cv2.accumulate(image, total)
        count += 1
    return cv2.convertScaleAbs(total, alpha=1 / count)


def _cropped(sight: Sight, window: Window) -> Sight:
    part = (..., *window.nodes)
    bulge = None if sight.bulge is None else sight.bulge[part]
    return Sight(sight.ranges[part], sight.place[part], [m[part] for m in sight.margins], bulge)


def _sampled(sight: Sight, texture: Texture, level: int, used: Array, window: Window) -> Array:
    texel = texture.texel * 2**level
    place = sight.place / texel
    spare = 3 if sight.bulge is None else 3 + np.abs(sight.bulge[:, used]) / texel
    low = np.floor((place[:, used] - spare).min(axis=1)).astype(int)
    high = np.ceil((place[:, used] + spare).max(axis=1)).astype(int)
    maps = [window.spread(part.astype(np.float32)) for part in place - low[:, None, None]]
    if sight.bulge is not None:
        miss = window.spread((sight.margins[1] - 1).astype(np.float32))
        chord = np.sqrt(np.maximum(1 - miss * miss, 0))
        for part, bulge in zip(maps, sight.bulge / texel, strict=True):
            part += chord * window.spread(bulge.astype(np.float32))
    return look_up(texture.patch(level, low, high), maps)


def _floats(values: Array) -> Array:
    return values.astype(np.float32)


def _bytes(values: Array) -> Array:
    return np.clip(values + 0.5, 0, 255).astype(np.uint8)
