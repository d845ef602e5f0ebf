"""Brings fixes from degrees or from a grid into the map's east and north."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from savor_ros.ashore.deliverables.georeference import georeference, utm_zone
from savor_ros.ashore.refinement.fix_checks import swapped_axes
from savor_ros.core.errors import InputError
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import Array, transform
from savor_ros.core.positioning.fixes import Fixes
from savor_ros.onboard.extras import missing

_FIRST = 9  # fixes, whose median is the origin
_AT_THE_EDGE, _EXTENDED = 0.2, 3.0  # degrees outside a CRS's area; a pipeline may keep its zone
_SAME_PLACE = 0.5  # degrees between two statements of where a dive was
_SAME_DATUM = 5.0  # m between the two forms of one position
_LOCAL = 1e4  # m; smaller eastings and northings are a vehicle's own


@dataclass(frozen=True, eq=False)
class FixFrame:
    """The fixes go through the inverse of what an export applies, and so come out as given."""

    origin: GeoOrigin | None = None
    crs: str | None = None
    grid_origin: tuple[float, float] | None = None  # where there is no CRS
    faults: list[Fault] = field(default_factory=list)
    is_stated: bool = False  # the user named the CRS, so grid coordinates are in it

    @classmethod
    def of(
        cls, fixes: Fixes, start: float, crs: str | None, known: Sequence[GeoOrigin] = ()
    ) -> "FixFrame":
        """`known` are places near which the dive is known to lie."""
        place = _near_start(fixes, start)
        if crs is None and not fixes.is_geographic:
            return cls(grid_origin=(float(place[0].round()), float(place[1].round())))
        if absent := missing("pyproj"):
            raise InputError(f"cannot place the map on the Earth: {absent}")
        name = crs or utm_zone(GeoOrigin(place[1], place[0]))
        origin, other = (_geographic(one, fixes, name) for one in (place, place[::-1]))
        outside = _degrees_outside(origin, name)
        if outside > _EXTENDED:
            if _degrees_outside(other, name) < _EXTENDED:
                raise swapped_axes(fixes, f"only the other way round do they lie within {name}")
            raise _wrong_zone(fixes, name, origin)
        for near in known:
            if not _apart(origin, near) < _SAME_PLACE:
                if _apart(other, near) < _SAME_PLACE:
                    raise swapped_axes(fixes, "only the other way round are they near the dive")
                raise InputError(
                    f"in {name}, {fixes.source} lies at {_said(origin)}, but the dive was at "
                    f"{_said(near)}, whose UTM zone is {utm_zone(near)}; check the zone of --crs"
                )
        _check_both_forms(fixes, name)
        faults = [kinds.CRS_OUTSIDE(crs=name, place=_said(origin), zone=utm_zone(origin))]
        return cls(origin, name, None, faults * (outside > _AT_THE_EDGE), crs is not None)

    def records_in_map(self, fixes: Fixes | None, start: float) -> Array:
        """A second source may lie on a grid of its own; its shape is then all that counts."""
        if fixes is None:
            return Fixes().records
        records = fixes.records.copy()
        places, first = records["place"], _near_start(fixes, start)
        if self.origin is None or self.crs is None:
            if fixes.is_geographic:
                raise InputError(
                    f"{fixes.source} is in degrees, and the fixes on a grid with no name; add --crs"
                )
            is_near = np.abs(first - self.grid_origin).max() < _LOCAL
            places -= self.grid_origin if is_near else first
        elif fixes.is_geographic or (self.is_stated and np.abs(first).max() > _LOCAL):
            place = georeference(self.origin, 90.0, crs=self.crs)
            grid = _converted(places, "EPSG:4326", self.crs) if fixes.is_geographic else places
            grid = np.column_stack([grid, np.zeros(len(grid))]) - place.offset
            places[:] = transform(place.map_from_grid, np.nan_to_num(grid, posinf=1e7))[:, :2]
        else:
            places -= first
        return records


def _near_start(fixes: Fixes, start: float) -> Array:
    first = min(int(fixes.records["time"].searchsorted(start)), max(len(fixes) - _FIRST, 0))
    return np.median(fixes.records["place"][first : first + _FIRST], axis=0)


def _converted(places: Array, source: str, target: str) -> Array:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        convert = Transformer.from_crs(source, target, always_xy=True).transform
    except ProjError as error:
        name = target if source == "EPSG:4326" else source
        raise InputError(f"--crs {name} is not known; give a code such as EPSG:32632") from error
    return np.stack(convert(places[..., 0], places[..., 1]), axis=-1)


def _geographic(place: Array, fixes: Fixes, crs: str) -> GeoOrigin:
    _converted(np.zeros(2), "EPSG:4326", crs)  # names one that is unknown
    longitude, latitude = place if fixes.is_geographic else _converted(place, crs, "EPSG:4326")
    return GeoOrigin(float(latitude), float(longitude))


def _degrees_outside(place: GeoOrigin, crs: str) -> float:
    from pyproj import CRS

    if not abs(place.latitude_deg) <= 90:
        return np.inf
    if (area := CRS.from_user_input(crs).area_of_use) is None:
        return 0.0
    width, east = (area.east - area.west) % 360 or 360, (place.longitude_deg - area.west) % 360
    across = min(max(east - width, 0.0), 360 - east)
    return max(across, area.south - place.latitude_deg, place.latitude_deg - area.north)


def _wrong_zone(fixes: Fixes, crs: str, place: GeoOrigin) -> InputError:
    if fixes.is_geographic:
        return InputError(
            f"{fixes.source} lies at {_said(place)}, outside the zone of {crs}; its UTM zone is "
            f"{utm_zone(place)}: give that as --crs, or leave --crs out"
        )
    return InputError(
        f"the eastings and northings of {fixes.source} lie outside the zone of {crs}; give the CRS "
        "that they were measured in, or leave --crs out if they are on a local grid"
    )


def _check_both_forms(fixes: Fixes, crs: str) -> None:
    if fixes.geographic_places is None:
        return
    misses = _converted(fixes.geographic_places, "EPSG:4326", crs) - fixes.records["place"]
    if (miss := np.nanmedian(np.linalg.norm(misses, axis=1))) > _SAME_DATUM:
        longitude, latitude = np.nanmedian(fixes.geographic_places, axis=0)
        raise InputError(
            f"in {crs}, the latitudes and longitudes of {fixes.source} lie {miss:,.0f} m from its "
            f"eastings and northings; check the zone and the datum of --crs (their UTM zone is "
            f"{utm_zone(GeoOrigin(latitude, longitude))}), or delete one pair of columns"
        )


def _apart(one: GeoOrigin, other: GeoOrigin) -> float:
    east = (one.longitude_deg - other.longitude_deg + 180) % 360 - 180
    return float(np.hypot(east, one.latitude_deg - other.latitude_deg))


def _said(place: GeoOrigin) -> str:
    return f"latitude {place.latitude_deg:.4f}, longitude {place.longitude_deg:.4f}"
