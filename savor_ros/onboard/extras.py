"""The packages that rosdep cannot install, and that only some commands and products need."""

from importlib.util import find_spec

from savor_ros.onboard.install_line import install_line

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
