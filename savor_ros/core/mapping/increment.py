"""A new piece of the map."""

from dataclasses import dataclass

from savor_ros.core.geometry import Array


@dataclass(frozen=True, eq=False)
class Increment:
    """Ground that no earlier increment holds."""

    stamp_ns: int  # of the frame that coloured it
    points: Array  # (N, 3) float32 in `odom`
    colours: Array  # (N, 3) uint8 red, green, blue
    spacing: float  # the usual distance between neighbouring points
