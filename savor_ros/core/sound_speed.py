"""What the speed of sound does to a multibeam's beams.

Ranges grow with it. So does the sine of each beam's angle, since a flat array steers by delays. A
wrong speed therefore bends a flat bed into a smile or a frown, and that is how it can be found.
"""

from dataclasses import replace

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Ping

_AXES = np.eye(3)
_WIDEST_SINE = 0.97  # beams further out than 76° are only stretched


def array_axis(directions: Array) -> Array:
    """The axis of the sonar's frame across which these beams (N, 3) fan out."""
    some = directions[:: max(len(directions) // 8, 1)]
    some = some / np.sqrt((some * some).sum(axis=1, keepdims=True))
    return _AXES[(some.max(axis=0) - some.min(axis=0)).argmax()]


def by_sound_speed(beams: Array, axes: Array) -> Array:
    """The derivative of returns (N, 3), taken from the sonar, by the relative speed."""
    across = (beams * axes).sum(axis=1, keepdims=True)
    sines = across**2 / (np.einsum("ni,ni->n", beams, beams)[:, None] + 1e-12)
    steering = (sines < _WIDEST_SINE**2) / np.maximum(1 - sines, 1 - _WIDEST_SINE**2)
    return beams + steering * (across * axes - sines * beams)


def at_sound_speed(ping: Ping, ratio: float) -> Ping:
    """The ping, had its sonar been told this many times the speed that it was."""
    if ratio == 1.0 or not len(ping.points):
        return ping
    directions = ping.directions
    if len(ping.ranges) > 1:
        axis = array_axis(directions[ping.ranges > 0])
        sines = (directions @ axis)[:, None]
        steered = np.where(np.abs(sines) * max(ratio, 1.0) < _WIDEST_SINE, ratio * sines, sines)
        shrink = np.sqrt(np.maximum(1 - steered**2, 0.0) / np.maximum(1 - sines**2, 1e-12))
        directions = steered * axis + shrink * (directions - sines * axis)
    return replace(ping, directions=directions, ranges=ratio * ping.ranges)
