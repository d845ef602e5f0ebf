"""Parameters that say where the sensors are found and how they are mounted."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InputSettings:
    pass
