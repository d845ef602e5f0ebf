"""Render a pipeline survey, play it through the four nodes over DDS, and judge the result.

The rig is as if measured with a tape: its mounts, lens and clock are all slightly wrong.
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
    parser.add_argument("--length", default="24", metavar="METRES", help="of the survey")


def run(args: argparse.Namespace) -> int:
    output = make_directory(args.output)
    standalone.activate()
    survey = output / "survey"
    if (survey / "truth.tum").exists():  # an earlier demo's
        shutil.rmtree(survey)
    if code := main(["simulate", str(survey), "--length", args.length, *_RIG]):
        return code
    truth = ["--truth", str(survey / "truth.tum")]
    return main(["replay", str(survey / "bag"), "-o", str(output), "--live", *truth])
