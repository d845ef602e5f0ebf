"""Solve a stored dive again as a whole, and georeference it by a USBL or an INS.

The recorded data is not changed. Later exports use the result, until you undo or replace it.
"""

import argparse
import math
import sys
from pathlib import Path

from savor_ros.ashore.deliverables.finish import finish_run, kept_facts, writing_to
from savor_ros.ashore.importing.fixes import read_fixes
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.refinement.refine import RefineRequest, refine
from savor_ros.cli.options import add_dive_argument, add_fix_file_arguments, add_segment_arguments
from savor_ros.cli.printing import print_summary
from savor_ros.cli.progress import progress
from savor_ros.core.errors import InputError
from savor_ros.core.positioning.fixes import Fixes
from savor_ros.store import formats, refinement
from savor_ros.store.dive import StoredDive, chosen_segment, recorded_segments

_NOTHING = (
    "There is nothing to refine this dive by: it holds no fixes and no keyframes with a swath, "
    "or GNSS has placed it. Add --fixes or --navigation."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_dive_argument(parser)
    add(
        "--fixes",
        metavar="FILE",
        help="A file of USBL fixes to use in place of the stored ones, or `none`.",
    )
    add(
        "--navigation",
        metavar="FILE",
        help="A file of the vehicle's own navigation to use in place of the stored one, or `none`.",
    )
    add_fix_file_arguments(add)
    add_segment_arguments(parser)
    add("--undo", action="store_true", help="Go back to the dive as it was recorded.")


def run(args: argparse.Namespace) -> int:
    segments = recorded_segments(args.directory)
    dive = StoredDive(chosen_segment(segments, args.segment), refined=False)
    truth_file, result = args.truth or dive.segment / formats.TRUTH, dive.segment / refinement.FILE
    truth = read_tum(truth_file) if args.truth or truth_file.exists() else None
    if args.undo and (args.fixes or args.navigation or args.crs):
        raise InputError("--undo takes no fixes and no CRS; a new `savor refine` replaces the last")
    found = None if args.undo else refine(dive, _request(args))
    if found is None and not result.exists():
        print(f"{dive.segment} is not refined." if args.undo else _NOTHING)
        return 0
    with writing_to(args.directory):
        if found is None:
            result.unlink()
            print("The dive is as it was recorded again.")
        else:
            refinement.write_refinement(dive.segment, found)
    if dive.segment == segments[-1]:
        summary = finish_run(args.directory, truth, kept_facts(dive), progress)
        print_summary(summary, args.directory)
    elif found is not None:
        print(*found.sentences, *(fault.line for fault in found.faults), sep="\n")
    print("Products of an earlier `savor export` stay as they are until it is run again.")
    return 0


def _request(args: argparse.Namespace) -> RefineRequest:
    if not all(map(math.isfinite, [args.time_offset or 0, *(args.lever_arm or ())])):
        raise InputError("--time-offset and --lever-arm must be finite numbers")
    fixes = _read(args.fixes, "fixes")
    navigation = _read(args.navigation, "navigation")
    if args.lever_arm and not fixes:
        raise InputError("--lever-arm is for a file of fixes; add --fixes FILE")
    if args.lever_arm and fixes:
        fixes.records["lever"] = args.lever_arm
    return RefineRequest(fixes, navigation, args.crs, args.time_offset, progress)


def _read(name: str | None, what: str) -> Fixes | None:
    if name is None or name == "none":
        return None if name is None else Fixes()
    fixes = read_fixes(Path(name), what)
    for note in fixes.notes:
        print(f"note: {note}", file=sys.stderr)
    return fixes
