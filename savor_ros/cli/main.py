"""Metric odometry and a coloured map for an underwater vehicle, from a camera and a sonar."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from savor_ros.core.errors import InputError
from savor_ros.onboard.extras import FOR_COMMANDS, missing
from savor_ros.onboard.tuning import tune_process

COMMANDS = {
    "demo": "simulate a pipeline, and survey it with the nodes",
    "inspect": "say what a bag holds, and how to replay it",
    "calibrate": "find the lens, the mounts and the clock offsets from a bag",
    "replay": "turn a bag into a track, a point cloud and a report",
    "run": "start the nodes without `ros2 launch`",
    "refine": "solve a stored dive again as a whole, and georeference it",
    "export": "write a stored dive's mesh, GeoTIFFs, tables and report",
    "batch": "replay, refine and export many bags",
    "evaluate": "compare a track with the truth",
    "simulate": "render a survey as a bag, with its true track",
    "structure": "find 3D landmarks from an imaging sonar's observations",
}
BAD_INPUT, BROKEN_PIPE, INTERRUPTED = 2, 141, 130


def main(argv: Sequence[str] | None = None) -> int:
    tune_process()
    try:
        code = _run(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in FOR_COMMANDS:
            raise
        return _fail(missing(*FOR_COMMANDS) or str(error), BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except BrokenPipeError:
        _abandon_stdout()
        return BROKEN_PIPE
    except OSError as error:
        where = error.filename or "the output"
        fix = "check the path, its permissions and the free space"
        return _fail(f"cannot use {where}: {error.strerror or error}; {fix}", BAD_INPUT)
    except MemoryError:
        return _fail("out of memory; close other programs, or lower `camera.scale`", 1)
    return code


def _run(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="savor", description=__doc__)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if argv[:1] == [name]:  # the others stay unimported: some are slow, and some need ROS
            module = importlib.import_module(f"savor_ros.cli.{name}")
            command.description = module.__doc__
            module.add_arguments(command)
    args = parser.parse_args(argv)
    if args.command is None:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    return module.run(args)


def _fail(message: str, code: int) -> int:
    try:
        sys.stdout.flush()
    except OSError:
        _abandon_stdout()
    print(f"savor: {message}", file=sys.stderr)
    return code


def _abandon_stdout() -> None:
    """Send stdout to the null device, or Python would complain when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
