"""Which of the profiles in `config/` Fast DDS is given. Other middleware ignores them."""

import os
import sys
from pathlib import Path

from savor_ros.onboard.configuration.resources import resource_dir

_SOCKET_LIMIT = Path("/proc/sys/net/core/rmem_max")
_ROOM_FOR_AN_IMAGE = 4 * 2**20  # bytes; Linux grants twice what is asked
# Version 3, from Kilted on, has another name for the variable and for the heartbeat's element.
_VARIABLES = {
    "fastdds": "FASTRTPS_DEFAULT_PROFILES_FILE",
    "fastdds3": "FASTDDS_DEFAULT_PROFILES_FILE",
}


def tune_dds() -> None:
    """Fit Fast DDS to images, unless the user has a profile."""
    if not any(variable in os.environ for variable in _VARIABLES.values()):
        is_udp = not _is_transport_chosen() and _socket_limit() >= _ROOM_FOR_AN_IMAGE
        os.environ.update([profile(udp=is_udp)])


def profile(udp: bool) -> tuple[str, str]:
    """The variable that names a profile to the installed Fast DDS, and our file for it.

    UDP outlasts a killed process and shared memory may not, but small sockets lose images.
    """
    folders = [*os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep), f"{sys.prefix}/lib"]
    stem = "fastdds3" if any(Path(f, "libfastdds.so").exists() for f in folders) else "fastdds"
    return _VARIABLES[stem], str(resource_dir("config") / f"{stem}{'_udp' * udp}.xml")


def small_sockets(middleware: str) -> str | None:
    """A warning, if this process uses shared memory because the kernel's sockets are small."""
    variable, shared = profile(udp=False)
    is_shared = "fastrtps" in middleware and os.environ.get(variable) == shared
    if not is_shared or _is_transport_chosen() or _socket_limit() >= _ROOM_FOR_AN_IMAGE:
        return None
    return (
        "sockets are too small for an image, so DDS uses shared memory, where a killed process can "
        "leave another deaf; run `sudo sysctl -w net.core.rmem_max=16777216 "
        "net.core.wmem_max=16777216` before a dive"
    )


def _is_transport_chosen() -> bool:
    """Whether the user has chosen a transport, which our UDP profile would override."""
    return os.environ.get("ROS_LOCALHOST_ONLY") == "1" or "FASTDDS_BUILTIN_TRANSPORTS" in os.environ


def _socket_limit() -> int:
    try:
        return int(_SOCKET_LIMIT.read_text())
    except OSError:  # older kernels hide it from a container with a network of its own
        return 0
