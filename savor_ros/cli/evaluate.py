"""Compare a track with the truth, by ATE, RPE, scale and other figures.

Both are TUM files, with a line of `time x y z qx qy qz qw` for each pose. They must be poses of the
same point on the vehicle, and be stamped by the same clock.
"""

import argparse
import json
import math
from pathlib import Path

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.evaluation.plots import plot_errors
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("track", type=Path, help="A TUM file, or the output folder of a replay.")
    parser.add_argument("truth", type=Path, help="A TUM file, or a folder that holds truth.tum.")
    parser.add_argument(
        "--rpe-distance",
        type=float,
        default=1.0,
        metavar="M",
        help="The distance over which RPE is measured, in metres (default: %(default)s).",
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="Plot the errors to a .png, .svg or .pdf file."
    )
    parser.add_argument("--json", action="store_true", help="Print the figures as JSON.")


def run(args: argparse.Namespace) -> int:
    if not 0 < args.rpe_distance < math.inf:
        raise InputError(f"--rpe-distance is {args.rpe_distance}; give metres above 0")
    track = args.track / "trajectory.tum" if args.track.is_dir() else args.track
    truth = args.truth / "truth.tum" if args.truth.is_dir() else args.truth
    tracks = read_tum(track), read_tum(truth)
    try:
        evaluation = evaluate(*tracks, args.rpe_distance)
    except InputError as error:
        raise InputError(f"cannot compare {track} with {truth}: {error}") from error
    print(json.dumps(evaluation.summary(), indent=1) if args.json else evaluation.describe())
    if args.plot:
        plot_errors(evaluation, args.plot)
    return 0
