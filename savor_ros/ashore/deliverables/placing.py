"""Gives the georeference of a stored dive, and the account of it that a report needs."""

from dataclasses import asdict
from typing import Any

from savor_ros.ashore.charting.datums import change_sentences, datum_pair
from savor_ros.ashore.charting.systems import WGS_84, CoordinateSystem
from savor_ros.ashore.deliverables.georeference import (
    georeference,
    georeference_as_first_stored,
    georeference_by_grid,
)
from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import Georeference
from savor_ros.onboard.extras import missing
from savor_ros.store.dive import StoredDive


def own_place(
    dive: StoredDive, depth: float = 0.0, crs: str | None = None, transformation: str | None = None
) -> Georeference:
    """Where the dive's `map` lies. A dive that was never placed keeps its local coordinates.

    `depth` is that of the origin of `map`. A `crs` and a `transformation` replace those that the
    dive was refined with.
    """
    found, is_asked = dive.refinement, bool(crs or transformation)
    if dive.grid_origin is not None:
        if is_asked:
            raise InputError(
                "the dive was placed by fixes whose CRS was not named, so it cannot be "
                "projected; give `savor refine` the --crs of those fixes"
            )
        return Georeference.on_unnamed_grid(*dive.grid_origin, depth)
    if dive.origin is None:
        if is_asked or depth:
            raise InputError("the map's origin is missing; add --origin LAT LON")
        return Georeference()
    if (absent := missing("pyproj")) and not is_asked:
        return Georeference(description=f"local coordinates, since {absent}")
    if found is None or found.crs is None:
        return georeference(dive.origin, 90.0, depth, crs, transformation)
    if (charting := found.charting) is None:
        return georeference_as_first_stored(dive.origin, found.crs, depth, crs, transformation)

    stored = CoordinateSystem.named(found.crs)
    source = stored if charting.grid_origin else CoordinateSystem.named(WGS_84)
    target = CoordinateSystem.named(crs) if crs else stored
    if datum_pair(source.datum, target.datum) == datum_pair(source.datum, stored.datum):
        transformation = transformation or charting.transformation
    if charting.grid_origin:
        return georeference_by_grid(charting.grid_origin, source, depth, crs, transformation)
    return georeference(dive.origin, 90.0, depth, target.name, transformation)


def refined_place(dive: StoredDive) -> Georeference:
    """The place that `savor refine` gave the dive in a CRS, if it did and pyproj is installed."""
    found = dive.refinement
    return own_place(dive) if found is not None and found.charting else Georeference()


def datum_figures(place: Georeference) -> tuple[dict[str, Any] | None, list[str]]:
    """How the dive got onto its CRS, as figures for the summary and as sentences."""
    if place.crs is None:
        return None, []
    change = place.datum
    figures = {
        "crs": place.crs,
        "unit": place.unit_name,
        "source": change.source,
        "target": change.target,
        "transformation": change.transformation and asdict(change.transformation),
        "is_chosen_by_user": bool(change.choice and change.transformation),
        "alternatives": list(map(asdict, change.alternatives)),
    }
    sentences = change_sentences(change, "The dive")
    if change.transformation is None and change.source:
        same = f"The dive was placed on {change.target}, so its CRS needs no datum transformation."
        sentences.insert(0, same)
    if change.accuracy:
        sentences.insert(
            1, f"That adds {change.accuracy:g} m to every horizontal bound of an export."
        )
    if place.unit != 1:
        sentences.append(
            f"The unit of eastings and northings is the {place.unit_name}. Heights, depths and all "
            "other lengths are in metres."
        )
    return figures, sentences
