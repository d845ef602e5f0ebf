"""Which savor_ros this is: the number of its release, and a digest of its code."""

import hashlib
from pathlib import Path
from xml.etree import ElementTree

from savor_ros.onboard.configuration.resources import resource_dir

_PACKAGE = Path(__file__).parents[1]
_ADDED_BY_INSTALLS = "msg", "share"  # folders that colcon and pip put among the source


def release() -> str:
    manifest = resource_dir("config").with_name("package.xml")
    return ElementTree.parse(manifest).findtext("version", "unknown")


def code_digest(package: Path = _PACKAGE) -> str:
    """A digest of the source files as they are on disk now, wherever they are installed.

    Many commits share one release number, so only this tells whether two installs are the same.
    """
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        name = path.relative_to(package)
        if path.stem.isidentifier() and name.parts[0] not in _ADDED_BY_INSTALLS:
            digest.update(f"{name}\0".encode() + path.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()[:12]
