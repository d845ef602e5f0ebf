"""A coordinate reference system (CRS): its datum, its unit, its area and its map projection."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import GeoOrigin, Projection
from savor_ros.core.geometry import Array
from savor_ros.onboard.extras import missing

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

WGS_84 = "EPSG:4326"  # longitude and latitude, in degrees


@dataclass(frozen=True, eq=False)
class CoordinateSystem:
    """A horizontal CRS.

    Its *coordinates* here have the easting or the longitude first. Those of a grid are in metres,
    whatever its own unit is.
    """

    name: str  # as the user gave it
    crs: "CRS"

    @classmethod
    def named(cls, name: str) -> "CoordinateSystem":
        """Raises InputError if the CRS is unknown, or if it says what heights count from."""
        crs = _crs(name)
        if len(crs.axis_info) > 2 or crs.is_vertical:
            code = _horizontal(crs).to_authority() if crs.is_projected else None
            raise InputError(
                f"--crs {name} has a vertical axis ({crs.axis_info[-1].name.lower()}), but a "
                "dive's heights count from the sea's surface as it was then, and from no datum; "
                f"give a horizontal CRS alone, such as {':'.join(code or ('EPSG', '32632'))}, and "
                "reduce the depths to a datum with `savor export --tide FILE`"
            )
        return cls(name, crs)

    @classmethod
    def horizontal_part(cls, name: str) -> "CoordinateSystem":
        """The CRS without any vertical axis, for positions whose heights are not used."""
        crs = _crs(name)
        return cls(name, crs) if len(crs.axis_info) == 2 else cls.named(_horizontal(crs).to_wkt())

    @property
    def datum(self) -> str:
        geodetic = self.crs.geodetic_crs
        return re.sub(r" \(CRS\d+\)", "", geodetic.name) if geodetic else "no datum"

    @property
    def unit(self) -> float:
        """The metres in the unit of a grid. A system in degrees has 1."""
        return float(self.crs.axis_info[0].unit_conversion_factor) if self.crs.is_projected else 1.0

    @property
    def unit_name(self) -> str:
        return str(self.crs.axis_info[0].unit_name)

    @property
    def description(self) -> str:
        title = f"{self.crs.name} ({self.crs.to_string()[:40]})"
        if self.unit == 1:
            return title
        return f"{title}, whose unit is the {self.unit_name}; heights are in metres"

    @cached_property
    def from_degrees(self) -> Projection:
        """From longitudes east of Greenwich and latitudes on its own datum, to its coordinates."""
        from pyproj import Transformer

        crs = self.crs.source_crs if self.crs.is_bound else self.crs
        if crs is None or not (crs.is_projected or crs.is_geographic):
            raise InputError(f"{self.name} is no map grid; give one such as EPSG:32632")
        meridian: Any = crs.prime_meridian
        geodetic: Any = crs.geodetic_crs
        zero = np.array([np.degrees(meridian.longitude * meridian.unit_conversion_factor), 0.0])
        size = np.degrees(geodetic.axis_info[0].unit_conversion_factor)
        own_angles = Projection(lambda at: (at - zero) / size, lambda at: at * size + zero)
        conversion = Transformer.from_crs(geodetic, crs, always_xy=True)
        return own_angles.then(as_projection(conversion, 1.0, self.unit))

    def degrees_outside(self, place: GeoOrigin) -> float:
        """How far a place lies outside the area that the CRS is meant for."""
        return degrees_outside(place, self.crs.area_of_use)


def grid_unit(crs: str | None) -> float:
    """The metres in the unit of a CRS's eastings and northings. With no CRS, that is 1."""
    return CoordinateSystem.horizontal_part(crs).unit if crs else 1.0


def as_projection(transformer: "Transformer", source_unit: float, target_unit: float) -> Projection:
    """A transformer between systems with these units. What it cannot convert becomes infinite."""

    def run(places: Array, direction: str, given: float, found: float) -> Array:
        axes = places.reshape(-1, 2).T / given
        # pyproj takes an array of one number for a scalar, of which NumPy warns.
        x, y = axes[:, 0].tolist() if places.size == 2 else axes
        converted = np.stack(transformer.transform(x, y, direction=direction), axis=-1)
        return converted.reshape(places.shape) * found

    def forward(places: Array) -> Array:
        return run(places, "FORWARD", source_unit, target_unit)

    def inverse(places: Array) -> Array:
        # With no height, the way back through a change of datum misses by up to a few millimetres.
        first = run(places, "INVERSE", target_unit, source_unit)
        with np.errstate(invalid="ignore"):
            return run(2 * places - forward(first), "INVERSE", target_unit, source_unit)

    return Projection(forward, inverse)


def degrees_outside(place: GeoOrigin, area: Any) -> float:
    """How far a place lies outside the box around one of PROJ's areas of use."""
    if not abs(place.latitude_deg) <= 90:
        return np.inf
    if area is None:
        return 0.0
    width, east = (area.east - area.west) % 360 or 360, (place.longitude_deg - area.west) % 360
    across = min(max(east - width, 0.0), 360 - east)
    return float(max(across, area.south - place.latitude_deg, place.latitude_deg - area.north))


def utm_zone(origin: GeoOrigin) -> str:
    """The EPSG code of the UTM zone that holds this place."""
    north = origin.latitude_deg >= 0
    if not -80 <= origin.latitude_deg <= 84:
        return "EPSG:5041" if north else "EPSG:5042"  # the polar stereographic caps
    return f"EPSG:{(32601 if north else 32701) + int((origin.longitude_deg + 180) // 6) % 60}"


def _crs(name: str) -> "CRS":
    if absent := missing("pyproj"):
        raise InputError(f"cannot place the map on the Earth: {absent}")
    from pyproj import CRS
    from pyproj.exceptions import CRSError
    from pyproj.network import set_network_enabled

    # A result must not depend on whether a grid file could be downloaded that day.
    set_network_enabled(False)
    try:
        return CRS.from_user_input(name)
    except CRSError as error:
        raise InputError(f"--crs {name} is not known; give a code such as EPSG:32632") from error


def _horizontal(crs: "CRS") -> "CRS":
    from pyproj import CRS

    if crs.is_compound:
        return crs.sub_crs_list[0]
    flat = (crs.source_crs or crs if crs.is_bound else crs).to_json_dict()
    flat.pop("id", None)
    for part in (flat, flat.get("base_crs", {})):
        del part.get("coordinate_system", {"axis": []})["axis"][2:]
    return CRS.from_json_dict(flat)
