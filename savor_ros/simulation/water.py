"""Light in the water: what reaches the camera is `albedo · gain + veil`."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.simulation.curves import Waves, ramp
from savor_ros.simulation.scenario import Scenario


@dataclass(frozen=True)
class Water:
    attenuation: float  # a metre
    blur: float  # by forward scatter, as a fraction of the image's width
    snow: int  # flakes around the vehicle
    noise: float  # of the sensor, in grey levels; dim water needs more gain


WATERS = {
    "clear": Water(0.05, 0.0, 600, 1.5),
    "default": Water(0.13, 0.0, 2000, 2.0),
    "murky": Water(0.27, 0.0008, 6000, 2.8),
}


def attenuation(scenario: Scenario) -> Array:
    """A metre, in each of the camera's channels."""
    channels = (0.95, 0.85, 1.35) if scenario.colour else (1,)
    return WATERS[scenario.water].attenuation * np.array(channels, np.float32)


def fading(ranges: Array, visibility: float) -> Array:
    """Fades a surface's remaining light out, over the last quarter of the visibility."""
    return ramp(4 - 4 * ranges / visibility)


class Lighting:
    """Daylight in patches, caustics, the vehicle's lamp, haze and the lens's vignetting."""

    def __init__(self, scenario: Scenario, rays: Array) -> None:
        """`rays` (3, rows, columns) are the unit directions in the camera's frame."""
        random = scenario.random("light")
        self._patches = Waves(random, np.geomspace(25, 4, 5), 0.09)
        self._ripples = Waves(random, np.geomspace(1.6, 0.6, 7), 0.55)
        self._caustics, self._altitude = scenario.caustics, scenario.altitude
        self.visibility = scenario.sight_range

        self._vignette = (rays[2] ** 2.5).astype(np.float32)
        off_beam = (rays[0] + 0.12) ** 2 + (rays[1] - 0.08) ** 2
        self._lamp = np.exp(-off_beam / 0.16).astype(np.float32)
        self._attenuation = attenuation(scenario)
        glow = self._vignette * (0.9 + 0.25 * self._lamp)
        self.haze = glow[..., None] * np.array(
            (112, 104, 52) if scenario.colour else (92,), np.float32
        )
        """What is seen of open water, (rows, columns, channels)."""

    def on(
        self, points: Array, ranges: Array, seconds: float, nodes: tuple[slice, slice]
    ) -> tuple[Array, Array]:
        """The gain and the veil for the site's points that are seen at these nodes."""
        ranges = np.maximum(ranges, 0.1).astype(np.float32)
        daylight = 1 + self._patches(points[0], points[1])
        if self._caustics:
            net = np.exp(-4 * self._ripples(points[0], points[1], seconds) ** 2)
            daylight *= 1 + self._caustics * (1.5 * net - 0.5)
        lamp = self._lamp[nodes] * np.minimum((self._altitude / ranges) ** 2, 2.5)
        light = (0.72 * daylight + 0.42 * lamp) * self._vignette[nodes]
        through = np.exp(-ranges[..., None] * self._attenuation)
        through *= fading(ranges, self.visibility)[..., None]
        return light[..., None] * through, self.haze[nodes] * (1 - through)
