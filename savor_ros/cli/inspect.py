"""Say what a bag holds, and print the command that replays it.

The output lists each sensor with its rate, its gaps and its clock offset. A gap is an interval of
over three times the usual one, and a clock offset includes the driver's delay. The output also
shows the TF tree, and says whether the ground that the sonar measures is in the camera's view.

The command then replays 20 s from the middle of the bag, to see whether the sensors agree. It tries
every preset, and says what is missing if none fits. It exits with 0 whenever the bag can be read.
"""

import argparse

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.replay.inspection import describe
from savor_ros.cli.options import (
    add_bag_argument,
    add_settings_arguments,
    given_flags,
    settings_from,
)
from savor_ros.cli.progress import progress
from savor_ros.onboard.configuration.parameters import preset_names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_bag_argument(parser)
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
