"""Find the lens, and the mounts and clock offsets of the sonar and the IMU, from a bag.

The result is a parameter file for `--params` or `params_file:=`. It also keeps any parameters that
you give to this command. An HTML page beside it plots the residuals before and after.
"""

import argparse
import sys

import yaml

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.calibration.page import write_page
from savor_ros.ashore.calibration.patch_test import patch_test
from savor_ros.ashore.calibration.text import HEADER, findings, rows
from savor_ros.cli.options import (
    add_bag_argument,
    add_output_argument,
    add_settings_arguments,
    settings_from,
)
from savor_ros.cli.progress import progress
from savor_ros.core.errors import InputError
from savor_ros.core.settings.declaration import walk
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.store.atomic import make_directory, write_atomically

_TITLE = "# savor calibrate, version 1. Give this file as --params or params_file:=."
_NOT_CONVERGED = 1  # the exit code


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_bag_argument(parser)
    add_output_argument(parser, "FILE", "The parameter file to write.")
    add_settings_arguments(parser)


def run(args: argparse.Namespace) -> int:
    settings, page = (
        settings_from(args),
        args.output.with_suffix(".html") if args.output.name else None,
    )
    if page is None or page == args.output or args.output.is_dir():
        raise InputError(f"cannot write parameters to {args.output}; name a file such as rig.yaml")
    with Bag(args.bag, progress) as bag:
        make_directory(args.output.parent)
        test = patch_test(bag, settings, progress)
    for note in test.notes:
        print(f"note: {note}", file=sys.stderr)
    table = [HEADER, *rows(test)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    print(*lines, "", *findings(test), sep="\n")
    write_page(page, test, str(args.bag))
    if not test.converged:
        print(f"Wrote {page}, and no parameters")
        return _NOT_CONVERGED

    preset = {name: value for name, _, value in walk(load_settings(args.preset))}
    given = {name: value for name, _, value in walk(settings) if value != preset[name]}
    document = {"/**": {"ros__parameters": given | test.parameters}}
    comments = [_TITLE, *(f"# {line}" for line in lines)]
    text = "\n".join([*comments, yaml.safe_dump(document, sort_keys=False, width=200)])
    write_atomically(args.output, text)
    print(f"Wrote {args.output} and {page}")
    return 0
