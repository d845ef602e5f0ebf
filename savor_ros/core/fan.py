"""The geometry of an imaging sonar's fan: x is the boresight, and bearing turns toward y.

Polar coordinates are range, bearing and elevation. The sonar measures the first two, so an echo
lies somewhere on an arc of elevations. Every function takes stacks.
"""

import numpy as np
from numpy.typing import ArrayLike

from savor_ros.core.geometry import Array


def to_polar(points: Array) -> Array:
    x, y, z = points[..., 0], points[..., 1], points[..., 2]
    flat = np.hypot(x, y)
    return np.stack([np.hypot(flat, z), np.arctan2(y, x), np.arctan2(z, flat)], axis=-1)


def from_polar(ranges: ArrayLike, bearings: ArrayLike, elevations: ArrayLike) -> Array:
    flat = ranges * np.cos(elevations)
    parts = flat * np.cos(bearings), flat * np.sin(bearings), ranges * np.sin(elevations)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def polar_by_point(points: Array) -> Array:
    """The derivative (…, 3, 3) of `to_polar`."""
    x, y, z = points[..., 0], points[..., 1], points[..., 2]
    flat2 = x * x + y * y + 1e-12
    range2 = flat2 + z * z
    slope = -z / (range2 * np.sqrt(flat2))
    derivative = np.zeros((*points.shape, 3))
    derivative[..., 0, :] = points / np.sqrt(range2)[..., None]
    derivative[..., 1, 0], derivative[..., 1, 1] = -y / flat2, x / flat2
    derivative[..., 2, 0], derivative[..., 2, 1] = x * slope, y * slope
    derivative[..., 2, 2] = np.sqrt(flat2) / range2
    return derivative


def point_by_polar(points: Array) -> Array:
    """The derivative (…, 3, 3) of `from_polar`, at the points that it gives."""
    rows = polar_by_point(points)  # at right angles to each other, so easy to invert
    return np.swapaxes(rows / (rows * rows).sum(axis=-1, keepdims=True), -1, -2)
