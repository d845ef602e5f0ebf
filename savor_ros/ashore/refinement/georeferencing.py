"""Chooses where `map` lies from a dive's fixes, checks their CRS, and converts them to `map`."""

from collections.abc import Sequence

import numpy as np

from savor_ros.ashore.charting.datums import UnknownDatumShiftError, unshifted
from savor_ros.ashore.charting.systems import WGS_84, CoordinateSystem, utm_zone
from savor_ros.ashore.deliverables.georeference import georeference, georeference_by_grid, onto_grid
from savor_ros.ashore.importing.places import LOCAL_GRID
from savor_ros.ashore.refinement.fix_checks import swapped_axes
from savor_ros.core.errors import InputError
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.geodesy import GeoOrigin, Georeference
from savor_ros.core.geometry import Array
from savor_ros.core.positioning.fixes import Fixes

_FIRST = 9  # fixes, whose median is the origin
_AT_THE_EDGE, _EXTENDED = 0.2, 3.0  # degrees outside a CRS's area; a pipeline may keep its zone
_SAME_PLACE = 0.5  # degrees between two statements of where a dive was
_SAME_DATUM = 5.0  # m between the two forms of one position, beyond a transformation's accuracy
_ANY_DATUM = 1000.0  # m, where no transformation is known; a wrong zone is far more
_OFF_THE_GRID = 1e7  # m from the origin, where a fix goes that the CRS cannot show


def frame_at_start(
    fixes: Fixes,
    start: float,
    crs: str | None,
    known: Sequence[GeoOrigin] = (),
    transformation: str | None = None,
) -> tuple[Georeference, list[Fault]]:
    """The frame whose origin is where the fixes have the vehicle at the time `start`.

    `known` are places near which the dive is known to lie. Fixes that contradict those, or that
    lie far outside the CRS, raise InputError. Fixes a little outside it give a fault.
    """
    place = _near_start(fixes, start)
    if crs is None and not fixes.is_geographic:
        if transformation:
            raise InputError(f"--transformation needs the grid of {fixes.source}; add --crs")
        return Georeference.on_unnamed_grid(*place.round()), []
    system = CoordinateSystem.named(crs or utm_zone(GeoOrigin.at(place)))
    origin, swapped = (_on_earth(one, fixes, system) for one in (place, place[::-1]))
    faults = _check_zone(fixes, system, origin, swapped)
    _check_known_places(fixes, system.name, origin, swapped, known)
    if fixes.is_geographic:
        return georeference(origin, 90.0, 0.0, system.name, transformation), faults
    easting, northing = place.tolist()
    frame = georeference_by_grid((easting, northing), system, transformation=transformation)
    _check_both_forms(fixes, system, frame)
    return frame, faults


def records_in_map(fixes: Fixes, frame: Georeference, start: float, is_crs_stated: bool) -> Array:
    """The records, with x and y in `map` for their places.

    Degrees are projected first. They thus go through the inverse of what an export applies, and
    come out of it as they were given. Eastings and northings may instead be on a grid of the
    vehicle's own. Only their shape counts then, so they are shifted to start at the origin.
    """
    records = fixes.records.copy()
    places, first = records["place"], _near_start(fixes, start)
    if fixes.is_geographic:
        if frame.crs is None:
            raise InputError(
                f"{fixes.source} is in degrees, and the fixes on a grid with no name; add --crs"
            )
        to_grid, _ = onto_grid(CoordinateSystem.named(WGS_84), frame)
        places[:] = _in_map(to_grid.forward(places), frame)
    elif _is_on_grid_of(frame, first, is_crs_stated):
        places[:] = _in_map(places, frame)
    else:
        places -= first
    return records


def _in_map(grid: Array, frame: Georeference) -> Array:
    with np.errstate(invalid="ignore"):
        places = frame.from_grid(grid)
    return np.where(np.isfinite(places), places, _OFF_THE_GRID)


def _is_on_grid_of(frame: Georeference, place: Array, is_crs_stated: bool) -> bool:
    if frame.grid_origin is not None:
        return bool(np.abs(place - frame.grid_origin).max() < LOCAL_GRID)
    return is_crs_stated and bool(np.abs(place).max() > LOCAL_GRID)


def _near_start(fixes: Fixes, start: float) -> Array:
    first = min(int(fixes.records["time"].searchsorted(start)), max(len(fixes) - _FIRST, 0))
    return np.median(fixes.records["place"][first : first + _FIRST], axis=0)


def _on_earth(place: Array, fixes: Fixes, system: CoordinateSystem) -> GeoOrigin:
    """The place on the fixes' own datum, which is near enough to WGS 84 to check a zone by."""
    return GeoOrigin.at(place if fixes.is_geographic else system.from_degrees.inverse(place))


def _check_zone(
    fixes: Fixes, system: CoordinateSystem, origin: GeoOrigin, swapped: GeoOrigin
) -> list[Fault]:
    """`swapped` is where the origin would be if the fixes' two axes were exchanged."""
    crs, outside = system.name, system.degrees_outside(origin)
    if outside <= _AT_THE_EDGE:
        return []
    if outside <= _EXTENDED:
        return [kinds.CRS_OUTSIDE(crs=crs, place=origin.in_words, zone=utm_zone(origin))]
    if system.degrees_outside(swapped) < _EXTENDED:
        raise swapped_axes(fixes, f"only the other way round do they lie within {crs}")
    if fixes.is_geographic:
        raise InputError(
            f"{fixes.source} lies at {origin.in_words}, outside the zone of {crs}; its UTM zone "
            f"is {utm_zone(origin)}: give that as --crs, or leave --crs out"
        )
    raise InputError(
        f"the eastings and northings of {fixes.source} lie outside the zone of {crs}; give the CRS "
        "that they were measured in, or leave --crs out if they are on a local grid"
        + f". Its unit is the {system.unit_name}, so metres need a heading such as 'easting (m)'"
        * (system.unit != 1)
    )


def _check_known_places(
    fixes: Fixes, crs: str, origin: GeoOrigin, swapped: GeoOrigin, known: Sequence[GeoOrigin]
) -> None:
    for near in known:
        if _degrees_apart(origin, near) < _SAME_PLACE:
            continue
        if _degrees_apart(swapped, near) < _SAME_PLACE:
            raise swapped_axes(fixes, "only the other way round are they near the dive")
        raise InputError(
            f"in {crs}, {fixes.source} lies at {origin.in_words}, but the dive was at "
            f"{near.in_words}, whose UTM zone is {utm_zone(near)}; check the zone of --crs"
        )


def _check_both_forms(fixes: Fixes, system: CoordinateSystem, frame: Georeference) -> None:
    """A file that gives degrees beside its eastings and northings shows a wrong zone or datum."""
    if fixes.geographic_places is None:
        return
    crs, world = system.name, CoordinateSystem.named(WGS_84)
    try:
        to_grid, change = onto_grid(world, frame)
        limit = _SAME_DATUM + change.accuracy
    except UnknownDatumShiftError:
        to_grid, limit = unshifted(world, system), _ANY_DATUM
    misses = to_grid.forward(fixes.geographic_places) - fixes.records["place"]
    if (miss := np.nanmedian(np.linalg.norm(misses, axis=1))) > limit:
        longitude, latitude = np.nanmedian(fixes.geographic_places, axis=0)
        raise InputError(
            f"in {crs}, the latitudes and longitudes of {fixes.source} lie {miss:,.0f} m from its "
            f"eastings and northings; check the zone and the datum of --crs (their UTM zone is "
            f"{utm_zone(GeoOrigin(latitude, longitude))}), or delete one pair of columns"
        )


def _degrees_apart(one: GeoOrigin, other: GeoOrigin) -> float:
    east = (one.longitude_deg - other.longitude_deg + 180) % 360 - 180
    return float(np.hypot(east, one.latitude_deg - other.latitude_deg))
