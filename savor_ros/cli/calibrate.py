"""Find the lens, and the mounts and clock offsets of the sonar and the IMU, from a bag.

The result is a parameter file for `--params` or `params_file:=`. It also keeps any parameters that
you give to this command. An HTML page beside it plots the residuals before and after.
"""

import argparse
import sys
import warnings

from savor_ros.ashore.api.calibrate import NotConvergedWarning, calibrate, page_of, table_lines
from savor_ros.ashore.calibration.text import findings
from savor_ros.cli.options import (
    add_bag_argument,
    add_output_argument,
    add_settings_arguments,
    settings_from,
)
from savor_ros.cli.progress import progress

_NOT_CONVERGED = 1  # the exit code


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_bag_argument(parser)
    add_output_argument(parser, "FILE", "The parameter file to write.")
    add_settings_arguments(parser)


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotConvergedWarning)  # the findings below say so
        test = calibrate(args.bag, settings, args.output, preset=args.preset, progress=progress)
    for note in test.notes:
        print(f"note: {note}", file=sys.stderr)
    print(*table_lines(test), "", *findings(test), sep="\n")
    if not test.converged:
        print(f"Wrote {page_of(args.output)}, and no parameters")
        return _NOT_CONVERGED
    print(f"Wrote {args.output} and {page_of(args.output)}")
    return 0
