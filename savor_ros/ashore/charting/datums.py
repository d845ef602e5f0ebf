"""Chooses the transformation between two datums for a place, and says what it is worth."""

import re
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from savor_ros.ashore.charting.systems import CoordinateSystem, as_projection, degrees_outside
from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import DatumChange, GeoOrigin, Projection, Transformation

NO_SHIFT = "none"  # the choice that takes two datums to be the same

_NEARBY = 3.0  # degrees from the dive, within which a transformation is offered
_MOST_LISTED = 4  # alternatives in a sentence
_MAX_AREA = 130  # characters; the registry lists whole continents country by country
_BALLPARK = Transformation(NO_SHIFT, "no shift at all", "nowhere", None, shift=(0.0, 0.0))


class UnknownDatumShiftError(InputError):
    """No transformation can be applied at the place."""


@dataclass(frozen=True)
class _Candidate:
    about: Transformation
    projection: Projection | None  # None if a grid file is missing


def datum_change(
    source: CoordinateSystem, target: CoordinateSystem, place: GeoOrigin, choice: str | None = None
) -> tuple[Projection, DatumChange]:
    """The way from the coordinates of one system to those of another, and the account of it.

    One transformation serves the whole dive, since a switch between two would tear the map. It is
    the one that `choice` names, or else the best for the place. Where none is known, this raises
    InputError, whereas PROJ would shift nothing.
    """
    change = DatumChange(source.datum, target.datum, choice=choice)
    conversion, candidates = _candidates(source, target, place, choice is not None)
    if conversion is not None:
        return conversion, change
    if choice is None:
        chosen = _best(candidates, change, place)
    elif choice.strip().lower() == NO_SHIFT:
        chosen = _Candidate(_BALLPARK, unshifted(source, target))
    else:
        chosen = _named(choice, candidates, change, place)
    assert chosen.projection is not None
    others = [one.about for one in candidates if one is not chosen]
    change = replace(
        change,
        transformation=chosen.about,
        alternatives=tuple(one for one in others if not one.degrees_outside),
    )
    return chosen.projection, replace(change, notes=_grid_notes(change), doubts=_doubts(change))


def unshifted(source: CoordinateSystem, target: CoordinateSystem) -> Projection:
    """The way between two systems if their datums were the same."""
    return source.from_degrees.inverted.then(target.from_degrees)


def datum_pair(one: str, other: str) -> set[str]:
    """The datums to which a choice of transformation belongs.

    Positions that stay on their datum need none. The choice is then for those that come in degrees.
    """
    return {one, other} if one != other else {one, "WGS 84"}


def change_sentences(change: DatumChange, subject: str) -> list[str]:
    """Which transformation moved the `subject`, such as "The route", and which others there are."""
    if (used := change.transformation) is None or used.code == NO_SHIFT:
        return list(change.notes)
    assert used.shift is not None
    sentences = [
        f"{subject} is taken from {change.source} to {change.target} by {used.title}, which shifts "
        f"it by {np.hypot(*used.shift):.1f} m and {_accuracy(used)}. Its area is: {_area(used)}."
    ]
    if others := [one for one in change.alternatives if one.shift is not None]:
        apart = (np.hypot(*np.subtract(one.shift, used.shift)) for one in others)
        phrases = [
            f"{one.title}, which {_accuracy(one)} and differs by {metres:.1f} m"
            for one, metres in zip(others[:_MOST_LISTED], apart, strict=False)
        ]
        phrases += [f"and {len(others) - _MOST_LISTED} more"] * (len(others) > _MOST_LISTED)
        sentences.append(
            "If the client specifies another, choose it with --transformation CODE: "
            f"{'; '.join(phrases)}."
        )
    return [*sentences, *change.notes]


def _candidates(
    source: CoordinateSystem, target: CoordinateSystem, place: GeoOrigin, with_superseded: bool
) -> tuple[Projection | None, list[_Candidate]]:
    """The conversion, if the systems share a datum. Otherwise the transformations, best first."""
    if source.crs == target.crs:
        return Projection(lambda places: places, lambda places: places), []
    here, candidates = source.from_degrees.forward(place.degrees), []
    for operation, is_available in _operations(source, target, place, with_superseded):
        steps = [one for one in operation.operations or () if one.type_name != "Conversion"]
        if any(step.has_ballpark_transformation for step in steps):
            continue
        projection = as_projection(operation, source.unit, target.unit) if is_available else None
        if not steps:
            return projection, []
        about = _described(steps, operation.accuracy, place)
        if projection is not None:
            there = target.from_degrees.inverse(projection.forward(here))
            if not np.isfinite(there).all():  # the place is off the edge of its grid file
                continue
            east, north = place.onto_plane(there).tolist()
            about = replace(about, shift=(east, north))
        candidates.append(_Candidate(about, projection))
    return None, sorted(candidates, key=lambda one: _rank(one.about))


def _operations(
    source: CoordinateSystem, target: CoordinateSystem, place: GeoOrigin, with_superseded: bool
) -> list[tuple[Any, bool]]:
    """What PROJ knows near the place, each with whether its grid files are installed."""
    import pyproj
    from pyproj.transformer import AreaOfInterest, TransformerGroup

    release = tuple(map(int, pyproj.__version__.split(".")[:2]))
    options: dict[str, Any] = {"allow_superseded": with_superseded} if release >= (3, 6) else {}
    west, east = (place.longitude_deg + np.array([-_NEARBY, _NEARBY]) + 180) % 360 - 180
    south, north = np.clip(place.latitude_deg + np.array([-_NEARBY, _NEARBY]), -90, 90)
    area = AreaOfInterest(*map(float, (west, south, east, north)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Best transformation is not available")  # a note says so
        group = TransformerGroup(
            source.crs, target.crs, always_xy=True, area_of_interest=area, **options
        )
    available = [(one, True) for one in group.transformers]
    return [*available, *((one, False) for one in group.unavailable_operations)]


def _described(steps: Sequence[Any], accuracy: float, place: GeoOrigin) -> Transformation:
    """PROJ wraps an authority's name when it runs a step backward, as in INVERSE(EPSG)."""
    identities = filter(None, (step.to_json_dict().get("id") for step in steps))
    codes = [f"{one['authority'].rstrip(')').split('(')[-1]}:{one['code']}" for one in identities]
    areas = [step.area_of_use for step in steps if step.area_of_use]
    grids = (grid.short_name for step in steps for grid in step.grids if not grid.available)
    return Transformation(
        "+".join(codes),
        " + ".join(step.name.removeprefix("Inverse of ") for step in steps),
        "; ".join(dict.fromkeys(area.name.rstrip(".") for area in areas)) or "not stated",
        accuracy if accuracy >= 0 else None,
        max((degrees_outside(place, area) for area in areas), default=0.0),
        missing_grids=tuple(grids),
    )


def _rank(one: Transformation) -> tuple[float, bool, float]:
    """Only the box around an area is known, and the box of a country on land takes in its seas."""
    area = one.area.lower()
    is_for_land = "onshore" in area and not re.search("offshore|nearshore", area)
    return one.degrees_outside, is_for_land, np.inf if one.accuracy is None else one.accuracy


def _best(candidates: Sequence[_Candidate], change: DatumChange, place: GeoOrigin) -> _Candidate:
    for one in candidates:
        if one.projection is not None and not one.about.degrees_outside:
            return one
    raise UnknownDatumShiftError(
        f"no transformation from {change.source} to {change.target} is known and installed for "
        f"{place.in_words}, and with none the positions may be hundreds of metres off; use a CRS "
        f"on {change.source}, or give --transformation and {_offer(candidates)}"
    )


def _named(
    choice: str, candidates: Sequence[_Candidate], change: DatumChange, place: GeoOrigin
) -> _Candidate:
    for one in candidates:
        if _plain(choice) in (_plain(one.about.code), _plain(one.about.name)):
            if one.projection is None:
                raise InputError(f"{one.about.title} {_needs(one.about)}; {_install()}")
            return one
    raise InputError(
        f"--transformation {choice} is not known between {change.source} and {change.target} near "
        f"{place.in_words}; give {_offer(candidates)}"
    )


def _plain(name: str) -> list[str]:
    """A code or a name, whatever its case and spacing, and in whichever direction it runs."""
    return sorted(re.sub(r"epsg:*|inverseof", "", re.sub(r"\s", "", name.lower())).split("+"))


def _offer(candidates: Sequence[_Candidate]) -> str:
    lines = [
        f"{one.code}: {one.name}, which {_accuracy(one)}"
        + f", and {_needs(one)}" * bool(one.missing_grids)
        + f". Its area is {one.degrees_outside:.1f}° away" * bool(one.degrees_outside)
        + f" ({_area(one)})"
        for one in (candidate.about for candidate in candidates)
    ]
    lines.append(f"{NO_SHIFT}: no shift, if you know that the two datums agree")
    hint = f"\nFor one that needs a grid file, {_install()}"
    needs_grid = any(one.about.missing_grids for one in candidates)
    return "one of these:\n  " + "\n  ".join(lines) + hint * needs_grid


def _grid_notes(change: DatumChange) -> tuple[str, ...]:
    """A sentence on the best transformation that a missing file rules out, if it is no worse."""
    assert change.transformation is not None
    used = np.inf if change.transformation.accuracy is None else change.accuracy
    for one in change.alternatives:
        if one.missing_grids and one.accuracy is not None and one.accuracy <= used:
            return (f"{one.title} {_accuracy(one)}, but {_needs(one)}.",)
    return ()


def _doubts(change: DatumChange) -> tuple[str, ...]:
    used = change.transformation
    assert used is not None
    if used.code == NO_SHIFT:
        return (
            f"As asked, no shift is applied from {change.source} to {change.target}. The bounds "
            "leave out any difference between them, which can be hundreds of metres.",
        )
    if used.degrees_outside:
        return (
            f"The dive lies {used.degrees_outside:.1f}° outside the area of {used.title}, so that "
            "transformation may be worse here than is stated.",
        )
    if used.accuracy is None:
        return (f"No accuracy is stated for {used.title}, so the bounds leave its error out.",)
    return ()


def _accuracy(one: Transformation) -> str:
    return "has no stated accuracy" if one.accuracy is None else f"is good to {one.accuracy:g} m"


def _area(one: Transformation) -> str:
    return textwrap.shorten(one.area, _MAX_AREA, placeholder=" [and so on]")


def _needs(one: Transformation) -> str:
    return f"needs the grid file {' and '.join(one.missing_grids)}, which is not installed"


def _install() -> str:
    from pyproj.datadir import get_user_data_dir

    return f"copy the file from https://cdn.proj.org to {get_user_data_dir()}"
