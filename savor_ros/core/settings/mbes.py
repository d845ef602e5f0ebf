"""Parameters of the multibeam denoiser."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MbesSettings:
    pass
