"""Parameters of the deliverables."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


@dataclass(frozen=True)
class ExportSettings:
    pixel: float = setting(
        0.0,
        "Pixel of the mosaic; 0 follows the cloud's spacing. Depth and mesh are 4 times coarser.",
        "m",
        (0, 1),
    )
    span_gap: float = setting(
        0.1, "A free span is listed when the gap under the pipe reaches this.", "m", (0.02, 5)
    )
    span_length: float = setting(
        1.5, "Shorter stretches of free span or burial are not listed.", "m", (0.25, 100)
    )
