"""A new piece of the map."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array

GREY = 128  # the colour of ground that no camera saw


@dataclass(frozen=True, eq=False)
class Increment:
    """Ground that no earlier increment holds."""

    stamp_ns: int  # of the frame that coloured it
    points: Array  # (N, 3) float32 in `odom`
    colours: Array  # (N, 3) uint8 red, green, blue
    spacing: float  # the usual distance between neighbouring points


def uncoloured(stamp_ns: int, ground: Array) -> Increment:
    colours = np.full(ground.shape, GREY, np.uint8)
    return Increment(stamp_ns, ground.astype(np.float32), colours, spacing=0.0)
