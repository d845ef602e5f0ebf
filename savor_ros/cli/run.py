"""Start the nodes, as `ros2 launch savor_ros savor.launch.py` does, and run until Ctrl-C.

A node that dies is restarted, unless it cannot start at all. The dive is stored as it goes, and
its report is written at the end.
"""

import argparse
import re
import time

from savor_ros.cli.options import add_settings_arguments, settings_from
from savor_ros.core.errors import InputError
from savor_ros.core.settings.declaration import updated
from savor_ros.onboard.ros import standalone
from savor_ros.onboard.ros.launching import process, roster
from savor_ros.onboard.ros.launching.preflight import check_libraries
from savor_ros.onboard.ros.standalone.supervisor import Supervisor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        help="The folder to store dives in. It sets cloud.directory.",
    )
    parser.add_argument(
        "--namespace",
        default=roster.NAMESPACE,
        help="The namespace of the nodes and their topics (default: %(default)s).",
    )
    parser.add_argument("--use-sim-time", action="store_true", help="Follow /clock.")
    add_settings_arguments(parser)


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args)
    if args.output:
        settings = updated(settings, {"cloud.directory": args.output})
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/|$))*", args.namespace, re.ASCII):
        raise InputError(
            f"'{args.namespace}' is no ROS namespace; use letters, digits and underscores, "
            "starting with a letter"
        )
    standalone.activate()
    check_libraries(roster.node_names(settings), substitutes=True)
    process.prepare()
    clock = ["-p", "use_sim_time:=true"] if args.use_sim_time else []
    with Supervisor(settings, args.namespace, clock) as nodes:
        while not process.stopping.is_set():
            time.sleep(0.1)
            nodes.poll()
    return 0
