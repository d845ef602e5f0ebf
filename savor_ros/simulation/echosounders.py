"""The multibeam and the altimeter. Beams are thin rays, and a ping takes no time."""

from collections.abc import Iterator

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Ping
from savor_ros.simulation.path import seconds_at
from savor_ros.simulation.rig import FRAMES
from savor_ros.simulation.scenario import during
from savor_ros.simulation.vehicle import Vehicle

ALTIMETER_RATE = 10.0
_SWATHS_DEG = (100, 90)
_MISSING = 0.01
_BEAMS_AT_ONCE = 8192


def multibeam(vehicle: Vehicle) -> Iterator[Ping]:
    """Wide and narrow pings in turn, with nothing to tell them apart but their angles."""
    angles = np.radians(_SWATHS_DEG)[:, None] * np.linspace(-0.5, 0.5, vehicle.scenario.beams)
    fans = np.dstack([np.zeros_like(angles), np.sin(angles), np.cos(angles)])
    return _pings(vehicle, "mbes", vehicle.scenario.ping_rate, fans)


def altimeter(vehicle: Vehicle) -> Iterator[Ping]:
    return _pings(vehicle, "altimeter", ALTIMETER_RATE, np.array([[[1.0, 0.0, 0.0]]]))


def _pings(vehicle: Vehicle, sensor: str, rate: float, fans: Array) -> Iterator[Ping]:
    random, stamps = vehicle.scenario.random(sensor), vehicle.path.stamps(rate, first=0.007)
    batch = max(_BEAMS_AT_ONCE // max(fans.shape[1], 64), 1)
    for first in range(0, len(stamps), batch):
        stamps_ns = stamps[first : first + batch]
        directions = fans[(first + np.arange(len(stamps_ns))) % len(fans)]
        true = vehicle.ranges(sensor, stamps_ns, directions)
        ranges = _spoiled(true, vehicle.scenario.outliers, random)
        for index in np.flatnonzero(~during(vehicle.scenario.sonar_gaps, seconds_at(stamps_ns))):
            yield Ping(int(stamps_ns[index]), FRAMES[sensor], directions[index], ranges[index])


def _spoiled(ranges: Array, outliers: float, random: np.random.Generator) -> Array:
    """Add noise of 5 mm and 0.1 %, echoes from the water column and from multipath, and misses."""
    ranges = np.where(np.isfinite(ranges), ranges, np.nan)
    ranges += (0.005 + 0.001 * ranges) * random.standard_normal(ranges.shape)
    luck = random.random(ranges.shape)
    wild = luck < outliers
    ranges[wild] *= random.uniform(0.3, 1.5, wild.sum())
    ranges[luck > 1 - _MISSING] = np.nan
    return ranges
