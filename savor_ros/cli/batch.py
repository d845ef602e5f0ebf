"""Replay, refine and export many bags, in parallel on Dask.

DIR gets a folder for each bag. It also gets index.html and campaign.json, which give every dive's
grade. Run the command again to resume an interrupted campaign.

In --fixes and --navigation, `{name}` stands for each dive's name and `{bag}` for its bag's path,
both without a suffix. An example is `--fixes 'usbl/{name}.csv'`. The dive in `dive_07.mcap` or in
`dive_07/bag` is named `dive_07`.
"""

import argparse
import math
import os
import signal
import sys
from contextlib import ExitStack, closing
from pathlib import Path

from savor_ros.ashore.campaign.cluster import check_workers, connected, run_jobs
from savor_ros.ashore.campaign.index import dive_row, earlier_rows, headline, label, write_index
from savor_ros.ashore.campaign.job import Job, is_up_to_date
from savor_ros.ashore.campaign.plan import INDEX, Options, is_pattern, plan
from savor_ros.ashore.campaign.state import is_locked, locked
from savor_ros.ashore.charting.systems import CoordinateSystem
from savor_ros.ashore.deliverables.export import OPTIONAL
from savor_ros.ashore.importing.fixes import read_fixes
from savor_ros.ashore.importing.route import read_route
from savor_ros.ashore.importing.tide import read_tide
from savor_ros.cli.export import add_client_arguments
from savor_ros.cli.options import (
    add_fix_file_arguments,
    add_route_argument,
    add_settings_arguments,
    add_transformation_argument,
    settings_from,
)
from savor_ros.core.errors import InputError
from savor_ros.onboard.configuration.mask import read_mask
from savor_ros.onboard.configuration.yaml_file import read_yaml
from savor_ros.onboard.extras import missing
from savor_ros.store.atomic import make_directory

_CORES_A_DIVE = 2
_TIMEOUT = 86_400  # s: a day, in which even a slow computer replays a dive of twelve hours


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "bags",
        type=Path,
        nargs="+",
        metavar="BAG",
        help="Each is a bag's folder, or a single bag file.",
    )
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="The campaign's folder.")
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="The address of a Dask scheduler. Without it, this computer does the work.",
    )
    add(
        "--jobs",
        type=int,
        metavar="N",
        help="How many dives this computer works on at once (default: one for every two cores).",
    )
    add(
        "--wait",
        type=float,
        default=60,
        metavar="S",
        help="Seconds to wait for a worker (default: %(default)s).",
    )
    add(
        "--timeout",
        type=float,
        default=_TIMEOUT,
        metavar="S",
        help="Seconds after which a stage of a dive is stopped (default: %(default)s).",
    )
    add = parser.add_argument_group("as in `savor refine`").add_argument
    add("--fixes", metavar="FILE", help="A file of USBL fixes, for all dives or for each.")
    add(
        "--navigation",
        metavar="FILE",
        help="A file of the vehicle's own navigation, for all dives or for each.",
    )
    add_fix_file_arguments(add)
    add_transformation_argument(add)
    add = parser.add_argument_group("as in `savor export`").add_argument
    add_route_argument(add)
    add(
        "--tolerance",
        type=float,
        nargs="+",
        metavar="M",
        help="The horizontal tolerance in metres, and optionally the vertical one.",
    )
    add(
        "--skip",
        action="append",
        default=[],
        choices=OPTIONAL,
        help=f"Leave out one of {', '.join(OPTIONAL)}. May be repeated.",
    )
    add_client_arguments(add)
    add_settings_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """The exit code is 1 if any dive lacks something that was asked for."""
    if how := missing("distributed"):
        raise InputError(f"`savor batch` needs Dask: {how}")
    options, output = _options(args), args.output.resolve()
    bags = [bag.resolve() for bag in args.bags]
    bags = [*dict.fromkeys(b.parent if b.name == "metadata.yaml" else b for b in bags)]
    if not (bags := [bag for bag in bags if bag != output]):  # a wildcard takes DIR in
        raise InputError(f"{output} is the only bag, and the output too; choose another directory")
    slots = args.jobs or max(1, len(os.sched_getaffinity(0)) // _CORES_A_DIVE)
    with ExitStack() as stack:
        handler = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so as to stop jobs
        stack.callback(signal.signal, signal.SIGTERM, handler)
        client = stack.enter_context(connected(args.scheduler, slots, args.wait))
        try:
            stack.enter_context(locked(make_directory(output)))
        except BlockingIOError:
            raise InputError(f"another `savor batch` is writing to {output}; wait for it") from None
        return _campaign(client, plan(bags, output, options), output, args.wait)


def _campaign(client: object, jobs: list[Job], output: Path, wait: float) -> int:
    rows = {Path(job.folder): dive_row(Path(job.folder)) for job in jobs}
    jobs = [job for job in jobs if is_locked(Path(job.folder)) or not is_up_to_date(job)]
    check_workers(client, jobs, output)
    for folder in (Path(job.folder) for job in jobs):
        rows[folder] = dive_row(folder, None)
        if is_locked(folder):
            print(f"note: waiting for an earlier run, which works on {folder}", file=sys.stderr)
    earlier = earlier_rows(output, rows)
    write_index(output, [*rows.values(), *earlier])
    print(f"{len(rows) - len(jobs)} dive(s) are up to date, and {len(jobs)} to do", flush=True)
    with closing(run_jobs(client, jobs, wait)) as ended:
        for number, (job, cause) in enumerate(ended, 1):
            row = rows[Path(job.folder)] = dive_row(Path(job.folder), cause)
            write_index(output, [*rows.values(), *earlier])
            print(f"[{number}/{len(jobs)}] {row['name']}: {label(row)}", flush=True)
            for problem in row["problems"]:
                print(f"{row['name']}: {problem}", file=sys.stderr)
    print(f"{headline([*rows.values()])}. See {output / INDEX}")
    return int(any(row["status"] != "done" for row in rows.values()))


def _options(args: argparse.Namespace) -> Options:
    """Check now what all the dives share, so that a mistake does not show after hours of work."""
    if args.jobs is not None and args.scheduler:
        raise InputError("--jobs is for a local cluster; give `dask worker` its --nthreads instead")
    tolerance, lever_arm = args.tolerance or [], args.lever_arm or []
    sizes = [args.wait, args.timeout, 1 if args.jobs is None else args.jobs, *tolerance]
    if not all(0 < size < math.inf for size in sizes) or len(tolerance) > 2:
        raise InputError("--jobs, --wait, --timeout and one or two --tolerance must be above zero")
    if not all(map(math.isfinite, [args.time_offset or 0, *lever_arm])):
        raise InputError("--time-offset and --lever-arm must be finite numbers")
    if (lever_arm and not args.fixes) or (args.time_offset and not (args.fixes or args.navigation)):
        raise InputError("--lever-arm and --time-offset are for a file; add --fixes FILE")
    if args.tide_datum and not args.tide:
        raise InputError("--tide-datum only names the datum of a table; add --tide FILE")
    settings = settings_from(args)
    read_mask(settings.camera.mask)
    if settings.input.calibration_file:
        read_yaml(Path(settings.input.calibration_file).expanduser(), "calibration file")
    files = {what: name for what in ("fixes", "navigation") if (name := getattr(args, what))}
    if args.transformation and not args.crs:
        raise InputError("--transformation is the way onto a CRS; add --crs")
    unit = CoordinateSystem.named(args.crs).unit if args.crs else 1.0
    notes = [*read_route(args.route, unit).notes] if args.route else []
    notes += read_tide(args.tide).notes if args.tide else ()
    for what, name in files.items():
        if name != "none" and not is_pattern(name):
            notes += read_fixes(Path(name), what, unit).notes
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    offset = [] if args.time_offset is None else [args.time_offset]
    texts = {"--tide-datum": args.tide_datum, "--project": args.project, "--vehicle": args.vehicle}
    words = [f"--skip={name}" for name in sorted({*args.skip})]
    words += [f"{flag}={text}" for flag, text in texts.items() if text]
    return Options(
        args.preset,
        settings,
        {f"--{what}": name for what, name in files.items()},
        _flag("--time-offset", offset) + _flag("--lever-arm", lever_arm),
        args.crs,
        args.route,
        _flag("--tolerance", tolerance) + words,
        args.timeout,
        args.tide,
        args.transformation,
    )


def _flag(name: str, values: list[float]) -> list[str]:
    return [name, *(f"{value:.9f}" for value in values)] if values else []
