"""Render a pipeline survey, play it through the four nodes over DDS, and judge the result.

The rig is as if measured with a tape: its mounts, lens and clock are all slightly wrong.
With --follow there is no recording: the nodes find a curving pipe, and steer a simulated vehicle
along it against a current.
It needs ROS 2: a sourced distribution, or the `ros` extra.
"""

import argparse
import shutil
from pathlib import Path

from savor_ros.cli.main import main
from savor_ros.onboard.ros import standalone
from savor_ros.store.atomic import make_directory

_RIG = ("--width", "968", "--height", "608", "--camera-rate", "5", "--colour", "--flaws", "rig")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, default=Path("output/demo"), metavar="DIR")
    parser.add_argument(
        "--length", type=float, default=24.0, metavar="METRES", help="of the survey"
    )
    parser.add_argument(
        "--follow", action="store_true", help="Let the pipe follower fly the survey."
    )
    parser.add_argument(
        "--seed", type=int, default=1, help="Chooses the seabed, the pipe and the rig's errors."
    )


def run(args: argparse.Namespace) -> int:
    output = make_directory(args.output)
    standalone.activate()
    if args.follow:
        from savor_ros.cli.following import follow_live  # its imports need ROS's messages

        return follow_live(output, args.length, args.seed)
    survey = output / "survey"
    if (survey / "truth.tum").exists():  # an earlier demo's
        shutil.rmtree(survey)
    options = "--length", str(args.length), "--seed", str(args.seed)
    if code := main(["simulate", str(survey), *options, *_RIG]):
        return code
    truth = ["--truth", str(survey / "truth.tum")]
    return main(["replay", str(survey / "bag"), "-o", str(output), "--live", *truth])
