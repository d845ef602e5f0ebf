"""Where `map` lies on the Earth or on a grid, and the conversions into it and out of it.

Nothing here needs pyproj. The projection to a CRS is in `ashore/deliverables/georeference.py`.
"""

from dataclasses import dataclass, field

import numpy as np

from savor_ros.core.geometry import Array, transform, turn

_RADIUS = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


@dataclass(frozen=True)
class GeoOrigin:
    """A point of the WGS 84 ellipsoid, with the east-north plane that touches it there."""

    latitude_deg: float
    longitude_deg: float

    def east_north(self, latitude_deg: float, longitude_deg: float) -> Array:
        """The metres east and north of this point at which another lies."""
        other = GeoOrigin(latitude_deg, longitude_deg)
        return self._axes() @ (other._earth_centred() - self._earth_centred())

    def moved(self, east_north: Array) -> "GeoOrigin":
        """The point that lies these metres east and north of this one."""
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


@dataclass(frozen=True, eq=False)
class Georeference:
    """Where `map` lies: on the Earth, on a grid of eastings and northings, on both, or nowhere.

    The "grid" frame has the grid's axes and scale, but keeps the small numbers of `map`. Adding
    `offset` to a point of that frame gives its easting, its northing and its height.
    """

    grid_from_map: Array = field(default_factory=lambda: np.eye(4))
    offset: Array = field(default_factory=lambda: np.zeros(3))
    crs_wkt: str | None = None
    description: str = "local coordinates in metres, with no place on the Earth"
    crs: str | None = None  # the name by which the CRS was chosen, such as EPSG:32632
    is_on_unnamed_grid: bool = False  # the offset is an easting and a northing, but in no known CRS
    origin: GeoOrigin | None = None  # where the x and y of `map` are zero
    heading_deg: float = 90.0  # of the x axis of `map` at that origin, clockwise from true north

    @classmethod
    def on_earth(cls, origin: GeoOrigin) -> "Georeference":
        """`map` points true east, true north and up from this origin, and has no grid."""
        return cls(description="metres east and north of an origin on the Earth", origin=origin)

    @classmethod
    def on_unnamed_grid(cls, easting: float, northing: float, depth: float = 0.0) -> "Georeference":
        """`map` has the grid's axes, and its origin lies at this place."""
        return cls(
            offset=np.array([easting, northing, -depth]),
            description="the eastings and northings of its fixes, whose CRS was not named",
            is_on_unnamed_grid=True,
        )

    @property
    def map_from_grid(self) -> Array:
        return np.linalg.inv(self.grid_from_map)

    @property
    def has_grid(self) -> bool:
        """Whether `projected` gives eastings and northings, with or without a CRS."""
        return self.crs_wkt is not None or self.is_on_unnamed_grid

    @property
    def grid_origin(self) -> tuple[float, float] | None:
        """The easting and northing of the origin of `map`, if its grid has no CRS."""
        return (float(self.offset[0]), float(self.offset[1])) if self.is_on_unnamed_grid else None

    def projected(self, points: Array) -> Array:
        """The eastings, northings and heights of points (…, 3) of `map`."""
        return transform(self.grid_from_map, points) + self.offset

    def from_grid(self, places: Array) -> Array:
        """The x and y in `map` of eastings and northings (N, 2). This undoes `projected`."""
        points = np.column_stack([places, np.zeros(len(places))])
        return transform(self.map_from_grid, points - self.offset)[:, :2]

    def from_degrees(self, places: Array) -> Array:
        """The x and y in `map` of longitudes and latitudes (N, 2). It needs an `origin`."""
        assert self.origin is not None
        east_north = [self.origin.east_north(latitude, longitude) for longitude, latitude in places]
        east_north_from_map = turn(np.radians(90 - self.heading_deg))[:2, :2]
        return np.reshape(east_north, (-1, 2)) @ east_north_from_map
