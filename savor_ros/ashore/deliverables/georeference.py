"""Puts `map` on the grid of a CRS. This needs pyproj, which a vehicle may lack."""

from dataclasses import replace

import numpy as np

from savor_ros.ashore.charting.datums import (
    UnknownDatumShiftError,
    datum_change,
    datum_pair,
    unshifted,
)
from savor_ros.ashore.charting.systems import WGS_84, CoordinateSystem, as_projection, utm_zone
from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import (
    Charting,
    DatumChange,
    GeoOrigin,
    Georeference,
    Projection,
    linearised,
    tangent_plane,
)
from savor_ros.core.geometry import Array

_BASELINE = 100.0  # m over which the projection's rotation and scale are measured
_MAX_SCALE_ERROR = 0.01


def georeference(
    origin: GeoOrigin,
    heading_deg: float,
    depth: float = 0.0,
    crs: str | None = None,
    transformation: str | None = None,
) -> Georeference:
    """Place `map` on the Earth, and on the grid of this CRS or else of its UTM zone.

    The origin of `map` is `depth` below the surface, and its x axis points `heading_deg` clockwise
    from true north. `transformation` names the way from WGS 84 to the datum of the CRS.
    """
    source, target = CoordinateSystem.named(WGS_84), CoordinateSystem.named(crs or utm_zone(origin))
    plane = tangent_plane(origin, heading_deg)
    place = _on_grid(plane, source, target, origin, depth, transformation)
    charting = Charting(None, transformation)
    return replace(place, origin=origin, heading_deg=heading_deg, charting=charting)


def georeference_by_grid(
    grid_origin: tuple[float, float],
    source: CoordinateSystem,
    depth: float = 0.0,
    crs: str | None = None,
    transformation: str | None = None,
) -> Georeference:
    """Place a `map` whose origin has this easting and northing, in metres, on the grid `source`.

    `map` lies on that grid's own datum. So no transformation touches its points, unless `crs` is
    on another datum.
    """
    target = CoordinateSystem.named(crs) if crs else source
    own = GeoOrigin.at(source.from_degrees.inverse(np.array(grid_origin)))
    to_source = tangent_plane(own).then(source.from_degrees)
    place = _on_grid(to_source, source, target, own, depth, transformation)
    world, notes = CoordinateSystem.named(WGS_84), place.datum.notes
    is_for_degrees = datum_pair(source.datum, target.datum) == datum_pair(source.datum, world.datum)
    try:
        to_world, _ = datum_change(source, world, own, transformation if is_for_degrees else None)
    except UnknownDatumShiftError:
        to_world = unshifted(source, world)
        notes += (
            f"No transformation from {source.datum} to WGS 84 is known here, so the latitude and "
            f"longitude of the start are on {source.datum}. No product depends on them.",
        )
    return replace(
        place,
        origin=GeoOrigin.at(to_world.forward(np.array(grid_origin))),
        datum=replace(place.datum, notes=notes),
        charting=Charting(grid_origin, transformation),
    )


def georeference_as_first_stored(
    origin: GeoOrigin,
    stored_crs: str,
    depth: float = 0.0,
    crs: str | None = None,
    transformation: str | None = None,
) -> Georeference:
    """Place the `map` of a refinement in format 1, so that its fixes come out as they went in.

    They went into `map` by one matrix, which was measured at the origin with whichever
    transformation PROJ took. The refinement does not say whether they were given in degrees.
    """
    world, source = CoordinateSystem.named(WGS_84), CoordinateSystem.horizontal_part(stored_crs)
    from pyproj import Transformer

    transformer = Transformer.from_crs(world.crs, source.crs, always_xy=True)
    by_default = as_projection(transformer, 1.0, source.unit)
    here, *there = by_default.forward(origin.off_plane(_BASELINE * np.eye(3, 2, -1)))
    slopes = (np.array(there) - here) / _BASELINE
    affine = Projection(
        lambda at: here + at @ slopes, lambda at: (at - here) @ np.linalg.inv(slopes)
    )
    target = CoordinateSystem.named(crs) if crs else source
    place = _on_grid(affine, source, target, origin, depth, transformation)
    datum = place.datum
    if source.datum != world.datum:
        doubt = (
            f"An earlier release refined the dive on {source.datum}, and kept no record of a "
            "transformation from WGS 84. The bounds leave its error out; run `savor refine` again."
        )
        datum = replace(datum, doubts=(*datum.doubts, doubt))
    return replace(place, origin=origin, datum=datum)


def onto_grid(source: CoordinateSystem, place: Georeference) -> tuple[Projection, DatumChange]:
    """The way from another system to the grid of `place`, by the user's choice if that fits."""
    assert place.crs_wkt is not None and place.origin is not None
    target, own = CoordinateSystem.named(place.crs_wkt), place.datum
    fits = datum_pair(source.datum, target.datum) == datum_pair(own.source, own.target)
    return datum_change(source, target, place.origin, own.choice if fits else None)


def _on_grid(
    to_source: Projection,
    source: CoordinateSystem,
    target: CoordinateSystem,
    place: GeoOrigin,
    depth: float,
    choice: str | None,
) -> Georeference:
    """The georeference of a `map` whose x and y `to_source` takes to coordinates of `source`."""
    _check_true_metres(target, place)
    to_target, change = datum_change(source, target, place, choice)
    if choice is not None and change.transformation is None:
        _check_choice_for_degrees(target, place, choice)
    projection = to_source.then(to_target)
    grid_from_map, _ = linearised(projection.forward, np.zeros(2), _BASELINE)
    grid_from_map[:2, 3] = 0.0
    return Georeference(
        grid_from_map=grid_from_map,
        offset=np.append(projection.forward(np.zeros(2)), -depth),
        crs_wkt=target.crs.to_wkt(),
        description=target.description,
        crs=target.name,
        projection=projection,
        unit=target.unit,
        unit_name=target.unit_name,
        datum=change,
    )


def _check_true_metres(system: CoordinateSystem, place: GeoOrigin) -> None:
    """Spans and diameters are measured on the grid, so its scale must be close to 1."""
    if not system.crs.is_projected:
        cause = "it is no map grid"
    else:
        on_grid = tangent_plane(place).then(system.from_degrees)
        local: Array = linearised(on_grid.forward, np.zeros(2), _BASELINE)[0][:2, :2]
        if not np.isfinite(local).all():
            cause = "it cannot show that place"
        elif np.linalg.det(local) <= 0:
            cause = "its axes make a mirror image"
        elif (error := np.abs(np.linalg.svd(local)[1] - 1).max()) > _MAX_SCALE_ERROR:
            cause = f"its scale is {100 * error:.0f} % off there"
        else:
            return
    raise InputError(
        f"{system.name} does not give true metres east and north at {place.in_words}, since "
        f"{cause}; check that place, and choose a projected CRS that is made for it, such as "
        f"{utm_zone(place)}"
    )


def _check_choice_for_degrees(system: CoordinateSystem, place: GeoOrigin, choice: str) -> None:
    """The dive needs no transformation, but a route or a navigation in degrees may."""
    if (
        datum_change(CoordinateSystem.named(WGS_84), system, place, choice)[1].transformation
        is None
    ):
        raise InputError(
            f"--transformation {choice} has nothing to do, since the positions and {system.name} "
            "are both on WGS 84; name the client's grid with --crs, or leave it out"
        )
