"""Tries the nodes' libraries before any node is launched.

It takes a process of its own, since a library built for another NumPy may crash instead of raising.
"""

import subprocess
import sys
from collections.abc import Sequence
from importlib import import_module

from savor_ros.core.errors import InputError
from savor_ros.onboard.autopilot.link import require_pymavlink
from savor_ros.onboard.ros import standalone
from savor_ros.onboard.ros.launching.respawn import ending
from savor_ros.onboard.tuning import tune_process


def check_libraries(node_names: Sequence[str], substitutes: bool = False) -> None:
    """Raises InputError with the first step that fails. `substitutes` may stand in for ROS's."""
    if "autopilot" in node_names:
        require_pymavlink()
    command = [sys.executable, "-m", __name__, str(substitutes), *node_names]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if not done.returncode:
        return
    step = (done.stdout.splitlines() or ["starting Python"])[-1]
    said = done.stderr.strip().splitlines()
    cause = said[-1] if said and done.returncode > 0 else ending(done.returncode)
    raise InputError(
        f"the nodes cannot start: {step} failed ({cause}); install what is missing, and check "
        "that pip has not replaced the NumPy or the OpenCV that ROS was built with "
        "(docs/guides/install.md)"
    )


def _try(substitutes: str, *node_names: str) -> None:
    tune_process()
    if substitutes == str(True):
        standalone.activate()
    print("converting an image with cv_bridge", flush=True)  # it loads its compiled half late
    bridge = import_module("cv_bridge").CvBridge()
    bridge.imgmsg_to_cv2(bridge.cv2_to_imgmsg(import_module("numpy").zeros((2, 2), "u1"), "mono8"))
    for name in node_names:
        print(f"importing {name}", flush=True)
        import_module(f"savor_ros.onboard.ros.{name}")


if __name__ == "__main__":
    _try(*sys.argv[1:])
