"""Distance made good along a track."""

import math

import numpy as np

from savor_ros.core.geometry import Array

TOW_LINE = 0.25  # m; longer than a track's jitter


def log_distance(positions: Array) -> Array:
    """The reading at each position of a log that is towed on a short line.

    Jitter and hovering within the line's length do not move it. The line is added back, so a
    straight run reads true; a sharp corner reads short by less than the line.
    """
    if not len(positions):
        return np.empty(0)
    x, y, z = positions[0].tolist()
    towed, readings = 0.0, []
    for to_x, to_y, to_z in positions.tolist():
        line = math.hypot(to_x - x, to_y - y, to_z - z)
        readings.append(towed + line)
        if line > TOW_LINE:
            pull = 1 - TOW_LINE / line
            x, y, z = x + pull * (to_x - x), y + pull * (to_y - y), z + pull * (to_z - z)
            towed += line - TOW_LINE
    return np.maximum.accumulate(readings)
