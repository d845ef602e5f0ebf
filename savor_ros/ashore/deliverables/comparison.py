"""Compares a dive with an earlier one of the same pipe."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from savor_ros.ashore.deliverables import gis
from savor_ros.ashore.deliverables.blocks import Key
from savor_ros.ashore.deliverables.chart import SurveyChart, first_few, where
from savor_ros.ashore.deliverables.gridding import Gridded
from savor_ros.ashore.deliverables.placing import own_place
from savor_ros.ashore.deliverables.squares import DEPTH_PIXELS
from savor_ros.ashore.deliverables.tables import Columns, joined, rows_of, write_columns
from savor_ros.ashore.findings.changes import LEAST_GROWTH, LEAST_MOVE, Change, changes_of
from savor_ros.ashore.findings.grade import suspect_stretches
from savor_ros.ashore.findings.lines import STEP
from savor_ros.ashore.findings.patches import DiveSurface, as_places, as_points
from savor_ros.ashore.findings.registration import SPACING, Registration, register
from savor_ros.core.arrays import runs
from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import PlaneMap, linearised
from savor_ros.core.geometry import Array, invert
from savor_ros.store.dive import StoredDive

CHANGES, DIFFERENCE = "changes.csv", "depth_difference.tif"

_SAMPLE = 600_000  # pixels of the difference that are kept for the report
_LEAST_UNCOMPARED = 2.0  # m of pipe worth telling


@dataclass(frozen=True, eq=False)
class DiveComparison:
    figures: dict[str, Any]
    sentences: list[str]
    changes: Columns = field(default_factory=dict)
    sample: Array = field(default_factory=lambda: np.empty((0, 3)))  # map x and y, and the change


def compare(
    chart: SurveyChart,
    now: Gridded,
    previous: StoredDive,
    before: Gridded,
    staged: Path,
    with_tiff: bool,
) -> DiveComparison:
    """Register the two dives, and write the changes and the depth difference to `staged`.

    `before` is the gridded ground of `previous`, in that dive's map frame.
    """
    figures: dict[str, Any] = {"previous": str(previous.segment), "is_registered": False}
    surfaces = (
        DiveSurface(now.rasters.ground, now.pipes),
        DiveSurface(before.rasters.ground, before.pipes),
    )
    by_fixes = _by_fixes(chart, previous)
    guess = _first_guess(chart, previous, by_fixes)
    turn, shift = complex(guess[0, 0], guess[1, 0]), complex(*guess[:2, 3])
    registration = register(*surfaces, _patch_centres(now), turn, shift)
    if registration is None:
        sentence = (
            "The previous dive could not be registered to this one, so nothing is compared: no "
            "seabed that both saw has the same relief or texture. Check that --previous names a "
            "dive of this stretch."
        )
        return DiveComparison(figures, [sentence])

    sample = _difference(registration, surfaces, chart, now, staged if with_tiff else None)
    figures |= {"is_registered": True, "ties": len(registration.here)}
    figures["median_difference"] = np.median(np.abs(sample[:, 2]))
    sentences = [
        f"The previous dive was registered on the seabed at {figures['ties']} places, which takes "
        f"out drift, tide and any even settling; the depths then differ by a median of "
        f"{100 * figures['median_difference']:.1f} cm."
    ]
    if by_fixes is not None:
        expected = as_places(by_fixes(as_points(registration.here)))
        apart = np.median(np.abs(expected - registration.there))
        figures["placed_apart"] = apart
        sentences.append(f"Their own fixes had placed the two dives {apart:.2f} m apart.")
    if previous.track.trajectory.times[0] > chart.dive.track.trajectory.times[-1]:
        sentences.append(
            "By its clock the previous dive is the later one, so changes read backward."
        )
    if previous.damage or suspect_stretches(previous.faults, previous.track):
        sentences.append("The previous dive has faults or damaged files: see its own report.")
    if not now.pipes or not before.pipes:
        lacking = "the previous dive" if now.pipes else "this dive"
        sentences.append(f"No pipe was measured in {lacking}, so only the depths are compared.")
        return DiveComparison(figures, sentences, sample=sample)

    changes, uncompared, length = _pipe_changes(chart, surfaces, registration)
    write_columns(staged / CHANGES, changes)
    figures |= {"compared_length": length, "changes": rows_of(changes), "uncompared": uncompared}
    return DiveComparison(figures, _change_sentences(figures) + sentences, changes, sample)


def _by_fixes(chart: SurveyChart, previous: StoredDive) -> PlaneMap | None:
    """The way from the grid frame to the previous dive's map, if fixes put both on one grid."""
    place = chart.place
    if not (chart.is_placed and previous.is_placed):
        return None
    # This dive's transformation may not suit the previous dive's datum. That dive may also lie on
    # a grid with no name, or far outside this one.
    for choice in dict.fromkeys([place.datum.choice, None]):
        with suppress(InputError):
            other = own_place(previous, crs=place.crs_wkt, transformation=choice)
            break
    else:
        return None
    if not other.has_grid or (other.crs_wkt is None) != (place.crs_wkt is None):
        return None
    return lambda places: other.from_grid(places + place.offset[:2])


def _first_guess(chart: SurveyChart, previous: StoredDive, by_fixes: PlaneMap | None) -> Array:
    """A guess of previous_from_grid. Without fixes, both dives are taken to start at one pose."""
    track = chart.dive.track.trajectory
    if by_fixes is not None:
        middle = chart.place.to_grid(np.median(track.positions, axis=0))
        return linearised(by_fixes, middle[:2], SPACING)[0]
    start, earlier_start = track.poses[0], previous.track.trajectory.poses[0]
    return earlier_start @ invert(start) @ chart.place.map_from_grid


def _patch_centres(ground: Gridded) -> Array:
    side = ground.squares.side
    steps = np.linspace(0, side, int(side / SPACING) + 2)
    places = (as_places(np.array(ground.keys).reshape(-1, 2)) * side)[:, None, None]
    return np.unique(np.round((places + steps + 1j * steps[:, None]) / SPACING)) * SPACING


def _difference(
    registration: Registration,
    surfaces: tuple[DiveSurface, DiveSurface],
    chart: SurveyChart,
    ground: Gridded,
    staged: Path | None,
) -> Array:
    """Write the GeoTIFF if there is a folder for it, and give a sample of its pixels."""
    side, parts = ground.squares.side, []
    steps = (np.arange(DEPTH_PIXELS) + 0.5) / DEPTH_PIXELS
    stride = int(np.ceil(DEPTH_PIXELS * np.sqrt(len(ground.keys) / _SAMPLE)))

    def images() -> Iterator[tuple[Key, Array]]:
        for key in ground.keys:
            places = (complex(*key) + steps + 1j * steps[:, None]) * side
            image = registration.difference(*surfaces, places).astype(np.float32)
            kept = np.dstack([as_points(places), image])[::stride, ::stride].reshape(-1, 3)
            parts.append(kept[np.isfinite(kept[:, 2])])
            yield key, image

    if staged is None:
        for _ in images():
            pass
    else:
        band = "rise of the ground since the previous dive"
        gis.write_geotiff(staged / DIFFERENCE, ground.keys, images(), side, chart.place, band)
    return chart.place.to_map(np.concatenate(parts))


def _pipe_changes(
    chart: SurveyChart, surfaces: tuple[DiveSurface, DiveSurface], registration: Registration
) -> tuple[Columns, list[dict[str, Any]], float]:
    """The changes, the stretches that could not be compared, and the length that could."""
    tables, skipped, length = [], [], 0.0
    for pipe in surfaces[0].pipes:
        changes, is_compared = changes_of(pipe, surfaces, registration)
        length += min(STEP * is_compared.sum(), pipe.distance[-1])
        rows, in_map = list(map(asdict, changes)), chart.in_map(pipe)
        columns = {one.name: np.array([row[one.name] for row in rows]) for one in fields(Change)}
        placed = chart.stretch_columns(in_map, columns.pop("start"), columns.pop("end"))
        tables.append({"kind": columns.pop("kind").astype(str), **placed, **columns})
        ends = STEP * np.array(runs(~is_compared)).reshape(-1, 2)
        ends = ends[ends[:, 1] - ends[:, 0] >= _LEAST_UNCOMPARED]
        skipped.append(chart.stretch_columns(in_map, *ends.T))
    return joined(tables), rows_of(joined(skipped)), length


def _change_sentences(figures: dict[str, Any]) -> list[str]:
    phrases = [f"{row['kind']} at {where(row)} ({_amount(row)})" for row in figures["changes"]]
    found = first_few(phrases) or (
        f"no span has come, gone or changed by {LEAST_GROWTH:g} m, and the pipe has not moved by "
        f"{LEAST_MOVE:g} m"
    )
    length, sentences = figures["compared_length"], []
    if length:
        sentences.append(f"Since the previous dive, over {length:.0f} m of pipe: {found}.")
    if skipped := first_few(list(map(where, figures["uncompared"]))):
        sentences.append(
            f"Not compared, as it was not seen or registered in both dives: {skipped}."
        )
    return sentences


def _amount(row: dict[str, Any]) -> str:
    if row["kind"] == "pipe moved":
        right, up = row["moved_right"], row["moved_up"]
        sideways = f"{abs(right):.2f} m {'right' if right > 0 else 'left'}"
        return f"{sideways} and {abs(up):.2f} m {'up' if up > 0 else 'down'}"
    return f"from {row['length_before']:.1f} to {row['length_now']:.1f} m long"
