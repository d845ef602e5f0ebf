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

# These hold nothing that a stop could lose, so they stop first and wait for no other node. The
# vehicle is then told to stand still while the odometry still runs.
_FLYING = ("pipe_follower", "autopilot", "pipe_tracker")
_IN_ORDER = (
    "camera_preprocessor",
    "mbes_denoiser",
    "sonar_visual_odometry",
    "navigation",
    "sonar_structure",
    "cloud_accumulator",
)


def node_names(settings: Settings) -> list[str]:
    """In the order to stop them. Each is the name of a node, its executable and its module."""
    if maps_landmarks_alone(settings):
        return ["sonar_structure"]
    optional = {
        "mbes_denoiser": "mbes" in wanted_roles(settings),
        "navigation": has_navigator(settings),
        "sonar_structure": settings.structure.enabled,
        "pipe_tracker": tracks_pipe(settings),
        "pipe_follower": settings.follower.enabled,
        "autopilot": bool(settings.autopilot.url),
    }
    return [name for name in (*_FLYING, *_IN_ORDER) if optional.get(name, True)]


def tracks_pipe(settings: Settings) -> bool:
    """The method `altimeter` is for a sonar of one beam, which cannot show a pipe."""
    has_multibeam = "mbes" in wanted_roles(settings) and settings.odometry.method != "altimeter"
    return settings.pipe.enabled and has_multibeam


def in_namespace(namespace: str, name: str) -> str:
    """The full name of a topic, however many slashes the namespace was given with."""
    return f"/{namespace.strip('/')}/{name}".replace("//", "/")


def before(name: str) -> tuple[str, ...]:
    """The nodes whose last messages this one must take before it stops."""
    return _IN_ORDER[: _IN_ORDER.index(name)] if name in _IN_ORDER else ()
