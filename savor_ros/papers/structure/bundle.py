"""The acoustic bundle adjustment: poses and landmarks that best fit echoes and odometry.

A landmark is held in polar coordinates about a fixed anchor, the first guess of a pose that saw
it. Its ill-known direction is then one coordinate, not a curve, and few iterations are needed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from savor_ros.core.fan import from_polar, point_by_polar, polar_by_point, to_polar
from savor_ros.core.geometry import (
    Array,
    adjoint,
    invert,
    pose_from_vector,
    pose_to_vector,
    skew,
    transform,
)
from savor_ros.papers.structure.problem import APERTURE_EDGE, Noise, Observations

_HUBER = 3.0  # sigmas
_APERTURE_CAUCHY = 2.0  # sigmas outside the beam: the Cauchy scale of that constraint
_MAX_ITERATIONS = 50
_TOLERANCE = 0.02  # a fall in χ² too small to matter
_DENSE_UNKNOWNS = 400
_COVARIANCE_BATCH = 100  # landmarks
_GAUGE_INFORMATION = 1e14  # the information that fixes the first pose
_MIN_INFORMATION = 1.0  # and that keeps an unobserved coordinate finite

Solve = Callable[[Array], Array]
Watch = Callable[[Iterator[int]], Iterator[int]]  # passes the iterations on, to show progress


@dataclass(frozen=True, eq=False)
class _Fit:
    poses: Array
    polar: Array  # (landmarks, 3) about the anchors
    seen: Array  # (K, 3) each observation's landmark in its view
    errors: Array  # (K, 3) range, bearing and excess elevation, in sigmas
    weights: Array  # (K, 3)
    steps: Array  # (views − 1, 4, 4)
    step_errors: Array  # (views − 1, 6) in sigmas
    cost: float


class Bundle:
    """The problem and its current solution. Observations' ids are rows of `anchors`."""

    def __init__(
        self, odometry: Array, seen: Observations, noise: Noise, anchors: Array, polar: Array
    ) -> None:
        self._seen, self._noise, self._anchors = seen, noise, anchors
        self._undo_steps = invert(odometry[1:]) @ odometry[:-1]
        self._first_landmark = 6 * len(odometry)
        self._size = self._first_landmark + polar.size
        self._columns = (
            np.hstack([_span(6 * seen.views, 6), self._landmark_columns(seen.ids)]),
            _span(6 * np.arange(len(odometry) - 1), 12),
        )
        self._fit = self._evaluate(odometry, polar)

    @property
    def poses(self) -> Array:
        return self._fit.poses

    @property
    def points(self) -> Array:
        return transform(self._anchors, from_polar(*self._fit.polar.T))

    @property
    def errors(self) -> Array:
        """How far off each observation is, in sigmas."""
        return np.linalg.norm(self._fit.errors[:, :2], axis=1)

    def adjust(self, watch: Watch) -> None:
        """Levenberg–Marquardt."""
        damping = 1.0
        for _ in watch(iter(range(_MAX_ITERATIONS))):
            old = self._fit
            solve, gradient = self._linearise(old.weights, damping)
            change = -solve(gradient)
            moves, shifts = np.split(change, [self._first_landmark])
            new = self._evaluate(
                old.poses @ pose_from_vector(moves.reshape(-1, 6)),
                old.polar + shifts.reshape(-1, 3),
            )
            if new.cost < old.cost:
                self._fit, damping = new, max(damping / 10, 1.0)
            else:
                damping *= 30
            if abs(old.cost - new.cost) < _TOLERANCE + 1e-5 * old.cost:
                return

    def covariances(self) -> Array:
        """Of the points (landmarks, 3, 3), given the first pose; wider if the fit is a poor one."""
        fit = self._fit
        solve, _ = self._linearise(fit.weights * (1, 1, 0), 1.0)
        blocks = []
        for start in range(0, len(fit.polar), _COVARIANCE_BATCH):
            columns = self._landmark_columns(np.arange(len(fit.polar))[start:][:_COVARIANCE_BATCH])
            places = np.arange(columns.size).reshape(-1, 3)
            units = np.zeros((self._size, columns.size))
            units[columns, places] = 1.0
            blocks.append(solve(units)[columns[:, :, None], places[:, None, :]])
        degrees_of_freedom = 2 * len(self._seen) - fit.polar.size
        variance_factor = max(fit.cost / degrees_of_freedom, 1.0) if degrees_of_freedom > 0 else 1.0
        chain = self._world_by_polar()
        return variance_factor * chain @ np.concatenate(blocks) @ np.swapaxes(chain, 1, 2)

    def _evaluate(self, poses: Array, polar: Array) -> _Fit:
        points = transform(self._anchors, from_polar(*polar.T))
        inverses = invert(poses)
        seen = transform(inverses[self._seen.views], points[self._seen.ids])
        errors = to_polar(seen)
        errors[:, :2] = (errors[:, :2] - self._seen.values) / self._noise.echo
        errors[:, 2] = self._noise.beyond_aperture(errors[:, 2])
        steps = inverses[:-1] @ poses[1:]
        step_errors = pose_to_vector(self._undo_steps @ steps) / self._noise.steps

        size = np.hypot(errors[:, 0], errors[:, 1])
        capped, outside = np.minimum(size, _HUBER), (errors[:, 2] / _APERTURE_CAUCHY) ** 2
        huber = _HUBER / np.maximum(size, _HUBER)
        weights = np.column_stack([huber, huber, 1 / (1 + outside)])
        cost = (capped * (2 * size - capped) + _APERTURE_CAUCHY**2 * np.log1p(outside)).sum()
        cost += (step_errors**2).sum()
        return _Fit(poses, polar, seen, errors, weights, steps, step_errors, float(cost))

    def _linearise(self, weights: Array, damping: float) -> tuple[Solve, Array]:
        """The solver of the normal equations, and the gradient."""
        fit, seen, root = self._fit, self._seen, np.sqrt(weights)
        gain = root / (*self._noise.echo, APERTURE_EDGE)
        gain[:, 2] *= fit.errors[:, 2] != 0
        by_point = gain[:, :, None] * polar_by_point(fit.seen)
        to_view = np.swapaxes(fit.poses[seen.views, :3, :3], 1, 2)
        by_landmark = by_point @ to_view @ self._world_by_polar()[seen.ids]
        echoes = np.concatenate([-by_point, by_point @ skew(fit.seen), by_landmark], axis=2)
        back = adjoint(invert(fit.steps))
        steps = np.concatenate([-back, np.broadcast_to(np.eye(6), back.shape)], axis=2)
        steps /= self._noise.steps[..., None]

        diagonal = np.full(self._size, damping * _MIN_INFORMATION)
        diagonal[:6] = _GAUGE_INFORMATION
        everything = np.arange(self._size)
        entries, gradient = [(everything, everything, diagonal)], np.zeros(self._size)
        factors = (echoes, root * fit.errors), (steps, fit.step_errors)
        for columns, (jacobian, errors) in zip(self._columns, factors, strict=True):
            gradients = np.einsum("nij,ni->nj", jacobian, errors)
            gradient += np.bincount(columns.ravel(), gradients.ravel(), self._size)
            width = columns.shape[1]
            blocks = np.swapaxes(jacobian, 1, 2) @ jacobian
            entries.append((columns.repeat(width), np.tile(columns, width).ravel(), blocks.ravel()))
        rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
        return _factorise(rows, columns, values, self._size), gradient

    def _world_by_polar(self) -> Array:
        return self._anchors[:, :3, :3] @ point_by_polar(from_polar(*self._fit.polar.T))

    def _landmark_columns(self, rows: Array) -> Array:
        return _span(self._first_landmark + 3 * rows, 3)


def _span(starts: Array, width: int) -> Array:
    return starts[:, None] + np.arange(width)


def _factorise(rows: Array, columns: Array, values: Array, size: int) -> Solve:
    """Factorise the symmetric matrix that is the sum of these entries."""
    if size <= _DENSE_UNKNOWNS:
        matrix = np.bincount(rows * size + columns, values, size * size).reshape(size, size)
        return partial(lu_solve, lu_factor(matrix, check_finite=False), check_finite=False)
    sparse = csc_matrix((values, (rows, columns)), shape=(size, size))
    return splu(sparse, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
