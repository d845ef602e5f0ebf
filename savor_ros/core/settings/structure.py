"""Parameters of acoustic structure from motion."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StructureSettings:
    pass
