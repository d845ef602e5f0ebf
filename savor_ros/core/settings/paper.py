"""Parameters of the paper's odometry."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PaperSettings:
    pass
