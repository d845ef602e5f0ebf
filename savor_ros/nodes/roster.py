"""Which nodes run. The launch files and `savor run` both ask here."""

from savor_ros.core.settings import Settings
from savor_ros.messages.roles import wanted_roles

NAMESPACE = "savor"
RESPAWN_DELAY = 0.5  # s
STOP_TIMEOUT = 120.0  # s; saving a long dive takes a while


def node_names(settings: Settings) -> list[str]:
    """In the order that data flows. Each is the name of a node, its executable and its module."""
    wanted = {
        "camera_preprocessor": True,
        "mbes_denoiser": "mbes" in wanted_roles(settings),
        "sonar_visual_odometry": True,
        "navigation": settings.navigation.active,
        "sonar_structure": settings.structure.enabled,
        "cloud_accumulator": True,
    }
    return [name for name, runs in wanted.items() if runs]
