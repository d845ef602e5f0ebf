"""Where `map` lies on the Earth or on a grid, and the conversions into it and out of it.

Nothing here needs pyproj. The projection to a CRS is made in `ashore/charting`.
docs/methods/coordinates.md describes the method.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from savor_ros.core.arrays import warp
from savor_ros.core.geometry import Array, transform, turn

_RADIUS = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_TO_SPHERE = np.array([1.0, 1.0, (1 - _ECCENTRICITY_SQUARED) ** -0.5])  # scales of x, y and z
_MANY_POINTS = 1000  # with fewer, projecting each is as quick as fitting a matrix
_LINEAR_ENOUGH = 1e-4  # m; a tenth of the resolution of a LAZ file
_LATTICE = np.array([(x, y) for x in (-1.0, 0.0, 1.0) for y in (-1.0, 0.0, 1.0)])

PlaneMap = Callable[[Array], Array]  # takes places (…, 2) to places (…, 2)


@dataclass(frozen=True)
class GeoOrigin:
    """A point of the WGS 84 ellipsoid, with the east-north plane that touches it there.

    A place goes onto that plane, and comes off it, along the origin's vertical.
    """

    latitude_deg: float
    longitude_deg: float

    @classmethod
    def at(cls, degrees: Array) -> "GeoOrigin":
        """The point with this longitude and latitude."""
        return cls(float(degrees[1]), float(degrees[0]))

    def east_north(self, latitude_deg: float, longitude_deg: float) -> Array:
        """The metres east and north of this point at which another lies."""
        return self.onto_plane(np.array([longitude_deg, latitude_deg], float))

    def moved(self, east_north: Array) -> "GeoOrigin":
        """The point that lies these metres east and north of this one."""
        return GeoOrigin.at(self.off_plane(east_north))

    @property
    def in_words(self) -> str:
        return f"latitude {self.latitude_deg:.4f}, longitude {self.longitude_deg:.4f}"

    @property
    def degrees(self) -> Array:
        """The longitude and the latitude."""
        return np.array([self.longitude_deg, self.latitude_deg], float)

    def onto_plane(self, degrees: Array) -> Array:
        """The metres east and north of longitudes and latitudes (…, 2)."""
        return (_earth_centred(degrees) - _earth_centred(self.degrees)) @ self._axes().T

    def off_plane(self, east_north: Array) -> Array:
        """The longitudes and latitudes (…, 2) of places on the plane. This undoes `onto_plane`."""
        step, up = (east_north @ self._axes()) * _TO_SPHERE, _up(self.degrees) * _TO_SPHERE
        # Scaled like this, the ellipsoid is a sphere, and the drop to it solves a quadratic.
        above = _earth_centred(self.degrees) * _TO_SPHERE + step
        along, excess = above @ up, (step**2).sum(axis=-1)
        drop = excess / (along + np.sqrt(np.maximum(along**2 - (up @ up) * excess, 0.0)))
        x, y, z = np.moveaxis(above - drop[..., None] * up, -1, 0)
        latitude = np.arctan2(z * _TO_SPHERE[2], np.hypot(x, y))
        return np.degrees(np.stack([np.arctan2(y, x), latitude], axis=-1))

    def _axes(self) -> Array:
        longitude = np.radians(self.longitude_deg)
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        return np.stack([east, np.cross(_up(self.degrees), east)])


@dataclass(frozen=True)
class Projection:
    """A map from one pair of coordinates to another, with its inverse."""

    forward: PlaneMap
    inverse: PlaneMap

    @property
    def inverted(self) -> "Projection":
        return Projection(self.inverse, self.forward)

    def then(self, after: "Projection") -> "Projection":
        return Projection(
            lambda places: after.forward(self.forward(places)),
            lambda places: self.inverse(after.inverse(places)),
        )


@dataclass(frozen=True)
class Transformation:
    """One of the published ways from one datum to another, as it applies at a dive's place."""

    code: str  # such as EPSG:1613; those of several steps are joined by plus signs
    name: str
    area: str  # where it is meant to be used, in the registry's words
    accuracy: float | None  # m, as the registry states it
    degrees_outside: float = 0.0  # from the dive to the box around that area
    shift: tuple[float, float] | None = None  # m east and north; None if it cannot be applied
    missing_grids: tuple[str, ...] = ()  # files that it needs, and that are not installed

    @property
    def title(self) -> str:
        return f"{self.name} [{self.code}]" if self.code else self.name


@dataclass(frozen=True)
class DatumChange:
    """How positions get from the datum that they were measured on to that of a CRS."""

    source: str = ""  # the names of the two datums
    target: str = ""
    transformation: Transformation | None = None  # None if the two are the same
    alternatives: tuple[Transformation, ...] = ()  # the others for this place, the best first
    choice: str | None = None  # the transformation that the user named
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # sentences that say why `accuracy` cannot be relied on

    @property
    def accuracy(self) -> float:
        """The metres that the change adds to a horizontal bound."""
        return (self.transformation.accuracy or 0.0) if self.transformation else 0.0


@dataclass(frozen=True)
class Charting:
    """What an export needs, beside the origin and the CRS, to give fixes back as they were."""

    # If the fixes were on the CRS's grid: the easting and northing of the origin, in metres.
    # `map` then lies on that CRS's datum. Otherwise it lies on WGS 84.
    grid_origin: tuple[float, float] | None = None
    transformation: str | None = None  # as the user named it


@dataclass(frozen=True, eq=False)
class Georeference:
    """Where `map` lies: on the Earth, on a grid of eastings and northings, on both, or nowhere.

    The "grid" frame is the grid in metres, less `offset`, so it keeps the small numbers of `map`.
    With a `projection`, `grid_from_map` is true only near the origin: use `to_grid` and `to_map`.
    """

    grid_from_map: Array = field(default_factory=lambda: np.eye(4))
    offset: Array = field(default_factory=lambda: np.zeros(3))
    crs_wkt: str | None = None
    description: str = "local coordinates in metres, with no place on the Earth"
    crs: str | None = None  # the name by which the CRS was chosen, such as EPSG:32632
    is_on_unnamed_grid: bool = False  # the offset is an easting and a northing, but in no known CRS
    origin: GeoOrigin | None = None  # where the x and y of `map` are zero
    heading_deg: float = 90.0  # of the x axis of `map` at that origin, clockwise from true north
    projection: Projection | None = None  # from x and y to the easting and northing in metres
    unit: float = 1.0  # m in the unit of the CRS's eastings and northings
    unit_name: str = "metre"
    datum: DatumChange = field(default_factory=DatumChange)
    charting: Charting | None = None  # to be stored with a refinement that is made in this frame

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

    def to_grid(self, points: Array) -> Array:
        """Points (…, 3) of `map` in the grid frame."""
        if (projection := self.projection) is None:
            return _warped(self.grid_from_map, points)
        return _mapped(lambda places: projection.forward(places) - self.offset[:2], points)

    def to_map(self, points: Array) -> Array:
        """Points (…, 3) of the grid frame in `map`."""
        if (projection := self.projection) is None:
            return _warped(self.map_from_grid, points)
        return _mapped(lambda places: projection.inverse(places + self.offset[:2]), points)

    def projected(self, points: Array) -> Array:
        """The eastings and northings in the CRS's unit, and heights in metres, of points (…, 3)."""
        return self.projected_metres(points) / (self.unit, self.unit, 1.0)

    def projected_metres(self, points: Array) -> Array:
        """As `projected`, but all in metres."""
        return self.to_grid(np.asarray(points, float)) + self.offset

    def from_grid(self, places: Array) -> Array:
        """The x and y in `map` of eastings and northings (N, 2) in metres."""
        points = np.column_stack([places, np.zeros(len(places))])
        return self.to_map(points - self.offset)[:, :2]

    def from_degrees(self, places: Array) -> Array:
        """The x and y in `map` of longitudes and latitudes (N, 2). It needs an `origin`."""
        assert self.origin is not None
        return tangent_plane(self.origin, self.heading_deg).inverse(np.reshape(places, (-1, 2)))


def tangent_plane(origin: GeoOrigin, heading_deg: float = 90.0) -> Projection:
    """From the x and y of a `map` with this origin and heading, to longitude and latitude."""
    east_north_from_map = turn(np.radians(90 - heading_deg))[:2, :2]
    return Projection(
        lambda places: origin.off_plane(places @ east_north_from_map.T),
        lambda degrees: origin.onto_plane(degrees) @ east_north_from_map,
    )


def from_earth_centred(point: Array) -> Array:
    """The longitude and latitude in degrees, and the height over the ellipsoid, of x, y and z."""
    across, z = np.hypot(point[0], point[1]), point[2]
    latitude = np.arctan2(z, (1 - _ECCENTRICITY_SQUARED) * across)
    for _ in range(3):  # the start is right at a height of zero, and each step gains two digits
        normal_radius = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
        latitude = np.arctan2(z + _ECCENTRICITY_SQUARED * normal_radius * np.sin(latitude), across)
    height = across * np.cos(latitude) + z * np.sin(latitude) - _RADIUS**2 / normal_radius
    return np.append(np.degrees([np.arctan2(point[1], point[0]), latitude]), height)


def linearised(convert: PlaneMap, centre: Array, reach: Array | float) -> tuple[Array, float]:
    """The 4×4 matrix that best stands for a map within `reach` of `centre`, and its worst error."""
    exact, matrix = convert(centre + _LATTICE * reach), np.eye(4)
    with np.errstate(invalid="ignore"):
        mean = exact.mean(axis=0)
        slopes = _LATTICE.T @ (exact - mean) / (_LATTICE**2).sum(axis=0)[:, None]
        matrix[:2, :2] = slopes.T / reach
        matrix[:2, 3] = mean - matrix[:2, :2] @ centre
        return matrix, float(np.abs(mean + _LATTICE @ slopes - exact).max())


def _mapped(convert: PlaneMap, points: Array) -> Array:
    """The points with their x and y converted, keeping their float type.

    A tile of a cloud has many points within a few metres. They share one matrix, but only if that
    matrix is shown to hold all over the tile.
    """
    if points.size >= 3 * _MANY_POINTS:
        low, high = np.array(
            [(points[..., i].min(), points[..., i].max()) for i in (0, 1)], float
        ).T
        matrix, error = linearised(convert, (low + high) / 2, np.maximum((high - low) / 2, 1.0))
        if error < _LINEAR_ENOUGH:
            return _warped(matrix, points)
    moved = points.astype(np.result_type(points, np.float32))
    if points.size:
        moved[..., :2] = convert(points[..., :2].astype(float))
    return moved


def _warped(matrix: Array, points: Array) -> Array:
    return warp(matrix, points) if points.dtype == np.float32 else transform(matrix, points)


def _up(degrees: Array) -> Array:
    longitude, latitude = np.moveaxis(np.radians(degrees), -1, 0)
    across = np.cos(latitude)
    return np.stack([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)], -1)


def _earth_centred(degrees: Array) -> Array:
    up = _up(degrees)
    normal_radius = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * up[..., 2:] ** 2)
    return normal_radius * up * (1.0, 1.0, 1 - _ECCENTRICITY_SQUARED)
