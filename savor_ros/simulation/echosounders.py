"""The multibeam and the altimeter. Sound goes straight, and a ping takes no time."""

from collections.abc import Iterator

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Ping
from savor_ros.simulation.path import seconds_at
from savor_ros.simulation.rig import FRAMES
from savor_ros.simulation.scenario import during
from savor_ros.simulation.vehicle import WHOLE, Vehicle

ALTIMETER_RATE = 10.0
_SWATHS_DEG = (100, 90)
_MISSING = 0.01
_BEAMS_AT_ONCE = 8192
_HALF_POWER_WIDTH = 2.355  # sigmas of a Gaussian beam
# A rule for the mean over that beam: its axis, and six rays on a ring two sigmas out.
_RING = 2 * np.exp(1j * np.radians(np.arange(0, 360, 60)))
_WEIGHTS = np.array([1 / 2, *[1 / 12] * 6])


def multibeam(vehicle: Vehicle) -> Iterator[Ping]:
    return Echosounder(vehicle, "mbes").samples()


def altimeter(vehicle: Vehicle) -> Iterator[Ping]:
    return Echosounder(vehicle, "altimeter").samples()


class Echosounder:
    """The multibeam or the altimeter of one dive. Its noise is drawn as its pings are read.

    The multibeam's pings are wide and narrow in turn, and only their angles tell them apart.
    """

    def __init__(self, vehicle: Vehicle, sensor: str) -> None:
        self._vehicle, self._sensor, scenario = vehicle, sensor, vehicle.scenario
        rate, self._fans = ALTIMETER_RATE, np.array([[[1.0, 0.0, 0.0]]])
        if sensor == "mbes":
            angles = np.radians(_SWATHS_DEG)[:, None] * np.linspace(-0.5, 0.5, scenario.beams)
            rate = scenario.ping_rate
            self._fans = np.dstack([np.zeros_like(angles), np.sin(angles), np.cos(angles)])
        self._random = scenario.random(sensor)
        self.stamps_ns = vehicle.path.stamps(rate, first=0.007)

    def samples(self, part: slice = WHOLE) -> Iterator[Ping]:
        """The pings at this part of `stamps_ns`."""
        scenario, fans, frame = self._vehicle.scenario, self._fans, FRAMES[self._sensor]
        start, stop, _ = part.indices(len(self.stamps_ns))
        batch = max(_BEAMS_AT_ONCE // max(fans.shape[1], 64), 1)
        for first in range(start, stop, batch):
            stamps_ns = self.stamps_ns[first : min(first + batch, stop)]
            directions = fans[(first + np.arange(len(stamps_ns))) % len(fans)]
            heard = _measured_ranges(self._vehicle, self._sensor, stamps_ns, directions)
            heard[heard > scenario.sounder_range] = np.inf
            ranges = _with_noise(heard, scenario.outliers, self._random)
            for index in np.flatnonzero(~during(scenario.sonar_gaps, seconds_at(stamps_ns))):
                yield Ping(int(stamps_ns[index]), frame, directions[index], ranges[index])


def _measured_ranges(vehicle: Vehicle, sensor: str, stamps_ns: Array, directions: Array) -> Array:
    """The ranges that the sounder reports for beams which it believes to point these ways."""
    flaws = vehicle.rig.flaws
    ratio = 1 + flaws.sound_speed_error
    if flaws.sound_speed_error and sensor == "mbes":
        # The array's delays fix sin(angle) / speed.
        sines = directions[..., 1] / ratio
        directions = np.dstack([np.zeros_like(sines), sines, np.sqrt(1 - sines**2)])
    if not flaws.beam_width_deg:
        return ratio * vehicle.ranges(sensor, stamps_ns, directions)
    rays = _beam_rays(directions, np.radians(flaws.beam_width_deg) / _HALF_POWER_WIDTH)
    ranges = np.stack([vehicle.ranges(sensor, stamps_ns, ray) for ray in rays], axis=-1)
    hit = np.isfinite(ranges)
    share = hit @ _WEIGHTS
    mean = np.where(hit, ranges, 0) @ _WEIGHTS / np.maximum(share, 0.5)
    return np.where(share > 0.5, ratio * mean, np.inf)


def _beam_rays(axes: Array, sigma: float) -> Iterator[Array]:
    """The unit directions that go with `_WEIGHTS`, for beams along these axes (…, 3)."""
    across = np.cross(axes, (0.0, 1.0, 0.0))  # neither sounder has a beam along its y
    across /= np.linalg.norm(across, axis=-1, keepdims=True)
    along = np.cross(axes, across)
    yield axes
    for offset in sigma * _RING:
        rays = axes + offset.real * across + offset.imag * along
        yield rays / np.linalg.norm(rays, axis=-1, keepdims=True)


def _with_noise(ranges: Array, outliers: float, random: np.random.Generator) -> Array:
    """Add noise of 5 mm and 0.1 %, echoes from the water column and from multipath, and misses."""
    ranges = np.where(np.isfinite(ranges), ranges, np.nan)
    ranges += (0.005 + 0.001 * ranges) * random.standard_normal(ranges.shape)
    luck = random.random(ranges.shape)
    wild = luck < outliers
    ranges[wild] *= random.uniform(0.3, 1.5, wild.sum())
    ranges[luck > 1 - _MISSING] = np.nan
    return ranges
