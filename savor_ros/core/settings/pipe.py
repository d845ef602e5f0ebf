"""Parameters of the live pipe tracker."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


@dataclass(frozen=True)
class PipeSettings:
    enabled: bool = setting(True, "Track a pipe in the multibeam's swaths.")
    diameter: float = setting(
        0.0,
        "Outer diameter of the pipe to track, with its coating. A pipe that differs by a factor "
        "of 1.5 is passed over. 0 takes the nearest pipe.",
        "m",
        (0, 1.5),
    )
    max_unseen: float = setting(
        20.0, "How far the line of a hidden pipe is continued before it is lost.", "m", (1, 200)
    )
