"""Parameters of the pose graph."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NavigationSettings:
    pass
