"""The packages that rosdep cannot install, and that only some commands and products need."""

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
    """For this Python, and with NumPy held: a distribution's `cv_bridge` is built for its own."""
    import numpy  # not before the process has chosen its threads

    words = [sys.executable, "-m", "pip", "install", *packages, f"numpy=={numpy.__version__}"]
    if _is_externally_managed():
        words += ["--user", "--break-system-packages"]
    return shlex.join(words)


def _is_externally_managed() -> bool:
    """As Ubuntu's Python is from 24.04 on (PEP 668), where a plain `pip install` is refused."""
    marker = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED")
    return sys.prefix == sys.base_prefix and marker.exists()
