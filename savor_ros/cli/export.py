"""Write the deliverables of a stored dive: point clouds, a mesh, GeoTIFFs, tables and a report.

A dive with fixes is georeferenced already. For any other, give --origin and --heading.
"""

import argparse
import math
import os
import signal
from pathlib import Path

from savor_ros.ashore.deliverables.export import OPTIONAL, ExportRequest, export
from savor_ros.ashore.deliverables.georeference import Georeference, georeference
from savor_ros.ashore.deliverables.placing import own_place
from savor_ros.ashore.findings.tolerance import Tolerance
from savor_ros.ashore.importing.route import read_route
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.cli.options import add_dive_argument, add_route_argument, add_segment_arguments
from savor_ros.cli.progress import progress
from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated, walk
from savor_ros.core.settings.export import ExportSettings
from savor_ros.store.atomic import make_directory
from savor_ros.store.dive import StoredDive, chosen_segment, recorded_segments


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
        help="A projected CRS in metres, such as EPSG:32632 (default: the dive's UTM zone).",
    )


def run(args: argparse.Namespace) -> int:
    if args.jobs is not None and args.jobs < 1:
        raise InputError(f"--jobs is {args.jobs}; give 1 or more")
    if args.tolerance and len(args.tolerance) > 2:
        raise InputError("--tolerance takes the horizontal one, and at most a vertical one besides")
    segments = recorded_segments(args.directory)
    dive = StoredDive(chosen_segment(segments, args.segment))
    is_newest = dive.segment == segments[-1]
    output = args.output or (args.directory if is_newest else args.directory / dive.segment.name)
    request = ExportRequest(
        _settings(dive, args),
        _place(dive, args),
        read_tum(args.truth) if args.truth else None,
        args.skip,
        args.jobs or len(os.sched_getaffinity(0)),
        progress,
        read_route(args.route) if args.route else None,
        Tolerance(*args.tolerance) if args.tolerance else None,
        StoredDive(recorded_segments(args.previous)[-1]) if args.previous else None,
        is_typed=args.origin is not None,
    )
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so as to tidy up
    try:
        summary = export(dive, make_directory(output), request)
    finally:
        signal.signal(signal.SIGTERM, handler)
    print(*summary["verdict"], *summary["notes"], sep="\n")
    print(f"Wrote {', '.join(summary['files'])} to {output}, in {summary['coordinates']}.")
    if args.segment is None and len(segments) > 1:
        print(f"{args.directory} holds {len(segments)} runs; --segment N exports an earlier one.")
    return 0


def _settings(dive: StoredDive, args: argparse.Namespace) -> ExportSettings:
    """Those of the command line, or else those that the dive was recorded with."""
    values = {}
    for name, _, default in walk(ExportSettings()):
        given, dotted = getattr(args, name), f"export.{name}"
        values[dotted] = dive.settings.get(dotted, default) if given is None else given
    return updated(Settings(), values).export


def _place(dive: StoredDive, args: argparse.Namespace) -> Georeference:
    if not all(map(math.isfinite, [*(args.origin or ()), args.heading or 0, args.depth])):
        raise InputError("--origin, --heading and --depth must be finite numbers")
    if args.origin is None:
        if args.heading is not None:
            raise InputError("the map's origin is missing; add --origin LAT LON")
        return own_place(dive, args.depth, args.crs)
    latitude, longitude = args.origin
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise InputError(
            f"--origin {latitude:g} {longitude:g} is no place; give degrees, latitude first"
        )
    if args.heading is None:
        raise InputError(
            "--origin needs --heading: the direction of the map's x in degrees from true north. "
            "That is the vehicle's heading at the start, or 90 if an IMU made x point east"
        )
    return georeference(GeoOrigin(latitude, longitude), args.heading, args.depth, args.crs)
