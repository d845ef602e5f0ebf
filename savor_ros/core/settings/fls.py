"""Parameters of the imaging-sonar odometry."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FlsSettings:
    pass
