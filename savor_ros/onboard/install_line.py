"""The pip command that a message gives for packages that are missing."""

import shlex
import sys
import sysconfig
from pathlib import Path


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
