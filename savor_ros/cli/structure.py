"""Find 3D landmarks from an imaging sonar's observations, and refine the sonar's poses.

The command writes landmarks.csv, poses.tum and structure.png. Trust the height of a landmark only
where its flag is `ok`.
"""

import argparse
import math
import sys
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from savor_ros.ashore.importing.observations import (
    ObservationTable,
    read_observations,
    write_landmarks,
)
from savor_ros.ashore.importing.tum import read_tum, write_tum
from savor_ros.cli.options import add_output_argument
from savor_ros.cli.progress import progress
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import invert
from savor_ros.core.trajectory import Trajectory
from savor_ros.papers.structure.problem import Flag, Noise, Observations, Structure
from savor_ros.papers.structure.reconstruct import reconstruct
from savor_ros.store.atomic import make_directory

# Default, limits and meaning. The defaults are Huang and Kaess's.
_NOISE_OPTIONS = {
    "--range-sigma": (0.005, 1e-4, 10, "The error of a range, in metres"),
    "--bearing-sigma-deg": (0.2, 1e-3, 20, "The error of a bearing"),
    "--translation-sigma": (0.01, 1e-5, 10, "The odometry's error between two poses, in metres"),
    "--rotation-sigma-deg": (1.0, 1e-4, 20, "The odometry's error of rotation between two poses"),
    "--aperture-deg": (28.0, 1, 90, "The sonar's full opening in elevation"),
}
_MEANINGS = {
    Flag.OK: "the height is fixed",
    Flag.MIRROR: "two heights fit; roll the sonar, or heave it",
    Flag.WEAK: "the motion does not fix the height; roll the sonar, or heave it",
    Flag.SINGLE: "seen only once",
    Flag.MISFIT: "no one point fits; check the ids, the poses' axes and the sigmas",
}
_TIME_TOLERANCE = 0.01  # seconds that an observation may lie beyond the poses, for rounding
_LISTED_LINES = 10
_NOTABLE_DRIFT_DEG = 2.5  # more stated drift than this may be why heights are not fixed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "observations",
        type=Path,
        help="A CSV file of time,id,range,bearing, in seconds, metres and radians.",
    )
    parser.add_argument(
        "poses",
        type=Path,
        help="A TUM file of the sonar's poses. It looks along x, and bearings turn towards y.",
    )
    add_output_argument(parser, "DIR", "The folder for the results.")
    for option, (default, _, _, meaning) in _NOISE_OPTIONS.items():
        parser.add_argument(
            option,
            type=float,
            default=default,
            metavar="X",
            help=f"{meaning} (default: {default:g}).",
        )


def run(args: argparse.Namespace) -> int:
    noise = _noise(args)
    table, track = read_observations(args.observations), read_tum(args.poses)
    _check_inputs(args, table, track)
    output = make_directory(args.output)

    times, views = np.unique(table.times, return_inverse=True)
    odometry = track.at(times)
    print(f"{len(views)} observations of {len(table.names)} landmarks from {len(times)} poses")
    observations = Observations(views, table.ids, table.values)
    structure = reconstruct(
        odometry, observations, noise, partial(progress, description="Adjusting", unit="steps")
    )

    # Poses between the observed ones take their share of the correction.
    corrections = Trajectory(times, invert(odometry) @ structure.poses).at(track.times)
    write_tum(output / "poses.tum", Trajectory(track.times, track.poses @ corrections))
    write_landmarks(output / "landmarks.csv", structure.landmarks, table.names)
    try:
        from savor_ros.ashore.report.structure_plot import plot_structure
    except ImportError:
        print("savor: no plot is drawn; install matplotlib for one", file=sys.stderr)
    else:
        plot_structure(output / "structure.png", structure, odometry)
    _report(structure, table, args.rotation_sigma_deg)
    print(f"Written to {output}")
    return 0


def _noise(args: argparse.Namespace) -> Noise:
    for option, (_, low, high, _) in _NOISE_OPTIONS.items():
        value = getattr(args, option[2:].replace("-", "_"))
        if not low <= value <= high:
            raise InputError(f"{option} is {value:g}; give a value from {low:g} to {high:g}")
    return Noise(
        np.array([args.range_sigma, math.radians(args.bearing_sigma_deg)]),
        np.repeat([args.translation_sigma, math.radians(args.rotation_sigma_deg)], 3),
        math.radians(args.aperture_deg),
    )


def _check_inputs(args: argparse.Namespace, table: ObservationTable, track: Trajectory) -> None:
    start, end = track.times[[0, -1]]
    outside = (table.times < start - _TIME_TOLERANCE) | (table.times > end + _TIME_TOLERANCE)
    if outside.any():
        row = outside.argmax()
        raise InputError(
            f"{args.observations}, line {table.lines[row]}: the time {table.times[row]:.3f} lies "
            f"outside the poses of {args.poses}, {start:.3f} to {end:.3f}; use one clock for both"
        )
    for name in ("poses.tum", "landmarks.csv"):
        if (args.output / name).resolve() in (args.poses.resolve(), args.observations.resolve()):
            raise InputError(f"{args.output / name} is an input; choose another directory with -o")


def _report(structure: Structure, table: ObservationTable, step_sigma_deg: float) -> None:
    counts = Counter(structure.landmarks.flags)
    for flag, meaning in _MEANINGS.items():
        if counts[flag]:
            print(f"{counts[flag]:6} {flag.value}: {meaning}")
    drift_deg = step_sigma_deg * math.sqrt(len(structure.poses) - 1)
    if counts[Flag.WEAK] + counts[Flag.MIRROR] and drift_deg > _NOTABLE_DRIFT_DEG:
        print(
            f"The stated odometry error adds up to {drift_deg:.0f}° over these poses. If yours is "
            "better, say so with --rotation-sigma-deg and --translation-sigma."
        )
    if len(lines := table.lines[~structure.used]):
        listed = ", ".join(map(str, lines[:_LISTED_LINES])) + ", …" * (len(lines) > _LISTED_LINES)
        print(f"Left out as not fitting: {len(lines)} of the observations, on lines {listed}")
