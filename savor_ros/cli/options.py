"""The arguments that several commands share, and the settings that they choose."""

import argparse
from collections.abc import Callable
from pathlib import Path

from savor_ros.core.errors import InputError
from savor_ros.core.settings import Settings
from savor_ros.onboard.configuration.parameters import load_settings, parse_value, preset_names
from savor_ros.onboard.sensors.messages.roles import ROLES, topic_flag, topic_parameter

_AddArgument = Callable[..., argparse.Action]  # the method of a parser, or of one of its groups


def add_bag_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bag", type=Path, metavar="BAG", help="A bag's folder, or a single bag file."
    )


def add_output_argument(parser: argparse.ArgumentParser, metavar: str, meaning: str) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=metavar, help=meaning)


def add_dive_argument(parser: argparse.ArgumentParser) -> None:
    meaning = "The output folder of a replay or of a live dive."
    parser.add_argument("directory", type=Path, metavar="DIR", help=meaning)


def add_segment_arguments(parser: argparse.ArgumentParser) -> None:
    """Which run of a stored dive to use, and the true track to compare it with."""
    add = parser.add_argument
    add("--segment", type=int, metavar="N", help="Use this earlier run in DIR, and not the newest.")
    add("--truth", type=Path, metavar="FILE", help="A true track to compare with, as a TUM file.")


def add_fix_file_arguments(add: _AddArgument) -> None:
    """How to read the files of `--fixes` and `--navigation`."""
    add(
        "--crs",
        metavar="CODE",
        help="The CRS of the files' eastings and northings, and of the exports.",
    )
    add("--time-offset", type=float, metavar="S", help="Seconds to add to the times in both files.")
    add(
        "--lever-arm",
        type=float,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="The transponder's position in base_link, in metres, for --fixes.",
    )


def add_transformation_argument(add: _AddArgument) -> None:
    add(
        "--transformation",
        metavar="CODE",
        help="The datum transformation onto the CRS, such as EPSG:1311, or `none` for no shift "
        "(default: the most accurate one for the place). The report lists the others.",
    )


def add_route_argument(add: _AddArgument) -> None:
    meaning = "A route, as CSV or GeoJSON, along which to measure KP and DCC."
    add("--route", type=Path, metavar="FILE", help=meaning)


def add_settings_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("parameters (each overrides those above it)")
    presets = ", ".join(preset_names())
    group.add_argument(
        "--preset", default="default", metavar="NAME", help=f"The preset to start from: {presets}."
    )
    group.add_argument("--params", type=Path, metavar="FILE", help="A ROS parameter file.")
    group.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="One parameter, such as camera.rate=5. May be repeated.",
    )
    group.add_argument(
        "--calibration", metavar="FILE", help="A ROS or Kalibr file to use in place of CameraInfo."
    )
    for name, role in ROLES.items():
        group.add_argument(
            topic_flag(name), metavar="TOPIC", help=f"The topic of the {role.label}."
        )


def settings_from(args: argparse.Namespace) -> Settings:
    overrides: dict[str, object] = {}
    for assignment in args.set:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment} has no value; write it as --set NAME=VALUE")
        name = name.rstrip(":").strip()  # ROS writes name:=value
        overrides[name] = parse_value(name, text)
    flags = {topic_parameter(role): getattr(args, f"{role}_topic") for role in ROLES}
    flags["input.calibration_file"] = args.calibration
    overrides |= {name: value for name, value in flags.items() if value is not None}
    return load_settings(args.preset, args.params, overrides)


def given_flags(args: argparse.Namespace) -> list[str]:
    """The same flags again, but for the preset, to repeat in a suggested command."""
    pairs = [
        ("--params", args.params),
        *(("--set", assignment) for assignment in args.set),
        ("--calibration", args.calibration),
        *((topic_flag(role), getattr(args, f"{role}_topic")) for role in ROLES),
    ]
    return [str(word) for pair in pairs if pair[1] is not None for word in pair]
