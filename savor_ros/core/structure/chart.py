"""The landmarks found so far, in bounded memory."""

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.geometry import Array
from savor_ros.core.structure.problem import Flag, Landmarks

_SAME = 3.0  # sigmas
_LEAST_SIGMA = 0.015  # metres, for telling two landmarks apart: a real target has a size
_MARK = np.dtype([("id", np.int64), ("point", float, 3), ("sigma", float, 3), ("seen", np.int64)])


class Chart:
    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._marks = np.empty(0, _MARK)
        self._next_id = self._updates = 0

    @property
    def landmarks(self) -> Landmarks:
        ids, points, sigmas = (self._marks[name].copy() for name in ("id", "point", "sigma"))
        return Landmarks(ids, points, sigmas, (Flag.OK,) * len(ids))

    def update(self, points: Array, sigmas: Array) -> Array:
        """Take in landmarks, new or known, and give their ids.

        Of two estimates of one landmark the surer is kept: they share echoes, so are not averaged.
        """
        self._updates += 1
        rows = self._recognise(points, sigmas)
        new = np.zeros((rows < 0).sum(), _MARK)
        new["id"], new["sigma"] = self._next_id + np.arange(len(new)), np.inf
        rows[rows < 0] = len(self._marks) + np.arange(len(new))
        marks = np.concatenate([self._marks, new])
        surer = np.linalg.norm(sigmas, axis=1) < np.linalg.norm(marks["sigma"][rows], axis=1)
        marks["point"][rows[surer]], marks["sigma"][rows[surer]] = points[surer], sigmas[surer]
        marks["seen"][rows] = self._updates
        self._marks = marks[np.argsort(marks["seen"], kind="stable")[-self._capacity :]]
        self._next_id += len(new)
        return marks["id"][rows]

    def _recognise(self, points: Array, sigmas: Array) -> Array:
        """The row of each point, or −1."""
        if not len(self._marks) or not len(points):
            return np.full(len(points), -1)
        _, rows = cKDTree(self._marks["point"]).query(points)
        known = self._marks[rows]
        spread = np.sqrt(known["sigma"] ** 2 + sigmas**2 + 2 * _LEAST_SIGMA**2)
        return np.where(
            np.linalg.norm((known["point"] - points) / spread, axis=1) < _SAME, rows, -1
        )
