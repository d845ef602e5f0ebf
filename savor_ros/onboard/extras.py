"""Tells how to install the optional packages, which rosdep cannot install."""

import shlex
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

FOR_COMMANDS = "rosbags", "zstandard", "lz4", "plotly"  # pip installs these with the package


def missing(*modules: str) -> str | None:
    """How to install those of the modules that are absent; None when all are there."""
    absent = [module for module in modules if not _is_installed(module)]
    if not absent:
        return None
    return (
        f"{', '.join(absent)} {'is' if len(absent) == 1 else 'are'} not installed; "
        f"run `{install_line(*absent)}`"
    )


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except (ImportError, ValueError):
        return False


def install_line(*packages: str) -> str:
    """The pip command that installs these packages for this Python.

    It pins NumPy, because a ROS distribution's `cv_bridge` works only with the one it was built
    for.
    """
    import numpy  # not before the process has chosen its threads

    words = [sys.executable, "-m", "pip", "install", *packages, f"numpy=={numpy.__version__}"]
    if _is_externally_managed():
        words += ["--user", "--break-system-packages"]
    return shlex.join(words)


def _is_externally_managed() -> bool:
    """Whether a plain `pip install` is refused, as on Ubuntu from 24.04 on (PEP 668)."""
    marker = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED")
    return sys.prefix == sys.base_prefix and marker.exists()
