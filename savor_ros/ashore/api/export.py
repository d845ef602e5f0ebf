"""Writes the deliverables of a stored dive."""

import math
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from savor_ros.ashore.api import StrPath
from savor_ros.ashore.deliverables import export as deliverables
from savor_ros.ashore.deliverables.georeference import georeference
from savor_ros.ashore.deliverables.placing import own_place
from savor_ros.ashore.findings.tolerance import Tolerance
from savor_ros.ashore.importing.route import read_route
from savor_ros.ashore.importing.tide import read_tide
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.showing import Show, quietly
from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import GeoOrigin, Georeference
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated, walk
from savor_ros.core.settings.export import ExportSettings
from savor_ros.store import formats
from savor_ros.store.atomic import make_directory
from savor_ros.store.dive import (
    StoredDive,
    chosen_segment,
    leading_segment,
    own_folder,
    recorded_segments,
)
from savor_ros.store.summary import read_summary


def export(
    directory: StrPath,
    output: StrPath | None = None,
    *,
    route: StrPath | None = None,
    tolerance: float | Sequence[float] | None = None,
    previous: StrPath | None = None,
    origin: Sequence[float] | None = None,
    heading_deg: float | None = None,
    depth: float = 0.0,
    crs: str | None = None,
    skip: Collection[str] = (),
    segment: int | None = None,
    truth: StrPath | None = None,
    overrides: Mapping[str, object] | None = None,
    jobs: int = 1,
    progress: Show = quietly,
    transformation: str | None = None,
    review: StrPath | Sequence[StrPath] | None = None,
    tide: StrPath | None = None,
    tide_datum: str | None = None,
    project: str | None = None,
    dive_name: str | None = None,
    vehicle: str | None = None,
) -> dict[str, Any]:
    """Export a stored dive, as `savor export` does, and give its summary.

    The arguments mean what that command's flags do. `overrides` replace the parameters under
    `export.` that the dive was recorded with. With more than one of `jobs`, worker processes
    import your script again, so it needs the usual `if __name__ == "__main__":`.
    """
    limits = [tolerance] if isinstance(tolerance, int | float) else list(tolerance or ())
    skipped = [skip] if isinstance(skip, str) else list(skip)
    if jobs < 1:
        raise InputError(f"--jobs is {jobs}; give 1 or more")
    if len(limits) > 2:
        raise InputError("--tolerance takes the horizontal one, and at most a vertical one besides")
    if unknown := sorted(set(skipped) - deliverables.OPTIONAL.keys()):
        raise InputError(
            f"cannot skip {unknown[0]}; choose from {', '.join(deliverables.OPTIONAL)}"
        )
    if tide_datum and not tide:
        raise InputError("--tide-datum only names the datum of a table; add --tide FILE")
    dive = StoredDive(chosen_segment(recorded_segments(Path(directory)), segment))
    place = _place(dive, origin, heading_deg, depth, crs, transformation)
    request = deliverables.ExportRequest(
        _settings(dive, overrides or {}),
        place,
        read_tum(Path(truth)) if truth else None,
        skipped,
        jobs,
        progress,
        read_route(Path(route), place.unit) if route else None,
        Tolerance(*limits) if limits else None,
        StoredDive(leading_segment(recorded_segments(Path(previous)))) if previous else None,
        is_typed=origin is not None,
        reviews=_review_paths(review),
        tide=read_tide(Path(tide)) if tide else None,
        title={
            "project": project,
            "dive": dive_name,
            "vehicle": vehicle,
            "vertical_datum": tide_datum,
        },
    )
    folder = Path(output) if output else default_output(Path(directory), segment)
    if segment is None and not dive.is_finished:
        _spare_finished_products(dive, folder, Path(directory))
    return deliverables.export(dive, make_directory(folder), request)


def default_output(directory: Path, segment: int | None) -> Path:
    """The dive's own folder. Another run's deliverables go to a folder inside it."""
    return own_folder(chosen_segment(recorded_segments(directory), segment))


def _spare_finished_products(dive: StoredDive, folder: Path, directory: Path) -> None:
    """Refuse to write an unfinished run over a finished one's products in another folder."""
    summary = read_summary(folder)
    if summary and summary.get("is_finished", True) and not folder.samefile(directory):
        raise InputError(
            f"{dive.segment} did not finish, and {folder} holds the products of a run that did; "
            f"choose another, or add --segment {formats.number(dive.segment)} to replace them"
        )


def _review_paths(review: StrPath | Sequence[StrPath] | None) -> list[Path] | None:
    if review is None:
        return None
    names = [review] if isinstance(review, str | os.PathLike) else review
    return [Path(name) for name in names if name != "none"]


def _settings(dive: StoredDive, overrides: Mapping[str, object]) -> ExportSettings:
    defaults = {f"export.{name}": value for name, _, value in walk(ExportSettings())}
    if unknown := sorted(overrides.keys() - defaults.keys()):
        raise InputError(f"an export does not use {unknown[0]}; choose from {', '.join(defaults)}")
    recorded = {name: dive.settings.get(name, value) for name, value in defaults.items()}
    return updated(Settings(), recorded | dict(overrides)).export


def _place(
    dive: StoredDive,
    origin: Sequence[float] | None,
    heading_deg: float | None,
    depth: float,
    crs: str | None,
    transformation: str | None,
) -> Georeference:
    if not all(map(math.isfinite, [*(() if origin is None else origin), heading_deg or 0, depth])):
        raise InputError("--origin, --heading and --depth must be finite numbers")
    if origin is None:
        if heading_deg is not None:
            raise InputError("the map's origin is missing; add --origin LAT LON")
        return own_place(dive, depth, crs, transformation)
    if len(origin) != 2 or abs(origin[0]) > 90 or abs(origin[1]) > 360:
        place = " ".join(f"{degrees:g}" for degrees in origin)
        raise InputError(f"--origin {place} is no place; give degrees, latitude first")
    if heading_deg is None:
        raise InputError(
            "--origin needs --heading: the direction of the map's x in degrees from true north. "
            "That is the vehicle's heading at the start, or 90 if an IMU made x point east"
        )
    return georeference(GeoOrigin(origin[0], origin[1]), heading_deg, depth, crs, transformation)
