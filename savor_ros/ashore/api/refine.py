"""Solves a stored dive again as a whole, and writes its track, cloud and report anew."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from savor_ros.ashore.api import StrPath
from savor_ros.ashore.charting.systems import grid_unit
from savor_ros.ashore.deliverables.finish import finish_run, kept_facts, writing_to
from savor_ros.ashore.importing.fixes import read_fixes
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.refinement import refine as solving
from savor_ros.ashore.refinement.rejections import write_rejected
from savor_ros.ashore.showing import Show, quietly
from savor_ros.core.errors import InputError
from savor_ros.core.positioning.fixes import Fixes
from savor_ros.core.trajectory import Trajectory
from savor_ros.store import formats
from savor_ros.store.dive import StoredDive, chosen_segment, recorded_segments
from savor_ros.store.refinement import write_refinement

NOTHING_TO_REFINE = (
    "There is nothing to refine this dive by: it holds no fixes and no keyframes with a swath, "
    "or GNSS has placed it. Add --fixes or --navigation."
)


def refine(
    directory: StrPath,
    fixes: StrPath | None = None,
    navigation: StrPath | None = None,
    *,
    crs: str | None = None,
    time_offset: float | None = None,
    lever_arm: Sequence[float] | None = None,
    truth: StrPath | None = None,
    progress: Show = quietly,
    transformation: str | None = None,
) -> dict[str, Any]:
    """Refine the newest dive in a folder, as `savor refine` does, and give its new summary.

    The arguments mean what that command's flags do. What was assumed in reading a file of positions
    is raised as a warning.
    """
    folder = Path(directory)
    dive = StoredDive(chosen_segment(recorded_segments(folder), None), refined=False)
    true_track = truth_of(dive, truth)
    request = read_request(fixes, navigation, crs, time_offset, lever_arm, progress, transformation)
    for note in notes_of(request):
        warnings.warn(note, stacklevel=2)
    if (found := solving.refine(dive, request)) is None:
        raise InputError(NOTHING_TO_REFINE)
    with writing_to(folder):
        write_refinement(dive.segment, found)
        write_rejected(folder, found.figures)
    return finish_run(folder, true_track, kept_facts(dive), progress)


def truth_of(dive: StoredDive, given: StrPath | None) -> Trajectory | None:
    """The true track in the given file, or else the one that is kept with the dive."""
    file = dive.segment / formats.TRUTH if given is None else Path(given)
    return read_tum(file) if given is not None or file.exists() else None


def read_request(
    fixes: StrPath | None,
    navigation: StrPath | None,
    crs: str | None,
    time_offset: float | None,
    lever_arm: Sequence[float] | None,
    progress: Show,
    transformation: str | None = None,
) -> solving.RefineRequest:
    """Read the files of positions. The name `none` leaves out the stored ones of that kind."""
    lever = [] if lever_arm is None else list(lever_arm)
    if not all(map(math.isfinite, [time_offset or 0, *lever])):
        raise InputError("--time-offset and --lever-arm must be finite numbers")
    usbl, ins = _read(fixes, "fixes", crs), _read(navigation, "navigation", crs)
    if len(lever) not in (0, 3):
        raise InputError(f"the lever arm has {len(lever)} numbers; give its x, y and z")
    if lever:
        if not usbl:
            raise InputError("--lever-arm is for a file of fixes; add --fixes FILE")
        usbl.records["lever"] = lever
    return solving.RefineRequest(usbl, ins, crs, time_offset, progress, transformation)


def notes_of(request: solving.RefineRequest) -> list[str]:
    """What was assumed or skipped in reading the files."""
    files = request.fixes, request.navigation
    return [note for file in files if file is not None for note in file.notes]


def _read(name: StrPath | None, what: str, crs: str | None) -> Fixes | None:
    if name is None:
        return None
    return Fixes() if name == "none" else read_fixes(Path(name), what, grid_unit(crs))
