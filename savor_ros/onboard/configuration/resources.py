"""Finds the presets, message definitions and launch files, wherever the package was put."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[2]


def resource_dir(name: str) -> Path:
    """The folder `config`, `msg` or `launch` of a wheel, a checkout or a colcon install."""
    prefixes = (prefix / "share" / "savor_ros" for prefix in _PACKAGE.parents)
    for root in (_PACKAGE / "share", _PACKAGE.parent, *prefixes):
        if (root / "package.xml").is_file() and (root / name).is_dir():
            return root / name
    raise FileNotFoundError(f"the folder '{name}' of savor_ros is missing; install it again")
