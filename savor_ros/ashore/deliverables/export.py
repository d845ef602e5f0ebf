"""Turns a stored segment into the deliverables, a square at a time."""

import fcntl
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from savor_ros.ashore.deliverables import gis
from savor_ros.ashore.deliverables.blocks import Key
from savor_ros.ashore.deliverables.chart import SurveyChart
from savor_ros.ashore.deliverables.comparison import CHANGES, DIFFERENCE, DiveComparison, compare
from savor_ros.ashore.deliverables.finish import FILES, add_faults, conclude, kept_facts, writing_to
from savor_ros.ashore.deliverables.geopackage import write_geopackage
from savor_ros.ashore.deliverables.gridding import (
    Gridded,
    grid_dive,
    square_side,
    why_no_pipe_shows,
)
from savor_ros.ashore.deliverables.handover import PIPE_FILES, STILLS, hand_over
from savor_ros.ashore.deliverables.ply import vertices, write_ply
from savor_ros.ashore.deliverables.review_files import chosen_reviews, renew_starter, starter_path
from savor_ros.ashore.deliverables.routing import with_route
from savor_ros.ashore.deliverables.squares import Squares
from savor_ros.ashore.deliverables.tides import reduced
from savor_ros.ashore.findings.tolerance import Tolerance
from savor_ros.ashore.importing.review import ReviewFile
from savor_ros.ashore.importing.route import RouteFile
from savor_ros.ashore.importing.tide import TideTable
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.report.preview import CLOUD_SAMPLE, SWATH_SAMPLE, Sample
from savor_ros.ashore.showing import Show, quietly
from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import Georeference
from savor_ros.core.geometry import Array
from savor_ros.core.settings.export import ExportSettings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.extras import missing
from savor_ros.store import formats
from savor_ros.store.dive import StoredDive, own_folder

# What can be skipped, and the packages that it needs.
OPTIONAL = {
    "laz": ("laspy", "lazrs"),
    "mesh": ("open3d",),
    "geotiff": ("rasterio",),
    "pipe": (),
    "geopackage": ("pyogrio",),
}
GEOPACKAGE = "survey.gpkg"


@dataclass(frozen=True)
class ExportRequest:
    """The options of `export`. They correspond to the flags of `savor export`."""

    settings: ExportSettings = field(default_factory=ExportSettings)
    place: Georeference = field(default_factory=Georeference)
    truth: Trajectory | None = None  # in place of the one kept with the dive
    skip: Collection[str] = ()
    jobs: int = 1
    progress: Show = quietly
    route: RouteFile | None = None
    tolerance: Tolerance | None = None
    previous: StoredDive | None = None  # an earlier dive of the same pipe
    is_typed: bool = False  # the user gave `place` by --origin, so it is not from fixes
    reviews: Sequence[Path] | None = None  # None stands for those that were edited in the folder
    tide: TideTable | None = None
    title: Mapping[str, str | None] = field(default_factory=dict)  # fields of the title block


def export(dive: StoredDive, output: Path, request: ExportRequest) -> dict[str, Any]:
    """Write the deliverables to `output`, and give the summary.

    The files are made in a scratch folder, and none appears in `output` until all are whole.
    """
    facts = kept_facts(dive)
    add_faults(dive, {"faults": facts.pop("faults", ())})
    chart = SurveyChart(dive, request.place, None, request.is_typed)
    if request.route is not None:
        chart = with_route(chart, request.route)
    facts["title"] = {**request.title, "coordinates": request.place.description}
    if request.tide is not None:
        reduction = reduced(chart, request.tide, request.title.get("vertical_datum"))
        facts["title"]["vertical_datum"], facts["tide"] = reduction.datum, reduction.figures
        description = f"{request.place.description}, with heights above {reduction.datum}"
        request = replace(request, place=replace(request.place, description=description))
        chart = replace(chart, dive=(dive := reduction.dive), place=request.place)
    side = square_side(dive, request.settings)
    wanted, notes = _possible_products(dive, side, request.skip)
    notes += request.route.notes if request.route else ()
    notes += request.tide.notes if request.tide else ()
    reviews: list[ReviewFile] = []
    if "pipe" in wanted or request.reviews:
        reviews, unused = chosen_reviews(request.reviews, output, own_folder(dive.segment))
        notes += [*unused, *(note for review in reviews for note in review.notes)]
    truth = request.truth
    if truth is None and (dive.segment / formats.TRUTH).exists():
        truth = read_tum(dive.segment / formats.TRUTH)

    with writing_to(output), _scratch(output) as scratch:
        staged = scratch / "products"
        staged.mkdir()
        squares = Squares(scratch, side, "mesh" in wanted, "pipe" in wanted)
        ground = grid_dive(chart, squares, request.settings, request.jobs, request.progress)
        keys = ground.keys

        samples = Sample(CLOUD_SAMPLE, dive.cloud_size), Sample(SWATH_SAMPLE, dive.swath_size)
        points = _write_cloud(staged, "cloud", squares, keys, samples[0], request, "laz" in wanted)
        _write_cloud(staged, "swath", squares, keys, samples[1], request, "laz" in wanted)
        if "mesh" in wanted:
            _write_mesh(staged / "mesh.ply", squares, keys, request.place)
        if "geotiff" in wanted:
            _write_rasters(staged, squares, keys, request, dive.has_colour)
        comparison = _compared(chart, ground, staged, request, "geotiff" in wanted)
        handover = hand_over(chart, ground, staged, request.tolerance, comparison, reviews)
        handover.sentences += [reduction.sentence] if request.tide else []
        if "geopackage" in wanted and (ground.pipes or chart.route or request.place.has_grid):
            layers = {"events": handover.events, "five_point": handover.five_point}
            layers["changes"] = comparison.changes if comparison else {}
            write_geopackage(staged / GEOPACKAGE, chart, handover.pipes, layers, handover.grounds)

        pipes = handover.pipes if "pipe" in wanted else None
        files = sorted({*FILES, *(path.name for path in staged.iterdir())})
        is_to_review = bool(handover.unreviewed or (pipes and not reviews))
        if is_to_review:
            handover.figures["review"]["starter"] = starter_path(output).name
        outdated = PIPE_FILES if pipes == [] else ()
        facts |= {"files": files, "coordinates": request.place.description}
        facts["notes"] = [*facts.get("notes", ()), *notes, *_left_over(output, [*files, *outdated])]
        summary = conclude(staged, dive, points, samples, truth, facts, pipes, handover)
        for path in (output / STILLS).glob("event-*.jpg") if pipes is not None else ():
            path.unlink()
        _move_in(staged, output)
        for name in outdated:
            (output / name).unlink(missing_ok=True)
        if pipes is not None:
            renew_starter(output, handover.unreviewed if is_to_review else None)
    return summary


def _possible_products(
    dive: StoredDive, side: float, skip: Collection[str]
) -> tuple[set[str], list[str]]:
    """The optional products to make, and a note on each one that is asked for but impossible."""
    obstacles = {name: missing(*modules) for name, modules in OPTIONAL.items()}
    obstacles["pipe"] = why_no_pipe_shows(dive, side)
    asked = {name: why for name, why in obstacles.items() if name not in skip}
    notes = [f"Skipped {name}: {why}." for name, why in asked.items() if why]
    return {name for name, why in asked.items() if not why}, notes


def _compared(
    chart: SurveyChart, ground: Gridded, staged: Path, request: ExportRequest, with_tiff: bool
) -> DiveComparison | None:
    if (previous := request.previous) is None:
        return None
    scratch, settings = ground.squares.scratch / "previous", replace(request.settings, pixel=0.0)
    scratch.mkdir()
    side = square_side(previous, settings)
    with_pipe = ground.squares.with_pipe and not why_no_pipe_shows(previous, side)
    squares = Squares(scratch, side, False, with_pipe)
    before = grid_dive(SurveyChart(previous), squares, settings, request.jobs, request.progress)
    return compare(chart, ground, previous, before, staged, with_tiff)


def _left_over(output: Path, renewed: Collection[str]) -> list[str]:
    """A note on listings that would otherwise pass for this export's."""
    names = (*PIPE_FILES, CHANGES, DIFFERENCE, GEOPACKAGE)
    old = ", ".join(name for name in names if name not in renewed and (output / name).exists())
    return [f"Left as an earlier export wrote them, and not renewed: {old}."] if old else []


def _move_in(staged: Path, output: Path) -> None:
    for path in list(staged.iterdir()):
        if path.is_dir():
            (output / path.name).mkdir(exist_ok=True)
            _move_in(path, output / path.name)
        else:
            path.replace(output / path.name)


@contextmanager
def _scratch(output: Path) -> Iterator[Path]:
    """A hidden folder for this export alone. One left by a killed export is cleared."""
    scratch, lock = output / ".export", os.open(output, os.O_RDONLY)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another export is writing to {output}; wait for it") from None
        except OSError:
            pass  # a network share may have no locks
        shutil.rmtree(scratch, ignore_errors=True)
        try:
            scratch.mkdir()
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    finally:
        os.close(lock)


def _write_cloud(
    directory: Path,
    name: str,
    squares: Squares,
    keys: Sequence[Key],
    sample: Sample,
    request: ExportRequest,
    with_laz: bool,
) -> int:
    def parts(suffix: str, *more: str) -> Iterator[list[Array]]:
        shown = request.progress(keys, f"Writing {name}.{suffix}", len(keys))
        return (arrays for _, arrays in squares.results(shown, name, f"{name}_colours", *more))

    if with_laz:
        gis.write_laz(directory / f"{name}.laz", parts("laz", f"{name}_times"), request.place)
    in_map = sample.passing(_in_map(request.place, parts("ply")))
    return write_ply(directory / f"{name}.ply", (vertices(*part) for part in in_map))


def _in_map(place: Georeference, parts: Iterable[list[Array]]) -> Iterator[tuple[Array, Array]]:
    return ((place.to_map(points), colours) for points, colours in parts)


def _write_mesh(path: Path, squares: Squares, keys: Sequence[Key], place: Georeference) -> None:
    def triangles() -> Iterator[Array]:
        first = 0
        for _, (corners, colours) in squares.results(keys, "triangles", "colours"):
            yield corners + first
            first += len(colours)

    parts = (arrays for _, arrays in squares.results(keys, "vertices", "colours"))
    write_ply(path, (vertices(*part) for part in _in_map(place, parts)), triangles())


def _write_rasters(
    directory: Path, squares: Squares, keys: Sequence[Key], request: ExportRequest, has_colour: bool
) -> None:
    for name in ("depth", "mosaic") if has_colour else ("depth",):
        if filled := [key for key, _ in squares.results(keys, name)]:
            shown = request.progress(filled, f"Writing {name}.tif", len(filled))
            images = ((key, image) for key, (image,) in squares.results(shown, name))
            gis.write_geotiff(
                directory / f"{name}.tif", filled, images, squares.side, request.place
            )
