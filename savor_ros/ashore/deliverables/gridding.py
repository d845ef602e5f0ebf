"""Sorts a dive into squares, grids them, and measures its pipes. All is in the grid frame."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from savor_ros.ashore.deliverables.blocks import Key
from savor_ros.ashore.deliverables.chart import SurveyChart
from savor_ros.ashore.deliverables.rasters import Rasters
from savor_ros.ashore.deliverables.squares import MOSAIC_PIXELS, Squares
from savor_ros.ashore.findings.lines import Line, trace
from savor_ros.ashore.findings.pipes import measure_all
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.ashore.showing import Show
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.settings.export import ExportSettings
from savor_ros.onboard.pipe.sections import SECTION
from savor_ros.store.dive import StoredDive

_COLOURLESS_PIXEL = 0.025
_MAX_PIPE_SIDE = 60.0  # searching a wider square would take too much memory
_LEAST_PIPE_RETURNS = 600  # for each metre of track


@dataclass(frozen=True, eq=False)
class Gridded:
    """A dive whose squares have been worked on, with the pipes that were found in them."""

    squares: Squares
    keys: list[Key]
    pipes: list[Pipe]  # each runs with KP, or else the way that the vehicle went along it

    @cached_property
    def rasters(self) -> Rasters:
        return Rasters(self.squares, self.keys)

    def ground_within(self, low: Array, high: Array) -> Array:
        return self.squares.swath.within(low, high)[0]


def grid_dive(
    chart: SurveyChart, squares: Squares, settings: ExportSettings, jobs: int, progress: Show
) -> Gridded:
    dive, to_grid, keys = chart.dive, chart.place.to_grid, set()
    squares.set_viewpoints(to_grid(dive.track.trajectory.positions))
    for blocks, parts in ((squares.cloud, dive.timed_cloud()), (squares.swath, dive.timed_swath())):
        shown = progress(parts, f"Sorting the {blocks.directory.name}", dive.tile_count)
        keys |= blocks.fill((to_grid(points), *rest) for points, *rest in shown)
    ground = Gridded(squares, sorted(keys), [])
    work = progress(squares.work_all(ground.keys, jobs), "Making products", len(keys))
    lines = trace(np.concatenate([np.empty(0, SECTION), *work]))
    pipes = measure_all([_forward(line, chart) for line in lines], ground.ground_within, settings)
    return replace(ground, pipes=pipes)


def square_side(dive: StoredDive, settings: ExportSettings) -> float:
    """The side of a square in metres, so that a pixel of the mosaic fits the points' spacing."""
    if not dive.has_colour:
        return max(settings.pixel, _COLOURLESS_PIXEL) * MOSAIC_PIXELS
    by_spacing = np.sort(dive.increments, order="spacing")
    counts = np.cumsum(by_spacing["points"], dtype=np.int64)
    spacing = float(by_spacing["spacing"][np.searchsorted(counts, 0.75 * counts[-1])])
    if 0 < settings.pixel < spacing / 2:
        raise InputError(
            f"parameter 'export.pixel' is {settings.pixel:g} m, but the points are {spacing:.4f} m "
            "apart; set it to half of that or more, or replay with a higher 'cloud.density'"
        )
    return (settings.pixel or float(f"{spacing:.2g}")) * MOSAIC_PIXELS


def why_no_pipe_shows(dive: StoredDive, side: float) -> str | None:
    if dive.swath_size < _LEAST_PIPE_RETURNS * dive.track.log_distance[-1]:
        return "the ground was measured too sparsely to show one, which takes a multibeam"
    if side > _MAX_PIPE_SIDE:
        return "the mosaic's pixel is too large; add --pixel 0.1, or a smaller one"
    return None


def _forward(line: Line, chart: SurveyChart) -> Line:
    """The line, turned to run with rising KP, or else the way that the vehicle went."""
    ends = chart.place.to_map(line.stations[[0, -1]])
    first, last = chart.located(ends)["kp"] if chart.route else chart.log_at(ends)
    if first > last:
        return replace(line, stations=line.stations[::-1], headings=line.headings[::-1] + np.pi)
    return line
