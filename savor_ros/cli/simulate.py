"""Render a survey as DIR/bag, with its exact track in truth.tum and its scene in truth.json.

With no options this is the 375 m pipeline dive of the SAVOR paper. For a quick one, try
  savor simulate dive --length 20 --width 968 --height 608
"""

import argparse
import os
from dataclasses import replace
from pathlib import Path

import cv2

from savor_ros.cli.progress import progress
from savor_ros.core.errors import InputError
from savor_ros.core.settings.declaration import walk
from savor_ros.simulation.random_scenes import random_scenario
from savor_ros.simulation.recording import record
from savor_ros.simulation.scenario import LADDER, SCENES, WALL, Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", type=Path, metavar="DIR", help="where to write")
    parser.add_argument(
        "--jobs", type=int, default=os.cpu_count() or 1, help="threads; the bag is the same"
    )
    group = parser.add_argument_group(
        "the dive", "`--path wall` and `--path ladder` bring their own rig, length and speed."
    )
    group.add_argument(
        "--scene",
        choices=[*SCENES, "random"],
        help="Starts from this scene's options in place of the defaults. `random` draws a short "
        "inspection dive from --seed.",
    )
    for name, declaration, default in walk(Scenario()):
        flag = "--" + name.replace("_", "-")
        text = f"{declaration.description} [{default} {declaration.unit}".strip() + "]"
        text = text.removesuffix(" []").replace("%", "%%")
        if isinstance(default, bool):
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
        elif declaration.choices:
            group.add_argument(flag, choices=declaration.choices, help=text)
        else:
            metavar = "TEXT" if isinstance(default, str) else "N"
            group.add_argument(flag, type=type(default), metavar=metavar, help=text)


def run(args: argparse.Namespace) -> int:
    if not 1 <= args.jobs <= 1024:
        raise InputError(f"--jobs is {args.jobs}; give the number of cores to use")
    start = SCENES.get(args.scene) or {"wall": WALL, "ladder": LADDER}.get(args.path, Scenario())
    if args.scene == "random":
        start = random_scenario(start.seed if args.seed is None else args.seed)
    options = {name: getattr(args, name) for name, _, _ in walk(start)}
    scenario = replace(start, **{name: v for name, v in options.items() if v is not None})
    cv2.setNumThreads(1)  # whole frames are shared out instead
    out = args.directory
    dive = record(
        scenario, out, args.jobs, lambda seconds: progress(seconds, "rendering", unit="s")
    )
    print(f"Simulated {dive.duration:.0f} s: {out / 'bag'}, with truth in {out / 'truth.tum'}")
    return 0
