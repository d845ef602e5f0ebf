"""Between WGS 84 and the east-north plane that touches it at an origin."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array

_RADIUS = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


@dataclass(frozen=True)
class GeoOrigin:
    """Where the x and y of `map` are zero. Its axes point true east, true north and up."""

    latitude_deg: float
    longitude_deg: float

    def east_north(self, latitude_deg: float, longitude_deg: float) -> Array:
        other = GeoOrigin(latitude_deg, longitude_deg)
        return self._axes() @ (other._earth_centred() - self._earth_centred())

    def moved(self, east_north: Array) -> "GeoOrigin":
        x, y, z = self._earth_centred() + east_north @ self._axes()
        latitude = np.arctan2(z, (1 - _ECCENTRICITY_SQUARED) * np.hypot(x, y))
        return GeoOrigin(float(np.degrees(latitude)), float(np.degrees(np.arctan2(y, x))))

    def _up(self) -> Array:
        latitude, longitude = np.radians([self.latitude_deg, self.longitude_deg])
        across = np.cos(latitude)
        return np.array([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)])

    def _axes(self) -> Array:
        longitude = np.radians(self.longitude_deg)
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        return np.stack([east, np.cross(self._up(), east)])

    def _earth_centred(self) -> Array:
        up = self._up()
        normal_radius = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * up[2] ** 2)
        return normal_radius * up * (1.0, 1.0, 1 - _ECCENTRICITY_SQUARED)
