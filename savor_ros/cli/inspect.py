"""Say what a bag holds, and print the command that replays it or what is missing.

It lists the sensors with their rates, gaps and clock offsets, shows the TF tree, and says whether
the sonar's footprint crosses the camera's view. Then it replays 20 s from the middle of the bag,
and says whether any sensor contradicts the others.
"""

import argparse
from pathlib import Path

from savor_ros.bags.inspection import describe
from savor_ros.bags.reader import Bag
from savor_ros.cli.options import add_settings_arguments, given_flags, settings_from
from savor_ros.cli.progress import progress
from savor_ros.files.parameters import preset_names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", type=Path, metavar="BAG", help="a bag's folder, or one bag file")
    add_settings_arguments(parser)


def run(args: argparse.Namespace) -> int:
    presets = {
        name: settings_from(argparse.Namespace(**vars(args) | {"preset": name}))
        for name in (args.preset, "default", *preset_names())
    }
    with Bag(args.bag, progress) as bag:
        for line in describe(bag, presets, given_flags(args), progress):
            print(line)
    return 0
