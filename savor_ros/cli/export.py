"""Write the deliverables of a stored dive: point clouds, a mesh, GeoTIFFs, tables and a report.

A dive with fixes is georeferenced already. For any other, give --origin and --heading.
"""

import argparse
import os
import signal
from collections.abc import Callable
from pathlib import Path

from savor_ros.ashore.api.export import default_output, export
from savor_ros.ashore.deliverables.export import OPTIONAL
from savor_ros.cli.options import (
    add_dive_argument,
    add_route_argument,
    add_segment_arguments,
    add_transformation_argument,
)
from savor_ros.cli.progress import progress
from savor_ros.core.settings.declaration import walk
from savor_ros.core.settings.export import ExportSettings
from savor_ros.store.dive import recorded_segments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_dive_argument(parser)
    add(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="The folder for the deliverables (default: the dive's own).",
    )
    add_segment_arguments(parser)
    add(
        "--skip",
        action="append",
        default=[],
        choices=OPTIONAL,
        help=f"Leave out one of {', '.join(OPTIONAL)}. May be repeated.",
    )
    add(
        "--jobs",
        type=int,
        metavar="N",
        help="The number of processes to use (default: one for each core).",
    )
    for name, declared, _ in walk(ExportSettings()):
        add(f"--{name.replace('_', '-')}", type=float, metavar="M", help=declared.description)
    add = parser.add_argument_group("hand-over").add_argument
    add_route_argument(add)
    add(
        "--tolerance",
        type=float,
        nargs="+",
        metavar="M",
        help="Check the 95 %% error bounds against this horizontal tolerance in metres, "
        "and optionally against a vertical one.",
    )
    add(
        "--previous",
        type=Path,
        metavar="DIR",
        help="An earlier stored dive of the same pipe, to compare with.",
    )
    add(
        "--review",
        action="append",
        metavar="FILE",
        help="A reviewer's decisions on the events, or `none`. May be repeated "
        "(default: the review.csv that was edited in the output folder).",
    )
    add_client_arguments(add)
    add("--dive-name", metavar="TEXT", help="For the report's title block (default: the bag's).")
    group = parser.add_argument_group("georeferencing")
    add = group.add_argument
    add(
        "--origin",
        type=float,
        nargs=2,
        metavar=("LAT", "LON"),
        help="Where the dive's frame has its origin, in WGS 84 degrees.",
    )
    add(
        "--heading",
        type=float,
        metavar="DEG",
        help="The direction of the frame's x axis, in degrees clockwise from true north. "
        "That is the vehicle's first heading, or 90 if an IMU made x point east.",
    )
    add(
        "--depth",
        type=float,
        default=0.0,
        metavar="M",
        help="The depth of the origin below the surface, in metres.",
    )
    add(
        "--crs",
        metavar="CODE",
        help="A projected CRS, such as EPSG:32632 (default: the dive's UTM zone).",
    )
    add_transformation_argument(add)


def add_client_arguments(add: Callable[..., argparse.Action]) -> None:
    """The flags that `savor batch` passes on to each export as they are."""
    add(
        "--tide",
        type=Path,
        metavar="FILE",
        help="A table of the sea's height above a datum, by which to reduce all depths to it.",
    )
    add("--tide-datum", metavar="NAME", help="The name of that datum, such as LAT.")
    add("--project", metavar="TEXT", help="The project, for the report's title block.")
    add("--vehicle", metavar="TEXT", help="The vehicle, for the report's title block.")


def run(args: argparse.Namespace) -> int:
    given = {f"export.{name}": getattr(args, name) for name, _, _ in walk(ExportSettings())}
    output = args.output or default_output(args.directory, args.segment)
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so as to tidy up
    try:
        summary = export(
            args.directory,
            output,
            route=args.route,
            tolerance=args.tolerance,
            previous=args.previous,
            origin=args.origin,
            heading_deg=args.heading,
            depth=args.depth,
            crs=args.crs,
            transformation=args.transformation,
            skip=args.skip,
            segment=args.segment,
            truth=args.truth,
            overrides={name: value for name, value in given.items() if value is not None},
            jobs=len(os.sched_getaffinity(0)) if args.jobs is None else args.jobs,
            progress=progress,
            review=args.review,
            tide=args.tide,
            tide_datum=args.tide_datum,
            project=args.project,
            dive_name=args.dive_name,
            vehicle=args.vehicle,
        )
    finally:
        signal.signal(signal.SIGTERM, handler)
    print(*summary["verdict"], *summary["notes"], sep="\n")
    print(f"Wrote {', '.join(summary['files'])} to {output}, in {summary['coordinates']}.")
    if starter := summary.get("review", {}).get("starter"):
        print(f"To review the events, fill in {output / starter} and export again.")
    if args.segment is None and (runs := len(recorded_segments(args.directory))) > 1:
        print(f"{args.directory} holds {runs} runs; --segment N exports another.")
    return 0
