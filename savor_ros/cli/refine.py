"""Solve a stored dive again as a whole, and georeference it by a USBL or an INS.

The recorded data is not changed. Later exports use the result, until you undo or replace it.
"""

import argparse
import sys

from savor_ros.ashore.api.refine import NOTHING_TO_REFINE, notes_of, read_request, truth_of
from savor_ros.ashore.deliverables.finish import finish_run, kept_facts, writing_to
from savor_ros.ashore.refinement.refine import RefineRequest, refine
from savor_ros.ashore.refinement.rejections import write_rejected
from savor_ros.cli.options import (
    add_dive_argument,
    add_fix_file_arguments,
    add_segment_arguments,
    add_transformation_argument,
)
from savor_ros.cli.printing import print_summary
from savor_ros.cli.progress import progress
from savor_ros.core.errors import InputError
from savor_ros.store import refinement
from savor_ros.store.dive import StoredDive, chosen_segment, leading_segment, recorded_segments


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
    add_transformation_argument(add)
    add_segment_arguments(parser)
    add("--undo", action="store_true", help="Go back to the dive as it was recorded.")


def run(args: argparse.Namespace) -> int:
    segments = recorded_segments(args.directory)
    dive = StoredDive(chosen_segment(segments, args.segment), refined=False)
    truth, result = truth_of(dive, args.truth), dive.segment / refinement.FILE
    if args.undo and (args.fixes or args.navigation or args.crs or args.transformation):
        raise InputError("--undo takes no fixes and no CRS; a new `savor refine` replaces the last")
    found = None if args.undo else refine(dive, _request(args))
    if found is None and not result.exists():
        print(f"{dive.segment} is not refined." if args.undo else NOTHING_TO_REFINE)
        return 0
    is_leading = dive.segment == leading_segment(segments)
    with writing_to(args.directory):
        write_rejected(
            args.directory if is_leading else dive.segment, found.figures if found else {}
        )
        if found is None:
            result.unlink()
            print("The dive is as it was recorded again.")
        else:
            refinement.write_refinement(dive.segment, found)
    if is_leading:
        summary = finish_run(args.directory, truth, kept_facts(dive), progress, args.segment)
        print_summary(summary, args.directory)
    elif found is not None:
        print(*found.sentences, *(fault.line for fault in found.faults), sep="\n")
    print("Products of an earlier `savor export` stay as they are until it is run again.")
    return 0


def _request(args: argparse.Namespace) -> RefineRequest:
    given = args.fixes, args.navigation, args.crs, args.time_offset, args.lever_arm
    request = read_request(*given, progress, args.transformation)
    for note in notes_of(request):
        print(f"note: {note}", file=sys.stderr)
    return request
