"""Parameters of the cloud."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CloudSettings:
    pass
