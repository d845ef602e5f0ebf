"""The landmarks found so far, in bounded memory."""

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.geometry import Array
from savor_ros.papers.structure.problem import Flag, Landmarks

_GATE = 3.0  # sigmas
_MIN_SIGMA = 0.015  # metres, for telling two landmarks apart: a real target has a size
_LANDMARK = np.dtype(
    [("id", np.int64), ("point", float, 3), ("sigma", float, 3), ("seen", np.int64)]
)


class Chart:
    """The landmark map. Once it is full, those seen longest ago are dropped."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._landmarks = np.empty(0, _LANDMARK)
        self._next_id = self._updates = 0

    @property
    def landmarks(self) -> Landmarks:
        ids, points, sigmas = (self._landmarks[name].copy() for name in ("id", "point", "sigma"))
        return Landmarks(ids, points, sigmas, (Flag.OK,) * len(ids))

    def update(self, points: Array, sigmas: Array) -> Array:
        """Take in landmarks, new or known, and give their ids.

        Of two estimates of one landmark the better is kept: they share echoes, so are not averaged.
        """
        self._updates += 1
        rows = self._associate(points, sigmas)
        new = np.zeros((rows < 0).sum(), _LANDMARK)
        new["id"], new["sigma"] = self._next_id + np.arange(len(new)), np.inf
        rows[rows < 0] = len(self._landmarks) + np.arange(len(new))
        landmarks = np.concatenate([self._landmarks, new])
        known_sigmas = landmarks["sigma"][rows]
        is_better = np.linalg.norm(sigmas, axis=1) < np.linalg.norm(known_sigmas, axis=1)
        landmarks["point"][rows[is_better]] = points[is_better]
        landmarks["sigma"][rows[is_better]] = sigmas[is_better]
        landmarks["seen"][rows] = self._updates
        self._landmarks = landmarks[np.argsort(landmarks["seen"], kind="stable")[-self._capacity :]]
        self._next_id += len(new)
        return landmarks["id"][rows]

    def _associate(self, points: Array, sigmas: Array) -> Array:
        """The row of each point, or −1."""
        if not len(self._landmarks) or not len(points):
            return np.full(len(points), -1)
        _, rows = cKDTree(self._landmarks["point"]).query(points)
        known = self._landmarks[rows]
        spread = np.sqrt(known["sigma"] ** 2 + sigmas**2 + 2 * _MIN_SIGMA**2)
        sigmas_apart = np.linalg.norm((known["point"] - points) / spread, axis=1)
        return np.where(sigmas_apart < _GATE, rows, -1)
