"""Parameters of what is published for viewers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DisplaySettings:
    pass
