"""Which nodes run. The launch files and `savor run` both ask here."""

from savor_ros.core.settings import Settings
from savor_ros.onboard.sensors.messages.roles import (
    has_navigator,
    maps_landmarks_alone,
    wanted_roles,
)

NAMESPACE = "savor"
RESPAWN_DELAY = 0.5  # s
STOP_TIMEOUT = 120.0  # s; saving a long dive takes a while

_IN_ORDER = (
    "camera_preprocessor",
    "mbes_denoiser",
    "sonar_visual_odometry",
    "navigation",
    "sonar_structure",
    "cloud_accumulator",
    "pipe_tracker",
    "pipe_follower",
    "autopilot",
)


def node_names(settings: Settings) -> list[str]:
    """In the order that data flows. Each is the name of a node, its executable and its module."""
    if maps_landmarks_alone(settings):
        return ["sonar_structure"]
    optional = {
        "mbes_denoiser": "mbes" in wanted_roles(settings),
        "navigation": has_navigator(settings),
        "sonar_structure": settings.structure.enabled,
        "pipe_tracker": settings.pipe.enabled and "mbes" in wanted_roles(settings),
        "pipe_follower": settings.follower.enabled,
        "autopilot": bool(settings.autopilot.url),
    }
    return [name for name in _IN_ORDER if optional.get(name, True)]


def in_namespace(namespace: str, name: str) -> str:
    """The full name of a topic, however many slashes the namespace was given with."""
    return f"/{namespace.strip('/')}/{name}".replace("//", "/")


def before(name: str) -> tuple[str, ...]:
    """The nodes that data passes before it reaches this one."""
    return _IN_ORDER[: _IN_ORDER.index(name)] if name in _IN_ORDER else ()
