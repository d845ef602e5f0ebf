"""Parameters of the link to an autopilot."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


@dataclass(frozen=True)
class AutopilotSettings:
    url: str = setting(
        "", "A pymavlink address such as `udpout:127.0.0.1:14550`. It starts the `autopilot` node."
    )
