"""Runs `finish_run` for a node, in a process of its own. `onboard.ros.runtime.saving` starts it.

The arguments are the dive's folder and the node's process id. The one line on stdout says what was
saved or, if the exit code is not zero, why it was not.
"""

import os
import signal
import sys
import traceback
from pathlib import Path

from savor_ros.core.errors import InputError
from savor_ros.onboard.extras import missing
from savor_ros.onboard.ros.launching.process import BAD_INPUT, end_with_parent
from savor_ros.onboard.ros.runtime.saving import not_saved


def main(directory: Path, node_pid: int) -> int:
    end_with_parent(signal.SIGKILL)  # the node has blocked the gentler signals
    if os.getppid() != node_pid:  # it died before that took effect
        return 1
    try:
        from savor_ros.ashore.deliverables.finish import finish_run  # a library may be missing

        files = finish_run(directory, is_live=True)["files"]
    except InputError as error:
        print(error)
        return BAD_INPUT
    except Exception as error:
        print(not_saved(directory, _cause_and_fix(error)))
        traceback.print_exc()
        return 1
    print(f"saved {', '.join(files)} in {directory}")
    if absent := missing("plotly"):
        print(f"savor: the report has no plots, because {absent}", file=sys.stderr)
    return 0


def _cause_and_fix(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "memory ran out; close other programs"
    if isinstance(error, ModuleNotFoundError) and error.name:
        return missing(error.name.partition(".")[0]) or f"{error}; install that package again"
    return f"{type(error).__name__}: {error}; see the traceback in the node's output"


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), int(sys.argv[2])))
