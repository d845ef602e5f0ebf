"""A lamp on the vehicle as the only light: its beam, its fall-off and its backscatter."""

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.simulation.rig import Rig
from savor_ros.simulation.scenario import Scenario, lamp_place
from savor_ros.simulation.water import attenuation, fading

_EXPOSURE = 0.75  # the gain of ground that faces the lamp in the middle of the view
_SPILL = 0.04  # of the beam's peak, outside it
_RING = 0.08  # the reflector's bright ring, at the beam's half-power angle
_BACKSCATTER = 8.0  # grey levels from one attenuation length of water, lit as that ground is
_BRIGHTEST_HAZE = 130.0  # grey levels; the camera's gain is lowered to keep to it
_FLASH_SIGMA = 0.05
_FARTHEST_AIM = 3.0  # altitudes
_SAMPLES = 64  # along each ray


class Lamp:
    """A lamp aimed at the ground in the middle of the view. It works in the camera's frame."""

    def __init__(self, scenario: Scenario, rays: Array) -> None:
        """`rays` (3, rows, columns) are the unit directions at the nodes."""
        self._scenario, self._rays = scenario, rays
        self.place = np.array(lamp_place(scenario.lamp)) @ Rig(scenario).base_from_camera[:3, :3]
        cosine = max(np.cos(np.radians(scenario.camera_tilt_deg)), 1 / _FARTHEST_AIM)
        aim = np.array([0, 0, scenario.altitude / cosine])
        throw = float(np.linalg.norm(aim - self.place))
        self._axis = (aim - self.place) / throw
        self._attenuation = attenuation(scenario)
        # The camera's gain is set for that ground, or for as far as can be seen.
        way = min(throw + aim[2], 2 * scenario.sight_range)
        self._power = _EXPOSURE * throw**2 * np.exp(way * self._attenuation.min())
        self._vignette = (rays[2] ** 2.5)[..., None]

        ranges = scenario.sight_range * np.linspace(0, 1, _SAMPLES + 1) ** 2
        middles = (ranges[1:] + ranges[:-1]) / 2
        slices = [self._returned(at * rays) * self._vignette for at in middles]
        scattering = _BACKSCATTER * self._attenuation.min()  # red is absorbed, not scattered
        glow = scattering * np.diff(ranges)[:, None, None, None] * slices
        self._veils = np.cumsum([0 * glow[0], *glow], axis=0, dtype=np.float32)
        dimming = min(_BRIGHTEST_HAZE / float(self._veils.max()), 1.0)
        self._power, self._veils = dimming * self._power, dimming * self._veils
        self.haze = self._veils[-1]
        """What is seen of open water, (rows, columns, channels)."""

    def on(self, ranges: Array, seconds: float, nodes: tuple[slice, slice]) -> tuple[Array, Array]:
        """The gain of a surface that faces the lamp at these ranges, and the veil before it."""
        reach = self._scenario.sight_range
        ranges = np.clip(ranges, 0.1, reach)
        gain = self._returned(ranges * self._rays[(..., *nodes)]) * self._vignette[nodes]
        gain *= fading(ranges, reach)[..., None]
        sample = (np.sqrt(ranges / reach) * _SAMPLES)[None, ..., None]
        index = np.minimum(sample.astype(int), _SAMPLES - 1)
        veils = self._veils[:, nodes[0], nodes[1]]
        near, far = (np.take_along_axis(veils, index + step, 0) for step in (0, 1))
        output = self._output(seconds)
        return output * gain, output * (near + (sample - index) * (far - near))[0]

    def on_drifters(self, points: Array, seconds: float) -> Array:
        """The gain (N, channels) of snow or fish at points (N, 3)."""
        return self._output(seconds) * self._returned(points.T)

    def _returned(self, points: Array) -> Array:
        """The light (…, channels) that reaches points (3, …) and then the camera."""
        offsets = points.T - self.place
        distances = np.linalg.norm(offsets, axis=-1) + 1e-6
        off_axis = np.degrees(np.arccos(offsets @ self._axis / distances))
        widths = 2 * off_axis / self._scenario.lamp_beam_deg
        beam = 0.5 ** (widths**2) + _RING * np.exp(-(((widths - 1) / 0.12) ** 2))
        beam += _SPILL * (off_axis < 90) * np.cos(np.radians(off_axis))
        way = (distances + np.linalg.norm(points.T, axis=-1)).T[..., None]
        spread = (beam / np.maximum(distances, 0.3) ** 2).T[..., None]
        return self._power * spread * np.exp(-way * self._attenuation)

    def _output(self, seconds: float) -> float:
        """No two flashes of a strobe are alike."""
        if self._scenario.light != "strobe":
            return 1.0
        return self._scenario.random("flash", round(seconds * 1000)).normal(1, _FLASH_SIGMA)
