"""Kilometre point (KP) and distance cross course (DCC) along a polyline."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array

_BATCH = 256  # points that share one search for nearby legs


@dataclass(frozen=True, eq=False)
class Route:
    """A route of straight legs. Beyond its ends, the first and the last leg are extended."""

    vertices: Array  # (N, 2), no two neighbours alike
    chainage: Array  # (N,) metres, rising

    @classmethod
    def through(cls, places: Array, chainage: Array | None = None) -> "Route":
        """The route through these places. Without a `chainage`, it is measured from the first."""
        steps = np.linalg.norm(np.diff(places, axis=0), axis=1)
        chainage = np.append(0, np.cumsum(steps)) if chainage is None else chainage
        kept = np.append(True, steps > 0)
        return cls(places[kept], chainage[kept])

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The chainage of each point, and its DCC: positive to the right, facing rising KP."""
        leg, share = self._nearest(points[:, :2])
        last = len(self.vertices) - 2
        share = np.clip(share, np.where(leg == 0, -np.inf, 0), np.where(leg == last, np.inf, 1))
        legs = np.diff(self.vertices, axis=0)
        away = points[:, :2] - self.vertices[leg] - share[:, None] * legs[leg]
        # Outside a corner, only the mean direction of both legs tells the side.
        other = np.clip(leg + (share == 1) - (share == 0), 0, last)
        units = legs / np.linalg.norm(legs, axis=1, keepdims=True)
        ahead = units[leg] + units[other]
        side = np.where(away[:, 0] * ahead[:, 1] < away[:, 1] * ahead[:, 0], -1, 1)
        chainage = self.chainage[leg] + share * np.diff(self.chainage)[leg]
        return chainage, side * np.linalg.norm(away, axis=1)

    def distance(self, points: Array) -> Array:
        """The distance from each point to the route, which is not extended for this."""
        return self._feet(points[:, :2], self._nearest(points[:, :2])[0])[1]

    def _nearest(self, points: Array) -> tuple[Array, Array]:
        """The leg nearest to each point, and the share of that leg at which it is abeam."""
        every, nearest = np.arange(len(self.vertices) - 1), np.empty(len(points), int)
        for first in range(0, len(points), _BATCH):
            batch = points[first : first + _BATCH]
            spread = np.linalg.norm(batch - batch[0], axis=1).max()
            distances = self._feet(batch[0], every)[1]
            near = every[distances <= distances.min() + 2 * spread]
            nearest[first : first + _BATCH] = near[self._feet(batch[:, None], near)[1].argmin(1)]
        return nearest, self._feet(points, nearest)[0]

    def _feet(self, points: Array, legs: Array) -> tuple[Array, Array]:
        """The share of each leg at which a point is abeam, and its distance from the leg."""
        steps, offsets = self.vertices[legs + 1] - self.vertices[legs], points - self.vertices[legs]
        share = (offsets * steps).sum(axis=-1) / (steps**2).sum(axis=-1)
        return share, np.linalg.norm(offsets - np.clip(share, 0, 1)[..., None] * steps, axis=-1)
