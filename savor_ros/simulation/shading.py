"""How a lamp shades one surface in one view, and the shadows that fall on it."""

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.simulation.grid import Window, cover, grown
from savor_ros.simulation.relief import run_of
from savor_ros.simulation.surfaces import HeightField, Tube
from savor_ros.simulation.texture import look_up

_FILL = 0.1  # the share of the light that the water scatters into shadows
_NUDGE = 0.01


class LambertShading:
    """Lambert's law. Fields are in the site's frame, at the nodes: (3, rows, columns)."""

    def __init__(
        self,
        surface: HeightField | Tube,
        tubes: list[Tube],
        points: Array,
        rays: Array,
        lamp: Array,
    ) -> None:
        """The camera's `rays` meet the surface at `points`. Any other of `tubes` may shadow it."""
        self._surface, self._points, self._rays = surface, points, rays
        distances = np.linalg.norm(lamp - points, axis=0)
        self._to_lamp = (lamp - points) / distances
        here = surface.clearance(points)
        normals = [surface.clearance(points + _NUDGE * axis[:, None, None]) for axis in np.eye(3)]
        self._normals = (normals - here) / (np.linalg.norm(normals - here, axis=0) + 1e-12)
        self._shadows = []
        for tube in tubes:
            if tube is not surface and tube.is_between(lamp, points):
                sight = tube.sight(lamp, -self._to_lamp)
                self._shadows.append([*sight.margins, distances - sight.ranges])

    def of_smooth(self, albedo: Array, window: Window) -> Array:
        """The radiance of a surface with no fine relief, at the window's pixels."""
        cosines = (self._normals * self._to_lamp).sum(axis=0)
        return self._lit(albedo, _spread(cosines[None], window)[0], window)

    def of_relief(self, level: int, used: Array, window: Window) -> Array:
        """The same for the ground, whose relief hides, shades and shadows itself."""
        assert isinstance(self._surface, HeightField) and self._surface.relief
        heights = self._surface.relief.around(self._points[:2, used], level)
        to_eye = _spread(run_of(-self._rays), window)
        place = _spread(heights.texels(self._points[:2]), window)
        place += heights.first_hit(place, to_eye) * to_eye

        tilt = _spread(self._normals[:2] / self._normals[2], window) - heights.slopes(place)
        x, y, z = _spread(self._to_lamp, window)
        cosines = (tilt[0] * x + tilt[1] * y + z) / np.sqrt(1 + tilt[0] ** 2 + tilt[1] ** 2)
        cosines *= heights.unshadowed(place, _spread(run_of(self._to_lamp), window))
        albedo = look_up(self._surface.texture.patch(level, heights.low, heights.high), place)
        return self._lit(albedo, cosines, window)

    def _lit(self, albedo: Array, cosines: Array, window: Window) -> Array:
        direct = np.maximum(cosines, 0)
        for margins in self._shadows:
            wanted = np.logical_and.reduce([grown(margin > 0) for margin in margins])
            if wanted[window.nodes].any():
                direct *= 1 - cover([margin[window.nodes] for margin in margins], wanted, window)
        light = _FILL + (1 - _FILL) * direct
        return albedo * (light if albedo.ndim == 2 else light[..., None])


def _spread(field: Array, window: Window) -> Array:
    return np.array([window.spread(part[window.nodes].astype(np.float32)) for part in field])
