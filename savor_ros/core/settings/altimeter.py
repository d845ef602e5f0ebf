"""Parameters of the altimeter odometry."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AltimeterSettings:
    pass
