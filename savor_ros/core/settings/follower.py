"""Parameters of the pipe follower."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


@dataclass(frozen=True)
class FollowerSettings:
    enabled: bool = setting(False, "Run the `pipe_follower` node, which can steer the vehicle.")
