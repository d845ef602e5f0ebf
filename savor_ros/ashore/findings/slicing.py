"""Cuts slices of ground across a pipe, with few reads of the store."""

from collections.abc import Callable

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.onboard.pipe.cylinder import along

GroundWithin = Callable[[Array, Array], Array]  # the least and greatest x and y, to points

_HALF_THICKNESS = 0.15  # m
_AHEAD = 2.0  # m that are read beyond a slice, since the next ones will lie close by


class GroundSlicer:
    def __init__(self, ground_within: GroundWithin) -> None:
        self._ground_within = ground_within
        self._low, self._high, self._points = np.zeros(2), np.zeros(2), np.empty((0, 3))

    def across(self, centre: Array, heading: float, reach: float) -> Array:
        """The returns up to `reach` to either side of `centre`, with x along the heading."""
        forward = np.array([np.cos(heading), np.sin(heading)])
        extent = reach * np.abs(forward[::-1]) + _HALF_THICKNESS
        low, high = centre[:2] - extent, centre[:2] + extent
        if (low < self._low).any() or (high > self._high).any():
            margin = _AHEAD * np.abs(forward) + 0.1 * _AHEAD
            self._low, self._high = low - margin, high + margin
            self._points = np.asfortranarray(self._ground_within(self._low, self._high), float)
        x, y, _ = self._points.T
        ahead = (x - centre[0]) * forward[0] + (y - centre[1]) * forward[1]
        points = along(self._points[np.abs(ahead) < _HALF_THICKNESS], centre, heading)
        return points[np.abs(points[:, 1]) < reach]
