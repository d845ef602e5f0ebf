"""A forward-looking sonar: each beam sums the echoes over its elevation aperture."""

import cv2
import numpy as np

from savor_ros.core.geometry import Array, invert, make_pose, transform
from savor_ros.core.measurements import SonarScan
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.rig import FRAMES
from savor_ros.simulation.vehicle import Vehicle

_FAN, _APERTURE = np.radians(130), np.radians(20)
_BINS, _ELEVATIONS = 512, 48
_BEAM_WIDTH = np.radians(0.6)
_SENSOR_FROM_FAN = make_pose([[0, 0, 1], [0, -1, 0], [1, 0, 0]])  # boresight z, fan in y-z
_GLINT = 6.0  # the echo of a joint, where a whole beam square on a wall gives one
_FLOOR = 3e-4
_BLACK_DB, _WHITE_DB = -40.0, 0.0


class ImagingSonar:
    """Only first echoes are heard, so objects cast shadows. There is no multipath."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._bearings = np.linspace(-_FAN / 2, _FAN / 2, vehicle.scenario.sonar_beams)
        self._bin = 2.5 * vehicle.scenario.altitude / _BINS
        self._ranges = (np.arange(_BINS) + 0.5) * self._bin

    def scan(self, stamp_ns: int) -> SonarScan:
        random = self._vehicle.scenario.random("sonar", (stamp_ns - START_NS) // 1000)
        world_from_fan = self._vehicle.sensor_at("sonar", stamp_ns) @ _SENSOR_FROM_FAN
        beam_spacing = self._bearings[1] - self._bearings[0]
        spread = max(_BEAM_WIDTH / 2.355 / beam_spacing, 0.5)
        power = self._surfaces(world_from_fan, random) + self._glints(world_from_fan)
        power = cv2.GaussianBlur(power.astype(np.float32), (0, 0), spread, sigmaY=0.9) + _FLOOR
        # Speckle: the power of many random echoes is exponential. Two looks are averaged.
        power *= random.standard_exponential((2, *power.shape), np.float32).mean(axis=0)
        level = (10 * np.log10(power + 1e-12) - _BLACK_DB) / (_WHITE_DB - _BLACK_DB)
        intensity = np.clip(level, 0, 1).astype(np.float32)
        geometry = self._ranges, self._bearings, float(_APERTURE), _SENSOR_FROM_FAN
        return SonarScan(stamp_ns, FRAMES["sonar"], intensity, *geometry)

    def _surfaces(self, world_from_fan: Array, random: np.random.Generator) -> Array:
        """Lambertian echoes of rays spread over the aperture, after time-varied gain."""
        shape = _ELEVATIONS, len(self._bearings)
        strata = np.arange(_ELEVATIONS)[:, None] + random.random(shape)
        elevations = (strata / _ELEVATIONS - 0.5) * _APERTURE
        level = np.cos(elevations)
        rays = [level * np.cos(self._bearings), level * np.sin(self._bearings), np.sin(elevations)]
        turned = np.dstack(rays) @ world_from_fan[:3, :3].T
        ranges, cosines = self._vehicle.scene.echoes(world_from_fan[:3, 3], turned)
        beams = np.broadcast_to(np.arange(shape[1]), shape)
        return self._binned(ranges, beams, cosines**2 * _pattern(elevations) / _ELEVATIONS)

    def _glints(self, world_from_fan: Array) -> Array:
        """The corners between rungs and rails throw sound straight back."""
        scene, origin = self._vehicle.scene, world_from_fan[:3, 3]
        if len(scene.ladder_features) == 0:
            return np.zeros(1)
        x, y, z = transform(invert(world_from_fan), scene.ladder_features).T
        ranges = np.sqrt(x * x + y * y + z * z)
        elevations, bearings = np.arcsin(z / ranges), np.arctan2(y, x)
        reached = scene.cast(origin, (scene.ladder_features - origin) / ranges[:, None])
        seen = (reached > ranges - 0.1) & (abs(elevations) < _APERTURE / 2)
        seen &= abs(bearings) < _FAN / 2
        place = (bearings[seen] / _FAN + 0.5) * (len(self._bearings) - 1)
        left, power = place.astype(int), _GLINT * _pattern(elevations[seen])
        on_left = self._binned(ranges[seen], left, power * (1 - place % 1))
        return on_left + self._binned(ranges[seen], left + 1, power * (place % 1))

    def _binned(self, ranges: Array, beams: Array, power: Array) -> Array:
        """Share each echo between the two range bins beside it."""
        heard = (ranges > self._ranges[0]) & (ranges < self._ranges[-1])
        place, width = ranges[heard] / self._bin - 0.5, len(self._bearings)
        cells, further = place.astype(int) * width + beams[heard], power[heard] * (place % 1)
        total = np.bincount(cells, power[heard] - further, _BINS * width)
        return (total + np.bincount(cells + width, further, _BINS * width)).reshape(_BINS, width)


def _pattern(elevations: Array) -> Array:
    """The beam's sensitivity, which halves at the edges of the aperture."""
    return 0.5 ** ((2 * elevations / _APERTURE) ** 2)
